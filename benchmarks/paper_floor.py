"""The floor under the paper's error measures: the true formula, fitted to the same samples."""

import numpy as np
from paper_measures import errors, sample
from scipy.optimize import least_squares

from rheoexport.training import predict


def glen(log_hardness, q, m, epsilon=1.0):
    """Each constant is scaled so that the truth is (0, 1, 1, 1)."""
    return lambda s, temperature: (
        np.exp(log_hardness + 2405 * q * (1 / temperature - 1 / 273))
        * (s * s + (1e-8 * epsilon) ** 2 + 1e-30) ** ((m / 3 - 1) / 2)
    )


def viscous_plastic(log_strength, weakening, delta_min):
    """Each constant is scaled so that the truth is (0, 1, 1)."""
    return lambda s, concentration: (
        (1000 * np.exp(log_strength - 20 * weakening * (1 - concentration)))
        / np.hypot(s, 5e-6 * delta_min)
    )


def floor_errors(row, seed, free_corner=False):
    """A least-squares fit of three constants, from their true values; or of Glen's ε as well."""
    problem, kind, _ = row
    formula, data = glen if problem == "slab" else viscous_plastic, sample(row, seed)

    def residuals(constants):
        psi = formula(*constants)
        if kind == "stress":
            return np.log(psi(data.strain_rate, **data.parameters) * data.strain_rate / data.stress)
        speed = np.repeat(data.velocity.reshape(-1, 10).max(axis=1), 10)
        return (predict(psi, data) - data.velocity) / speed

    best = least_squares(residuals, [0, 1, 1] + [1] * free_corner, x_scale="jac").x
    return errors(formula(*best), problem)
