"""The finite elements of every case of a one-dimensional problem."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse

from rheoexport.training.problems import Problem


class Grid:
    """The nodes of every case, and the fields that drive the flow on them."""

    def __init__(self, problem: Problem, forcing: Mapping[str, np.ndarray]) -> None:
        self.problem = problem
        self.cells = int(problem.cells)
        self.nodes = self.cells + (not problem.periodic)
        self.h = problem.length / self.cells
        self.drives = problem.drives(self.h * np.arange(self.nodes), forcing)
        self.cases = len(self.drives[0])
        self.right = (np.arange(self.cells) + 1) % self.nodes

    def sampling(self, case: np.ndarray, y: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix that takes flattened nodal values to the values at `y` in each `case`."""
        cell = self.cell_of(y)
        t = y / self.h - cell
        columns = np.tile(case * self.nodes, 2) + np.concatenate([cell, self.right[cell]])
        entries = np.concatenate([1 - t, t]), (np.tile(np.arange(len(y)), 2), columns)
        return scipy.sparse.csr_array(entries, shape=(len(y), self.cases * self.nodes))

    def cell_of(self, y: np.ndarray) -> np.ndarray:
        return np.clip((y / self.h).astype(int), 0, self.cells - 1)

    def shear(self, u: np.ndarray) -> np.ndarray:
        """u′/2 in each cell: the strain rate with its sign."""
        return (u[:, self.right] - u[:, : self.cells]) / (2 * self.h)

    def at(self, t: float, u: np.ndarray) -> np.ndarray:
        """Nodal values at the fraction `t` of each cell."""
        return (1 - t) * u[:, : self.cells] + t * u[:, self.right]
