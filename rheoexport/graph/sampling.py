"""Fixed points at which forms of a law are compared."""

import numpy as np

from rheoexport.quantities import RATE, Ranges

Points = dict[str, np.ndarray]
"""One column of values for each input, by name."""


def sample_points(ranges: Ranges, count: int, ends: float = 0.05) -> Points:
    """The same points at every call: log-uniform in strain rate, and a share on both `ends`."""
    generator = np.random.default_rng(0)
    points = {}
    for name in [RATE, *(name for name in ranges if name != RATE)]:
        low, high = ranges[name]
        t = np.clip(generator.uniform(-ends, 1 + ends, count), 0, 1)
        values = low * (high / low) ** t if name == RATE else low + (high - low) * t
        points[name] = np.clip(values, low, high)
    return points


def largest_difference(a: np.ndarray, b: np.ndarray, scale: np.ndarray | None = None) -> float:
    """The largest of |a − b| relative to `scale`, by default to b. Infinite if any is NaN."""
    with np.errstate(all="ignore"):
        relative = np.where(a == b, 0.0, np.abs((a - b) / (b if scale is None else scale)))
    return float(np.where(np.isnan(relative), np.inf, relative).max())
