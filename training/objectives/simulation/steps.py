"""One recorded operation of a simulator, which can be done again and differentiated.

A variable is one of pyadjoint's block variables: the value of a field at one moment of the run.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol, TypeAlias

import numpy as np
import ufl

from rheoexport.aliases import Field, FiredrakeObject
from rheoexport.training.taping import adjoint, fd

Variable: TypeAlias = FiredrakeObject
Tangents = Mapping[Variable, list[Field]]
"""For some variables, their derivative in each of several directions."""


class Step(Protocol):
    inputs: list[Variable]
    outputs: list[Variable]
    constants: dict[Field, np.ndarray]
    """The values that the `Constant`s in its forms had. The tape itself does not keep them."""

    def recompute(self, active: Collection[Variable]) -> None:
        """Update the outputs. Only the `active` variables depend on the law."""

    def fields(self, active: Collection[Variable]) -> dict[Field, Field]:
        """For each of the user's fields in its forms, the value that it has in this step."""

    def tangents(self, active: Collection[Variable], given: Tangents) -> Tangents:
        """Those of the outputs, from those of the inputs."""

    def adjoint(self, active: Collection[Variable]) -> None:
        """Add to the `adj_value` of the active inputs, from that of the outputs."""


class BlockStep(Step):
    """Any operation, by the methods of its own block on the tape."""

    def __init__(self, block: FiredrakeObject) -> None:
        self._block = block
        self.inputs, self.outputs = block.get_dependencies(), block.get_outputs()
        self.constants = constants_in(*(getattr(block, x, None) for x in ("form", "lhs", "rhs")))

    def recompute(self, active: Collection[Variable]) -> None:
        self._block.recompute()

    def fields(self, active: Collection[Variable]) -> dict[Field, Field]:
        solved = self.outputs if hasattr(self._block, "func") else []
        functions = (x for x in (*self.inputs, *solved) if isinstance(x.output, fd.Function))
        return {x.output: x.saved_output for x in functions}

    def tangents(self, active: Collection[Variable], given: Tangents) -> Tangents:
        results: dict[Variable, list[Field]] = {output: [] for output in self.outputs}
        for column in zip(*given.values(), strict=True):
            for variable, tangent in zip(given, column, strict=True):
                variable.tlm_value = tangent
            self._block.evaluate_tlm()
            for output, found in results.items():
                found.append(output.tlm_value)
            self._block.reset_variables(("tlm",))
        return {output: found for output, found in results.items() if found[0] is not None}

    def adjoint(self, active: Collection[Variable]) -> None:
        for variable in self.inputs:
            variable.is_control_dependent = variable in active
        self._block.evaluate_adj(markings=True)


def constants_in(*forms: object) -> dict[Field, np.ndarray]:
    """The present value of every `Constant` in those of `forms` that are UFL."""
    return {
        constant: constant.dat.data_ro.copy()
        for form in forms
        if isinstance(form, ufl.Form | ufl.core.expr.Expr)
        for constant in ufl.algorithms.analysis.extract_type(form, fd.Constant)
    }


@contextmanager
def as_recorded(step: Step) -> Iterator[None]:
    """For a while, record nothing, and give the user's constants the values of this step."""
    present = {constant: constant.dat.data_ro.copy() for constant in step.constants}
    try:
        for constant, values in step.constants.items():
            constant.dat.data[:] = values
        with adjoint.stop_annotating():
            yield
    finally:
        for constant, values in present.items():
            constant.dat.data[:] = values
