"""The variables that LBFGS moves, in which the loss is well scaled."""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular

_ROUNDING = 1e-14  # of the largest curvature: what keeps the matrix positive


class Preconditioned:
    """Variables z in which the Gauss–Newton matrix `hessian` is the identity. They start at zero.

    `expected_gain` is what a Gauss–Newton step would take off the loss.
    """

    def __init__(self, weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> None:
        floor = _ROUNDING * np.trace(hessian) * np.eye(len(weights))
        self._origin, self._root = weights, cholesky(hessian + floor)
        slope = solve_triangular(self._root, gradient, trans="T")
        self.expected_gain = float(slope @ slope / 2)
        # torch's first step is 1 / |gradient|. In this unit that is the Gauss–Newton step.
        self._unit = max(1.0, np.abs(slope).sum() ** 2)
        self._root /= math.sqrt(self._unit)

    def weights(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self._origin + solve_triangular(self._root, z, check_finite=False))

    def loss(self, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """What the optimiser sees, given the loss and its gradient by the weights."""
        return value / self._unit, solve_triangular(self._root, gradient, trans="T") / self._unit
