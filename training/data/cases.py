"""The distinct cases among the rows of velocity data."""

import numpy as np

from rheoexport.training._batched import Grid
from rheoexport.training.data.records import VelocityData, stack


def cases_of(data: VelocityData) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid of the distinct cases, each row's case, and each case's parameters."""
    rows = stack({**data.forcing, **data.parameters}, len(data))
    distinct, case = np.unique(rows, axis=0, return_inverse=True)
    forcing = dict(zip(data.forcing, distinct.T, strict=False))
    return Grid(data.problem, forcing), case.ravel(), distinct[:, len(forcing) :]
