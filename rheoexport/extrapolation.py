"""How a flow curve behaves beyond its data, and how little is known of it there."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.quantities import RATE, Ranges

DECADE = math.log(10)
SHARP_TURN = 1.0
"""A rise of d log τ / d log s that is as large as that from a plastic to a Newtonian fluid."""
_SAFE_TURN = 0.75 * SHARP_TURN  # leaves room for a network that follows it only roughly
_SLOPE_WALK = 0.12  # over one decade: a change from n = 3 to n = 1.8 is just inside the 95 % band
_PARAMETER_SHARE = 0.3  # an activation energy may be 60 % other than it was at the end of the data


def turns(log_psi: Callable[[np.ndarray], np.ndarray], rates: tuple[float, float]) -> np.ndarray:
    """How much steeper a curve is over the decade beyond each end than over the decade within.

    The slope is d log τ / d log s. The result has the low end and the high end on its last axis.

    Args:
        log_psi: gives log ψ at a row of strain rates, along its last axis.
        rates: the trained range. If it is less than a decade, all of it counts as within.
    """
    low, high = np.log(rates)
    within = min(DECADE, max(high - low, 0.01))
    x = np.array([low - DECADE, low, low + within, high - within, high, high + DECADE])
    steps = np.diff(log_psi(np.exp(x)), axis=-1)
    return np.asarray(steps[..., [0, 4]] / DECADE - steps[..., [1, 3]] / within)


def without_a_sharp_turn(
    log_psi: Callable[[np.ndarray], np.ndarray], rates: np.ndarray, lowest: float
) -> np.ndarray:
    """log ψ at some rates, but for where it steepens sharply below the data. There it is straight.

    Args:
        log_psi: gives log ψ for an array like `rates`, whose entries may each have own parameters.
        rates: the strain rates.
        lowest: the lowest strain rate of the data.
    """
    values, at_end, within = (log_psi(x + 0 * rates) for x in (rates, lowest, 10 * lowest))
    steepest = (within - at_end) / DECADE + _SAFE_TURN
    straight = at_end + steepest * np.log(rates / lowest)
    return np.asarray(np.where(rates < lowest, np.maximum(values, straight), values))


def deviation_beyond(
    log_psi: Callable[[Mapping[str, ArrayLike]], np.ndarray],
    ranges: Ranges,
    inputs: Mapping[str, ArrayLike],
) -> np.ndarray:
    """The deviation of log stress that no fit can show, outside the trained `ranges`.

    Past an end of the strain rates, the slope d log τ / d log s is a random walk. Past an end of
    a parameter, the change of log stress since that end is itself uncertain by a share.

    Args:
        log_psi: the law's.
        ranges: of each input.
        inputs: where the deviation is wanted. They broadcast.
    """
    held = {name: np.clip(x, *ranges[name]) for name, x in inputs.items()}
    with np.errstate(all="ignore"):
        decades = np.abs(np.log10(np.maximum(inputs[RATE], 1e-300) / held[RATE]))
        change = log_psi({**inputs, RATE: held[RATE]}) - log_psi(held)
    of_rate = _SLOPE_WALK * DECADE * np.sqrt(decades**3 / 3)
    return np.asarray(np.hypot(of_rate, _PARAMETER_SHARE * change))
