"""A recorded interpolation or assignment, whose derivative is a sparse matrix.

Firedrake's own replay takes milliseconds for each direction, and an unknown field has hundreds.
"""

from collections.abc import Collection

import numpy as np
import scipy.sparse
import ufl

from rheoexport.aliases import Field, FiredrakeObject, Ufl
from rheoexport.training.sources.simulation.columns import Derivative, is_number
from rheoexport.training.sources.simulation.steps import BlockStep, Tangents, Variable
from rheoexport.training.taping import fd

_NODAL = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ", "TensorProductElement", "Real")


def expression_of(block: FiredrakeObject) -> Ufl | None:
    """What a block interpolates or assigns; None if it does something else."""
    blocks = fd.adjoint_utils.blocks
    if isinstance(block, blocks.FunctionAssignBlock):
        return block.get_dependencies()[0].output if block.expr is None else block.expr
    if isinstance(block, blocks.AssembleBlock) and isinstance(block.form, ufl.Interpolate):
        return block.form.ufl_operands[0]
    return None


class PointwiseStep(BlockStep):
    """Where Firedrake cannot assemble that matrix, it is an ordinary `BlockStep`."""

    def __init__(self, block: FiredrakeObject) -> None:
        super().__init__(block)
        self._expression = expression_of(block)

    def _has_matrices(self) -> bool:
        fields = [x.output for x in (*self.outputs, *self.inputs)]
        if not all(
            isinstance(x, fd.Function) and x.ufl_element().family() in _NODAL for x in fields
        ):
            return False
        target, *sources = (x.function_space().mesh() for x in fields)
        parent = getattr(target, "_parent_mesh", None)  # of a cloud of points
        return not is_number(fields[0]) and all(x is target or x is parent for x in sources)

    def _is_copy(self) -> bool:
        space = self.outputs[0].output.function_space()
        return isinstance(self._expression, fd.Function) and (
            self._expression.function_space() == space
        )

    def _derivatives(self, given: list[Tangents]) -> dict[Variable, Derivative]:
        space = self.outputs[0].output.function_space()
        values = {x.output: x.saved_output for x in self.inputs}

        def by(variable: Variable) -> Derivative:
            def along(direction: Field) -> FiredrakeObject:
                slope = ufl.derivative(self._expression, variable.output, direction)
                slope = ufl.replace(ufl.algorithms.expand_derivatives(slope), values)
                return fd.assemble(fd.interpolate(slope, space))

            return Derivative(variable.output, along)

        return {x: by(x) for x in self.inputs if any(x in each for each in given)}

    def tangents(self, active: Collection[Variable], given: list[Tangents]) -> list[Tangents]:
        (output,) = self.outputs
        if self._is_copy():
            return [{output: each[self.inputs[0]]} for each in given]
        if not self._has_matrices():
            return super().tangents(active, given)
        by = self._derivatives(given)
        return [{output: np.asarray(sum(by[x].times(each[x]) for x in each))} for each in given]

    def summarised(
        self, active: Collection[Variable], given: list[Tangents], summary: scipy.sparse.sparray
    ) -> list[np.ndarray]:
        if not self._has_matrices():
            return super().summarised(active, given, summary)
        by = self._derivatives(given)
        return [np.asarray(sum(by[x].summarised(summary, each[x]) for x in each)) for each in given]
