"""A mesh of intervals, triangles or tetrahedra, as plain arrays. Nothing here needs Firedrake."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
import scipy.sparse

from rheoexport.neighbours import tree_of

_CANDIDATES = 24  # cells with the nearest centres, of which one holds a point or is nearest to it
_DIGITS = 9  # of a vertex's place over the mesh's extent: the rest depends on the number of ranks


@dataclass(frozen=True, eq=False)
class Simplices:
    """A mesh on which a function is linear in each cell.

    Args:
        vertices: one row of coordinates for each.
        cells: one row of indices of vertices for each.
    """

    vertices: np.ndarray
    cells: np.ndarray

    @staticmethod
    def of_corners(corners: np.ndarray, dimension: int) -> "Simplices":
        """Numbered in an order that depends only on the cells' places.

        Args:
            corners: by cell, corner and axis. Quadrilaterals and hexahedra, whose corners are in
                the order of binary numbers, are split.
            dimension: of a cell.
        """
        places = corners.reshape(-1, corners.shape[-1])
        keys = ((places - places.min(axis=0)) / np.ptp(places, axis=0).max()).round(_DIGITS)
        _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        cells: np.ndarray = number.reshape(len(corners), -1)
        if cells.shape[1] > dimension + 1:
            paths = [np.cumsum([0, *x]) for x in permutations(2 ** np.arange(dimension))]
            lowest = cells.argmin(axis=1, keepdims=True)
            cells = np.vstack([np.take_along_axis(cells, lowest ^ x, axis=1) for x in paths])
        cells = np.unique(np.sort(cells), axis=0)
        return Simplices(places[first], cells[np.diff(cells).all(axis=1)])

    @cached_property
    def _corners(self) -> np.ndarray:
        return np.asarray(self.vertices[self.cells])

    @cached_property
    def centres(self) -> np.ndarray:
        return np.asarray(self._corners.mean(axis=1))

    @cached_property
    def diameters(self) -> np.ndarray:
        """The diagonal of the box around each cell."""
        return np.asarray(np.linalg.norm(np.ptp(self._corners, axis=1), axis=1))

    @property
    def extent(self) -> float:
        """The diagonal of the box around the mesh."""
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    @cached_property
    def volumes(self) -> np.ndarray:
        """The length, area or volume of each cell."""
        edges = self._corners[:, 1:] - self._corners[:, :1]
        squares = np.linalg.det(edges @ edges.transpose(0, 2, 1)).clip(min=0)
        return np.asarray(np.sqrt(squares) / math.factorial(edges.shape[1]))

    @cached_property
    def masses(self) -> np.ndarray:
        """Each vertex's share of the volumes of its cells."""
        count = self.cells.shape[1]
        return np.bincount(self.cells.ravel(), self.volumes.repeat(count)) / count

    @cached_property
    def gradients(self) -> np.ndarray:
        """By cell, corner and axis: that of the function which is 1 at that corner alone."""
        others = np.linalg.pinv(self._corners[:, 1:] - self._corners[:, :1]).transpose(0, 2, 1)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    @cached_property
    def on_boundary(self) -> np.ndarray:
        """By cell and corner: whether the face that lies opposite is on the boundary."""
        count = self.cells.shape[1]
        faces = np.sort([np.delete(self.cells, k, axis=1) for k in range(count)])
        _, number, uses = np.unique(
            faces.reshape(-1, count - 1), axis=0, return_inverse=True, return_counts=True
        )
        return np.asarray(uses[number].reshape(count, -1).T == 1)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's cell, its barycentric coordinates there, and how far it lies outside.

        A point outside the mesh is moved to the nearby edge. Its distance is in units of the
        nearest cell's diameter.

        Args:
            points: one to a row.
        """
        cells, gaps = np.zeros(len(points), dtype=int), np.full(len(points), np.inf)
        found, count = np.zeros((len(points), self.cells.shape[1])), len(self.cells)
        nearest = tree_of(self.centres).query(points, np.arange(min(_CANDIDATES, count)) + 1)[1]
        for candidates in nearest.T:
            (left,) = np.nonzero(gaps > 10.0**-_DIGITS * self.diameters[cells])
            cell, corners = candidates[left], self._corners[candidates[left]]
            shares = np.einsum("pi,pji->pj", points[left] - corners[:, 0], self.gradients[cell])
            shares[:, 0] += 1
            shares = shares.clip(min=0) / shares.clip(min=0).sum(axis=1, keepdims=True)
            gap = np.linalg.norm(np.einsum("pj,pji->pi", shares, corners) - points[left], axis=1)
            nearer = gap < gaps[left]
            own = left[nearer]
            cells[own], found[own], gaps[own] = cell[nearer], shares[nearer], gap[nearer]
        return cells, found, gaps / self.diameters[cells]

    def interpolation(self, cells: np.ndarray, shares: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix from values at the vertices to values at some points.

        Args:
            cells, shares: of those points, as `locate` gives them.
        """
        point, corner = np.nonzero(shares > 10.0**-_DIGITS)
        entries = shares[point, corner], (point, self.cells[cells[point], corner])
        return scipy.sparse.csr_array(entries, (len(cells), len(self.vertices)))
