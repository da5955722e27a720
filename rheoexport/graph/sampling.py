"""Fixed points at which forms of a law are compared."""

import numpy as np

from rheoexport.quantities import RATE, Ranges, spans_decades

Points = dict[str, np.ndarray]
"""One column of values for each input, by name."""


def sample_points(ranges: Ranges, count: int, ends: float = 0.05) -> Points:
    """The same points at every call: uniform along the axis of each input.

    Args:
        ranges: of each input, in the law's units.
        count: how many points.
        ends: about what share of them lies on each end of each range.
    """
    generator = np.random.default_rng(0)
    points = {}
    for name in [RATE, *(name for name in ranges if name != RATE)]:
        t = np.clip(generator.uniform(-ends, 1 + ends, count), 0, 1)
        points[name] = along(name, ranges[name], t)
    return points


def along(name: str, ends: tuple[float, float], fractions: np.ndarray | float) -> np.ndarray:
    """Values along an input's axis, which is logarithmic for strain rate and what spans decades.

    Args:
        name: the input's.
        ends: its range.
        fractions: from 0 at the low end to 1 at the high one.
    """
    low, high = ends
    if name == RATE or spans_decades(ends):
        return np.asarray(np.clip(low * (high / low) ** fractions, low, high))
    return np.asarray(np.clip(low + (high - low) * fractions, low, high))


def largest_difference(a: np.ndarray, b: np.ndarray, scale: np.ndarray | None = None) -> float:
    """The largest of |a − b| / |scale|. Infinite if any is NaN.

    Args:
        a, b: the values to compare.
        scale: what the difference is relative to, by default b.
    """
    with np.errstate(all="ignore"):
        relative = np.where(a == b, 0.0, np.abs((a - b) / (b if scale is None else scale)))
    return float(np.where(np.isnan(relative), np.inf, relative).max())
