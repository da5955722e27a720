"""The strain rates at which a law gives some stresses."""

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.problems.solver import TINY, Curve

_TOLERANCE = 1e-12  # in log stress: rounding error
_MAX_STEPS = 100  # enough to bisect the whole range of floating-point numbers
_LONGEST_STEP = 20.0  # in log s, which keeps a step off a plateau finite
_LARGEST_LOG_RATE = 300.0  # a rate beyond this is on its way to overflow


def rates_at(stress: np.ndarray, curve: Curve, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates, and d log τ / d log s there, by Newton's method within a shrinking bracket."""
    target, x = np.log(stress + TINY), np.log(start)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            log_psi, slope = curve(np.exp(x))
            excess, slope = log_psi + x - target, np.maximum(slope, _TOLERANCE)
            if np.abs(excess).max() < _TOLERANCE:
                return np.exp(x), slope
            if not np.abs(x).max() < _LARGEST_LOG_RATE:
                break
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            new = x - np.clip(excess / slope, -_LONGEST_STEP, _LONGEST_STEP)
            inside = ((low < new) & (new < high)) | (np.abs(excess) < _TOLERANCE)
            x = np.where(inside, new, (low + high) / 2)
    raise ConvergenceError("the law never reaches some of the stresses.")
