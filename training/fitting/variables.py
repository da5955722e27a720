"""The variables that an optimiser moves, in which the loss is smooth and well scaled."""

import math
from typing import Protocol

import numpy as np

_SEED_WEIGHT = 1e-3  # both halves of a split weight start alive, or its sign could never change


class Variables(Protocol):
    start: np.ndarray

    def weights(self, z: np.ndarray) -> np.ndarray:
        """The weights that the variables `z` stand for."""

    def loss(self, z: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """What the optimiser sees, given the smooth loss and its gradient by the weights."""


class Plain(Variables):
    def __init__(self, weights: np.ndarray) -> None:
        self.start = weights

    def weights(self, z: np.ndarray) -> np.ndarray:
        return z.copy()

    def loss(self, z: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        return value, gradient


class Whitened(Variables):
    """Variables in which the Gauss–Newton matrix `hessian` is the identity.

    `expected_gain` is what a Gauss–Newton step would take off the loss.
    """

    def __init__(self, weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(hessian)
        basis = vectors / np.sqrt(np.maximum(values, 1e-14 * values.max()))
        slope = basis.T @ gradient
        self.expected_gain = float(slope @ slope / 2)
        # torch's first step is 1 / |gradient|. In this unit that is the Gauss–Newton step.
        self._unit = max(1.0, np.abs(slope).sum() ** 2)
        self._origin, self._basis = weights, basis * math.sqrt(self._unit)
        self.start = np.zeros(len(weights))

    def weights(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self._origin + self._basis @ z)

    def loss(self, z: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        return value / self._unit, self._basis.T @ gradient / self._unit


class Split(Variables):
    """Each weight as p² − q², with `sparsity` (p² + q²) in place of `sparsity` |weight|.

    The two losses have the same minima. But |weight| has a kink at zero, across which an optimiser
    zigzags and stalls with idle weights still small and random. Here they go smoothly to zero.
    """

    def __init__(self, weights: np.ndarray, sparsity: float) -> None:
        self._sparsity = sparsity
        self.start = np.sqrt(np.concatenate([weights, -weights]).clip(min=0) + _SEED_WEIGHT)

    def weights(self, z: np.ndarray) -> np.ndarray:
        p, q = np.split(z, 2)
        return np.asarray(p * p - q * q)

    def loss(self, z: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        by_square = np.concatenate([gradient, -gradient]) + self._sparsity
        return value + self._sparsity * float(z @ z), 2 * z * by_square
