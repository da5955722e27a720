"""A law read as Glen's: its local exponent, and the constants that fit it best."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, least_squares

from rheoexport.aliases import Json
from rheoexport.format.fitted import fitted_of
from rheoexport.graph.sampling import Points, along, sample_points
from rheoexport.law import Law
from rheoexport.quantities import GAS_CONSTANT, RATE, Ranges, is_fluid
from rheoexport.validation.held import Held, held_ranges
from rheoexport.validation.intervals import LEAST_SLOPE, GlenRegression, glen_intervals

GLEN_NAMES = (
    "glen",
    "glen-normalised",
    "paterson-budd",
    "paterson-budd-water",
    "cuffey-paterson",
    "hooke",
)
_RATE_FACTOR_UNITS = {"1": "1", "Pa": "Pa^-n s^-1", "N/m": "(N/m)^-n s^-1"}
_POINTS = 2000  # for four unknowns
_JITTER = 0.05  # of each range: gives every point of the data a slope of its own
_FAR_BELOW = 20.0  # in log s: an ε this far under the range leaves no trace in it
_LARGEST_LOG = 700.0  # its exponential is still a float64
_EDGE = 0.01  # K past a range's end, so that rounding cannot lose ice at the melting point


def is_a_fluid(law: Law) -> bool:
    """Whether it is a law for a rheometer's fluid, which Glen's law is not meant for.

    Args:
        law: any.
    """
    middle = {name: float(along(name, ends, 0.5)) for name, ends in law.domain.items()}
    return is_fluid(law.file.metadata.units, float(law.file.run("viscosity", middle)))


def fit_glen(law: Law, reference: Law | None, held: Held) -> Json | None:
    """Fit ψ = A^(−1/n) (s² + ε²)^((1 − n)/2n), A = A_ref exp(−Q/R (1/T − 1/T_ref)), in log ψ.

    ε is fitted too, so that a Newtonian corner at low rates does not bias n. A is in Pa⁻ⁿ s⁻¹,
    ε in 1/s, T in K and Q in J/mol. Q is None for a law at one temperature. The whole result is
    None if ψ is not positive. A learned law is fitted where its data lay, with n taken along
    its flow curves, and also gets 95 % intervals of n and Q.

    Args:
        law: the law to describe.
        reference: the Glen's law that gives a temperature to a law with none.
        held: parameters that keep one value. A is given with the rest at their middle.
    """
    ranges = held_ranges(law, held)
    middle = {name: float(along(name, ranges[name], 0.5)) for name in law.parameters}
    points, labels = _near_the_data(law, ranges, middle)
    psi = law.file.run("psi", points)
    if not (np.isfinite(psi) & (psi > 0)).all():
        return None
    cold, warm = ranges.get("temperature", (0.0, 0.0))
    cooling = np.zeros(_POINTS)
    if 0 < cold < warm:
        cooling = 1 / points["temperature"] - 1 / middle["temperature"]

    regression = GlenRegression(np.log(points[RATE]), cooling, labels)

    def along_curves(log_epsilon: np.ndarray) -> np.ndarray:
        return np.asarray(regression.residuals(np.log(psi), np.ravel(log_epsilon)[0])[0])

    # ε stays in the lower half of the range, so that n is the exponent of the upper half.
    low, high = np.log(ranges[RATE])
    central = (low + high) / 2
    bounds = low - _FAR_BELOW, central
    start = min(np.linspace(*bounds, 40), key=lambda x: np.sum(along_curves(x) ** 2))
    log_epsilon = least_squares(along_curves, start, bounds=bounds, gtol=1e-14).x[0]
    slope, q = regression.estimator(log_epsilon) @ np.log(psi)
    residuals = regression.residuals(np.log(psi), log_epsilon)[1]
    at_middle = points | {name: x for name, x in middle.items() if name != "temperature"}
    design = regression.design(log_epsilon)
    log_hardness = np.mean(np.log(law.file.run("psi", at_middle)) - design @ [slope, q])
    local = psi / law.file.run("tangent", points)
    n = 1 / max(slope + 1, LEAST_SLOPE)
    glen = {
        "n": float(n),
        "activation_energy": float(q * n * GAS_CONSTANT) if cooling.any() else None,
        "rate_factor": math.exp(min(-n * log_hardness, _LARGEST_LOG)),
        "rate_factor_unit": _RATE_FACTOR_UNITS[law.units["stress"]],
        "reference_temperature": middle.get("temperature"),
        "regularisation": math.exp(log_epsilon),
        "rms_misfit": float(np.sqrt(np.mean(residuals**2))),
        **glen_intervals(law, points, regression, log_epsilon, bounds),
        "local_n": np.quantile(
            np.nan_to_num(local).clip(max=1 / LEAST_SLOPE), [0.05, 0.95]
        ).tolist(),
        "local_exponent": _local_exponent(law, ranges, middle),
    }
    if (
        "temperature" not in law.parameters
        and reference
        and reference.parameters == ("temperature",)
    ):
        log_stress = log_hardness + (slope + 1) * central
        glen["equivalent_temperature"] = _equivalent_temperature(reference, central, log_stress)
        glen["equivalent_strain_rate"] = math.exp(central)
    return glen


def _near_the_data(law: Law, ranges: Ranges, middle: Held) -> tuple[Points, np.ndarray]:
    """Points at which to fit, and the `labels` of a `GlenRegression` on them.

    They scatter about the law's record of where its data lay. Without one they fill the `ranges`
    of strain rate and temperature, and the other parameters are at their `middle`.
    """
    support = fitted_of(law.file.metadata).support
    others = [name for name in law.parameters if name != "temperature"]
    if not support:
        points = sample_points(ranges, _POINTS, ends=0.0)
        points |= {name: np.full(_POINTS, middle[name]) for name in others}
        return points, np.zeros((2, _POINTS), int)
    generator, scales = np.random.default_rng(0), law.file.metadata.provenance.get("scales", {})
    points = {name: np.resize(x, _POINTS) for name, x in support.items()}
    jitter = _JITTER * generator.uniform(-1, 1, _POINTS)
    points[RATE] *= scales.get(RATE, 1.0) * (ranges[RATE][1] / ranges[RATE][0]) ** jitter
    if "temperature" in points:
        side = (-1) ** (np.arange(_POINTS) // len(support[RATE]))
        points["temperature"] += np.ptp(ranges["temperature"]) * _JITTER * side / 2
    points = {name: x.clip(*ranges[name]) for name, x in points.items()}
    columns = [np.array([np.zeros(_POINTS), *map(points.get, x)]) for x in (law.parameters, others)]
    return points, np.array([np.unique(x, axis=1, return_inverse=True)[1].ravel() for x in columns])


def _equivalent_temperature(reference: Law, log_rate: float, log_stress: float) -> float | None:
    """The T at which s = A(T) τⁿ passes through one point, or None if none in range does."""
    top = reference.domain[RATE][1]  # where the reference's own regularisation has no effect

    def excess(temperature: float) -> float:
        inputs = {RATE: top, "temperature": temperature}
        psi, tangent = (float(reference.file.run(name, inputs)) for name in ("psi", "tangent"))
        return float(np.log(psi * top)) + tangent / psi * (log_rate - math.log(top)) - log_stress

    cold, warm = reference.domain["temperature"]
    if not excess(cold - _EDGE) >= 0 >= excess(warm + _EDGE):
        return None
    return float(np.clip(brentq(excess, cold - _EDGE, warm + _EDGE), cold, warm))


def _local_exponent(law: Law, ranges: Ranges, middle: Held) -> Json:
    """n = d log s / d log τ, on a small grid of strain rates and temperatures."""
    rates, temperatures = np.geomspace(*ranges[RATE], 7), np.empty(0)
    grid: dict[str, ArrayLike] = {RATE: rates, **middle}
    if "temperature" in ranges:
        temperatures = np.unique(np.linspace(*ranges["temperature"], 3))
        grid["temperature"] = temperatures[:, None]
    with np.errstate(all="ignore"):
        local = np.nan_to_num(law.file.run("psi", grid) / law.file.run("tangent", grid))
    return {
        RATE: rates.tolist(),
        "temperature": temperatures.tolist(),
        "n": np.atleast_2d(local).tolist(),
    }
