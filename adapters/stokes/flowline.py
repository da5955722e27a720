"""The mesh between a bed and a surface."""

import itertools

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from rheoexport.adapters.common.sampling import discontinuous, local_values
from rheoexport.aliases import FiredrakeObject
from rheoexport.errors import InputError

BED, SURFACE, ENDS = 1, 2, 3

_ICE_FREE = 1e-9  # of the greatest thickness: less is rounding in surface − bed
_SAME_THICKNESS = 1e-6  # relative, at periodic ends: allows for profiles printed to seven digits


class Flowline:
    """A mesh of `columns` × `layers` pairs of triangles, from profiles in metres.

    The thickness may be zero at either end. With `periodic` ends it must be equal and positive at
    both, while the elevations may differ: the flowline repeats down its mean slope. Otherwise an
    end that has thickness is a wall with no slip. `x`, `bed` and `surface` hold the mesh's nodes.

    Args:
        x: horizontal distances in m, increasing.
        bed: its elevation at each, in m.
        surface: its elevation at each, in m.
        columns: how many to cut the length into, of equal width.
        layers: how many to cut each column into, of equal height.
        periodic: whether what leaves at one end enters at the other.
        comm: the MPI communicator that shares the mesh.
    """

    def __init__(
        self,
        x: ArrayLike,
        bed: ArrayLike,
        surface: ArrayLike,
        *,
        columns: int = 100,
        layers: int = 8,
        periodic: bool = False,
        comm: FiredrakeObject = fd.COMM_WORLD,
    ) -> None:
        x, bed, surface = _checked(x, bed, surface, periodic)
        if columns < 3 or layers < 2:
            raise InputError("a flowline needs at least 3 columns and 2 layers.")
        self.periodic, self.layers = periodic, layers
        self.x = np.linspace(x[0], x[-1], columns + 1)
        self.bed, self.surface = np.interp(self.x, x, bed), np.interp(self.x, x, surface)

        # Mesh the column and layer numbers, and then move the vertices to their places.
        logical = fd.Mesh(self._plex(comm), comm=comm)
        element = (
            discontinuous(logical, 1)
            if periodic
            else fd.FunctionSpace(logical, "CG", 1).ufl_element()
        )
        space = fd.VectorFunctionSpace(logical, element)
        column, layer = (
            local_values(fd.SpatialCoordinate(logical), logical, element).round().astype(int).T
        )
        if periodic:
            cells = space.cell_node_list[: logical.cell_set.size]
            seam = cells[np.ptp(column[cells], axis=1) > 1].ravel()
            column[seam[column[seam] == 0]] = columns
        places = fd.Function(space)
        height = self.bed[column] + (self.surface - self.bed)[column] * layer / layers
        places.dat.data[:] = np.column_stack([self.x[column], height])
        self.mesh = fd.Mesh(places)

    def surface_points(self, x: ArrayLike) -> np.ndarray:
        """The coordinates of the mesh's surface in m, one point per row.

        Args:
            x: horizontal distances in m.
        """
        x = np.atleast_1d(np.asarray(x, dtype=float))
        if not ((self.x[0] <= x) & (x <= self.x[-1])).all():
            raise InputError(f"x must lie on the flowline, from {self.x[0]:g} to {self.x[-1]:g} m.")
        return np.column_stack([x, np.interp(x, self.x, self.surface)])

    def _plex(self, comm: FiredrakeObject) -> FiredrakeObject:
        columns, layers = len(self.x) - 1, self.layers
        grid = np.stack(np.meshgrid(range(columns + 1), range(layers + 1), indexing="ij"), axis=-1)
        if self.periodic:
            grid[-1] = grid[0]
        grid[self.surface == self.bed, :, 1] = 0
        vertices, number = np.unique(grid.reshape(-1, 2), axis=0, return_inverse=True)
        n = number.reshape(columns + 1, layers + 1)
        a, b, c, d = n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]
        cells = np.concatenate(
            [np.stack(t, axis=-1).reshape(-1, 3) for t in ((a, b, c), (a, c, d))]
        )
        cells = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
        plex = fd.mesh.plex_from_cell_list(2, cells, vertices.astype(float), comm)
        plex.createLabel("Face Sets")
        first = plex.getDepthStratum(0)[0]
        lines = [(BED, n[:, 0]), (SURFACE, n[:, -1])] + [(ENDS, n[0]), (ENDS, n[-1])] * (
            not self.periodic
        )
        for label, line in lines if comm.rank == 0 else ():
            for pair in itertools.pairwise(line):
                if pair[0] != pair[1]:
                    plex.setLabelValue(
                        "Face Sets", plex.getJoin([first + int(v) for v in pair])[0], label
                    )
        return plex


def _checked(
    x: ArrayLike, bed: ArrayLike, surface: ArrayLike, periodic: bool
) -> tuple[np.ndarray, ...]:
    """The profiles, without any ice-free stretch at the ends."""
    try:
        table = np.array(np.broadcast_arrays(x, bed, surface), dtype=float)
    except (TypeError, ValueError):
        raise InputError("x, bed and surface must be arrays of numbers, of one length.") from None
    if (
        table.ndim != 2
        or table.shape[1] < 2
        or not np.isfinite(table).all()
        or (np.diff(table[0]) <= 0).any()
    ):
        raise InputError("the profiles need two or more finite rows, with x increasing.")
    thickness = table[2] - table[1]
    thickness[np.abs(thickness) < _ICE_FREE * thickness.max()] = 0
    table[2] = table[1] + thickness
    if (thickness < 0).any():
        raise InputError(f"the surface is below the bed at x = {table[0, thickness.argmin()]:g} m.")
    icy = np.flatnonzero(thickness)
    if not len(icy) or len(icy) != icy[-1] - icy[0] + 1:
        raise InputError(
            "the thickness must be positive between the ends. Mesh each glacier by itself."
        )
    if periodic and not (
        thickness[0] > 0 and np.isclose(thickness[0], thickness[-1], rtol=_SAME_THICKNESS)
    ):
        raise InputError(
            f"periodic ends need one positive thickness, not {thickness[0]:g} and "
            f"{thickness[-1]:g} m."
        )
    return tuple(table[:, max(icy[0] - 1, 0) : icy[-1] + 2])
