"""A law read as Glen's: its local exponent, and the constants that fit it best."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from rheoexport.graph.sampling import sample_points
from rheoexport.law import Law
from rheoexport.quantities import GAS_CONSTANT, RATE


def fit_glen(law: Law) -> dict[str, Any] | None:
    """Fit ψ = A^(−1/n) (s² + ε²)^((1 − n)/2n), A = A_ref exp(−Q/R (1/T − 1/T_ref)), in log ψ.

    ε is fitted too, so that a Newtonian corner at low rates does not bias n. Q is None if the law
    was trained at one temperature. Any other parameter is held at the middle of its range.
    """
    ranges = law.ranges
    middle = {name: float(np.mean(ranges[name])) for name in law.parameters}
    points = sample_points(ranges, 2000, ends=0.0)
    points |= {name: np.full(2000, x) for name, x in middle.items() if name != "temperature"}
    psi = law.file.run("psi", points)
    if not (np.isfinite(psi) & (psi > 0)).all():
        return None
    cold, warm = ranges.get("temperature", (1.0, 1.0))
    reference = middle.get("temperature")
    cooling = (
        1 / points["temperature"] - 1 / reference
        if reference and 0 < cold < warm
        else np.zeros(2000)
    )

    def regress(log_epsilon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.logaddexp(2 * np.log(points[RATE]), 2 * log_epsilon) / 2
        design = np.column_stack([np.ones_like(x), x, cooling])
        solution = np.linalg.lstsq(design, np.log(psi))[0]
        return solution, design @ solution - np.log(psi)

    # ε stays in the lower half of the range, so that n is the exponent of the upper half.
    low, high = np.log(ranges[RATE])
    bounds = low - 20, (low + high) / 2
    start = min(np.linspace(*bounds, 40), key=lambda x: np.sum(regress(x)[1] ** 2))
    log_epsilon = least_squares(lambda x: regress(x)[1], start, bounds=bounds, gtol=1e-14).x
    (log_hardness, slope, q), residuals = regress(log_epsilon)
    n = 1 / max(slope + 1, 1e-6)

    rates, temperatures = np.geomspace(*ranges[RATE], 7), np.unique(np.linspace(cold, warm, 3))
    grid: dict[str, Any] = {RATE: rates} | middle
    if reference is not None:
        grid["temperature"] = temperatures[:, None]
    with np.errstate(all="ignore"):
        local = np.nan_to_num(law.file.run("psi", grid) / law.file.run("tangent", grid))
    return {
        "n": float(n),
        "activation_energy": float(q * n * GAS_CONSTANT) if cooling.any() else None,
        "rate_factor": float(np.exp(min(-n * log_hardness, 700))),
        "rate_factor_unit": "1" if law.dimensionless else "Pa^-n s^-1",
        "reference_temperature": reference,
        "regularisation": float(np.exp(log_epsilon[0])),
        "rms_misfit": float(np.sqrt(np.mean(residuals**2))),
        "local_exponent": {
            RATE: rates.tolist(),
            "temperature": temperatures.tolist() if reference is not None else [],
            "n": np.atleast_2d(local).tolist(),
        },
    }
