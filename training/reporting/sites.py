"""The two factors, on the stress and on the speed, that give a site of a bed its own law."""

import numpy as np
from scipy.optimize import least_squares

from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.problem import Problem
from rheoexport.training.sources.noise import Size


def site_factors(problem: Problem, laplace: Laplace, size: Size) -> dict[str, tuple[float, float]]:
    """For each site, the a and b for which exp(a) τ(u / exp(b)) is nearest to its fitted curve.

    That curve has the site's offsets and its smooth error, so a and b take up as much of the smooth
    error as they can. For a power law the two are interchangeable, and b stays at its offset.

    Args:
        problem: one whose groups are sites.
        laplace: the problem, linearised at its optimum.
        size: that of the offsets in speed, for one way of grouping.
    """
    groups, law, sizes = problem.groups, laplace.estimate.law, laplace.estimate.sizes
    on_stress, on_speed = (
        groups.log_factors(laplace.errors.effects, sizes, laplace.pull, among)
        for among in ((), groups.rate_offsets)
    )
    parts, scatter = laplace.evaluation.parts, np.sqrt(laplace.whitening.ordinary)
    speeds = np.concatenate([part.rates[:, 0] for part in parts])  # less the offsets
    parameters = np.concatenate([part.parameters for part in parts])

    def factors(rows: np.ndarray) -> tuple[float, float]:
        def log_stress(shift: float) -> np.ndarray:
            u = speeds[rows] * np.exp(-shift)
            return np.asarray(law.log_psi(u[:, None], parameters[rows])[:, 0] + np.log(u))

        def residuals(x: np.ndarray) -> np.ndarray:
            misfit = (x[0] + log_stress(x[1]) - curve) / scatter[rows]
            return np.append(misfit, x[1] / np.exp(size.log(sizes)))

        curve = log_stress(0.0) + on_stress[rows]
        a, shift = least_squares(residuals, [on_stress[rows].mean(), 0.0]).x
        return float(a), float(on_speed[rows].mean() + shift)

    return {x.label: factors(x.rows) for x in groups.rate_offsets if x.covariance.size == size}
