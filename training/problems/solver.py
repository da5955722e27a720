"""What a solver of the one-dimensional problems takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A law for fixed cases: strain rates by case and cell, to log ψ and d log τ / d log s."""

TINY = 1e-150
"""Added to what may be zero before its logarithm is taken. Its square is still a number."""


@dataclass(frozen=True)
class Solution:
    """The flow of every case. Its derivatives stay valid whatever the solver does next."""

    velocity: np.ndarray
    """By case and node."""
    rates: np.ndarray
    """By case and cell, as is the signed `stress`."""
    stress: np.ndarray
    response: Callable[[np.ndarray], np.ndarray]
    """The change of `velocity`, for changes of log ψ by case, cell and column."""
    adjoint: Callable[[np.ndarray], np.ndarray]
    """From a gradient by `velocity` to one by log ψ in each cell."""


class ProfileSolver(Protocol):
    def solve(self, curve: Curve, near: Solution | None = None) -> Solution:
        """Solve every case, starting from `near` if given. Raises `ConvergenceError`."""
