"""Helpers that let one formula run on numbers and on object arrays of graph expressions."""

from collections.abc import Iterable

import numpy as np

from rheoexport.aliases import Operand
from rheoexport.graph import expr
from rheoexport.graph.activations import larger


def clip(x: Operand, low: float, high: float) -> Operand:
    if x.dtype == object:
        return np.frompyfunc(expr.clip, 3, 1)(x, low, high)
    return x.clip(low, high)


def at_least(x: np.ndarray, low: float) -> np.ndarray:
    if x.dtype == object:
        return np.asarray(np.frompyfunc(larger, 2, 1)(x, low))
    return np.asarray(np.maximum(x, low))


def symbolic(weights: np.ndarray) -> np.ndarray:
    return np.array([expr.lift(w) for w in weights], dtype=object)


def parameter_symbols(names: Iterable[str]) -> np.ndarray:
    """The parameters as one row of graph inputs."""
    return np.array([[expr.variable(name) for name in names]], dtype=object)
