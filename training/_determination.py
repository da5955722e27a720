"""How well the data alone determine the stress, whatever the model's form then assumes.

The fitted log stress is given a smooth random error, of a factor e over a decade of strain rate
or half a parameter's range. What is left of that error after the linearised data have had their
say is large where the data are absent, or where the observations do not respond to the law.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from rheoexport.quantities import RATE
from rheoexport.training._misfits import Misfit
from rheoexport.training._model import Scales

_MAX_CURVES = 8
_MAX_RATES = 40
_DECADE = np.log(10)


def _kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    r = np.sqrt(5) * cdist(a, b)
    return np.asarray((1 + r + r * r / 3) * np.exp(-r))  # Matérn 5/2


def _spread_rows(z: np.ndarray) -> np.ndarray:
    """The indices of a few distinct rows, each as far as can be from those before it."""
    chosen = [int(z.sum(axis=1).argmin())]
    distance = np.full(len(z), np.inf)
    while len(chosen) < _MAX_CURVES:
        distance = np.minimum(distance, ((z - z[chosen[-1]]) ** 2).sum(axis=1))
        if not distance.any():
            break
        chosen.append(int(distance.argmax()))
    return np.array(sorted(chosen, key=lambda i: z[i].tolist()))


def curve_rows(
    scales: Scales,
    parameters: np.ndarray,
    deviation: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> list[dict[str, Any]]:
    """Tabulate `deviation` over the trained strain rates, at a few of the rows of `parameters`."""
    rows = parameters[_spread_rows(scales.normalise(parameters))]
    count = min(_MAX_RATES, 2 + int(5 * scales.half_width / _DECADE))
    rates = np.geomspace(*scales.ranges[RATE], count)
    return [
        {
            "parameters": dict(zip(scales.parameters, row.tolist(), strict=True)),
            RATE: rates.tolist(),
            "log_stress_deviation": values.clip(max=10).round(5).tolist(),
        }
        for row, values in zip(rows, deviation(np.tile(rates, (len(rows), 1)), rows), strict=True)
    ]


def determination(misfit: Misfit, scales: Scales, noise: float) -> list[dict[str, Any]]:
    """The standard deviation of log stress over the trained range, at a few parameter values."""

    def locate(s: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        z = np.repeat(scales.normalise(parameters), s.shape[1], axis=0)
        return np.column_stack([np.log(s).ravel() / _DECADE, z])

    def deviation(rates: np.ndarray, rows: np.ndarray) -> np.ndarray:
        nodes = locate(rates, rows)
        root = np.linalg.cholesky(_kernel(nodes, nodes) + 1e-8 * np.eye(len(nodes)))
        features = _kernel(locate(misfit.rates, misfit.parameters), nodes) @ np.linalg.inv(root).T
        design = misfit.response(features.reshape(*misfit.rates.shape, -1)) / noise
        covariance = np.linalg.inv(np.eye(len(nodes)) + design.T @ design)
        return np.asarray(np.sqrt((root @ covariance * root).sum(axis=1)).reshape(rates.shape))

    return curve_rows(scales, misfit.parameters, deviation)
