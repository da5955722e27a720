"""Between Firedrake's distributed fields and numpy arrays that every rank holds whole."""

from collections.abc import Callable
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating

from rheoexport.adapters.common.ranks import failing_together
from rheoexport.adapters.common.simplices import Simplices
from rheoexport.aliases import Field, Mesh, Operand, Space, Ufl
from rheoexport.errors import InputError

FieldSource: TypeAlias = float | Callable[[np.ndarray, np.ndarray], ArrayLike] | Ufl
"""A number, a function of the two coordinate arrays in m, or UFL."""

_TOLERANCE = 0.02  # of a cell: how far outside the mesh a point still counts as on it


def local_values(expression: Operand, mesh: Mesh, element: Ufl) -> np.ndarray:
    """The values at this rank's nodes, one row for each.

    Args:
        expression: a number, or a UFL scalar or vector.
        mesh: where to evaluate it.
        element: a scalar element, whose nodes are used.
    """
    expression = ufl.as_ufl(expression)
    with stop_annotating():
        space = _space(mesh, element, expression.ufl_shape)
        return np.array(fd.Function(space).interpolate(expression).dat.data_ro)


def gathered(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """The rows of all ranks, in the order of the ranks, on every rank.

    Args:
        mesh: whose ranks all make this call.
        values: this rank's rows.
    """
    return np.concatenate(mesh.comm.allgather(values))


def discontinuous(mesh: Mesh, degree: int) -> Ufl:
    """An element with the nodes of the continuous one, or for degree 0 at the centre.

    Args:
        mesh: whose kind of cell it is for.
        degree: of its polynomials.
    """
    if not degree:
        return fd.FunctionSpace(mesh, "DG", 0).ufl_element()
    return fd.BrokenElement(fd.FunctionSpace(mesh, "CG", degree).ufl_element())


def as_field(name: str, value: FieldSource, mesh: Mesh, element: Ufl) -> Ufl:
    """A user's scalar as UFL.

    Args:
        name: what errors call it.
        value: a number, a function of the coordinate arrays, or UFL.
        mesh: where it is used.
        element: the scalar element in which a function is sampled.
    """
    if isinstance(value, ufl.core.expr.Expr):
        return value
    refusal = InputError(f"{name} must be a finite number, a function of the coordinates, or UFL.")
    if not callable(value):
        with failing_together(mesh):
            if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
                raise refusal
        return fd.Constant(float(value))
    places = local_values(fd.SpatialCoordinate(mesh), mesh, element)
    with failing_together(mesh):
        result = value(*places.T)
        try:
            values = np.broadcast_to(as_floats(result), len(places))
        except (TypeError, ValueError):
            raise InputError(f"the function for {name} must give a number per point.") from None
        if not np.isfinite(values).all():
            raise refusal
    field = fd.Function(fd.FunctionSpace(mesh, element), name=name)
    field.dat.data[:] = values
    return field


def as_floats(values: ArrayLike) -> np.ndarray:
    """Plain floats, with NaN for masked entries, whose hidden fill value is no data.

    Args:
        values: what a user's function returned.
    """
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _space(mesh: Mesh, element: Ufl, shape: tuple[int, ...]) -> Space:
    if shape:
        return fd.VectorFunctionSpace(mesh, element, dim=shape[0])
    return fd.FunctionSpace(mesh, element)


def node_places(space: Space) -> np.ndarray:
    """The coordinates of this rank's nodes, without the vertical one of an extruded mesh.

    Args:
        space: a scalar one.
    """
    mesh = space.mesh()
    places = local_values(fd.SpatialCoordinate(mesh), mesh, space.ufl_element())
    places = places.reshape(len(places), *fd.SpatialCoordinate(mesh).ufl_shape)
    return places[:, :-1] if mesh.extruded else places


def simplices_of(mesh: Mesh) -> Simplices:
    """The whole mesh, the same on every rank. Of an extruded mesh, its base.

    Args:
        mesh: whose ranks all make this call.
    """
    space = fd.FunctionSpace(mesh, discontinuous(mesh, 1))
    corners = node_places(space)[space.cell_node_map().values]
    dimension = int(np.sum(space.finat_element.cell.get_spatial_dimension())) - mesh.extruded
    return Simplices.of_corners(gathered(mesh, corners[:, :: 1 + mesh.extruded]), dimension)


def function_of(space: Space, values: np.ndarray, name: str | None = None) -> Field:
    """A new `Function`.

    Args:
        space: which is not mixed.
        values: at the nodes that this rank owns.
        name: of the `Function`.
    """
    function = fd.Function(space, name=name)
    function.dat.data[:] = values
    return function


class Points:
    """Fixed points on a mesh. `index` numbers those that this rank holds.

    Args:
        mesh: where fields will be sampled.
        coordinates: one point per row, in the mesh's unit, the same on every rank.
    """

    def __init__(self, mesh: Mesh, coordinates: np.ndarray) -> None:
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

    def interpolate(self, expression: Ufl) -> Field:
        """A `Function` on the points, which the adjoint can see.

        Args:
            expression: a scalar or vector on the mesh.
        """
        element = fd.FunctionSpace(self.mesh, "DG", 0).ufl_element()
        return fd.assemble(
            fd.interpolate(expression, _space(self.mesh, element, expression.ufl_shape))
        )

    def collect(self, function: Field) -> np.ndarray:
        """Values in the order of the coordinates, with NaN outside the mesh, on every rank.

        Args:
            function: what `interpolate` gave.
        """
        values = np.full((self.count, *function.ufl_shape), np.nan)
        values[self._order] = gathered(self.mesh, function.dat.data_ro).reshape(
            -1, *function.ufl_shape
        )
        return values

    def sample(self, expression: Ufl) -> np.ndarray:
        """`interpolate` and then `collect`, unseen by the adjoint.

        Args:
            expression: a scalar or vector on the mesh.
        """
        with stop_annotating():
            return self.collect(self.interpolate(expression))
