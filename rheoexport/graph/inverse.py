"""Invert a rising curve, in logarithms: by a loop on numbers, or written out as an expression."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rheoexport.graph.activations import larger
from rheoexport.graph.expr import Expr, clip, linear, select, variable
from rheoexport.graph.sampling import Points
from rheoexport.quantities import spans_decades

TOLERANCE = 1e-12
"""In the logarithm of the curve's value: rounding error."""
MAX_STEPS = 100
"""Enough to cross the whole reach, and then to bisect down to rounding."""
LONGEST_STEP = 20.0
"""In the logarithm of the unknown. It keeps a step off a plateau finite."""
REACH = 200.0
"""How far from its start the logarithm of the unknown is sought; further off, it overflows."""

_WRITTEN_STEPS = 8  # each copies the curve; where so many fail, bisecting first is shorter
_WRITTEN_STEP = 5.0  # the longest of those, which have no bracket to catch an overshoot
_BISECTIONS = (0, 5, 10, 16)  # a power law needs none; the corner of a yield plateau needs most
_SAME_ROOT = 1e-3  # of x times the slope: a curve that falls and rises again has other roots
_FLATTEST = 1e-9  # a smaller slope is a plateau, where a step would only follow rounding

NumericCurve: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
WrittenCurve: TypeAlias = Callable[[Expr], tuple[Expr, Expr]]
"""Each gives y and dy/dx at x. Both x and y are logarithms."""


def solve(
    curve: NumericCurve, target: np.ndarray, start: np.ndarray, reach: float = REACH
) -> tuple[np.ndarray, np.ndarray]:
    """The x at which y meets a target, and the slope there. x is ±∞ where y never does.

    It is Newton's method within a shrinking bracket.

    Args:
        curve: a rising one.
        target: the values of y.
        start: a guess at each x.
        reach: how far from that x is sought. One within 1 of this limit counts as not found.
    """
    x, low, high = start, start - reach, start + reach
    with np.errstate(all="ignore"):
        for _ in range(MAX_STEPS):
            y, slope = curve(x)
            excess, slope = y - target, np.maximum(slope, TOLERANCE)
            done = (np.abs(excess) < TOLERANCE) | (high - low < TOLERANCE)
            if done.all():
                break
            low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
            step = np.clip(excess / slope, -LONGEST_STEP, LONGEST_STEP)
            new = np.where(np.abs(step) < (high - low) / 2, x - step, (low + high) / 2)
            x = np.where(done, x, new)
        lost = (np.abs(x - start) > reach - 1) | ~np.isfinite(excess)
        return np.where(lost, np.where(x > start, np.inf, -np.inf), x), slope


def written_out(
    curve: WrittenCurve,
    target: Expr,
    start: Expr,
    numbers: Callable[[Expr], np.ndarray],
    exact: np.ndarray,
    tolerance: float,
    far_off: bool = False,
) -> Expr | None:
    """The x at which y meets a target, in as few steps as some samples need; None if it fails.

    The last steps are Newton's, so that the result can be differentiated.

    Args:
        curve: a rising one.
        target: y, as an expression.
        start: a guess at x.
        numbers: evaluates an expression at the samples.
        exact: x at the samples.
        tolerance: for y.
        far_off: whether the start may be many decades off. The steps then have no limit, and
            there are no bisections, which would lengthen the expression too much.
    """
    reach = 1 + float(np.abs(numbers(start) - exact).max())
    longest = REACH if far_off else _WRITTEN_STEP
    for bisections in _BISECTIONS[: 1 if far_off else None]:
        x = start
        for k in range(1, bisections + 1):
            x = x + select(curve(x)[0], target, reach / 2**k, -reach / 2**k)
        for step in range(_WRITTEN_STEPS + 1):
            y, slope = curve(x)
            # Two steps at least: each makes one more order of the derivatives exact.
            if step > 1 and np.abs(numbers(y - target)).max() < tolerance:
                if np.abs((numbers(x) - exact) * numbers(slope)).max() < _SAME_ROOT:
                    return x
                break
            x = x - clip((y - target) / larger(slope, _FLATTEST), -longest, longest)
    return None


def best_plane(
    target: Expr,
    parameters: Points,
    numbers: Callable[[Expr], np.ndarray],
    exact: np.ndarray,
) -> Expr:
    """A start for `written_out`: x as a linear function of y and the parameters.

    Args:
        target: y, as an expression.
        parameters: their values at the samples.
        numbers: evaluates an expression at the samples.
        exact: x at the samples.
    """
    features = [target]
    for name, values in parameters.items():
        held = clip(variable(name), values.min(), values.max())
        features.append(held.log() if spans_decades((values.min(), values.max())) else held)
    columns = np.column_stack([numbers(feature) for feature in features])
    mean, spread = columns.mean(axis=0), np.where(np.ptp(columns, axis=0), columns.std(axis=0), 1)
    weights = np.linalg.lstsq((columns - mean) / spread, exact - exact.mean(), None)[0] / spread
    return linear(weights, features, exact.mean() - weights @ mean)
