"""Helpers that let one formula run on numbers and on object arrays of graph expressions."""

import numpy as np

from rheoexport.aliases import Operand
from rheoexport.graph import expr
from rheoexport.training.models.scales import Scales


def clip(x: Operand, low: float, high: float) -> Operand:
    if x.dtype == object:
        return np.frompyfunc(expr.clip, 3, 1)(x, low, high)
    return x.clip(low, high)


def symbolic(weights: np.ndarray) -> np.ndarray:
    return np.array([expr.lift(w) for w in weights], dtype=object)


def parameter_symbols(scales: Scales) -> np.ndarray:
    """The parameters as one row of graph inputs."""
    return np.array([[expr.variable(name) for name in scales.parameters]], dtype=object)
