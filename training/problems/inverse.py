"""The strain rates at which a law in training gives some stresses."""

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.graph.inverse import solve
from rheoexport.training.problems.solver import TINY, Curve


def rates_at(stress: np.ndarray, curve: Curve, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates, and d log τ / d log s there."""

    def log_stress(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_psi, slope = curve(np.exp(x))
        return log_psi + x, slope

    x, slope = solve(log_stress, np.log(stress + TINY), np.log(start))
    if not np.isfinite(x).all():
        raise ConvergenceError("the law never reaches some of the stresses.")
    return np.exp(x), slope
