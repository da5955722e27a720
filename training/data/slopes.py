"""The local slope of scattered data, from a Gaussian process about a plane."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

_MOST_ROWS = 300  # more would hardly change a smooth curve
_PLANE = 10.0  # the prior deviation of the plane's coefficients, in units of the data's spread
_BOUNDS = np.log([(1e-5, 3.0), (1e-5, 1.0), (0.5, 10.0), (0.5, 10.0)])
_STARTS = np.log([(0.1, 1e-3, 1.5, 2.0), (0.01, 0.05, 2.0, 2.0)])


def slopes_of(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """∂y/∂x₀ at each row of `x`; None if the data show no rise along that first column.

    The size of the curve's bends, their lengths and the noise are those with the most evidence.
    """
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    z, scale = (x - x.mean(axis=0)) / spread, y.std()
    design = np.column_stack([z[:, 0], np.ones(len(z)), z[:, 1:]])
    if not scale or np.linalg.matrix_rank(design) == np.linalg.matrix_rank(design[:, 1:]):
        return None
    rows = np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS]
    known, target = z[rows], (y[rows] - y.mean()) / scale

    def bends(logs: np.ndarray, at: np.ndarray) -> np.ndarray:
        squares = (at[:, None] - known) ** 2
        distances = squares[..., 0] / np.exp(2 * logs[2]) + squares[..., 1:].sum(-1) / np.exp(
            2 * logs[3]
        )
        return np.asarray(np.exp(2 * logs[0] - distances / 2))

    def factors(logs: np.ndarray) -> tuple[np.ndarray, bool]:
        plane = _PLANE**2 * (1 + known @ known.T)
        root, lower = cho_factor(
            plane + bends(logs, known) + np.exp(2 * logs[1]) * np.eye(len(rows))
        )
        return root, lower

    def score(logs: np.ndarray) -> float:
        root = factors(logs)
        return float(target @ cho_solve(root, target) + 2 * np.log(root[0].diagonal()).sum())

    found = (minimize(score, start, method="Nelder-Mead", bounds=_BOUNDS) for start in _STARTS)
    logs = min(found, key=lambda result: result.fun).x
    weights, parts = cho_solve(factors(logs), target), []
    for at in np.array_split(z, 1 + len(z) // 1000):
        by_bends = bends(logs, at) * (known[:, 0] - at[:, :1]) / np.exp(2 * logs[2])
        parts.append((_PLANE**2 * known[:, 0] + by_bends) @ weights)
    slopes = np.concatenate(parts) * scale / spread[0]
    return slopes if slopes.mean() > 0 else None
