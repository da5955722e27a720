"""The set-ups, error measures and published figures of de Diego and Stadler's Tables 1 and 2."""

import functools
import itertools

import numpy as np

from rheoexport import load
from rheoexport.training import predict, synthesize

TRUTH = {"slab": "glen-normalised", "ocean-shear": "viscous-plastic"}
RATES = {"slab": (1e-8, 1e-3), "ocean-shear": (5e-8, 5e-5)}
LEVELS = {
    "slab": {"temperature": np.array([253.0, 263.0, 273.0])},
    "ocean-shear": {"concentration": np.array([0.8, 0.85, 0.9, 0.95])},
}
NOISES = (0.01, 0.05, 0.1)
ROWS = list(itertools.product(TRUTH, ("stress", "velocity"), NOISES))
POINTS = 200

# The paper's stress error and velocity error.
PUBLISHED = dict(
    zip(
        ROWS,
        [
            (3.87e-5, 6.70e-5),
            (1.53e-4, 1.06e-3),
            (5.01e-4, 9.58e-3),
            (4.96e-5, 2.91e-5),
            (6.53e-5, 1.01e-4),
            (7.52e-4, 2.88e-4),
            (2.77e-4, 6.58e-8),
            (4.40e-4, 1.30e-7),
            (6.79e-4, 4.06e-7),
            (4.23e-3, 2.02e-6),
            (5.55e-2, 2.70e-5),
            (4.58e-1, 1.25e-4),
        ],
        strict=True,
    )
)


def sample(row, seed):
    problem, kind, noise = row
    return synthesize(
        TRUTH[problem], problem, kind=kind, noise=noise, seed=1000 * ROWS.index(row) + seed
    )


def stresses(law, problem):
    """Stress by parameter level and log-spaced strain rate, of a law or a function for ψ."""
    levels = {name: x[:, None] for name, x in LEVELS[problem].items()}
    rates = np.geomspace(*RATES[problem], 100)
    return rates * (law if callable(law) else law.psi)(rates, **levels)


@functools.cache
def dense_truth(problem):
    return synthesize(TRUTH[problem], problem, points=POINTS)


def profiles(law, problem):
    """Velocity by case and position."""
    return predict(law, dense_truth(problem)).reshape(-1, POINTS)


def errors(law, problem):
    tau, u = (
        stresses(load(TRUTH[problem]), problem),
        dense_truth(problem).velocity.reshape(-1, POINTS),
    )
    return {
        "stress": float(np.mean(np.log(stresses(law, problem) / tau) ** 2)),
        "velocity": float(np.mean(((profiles(law, problem) - u) / u.max(axis=1)[:, None]) ** 2)),
    }
