"""The network of de Diego and Stadler: ψ = exp(ξ(λ)) χ(log s, λ), with ELU + 1 ending χ.

Its formula is written once, and runs on numpy arrays, torch tensors and graph expressions.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import ClassVar, Self

import numpy as np
import torch

from rheoexport.aliases import Json, Operand
from rheoexport.graph.expr import Expr, linear, variable
from rheoexport.quantities import RATE, Ranges
from rheoexport.training.models.arrays import clip, parameter_symbols, symbolic
from rheoexport.training.models.protocol import Model, ModelOptions, TrialLaw
from rheoexport.training.models.scales import Scales, Stresses

_CHI_LAYERS = (10, 10)  # as in the paper
_XI_LAYERS = (10,)
_RATE_MARGIN = 3.0  # the network is used, and kept monotone, this factor beyond the data's rates
_PARAMETER_MARGIN = 0.1  # and this fraction of each parameter's range beyond its ends
_LEAST_SLOPE = 5e-3  # the penalty starts just above zero, since it acts only once violated
_GAIN = 3.0  # on both outputs, so that a power law needs only small weights, where tanh is straight
_L1 = 1.0  # in χ²: a Laplace prior of scale 2, the weight at which a tanh unit saturates
_MONOTONICITY = 1e7  # in χ²: a slope of zero over a tenth of the range costs 25


@dataclass(frozen=True)
class Mlp(Model):
    """`log_psi` is the unit of ψ, and `gain` a factor on the outputs of χ and ξ.

    `l1` and `monotonicity` weigh the two penalties beside the mean squared misfit. Where None,
    they follow the noise.
    """

    scales: Scales
    log_psi: float
    l1: float | None = None
    monotonicity: float | None = None
    gain: float = 1.0

    least_squares: ClassVar[bool] = False
    has_potential: ClassVar[bool] = False
    takes: ClassVar[tuple[str, ...]] = ("l1", "monotonicity")

    @classmethod
    def starts(cls, guess: Stresses, options: ModelOptions) -> list[TrialLaw]:
        """Random weights, uniform in ±1/sqrt(inputs) as for a torch layer."""
        # With ψ's unit above the data, χ works where ELU + 1 is exp, and spans decades easily.
        unit = float(np.log(guess.stresses / guess.rates).max()) + guess.scales.half_width / 2
        model = cls(guess.scales, unit, options.l1, options.monotonicity, _GAIN)
        generator = np.random.default_rng([options.seed, 0])
        blocks = [generator.uniform(-1, 1, (n + 1) * k) / math.sqrt(n) for n, k in model.shapes]
        return [TrialLaw(model, np.concatenate(blocks))]

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        """The inputs and outputs of each layer: those of χ, then those of ξ."""
        count = len(self.scales.parameters)
        xi = itertools.pairwise((count, *_XI_LAYERS, 1)) if count else ()
        return [*itertools.pairwise((1 + count, *_CHI_LAYERS, 1)), *xi]

    @cached_property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The ranges with their margins. Beyond them ψ is held constant."""
        low, high = self.scales.ranges[RATE]
        domain = {RATE: (low / _RATE_MARGIN, high * _RATE_MARGIN)}
        for name in self.scales.parameters:
            ends = self.scales.value_at(name, (1 + 2 * _PARAMETER_MARGIN) * np.array([-1, 1]))
            domain[name] = float(ends[0]), float(ends[1])
        return domain

    def layers(self, weights: Operand) -> list[tuple[Operand, Operand]]:
        """Each layer's matrix and bias."""
        layers, start = [], 0
        for n, k in self.shapes:
            block = weights[start : start + (n + 1) * k].reshape(n + 1, k)
            layers.append((block[:n], block[n]))
            start += (n + 1) * k
        return layers

    def _forward(
        self, weights: Operand, rates: np.ndarray, parameters: np.ndarray, with_slope: bool
    ) -> tuple[Operand, Operand]:
        """log ψ; and if asked, d log ψ / d log s inside the domain."""
        xp, scales, limit = _library(weights), self.scales, 1 + 2 * _PARAMETER_MARGIN
        x = (np.log(clip(rates, *self.domain[RATE])) - scales.log_rate) / scales.half_width
        x, z = xp.asarray(x), xp.asarray(clip(scales.normalise(parameters), -limit, limit))
        layers = self.layers(weights)
        (first, bias), *chi = layers[: len(_CHI_LAYERS) + 1]
        xi = layers[len(_CHI_LAYERS) + 1 :]
        y, slope = x[..., None] * first[0] + (_affine(z, first[1:], bias))[:, None], first[0]
        for matrix, bias in chi:
            y = xp.tanh(y)
            y, slope = _affine(y, matrix, bias), with_slope and ((1 - y * y) * slope) @ matrix
        # This factor lets weights of order one span ψ's many decades: ELU + 1 is exp below zero.
        y = self.gain * scales.half_width * y[..., 0]
        positive = clip(y, 0.0, 1e30)
        log_chi = y - positive + xp.log(1 + positive)
        for depth, (matrix, bias) in enumerate(xi):
            z = _affine(xp.tanh(z) if depth else z, matrix, bias)
        log_psi = self.log_psi + log_chi + (self.gain * z if xi else 0)
        return log_psi, self.gain * slope[..., 0] / (1 + positive) if with_slope else None

    def evaluate(
        self, weights: np.ndarray, rates: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        log_psi, slope = self._forward(weights, rates, parameters, with_slope=True)
        return log_psi, 1 + slope * (rates.clip(*self.domain[RATE]) == rates)

    def gradient(
        self, weights: np.ndarray, rates: np.ndarray, parameters: np.ndarray, seed: np.ndarray
    ) -> np.ndarray:
        """By torch's autograd."""
        tensor = torch.tensor(weights, requires_grad=True)
        log_psi, _ = self._forward(tensor, rates, parameters, with_slope=False)
        return torch.autograd.grad(log_psi, tensor, torch.tensor(seed))[0].numpy()

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Where monotonicity is asked for: a grid for one parameter, a seeded sample for more."""
        low, high = np.array(list(self.domain.values())[1:]).reshape(-1, 2).T
        spread = np.random.default_rng(0).uniform(-0.2, 1.2, (24, len(low))).clip(0, 1)
        t = {0: np.zeros((1, 0)), 1: np.linspace(0, 1, 9)[:, None]}.get(len(low), spread)
        return np.tile(np.geomspace(*self.domain[RATE], 40), (len(t), 1)), low + (high - low) * t

    def penalty(
        self, weights: np.ndarray, chi_square_per_misfit: float
    ) -> tuple[float, np.ndarray]:
        """The mean square of min(d log τ / d log s − 0.005, 0) over the domain, weighted."""
        if self.evaluate(weights, *self._grid)[1].min() >= _LEAST_SLOPE:
            return 0.0, np.zeros_like(weights)
        given = self.monotonicity
        factor = _MONOTONICITY if given is None else given * chi_square_per_misfit
        tensor = torch.tensor(weights, requires_grad=True)
        slope = 1 + self._forward(tensor, *self._grid, with_slope=True)[1]
        violation = factor * (slope - _LEAST_SLOPE).clamp(max=0).square().mean()
        return violation.item(), torch.autograd.grad(violation, tensor)[0].numpy()

    def deviations(self, weights: np.ndarray) -> np.ndarray:
        """For the law's limits only: a Gaussian in the place of the ℓ1 prior."""
        return np.ones(len(weights))

    def sparsity(self, chi_square_per_misfit: float) -> float:
        return _L1 if self.l1 is None else self.l1 * chi_square_per_misfit

    def graph(self, weights: np.ndarray) -> Mapping[str, Expr]:
        inputs = np.array([[variable(RATE)]]), parameter_symbols(self.scales.parameters)
        return {"psi": self._forward(symbolic(weights), *inputs, with_slope=False)[0].item().exp()}

    def clamped_to(self) -> Ranges | None:
        return self.domain

    def valid_within(self, ranges: Ranges) -> Ranges:
        low, high = np.clip(ranges[RATE], *self.scales.ranges[RATE]).tolist()
        return {**ranges, RATE: (low, high) if low < high else self.scales.ranges[RATE]}

    def to_json(self) -> Json:
        return {"log_psi": self.log_psi, "gain": self.gain}

    @classmethod
    def from_json(cls, record: Json, scales: Scales, options: ModelOptions) -> Self:
        return cls(
            scales, record["log_psi"], options.l1, options.monotonicity, record.get("gain", 1.0)
        )


def _library(weights: Operand) -> ModuleType:
    return torch if torch.is_tensor(weights) else np


def _affine(x: Operand, matrix: Operand, bias: Operand) -> Operand:
    if matrix.dtype != object:
        return x @ matrix + bias
    sums = [
        linear([1.0] * (len(column) + 1), [*(x.ravel() * column), b])
        for column, b in zip(matrix.T, bias, strict=True)
    ]
    return np.array(sums, dtype=object).reshape(*x.shape[:-1], -1)
