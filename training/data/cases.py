"""The distinct cases among the rows of velocity data."""

import numpy as np
import scipy.sparse

from rheoexport.training.data.records import VelocityData, stack
from rheoexport.training.problems.grid import Grid


def cases_of(data: VelocityData) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid of the distinct cases, each row's case, and each case's parameters."""
    rows = stack({**data.forcing, **data.parameters}, len(data))
    distinct, case = np.unique(rows, axis=0, return_inverse=True)
    forcing = dict(zip(data.forcing, distinct.T, strict=False))
    return Grid(data.problem, forcing), case.ravel(), distinct[:, len(forcing) :]


class Cases:
    """Rows with the same forcing and parameters are one case, which is one flow to solve.

    `sampling` takes the flattened nodal values of all cases to the values at the rows.
    """

    def __init__(self, data: VelocityData) -> None:
        self.grid, self.of_row, self.parameters = cases_of(data)
        self.sampling = self.grid.sampling(self.of_row, data.y)
        rows = np.arange(len(data))
        self._sum = scipy.sparse.csr_array((np.ones(len(data)), (self.of_row, rows)))

    def means(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each row, the weighted mean of each column over that row's case."""
        total = self._sum @ weights[:, None] + 1e-300  # a resample may leave a case no weight
        return np.asarray((self._sum @ (weights[:, None] * columns) / total)[self.of_row])
