"""The finite elements of every case of a one-dimensional problem."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse

from rheoexport.aliases import Operand
from rheoexport.training.problems import Problem


class Grid:
    """The nodes of every case, and the fields that drive the flow on them.

    The cells' width `h` is one number, or a column by case if the `forcing` has a thickness.
    """

    def __init__(self, problem: Problem, forcing: Mapping[str, np.ndarray]) -> None:
        self.problem = problem
        self.cells = int(problem.cells)
        self.nodes = self.cells + (not problem.periodic)
        self.h: Operand = problem.length / self.cells
        if "thickness" in forcing:
            self.h = forcing["thickness"][:, None] / self.cells
        self.centres = (np.arange(self.cells) + 0.5) / self.cells  # over the length
        self.drives = problem.drives(self.h * np.arange(self.nodes), forcing)
        self.cases = len(self.drives[0])
        self.widths = np.broadcast_to(self.h, (self.cases, 1))[:, 0]
        self.right = (np.arange(self.cells) + 1) % self.nodes

    def sampling(self, case: np.ndarray, y: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix that takes flattened nodal values to the values at `y` in each `case`."""
        cell = self.cell_of(case, y)
        t = y / self.widths[case] - cell
        columns = np.tile(case * self.nodes, 2) + np.concatenate([cell, self.right[cell]])
        entries = np.concatenate([1 - t, t]), (np.tile(np.arange(len(y)), 2), columns)
        return scipy.sparse.csr_array(entries, shape=(len(y), self.cases * self.nodes))

    def smooth_sampling(
        self, case: np.ndarray, y: np.ndarray, gradient: bool
    ) -> scipy.sparse.csr_array:
        """As `sampling`, for a slab's velocity or its `gradient`, but of fourth order.

        A cell's du/dy is exact at its centre. This is a spline through those, or its integral.
        """
        from scipy.interpolate import CubicSpline  # slow to import

        spline = CubicSpline(self.centres, np.diff(np.eye(self.nodes), axis=0))
        height = y / (self.cells * self.widths[case])
        if gradient:
            weights = spline(height) / self.widths[case, None]
        else:
            integral = spline.antiderivative()
            weights = self.cells * (integral(height) - integral(0.0))
        columns = case[:, None] * self.nodes + np.arange(self.nodes)
        entries = weights.ravel(), columns.ravel(), self.nodes * np.arange(len(y) + 1)
        return scipy.sparse.csr_array(entries, shape=(len(y), self.cases * self.nodes))

    def cell_of(self, case: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.clip((y / self.widths[case]).astype(int), 0, self.cells - 1)

    def shear(self, u: np.ndarray) -> np.ndarray:
        """u′/2 in each cell: the strain rate with its sign."""
        return np.asarray((u[:, self.right] - u[:, : self.cells]) / (2 * self.h))

    def at(self, t: float, u: np.ndarray) -> np.ndarray:
        """Nodal values at the fraction `t` of each cell."""
        return (1 - t) * u[:, : self.cells] + t * u[:, self.right]
