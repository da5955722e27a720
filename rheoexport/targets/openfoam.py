"""A law as the table of OpenFOAM's ``strainRateFunction`` viscosity model."""

import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rheoexport.errors import ExtrapolationWarning, InputError
from rheoexport.format.file import LawFile
from rheoexport.quantities import RATE, widened
from rheoexport.targets.protocol import Extras, Options, Target, require_a_fluid
from rheoexport.targets.source import inert
from rheoexport.values import read_value

_TOLERANCE = 1e-4
_TOLERANCES = (1e-7, 0.05)
_HEADROOM = 1e4  # above the trained rates: a solver's first iterations overshoot
_FIRST_ROWS_PER_DECADE = 10
_PROBES = np.linspace(0, 1, 8)[1:-1, None]  # shares of the gap between two rows
_SAFETY = 0.9  # the largest error may lie between two probes
_HALVINGS = 20  # of a gap: a law that needs more has a jump
_DENSITIES = (20.0, 25e3)  # kg/m³: beyond these, a liquid's is likely in another unit


@dataclass(frozen=True)
class _Request:
    density: float
    parameters: dict[str, float]
    tolerance: float
    ends: tuple[float, float]  # of the table's shear rates, in 1/s


class OpenfoamTable(Target):
    """A whole ``transportProperties``, which another may also include."""

    suffixes = (".dict",)

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ("density", *law.metadata.parameters, "tolerance", "max_shear_rate")

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        request = _read(law, options)
        _warn(law, request)

        def viscosity(shear_rate: np.ndarray) -> np.ndarray:
            return law.run("viscosity", {RATE: shear_rate / 2} | request.parameters)

        rates = _shear_rates(viscosity, request)
        kinematic = viscosity(rates) / request.density
        # At rest the first viscosity is repeated: the law's own there is far larger.
        rows = zip([0.0, *rates.tolist()], kinematic[[0, *range(len(rates))]].tolist(), strict=True)
        lines = [
            *(f"// {line}" for line in textwrap.wrap(_summary(law, request), 96)),
            "FoamFile",
            "{",
            "    version 2.0;",
            "    format  ascii;",
            "    class   dictionary;",
            "    object  transportProperties;",
            "}",
            "",
            "transportModel strainRateFunction;",
            "",
            "strainRateFunctionCoeffs",
            "{",
            "    outOfBounds error;",
            "    function table",
            "    (",
            "        // shear rate du/dy [1/s], kinematic viscosity [m^2/s]",
            *(f"        ({rate:.12e} {value:.12e})" for rate, value in rows),
            "    );",
            "}",
        ]
        path.write_text("".join(f"{line}\n" for line in lines), encoding="ascii")

    def extras(self, law: LawFile, path: Path, options: Options) -> Extras:
        use = "Use it as constant/transportProperties, or #include it there."
        return Extras(advice=textwrap.fill(f"{_summary(law, _read(law, options))} {use}", 100))


def _read(law: LawFile, options: Options) -> _Request:
    require_a_fluid(law, "OpenFOAM")
    facts = law.metadata
    if missing := [name for name in ("density", *facts.parameters) if name not in options]:
        flags = " ".join(f"--set {name}=VALUE" for name in dict.fromkeys(missing))
        raise InputError(f"OpenFOAM's table holds for one density and one state. Add {flags}.")
    density = read_value("density", options["density"], "kg/m^3")
    if density <= 0:
        raise InputError(f"--set density={options['density']}: give a positive one, in kg/m³.")
    tolerance = read_value("tolerance", options.get("tolerance", _TOLERANCE), "1")
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(
            "--set tolerance: give a relative error from {:g} to {:g}.".format(*_TOLERANCES)
        )
    low, high = (2 * rate for rate in facts.ranges[RATE])
    top = read_value("max_shear_rate", options.get("max_shear_rate", _HEADROOM * high), "1/s")
    if top <= low:
        raise InputError(f"--set max_shear_rate: give more than the lowest trained, {low:.3g} 1/s.")
    parameters = {
        name: read_value(name, options[name], facts.units[name], facts.ranges[name][0])
        for name in facts.parameters
    }
    # Below the first row the viscosity is wrong, but the shear rate is at most that row's.
    return _Request(density, parameters, tolerance, (tolerance * low, top))


def _warn(law: LawFile, request: _Request) -> None:
    if not _DENSITIES[0] < request.density < _DENSITIES[1]:
        warnings.warn(
            f"a density of {request.density:g} kg/m³ is no liquid's. If it is in another unit, "
            "write that after it, as in density=1.2g/cm^3.",
            stacklevel=5,
        )
    for name, value in request.parameters.items():
        low, high = law.metadata.ranges[name]
        least, most = widened((low, high))
        if not least <= value <= most:
            warnings.warn(
                f"{name} = {value:.6g} is outside the training range, {low:.6g} to {high:.6g} "
                f"[{law.metadata.units[name]}]. The law is extrapolated there.",
                ExtrapolationWarning,
                stacklevel=5,
            )


def _shear_rates(viscosity: Callable[[np.ndarray], np.ndarray], request: _Request) -> np.ndarray:
    """Halve each gap until OpenFOAM's straight lines are within the tolerance."""
    low, high = request.ends
    rates = np.geomspace(low, high, 2 + int(_FIRST_ROWS_PER_DECADE * np.log10(high / low)))
    for _ in range(_HALVINGS):
        values = viscosity(rates)
        if not (np.isfinite(values) & (values > 0)).all():
            break
        probes = rates[:-1] + _PROBES * np.diff(rates)
        errors = np.abs(np.interp(probes, rates, values) / viscosity(probes) - 1).max(axis=0)
        coarse = errors > _SAFETY * request.tolerance
        if not coarse.any():
            return rates
        rates = np.union1d(rates, np.sqrt(rates[:-1] * rates[1:])[coarse])
    raise InputError(
        "the law's viscosity jumps, or is not finite and positive, at these values of its "
        "parameters. Check them and their units, or give a lower max_shear_rate."
    )


def _summary(law: LawFile, request: _Request) -> str:
    facts, (first, last) = law.metadata, request.ends
    low, high = (2 * rate for rate in facts.ranges[RATE])
    state = [f"{name} {x:.6g} [{facts.units[name]}]" for name, x in request.parameters.items()]
    state.insert(0, f"density {request.density:g} [kg/m^3]")
    return inert(
        f"Flow law {facts.name}, at {', '.join(state)}. "
        f"The table gives its viscosity to {request.tolerance:g} at shear rates from {first:.3g} "
        f"to {last:.3g} 1/s. Below these the viscosity is constant, and above them OpenFOAM stops. "
        f"The law was trained from {low:.3g} to {high:.3g} 1/s, and extrapolates beyond."
    )
