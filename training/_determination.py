"""How well the data alone determine the stress, whatever the model's form then assumes.

The fitted log stress is given a smooth random error, of a factor e over a decade of strain rate
or half a parameter's range. What is left of that error after the linearised data have had their
say is large where the data are absent, or where the observations do not respond to the law.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from rheoexport.metadata import RATE

from ._misfits import Misfit
from ._model import Scales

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


def determination(misfit: Misfit, scales: Scales, noise: float) -> list[dict[str, Any]]:
    """The standard deviation of log stress over the trained range, at a few parameter values."""
    z = scales.normalise(misfit.parameters)
    rows = _spread_rows(z)
    count = min(_MAX_RATES, 2 + int(5 * scales.half_width / _DECADE))
    rates = np.geomspace(*scales.ranges[RATE], count)

    def locate(s: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.column_stack([np.log(s).ravel() / _DECADE, np.repeat(z, s.shape[1], axis=0)])

    nodes = locate(np.tile(rates, (len(rows), 1)), z[rows])
    root = np.linalg.cholesky(_kernel(nodes, nodes) + 1e-8 * np.eye(len(nodes)))
    inverse = np.linalg.inv(root).T
    features = _kernel(locate(misfit.rates, z), nodes) @ inverse
    design = misfit.response(features.reshape(*misfit.rates.shape, -1)) / noise
    covariance = np.linalg.inv(np.eye(len(nodes)) + design.T @ design)
    deviation = np.sqrt(np.einsum("ij,ij->i", root @ covariance, root)).reshape(len(rows), -1)
    return [
        {
            "parameters": dict(zip(misfit.names, misfit.parameters[row].tolist(), strict=True)),
            RATE: rates.tolist(),
            "log_stress_deviation": values.round(5).tolist(),
        }
        for row, values in zip(rows, deviation, strict=True)
    ]
