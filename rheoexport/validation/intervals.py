"""The 95 % limits of the Glen's law that fits a learned law best."""

import numpy as np

from rheoexport.aliases import Json
from rheoexport.graph.sampling import Points
from rheoexport.law import Law
from rheoexport.quantities import GAS_CONSTANT, RATE

LEAST_SLOPE = 1e-6
"""Of log τ against log s, so that a plastic law's n is finite."""
_SAMPLES = 2000  # each limit is then known to 3 % of its distance from the middle
_POINTS = 400
_CORNERS = 40  # values of ε over its whole range, and as many again near the law's own


def glen_design(log_rates: np.ndarray, cooling: np.ndarray, log_epsilon: float) -> np.ndarray:
    """The columns by which log ψ is linear: 1, log sqrt(s² + ε²), and 1/T − 1/T_ref."""
    x = np.logaddexp(2 * log_rates, 2 * log_epsilon) / 2
    return np.column_stack([np.ones_like(x), x, cooling])


def glen_intervals(
    law: Law, points: Points, cooling: np.ndarray, log_epsilon: float, bounds: tuple[float, float]
) -> Json:
    """Fit Glen's law anew to many laws that the data allow, each with its own ε within `bounds`.

    Args:
        law: the law. If it has no uncertainty, the limits are None.
        points: where it was fitted, and `cooling` is 1/T − 1/T_ref there.
        log_epsilon: of the best fit to the law itself.
    """
    if law.uncertainty is None:
        return {"n_interval": None, "activation_energy_interval": None}
    log_psi, log_rates = np.log(law.file.run("psi", points)), np.log(points[RATE])
    # Fewer points serve for the differences between laws, which are added to the law's own fit.
    own = np.linalg.lstsq(glen_design(log_rates, cooling, log_epsilon), log_psi, rcond=None)[0]
    few = {name: x[:_POINTS] for name, x in points.items()}
    errors = np.column_stack([np.zeros(_POINTS), law.uncertainty.errors(few, _SAMPLES)])
    laws = log_psi[:_POINTS, None] + errors[:, np.isfinite(errors).all(axis=0)]
    laws -= laws.mean(axis=0)
    near = log_epsilon + np.linspace(-1.2, 1.2, _CORNERS + 1) ** 3
    least, best = np.full(laws.shape[1], np.inf), np.zeros((3, laws.shape[1]))
    squares = (laws**2).sum(axis=0)
    for corner in np.concatenate([np.linspace(*bounds, _CORNERS), near.clip(*bounds)]):
        design = glen_design(log_rates[:_POINTS], cooling[:_POINTS], corner)
        solutions = np.linalg.pinv(design) @ laws
        misfit = squares - (solutions * (design.T @ design @ solutions)).sum(axis=0)
        best, least = np.where(misfit < least, solutions, best), np.minimum(misfit, least)
    _, slope, q = own[:, None] + best - best[:, :1]
    n = 1 / np.maximum(slope + 1, LEAST_SLOPE)
    return {
        "n_interval": _limits(n),
        "activation_energy_interval": _limits(q * n * GAS_CONSTANT) if cooling.any() else None,
    }


def _limits(values: np.ndarray) -> list[float]:
    """The central 95 %, stretched if need be to hold the first value, which is the law's own."""
    low, high = np.quantile(values, [0.025, 0.975])
    return [float(min(low, values[0])), float(max(high, values[0]))]
