"""What tables of viscosity share: the state that they hold for, and their shear rates."""

import warnings
from collections.abc import Callable

import numpy as np

from rheoexport.errors import ExtrapolationWarning, InputError
from rheoexport.format.file import LawFile
from rheoexport.quantities import RATE, widened
from rheoexport.targets.protocol import Options
from rheoexport.values import read_value

_TOLERANCES = (1e-7, 0.05)
_HEADROOM = 1e4  # above the trained rates: a solver's first iterations overshoot
_FIRST_ROWS_PER_DECADE = 10
_PROBES = np.linspace(0, 1, 8)[1:-1, None]  # shares of the gap between two rows
_SAFETY = 0.9  # the largest error may lie between two probes
_HALVINGS = 20  # of a gap: a law that needs more has a jump


def given_parameters(law: LawFile, options: Options) -> dict[str, float]:
    """The values in SI of those parameters that the user has set.

    Args:
        law: the law to write. A value outside its range draws a warning.
        options: the target's.
    """
    facts, found = law.metadata, {}
    for name in (name for name in facts.parameters if name in options):
        (low, high), unit = facts.ranges[name], facts.units[name]
        found[name] = read_value(name, options[name], unit, low)
        least, most = widened((low, high))
        if not least <= found[name] <= most:
            warnings.warn(
                f"{name} = {found[name]:.6g} is outside the training range, {low:.6g} to "
                f"{high:.6g} [{unit}]. The law is extrapolated there.",
                ExtrapolationWarning,
                stacklevel=5,
            )
    return found


def extent(law: LawFile, options: Options, usual: float) -> tuple[float, tuple[float, float]]:
    """A table's tolerance, and the ends of its shear rates in 1/s.

    Args:
        law: the law to write.
        options: may hold ``tolerance`` and ``max_shear_rate``.
        usual: the tolerance by default.
    """
    tolerance = read_value("tolerance", options.get("tolerance", usual), "1")
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(
            "--set tolerance: give a relative error from {:g} to {:g}.".format(*_TOLERANCES)
        )
    low, high = (2 * rate for rate in law.metadata.ranges[RATE])
    top = read_value("max_shear_rate", options.get("max_shear_rate", _HEADROOM * high), "1/s")
    if top <= low:
        raise InputError(f"--set max_shear_rate: give more than the lowest trained, {low:.3g} 1/s.")
    # Below the first row the viscosity is wrong, but the shear rate is at most that row's.
    return tolerance, (tolerance * low, top)


def shear_rates(
    viscosity: Callable[[np.ndarray], np.ndarray], ends: tuple[float, float], tolerance: float
) -> np.ndarray:
    """Rates between which straight lines give the viscosity. Each gap is halved until they do.

    Args:
        viscosity: at an array of shear rates. It may put further axes first, for several states.
        ends: the first and the last rate.
        tolerance: the largest relative error.
    """
    rates = np.geomspace(*ends, 2 + int(_FIRST_ROWS_PER_DECADE * np.log10(ends[1] / ends[0])))
    for _ in range(_HALVINGS):
        values = viscosity(rates).reshape(-1, 1, len(rates))
        if not (np.isfinite(values) & (values > 0)).all():
            break
        probes = rates[:-1] + _PROBES * np.diff(rates)
        lines = values[..., :-1] + _PROBES * np.diff(values)
        errors = np.abs(lines / viscosity(probes.ravel()).reshape(lines.shape) - 1).max(axis=(0, 1))
        coarse = errors > _SAFETY * tolerance
        if not coarse.any():
            return rates
        rates = np.union1d(rates, np.sqrt(rates[:-1] * rates[1:])[coarse])
    raise InputError(
        "the law's viscosity jumps, or is not finite and positive, at these values of its "
        "parameters. Check them and their units, or give a lower max_shear_rate."
    )
