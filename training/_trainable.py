"""A law whose weights Firedrake's adjoint can differentiate by."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from rheoexport.errors import InputError
from rheoexport.flow_law import FlowLaw
from rheoexport.format.file import LawFile
from rheoexport.graph.expr import Expr, evaluate, variable
from rheoexport.graph.to_ufl import to_ufl
from rheoexport.law import Law
from rheoexport.training._convex import Convex
from rheoexport.training._taping import adjoint, fd


class Watched(FlowLaw):
    """A law that remembers the UFL inputs it was last given on each mesh."""

    def __init__(self, law: Law) -> None:
        self._file = law.file
        self.inputs: dict[Any, Mapping[str, Any]] = {}

    def check_range(self, name: str, value: Any) -> None:
        """The trained range is what this fit will find out."""

    def to_ufl(self, root: Expr, inputs: Mapping[str, Any]) -> Any:
        self.inputs[mesh_of(inputs)] = inputs
        return to_ufl(root, inputs)

    @property
    def file(self) -> LawFile:
        return self._file

    @property
    def graph(self) -> Mapping[str, Expr]:
        return self._file.graph

    def to_numbers(self, root: Expr, inputs: Mapping[str, Any]) -> np.ndarray:
        return evaluate([root], inputs)[0]

    def scaled(self, **_: Any) -> Law:
        raise InputError("give the start its scales before learning, not inside the simulation.")


class Trainable(Watched):
    """A convex model in the place of `law`, whose units and inputs it keeps.

    On each mesh its weights are one piecewise constant vector field, the same in every cell: a
    single control, whose gradient takes one assembly and is then summed.
    """

    def __init__(self, law: Law, model: Convex, weights: np.ndarray) -> None:
        super().__init__(law)
        self.weights = weights
        self.fields: dict[Any, Any] = {}
        self._names = [f"_{k}" for k in range(model.size)]
        self._expressions = model.graph(np.array([variable(name) for name in self._names]))[0]

    @property
    def graph(self) -> Mapping[str, Expr]:
        return self._expressions

    def to_ufl(self, root: Expr, inputs: Mapping[str, Any]) -> Any:
        mesh = mesh_of(inputs)
        if mesh not in self.fields:
            field = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(self._names)))
            field.dat.data[:] = self.weights
            self.fields[mesh] = field, adjoint.Control(field)
        weights = {name: self.fields[mesh][0][k] for k, name in enumerate(self._names)}
        return super().to_ufl(root, {**inputs, **weights})

    def to_numbers(self, root: Expr, inputs: Mapping[str, Any]) -> np.ndarray:
        return evaluate([root], {**inputs, **dict(zip(self._names, self.weights, strict=True))})[0]


def mesh_of(inputs: Mapping[str, Any]) -> Any:
    for value in inputs.values():
        if isinstance(value, ufl.core.expr.Expr) and (meshes := ufl.domain.extract_domains(value)):
            return meshes[0]
    raise InputError("while it is trained, a law must be evaluated on fields of a mesh.")
