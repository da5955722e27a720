"""Between Firedrake's distributed fields and numpy arrays that every rank holds whole."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from rheoexport.errors import InputError

_TOLERANCE = 0.02  # of a cell: how far outside the mesh a point still counts as on it


def space_for(mesh: Any, element: Any, shape: tuple[int, ...]) -> Any:
    return (
        fd.VectorFunctionSpace(mesh, element, dim=shape[0])
        if shape
        else fd.FunctionSpace(mesh, element)
    )


def local_values(expression: Any, mesh: Any, element: Any) -> np.ndarray:
    """The values at this rank's nodes of a scalar `element`."""
    expression = ufl.as_ufl(expression)
    with stop_annotating():
        space = space_for(mesh, element, expression.ufl_shape)
        return np.array(fd.Function(space).interpolate(expression).dat.data_ro)


def gathered(mesh: Any, values: np.ndarray) -> np.ndarray:
    return np.concatenate(mesh.comm.allgather(values))


def discontinuous(mesh: Any, degree: int) -> Any:
    """An element with the nodes of the continuous one, or for degree 0 at the centre."""
    if not degree:
        return fd.FunctionSpace(mesh, "DG", 0).ufl_element()
    return fd.BrokenElement(fd.FunctionSpace(mesh, "CG", degree).ufl_element())


def as_field(name: str, value: Any, mesh: Any, element: Any) -> Any:
    """A number, a UFL expression, or a function of the coordinate arrays, as UFL."""
    if isinstance(value, ufl.core.expr.Expr):
        return value
    if callable(value):
        field = fd.Function(fd.FunctionSpace(mesh, element), name=name)
        field.dat.data[:] = value(*local_values(fd.SpatialCoordinate(mesh), mesh, element).T)
        finite = bool(gathered(mesh, np.isfinite(field.dat.data_ro)).all())
    else:
        finite = isinstance(value, int | float | np.number) and bool(np.isfinite(value))
        field = fd.Constant(float(value)) if finite else None
    if not finite:
        raise InputError(f"{name} must be a finite number, a function of the coordinates, or UFL.")
    return field


class Points:
    """Fixed points on a mesh. `index` numbers those that this rank holds."""

    def __init__(self, mesh: Any, coordinates: np.ndarray) -> None:
        self.count, before = len(coordinates), mesh.tolerance
        with stop_annotating():
            self.mesh = fd.VertexOnlyMesh(
                mesh, coordinates, missing_points_behaviour="ignore", tolerance=_TOLERANCE
            )
            mesh.tolerance = before
            numbers = fd.Function(fd.FunctionSpace(self.mesh.input_ordering, "DG", 0))
            numbers.dat.data[:] = np.arange(len(numbers.dat.data))
            mine = fd.assemble(fd.interpolate(numbers, fd.FunctionSpace(self.mesh, "DG", 0)))
        self.index = mine.dat.data_ro.round().astype(int)
        self._order = gathered(self.mesh, self.index)

    def interpolate(self, expression: Any) -> Any:
        """A `Function` on the points, which the adjoint can see."""
        element = fd.FunctionSpace(self.mesh, "DG", 0).ufl_element()
        return fd.assemble(
            fd.interpolate(expression, space_for(self.mesh, element, expression.ufl_shape))
        )

    def collect(self, function: Any) -> np.ndarray:
        """Its values in the order of the coordinates, with NaN outside the mesh."""
        values = np.full((self.count, *function.ufl_shape), np.nan)
        values[self._order] = gathered(self.mesh, function.dat.data_ro).reshape(
            -1, *function.ufl_shape
        )
        return values

    def sample(self, expression: Any) -> np.ndarray:
        with stop_annotating():
            return self.collect(self.interpolate(expression))
