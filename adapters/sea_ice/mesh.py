"""A rectangular mesh, and the walls of any mesh."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

import firedrake as fd

from rheoexport.adapters.common.sampling import gathered
from rheoexport.aliases import FiredrakeObject, Mesh, Space
from rheoexport.errors import InputError

Walls: TypeAlias = str | int | Sequence[int] | None

_ROUNDING = 1e-9  # relative: lets a spacing of exactly a third pass


def rectangle(
    width: float,
    height: float,
    spacing: float,
    *,
    periodic: bool = False,
    comm: FiredrakeObject = fd.COMM_WORLD,
) -> Mesh:
    """A mesh of squares.

    Args:
        width: along x, in m.
        height: along y, in m.
        spacing: about the side of a square, in m.
        periodic: whether it repeats in both directions. Otherwise its sides have the markers
            1 (x = 0), 2, 3 (y = 0) and 4.
        comm: the MPI communicator that shares the mesh.
    """
    if not 0 < 3 * spacing <= min(width, height) * (1 + _ROUNDING):
        raise InputError("the spacing must be positive, and at most a third of each side.")
    make = fd.PeriodicRectangleMesh if periodic else fd.RectangleMesh
    return make(
        round(width / spacing),
        round(height / spacing),
        width,
        height,
        quadrilateral=True,
        comm=comm,
    )


def no_slip(space: Space, walls: Walls) -> list[FiredrakeObject]:
    """The boundary conditions u = 0.

    Args:
        space: the velocity's.
        walls: boundary markers, or ``"on_boundary"`` for all.
    """
    if not walls:
        return []
    condition = fd.DirichletBC(space, 0, walls)
    try:
        nodes = gathered(space.mesh(), condition.nodes)
    except LookupError as error:
        raise InputError(f"walls={walls!r} is not on this mesh. {error}") from None
    if not len(nodes) and not isinstance(walls, str):
        warnings.warn(f"walls={walls!r} has no effect: the mesh has no such edge.", stacklevel=3)
    return [condition]
