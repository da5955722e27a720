"""What the two models share.

A model is a frozen structure; its weights are a flat vector passed in. Its formula is written
once and runs on numpy arrays, on torch tensors, and on object arrays of graph expressions.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from rheoexport.graph import expr
from rheoexport.quantities import RATE
from rheoexport.training._batched import Curve


@dataclass(frozen=True)
class Scales:
    """The extent of the data, by which a model normalises its inputs and output."""

    ranges: dict[str, tuple[float, float]]
    log_stress: float

    @property
    def parameters(self) -> list[str]:
        return list(self.ranges)[1:]

    @property
    def log_rate(self) -> float:
        """The middle of the strain rates."""
        return float(np.log(self.ranges[RATE]).mean())

    @property
    def half_width(self) -> float:
        """Half the extent of log s, and at least 1."""
        return max(float(np.ptp(np.log(self.ranges[RATE]))) / 2, 1.0)

    def normalise(self, parameters: np.ndarray) -> np.ndarray:
        """Map each parameter's range to [-1, 1]; one that never varies maps to 0."""
        low, high = np.array([self.ranges[n] for n in self.parameters]).reshape(-1, 2).T
        factor = np.divide(2, high - low, out=np.zeros_like(low), where=high > low)
        return np.asarray((parameters - (low + high) / 2) * factor)


@dataclass(frozen=True)
class Model(ABC):
    scales: Scales

    @abstractmethod
    def evaluate(self, weights: Any, s: np.ndarray, parameters: np.ndarray) -> tuple[Any, Any]:
        """log ψ and d log τ / d log s, for strain rates by row and column, parameters by row."""

    @abstractmethod
    def penalty(self, weights: torch.Tensor) -> torch.Tensor:
        """What is added to χ²."""

    @abstractmethod
    def psi_graph(self, weights: np.ndarray) -> expr.Expr:
        """ψ, for weights that are numbers or expressions."""

    @abstractmethod
    def graph(self, weights: np.ndarray) -> tuple[dict[str, expr.Expr], float | None]:
        """The five outputs, and the error of the potential if it had to be fitted."""

    def curve(self, weights: np.ndarray, parameters: np.ndarray) -> Curve:
        return lambda s: self.evaluate(weights, s, parameters)

    def symbols(self) -> np.ndarray:
        """The parameters as one row of graph inputs."""
        return np.array([[expr.variable(name) for name in self.scales.parameters]], dtype=object)


def namespace(weights: Any) -> Any:
    return torch if isinstance(weights, torch.Tensor) else np


def clip(x: Any, low: Any, high: Any) -> Any:
    if x.dtype == object:
        return np.frompyfunc(expr.clip, 3, 1)(x, low, high)
    return x.clip(low, high)


def symbolic(weights: np.ndarray) -> np.ndarray:
    return np.array([expr.lift(w) for w in weights], dtype=object)
