"""The set-ups, error measures and published figures of de Diego and Stadler's Tables 1 and 2."""

import itertools
from typing import Any

import numpy as np

from rheoexport import Law, load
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

# Stress error: paper, floor. Velocity error: paper, floor. The floor is a least-squares fit of the
# true formula's three constants.
PUBLISHED = dict(
    zip(
        ROWS,
        [
            (3.87e-5, 2.6e-6, 6.70e-5, 1.5e-5),
            (1.53e-4, 6.5e-5, 1.06e-3, 3.6e-4),
            (5.01e-4, 2.8e-4, 9.58e-3, 1.5e-3),
            (4.96e-5, 3.7e-7, 2.91e-5, 2.1e-6),
            (6.53e-5, 9.2e-6, 1.01e-4, 5.3e-5),
            (7.52e-4, 3.7e-5, 2.88e-4, 2.1e-4),
            (2.77e-4, 1.5e-6, 6.58e-8, 3.7e-9),
            (4.40e-4, 4.3e-5, 1.30e-7, 1.0e-7),
            (6.79e-4, 2.0e-4, 4.06e-7, 4.8e-7),
            (4.23e-3, 1.5e-3, 2.02e-6, 1.1e-6),
            (5.55e-2, 3.6e-2, 2.70e-5, 2.7e-5),
            (4.58e-1, 1.4e-1, 1.25e-4, 1.0e-4),
        ],
        strict=True,
    )
)


def stresses(law: Law, problem: str) -> np.ndarray:
    """Stress by parameter level and log-spaced strain rate."""
    levels = {name: x[:, None] for name, x in LEVELS[problem].items()}
    return law.stress(np.geomspace(*RATES[problem], 100), **levels)


def profiles(law: Law, problem: str) -> np.ndarray:
    """Velocity by case and position."""
    return predict(law, synthesize(TRUTH[problem], problem, points=POINTS)).reshape(-1, POINTS)


def errors(law: Law, problem: str) -> dict[str, Any]:
    truth = load(TRUTH[problem])
    u = profiles(truth, problem)
    return {
        "stress": float(np.mean(np.log(stresses(law, problem) / stresses(truth, problem)) ** 2)),
        "velocity": float(np.mean(((profiles(law, problem) - u) / u.max(axis=1)[:, None]) ** 2)),
    }
