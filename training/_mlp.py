"""The network of de Diego and Stadler: ψ = exp(ξ(λ)) χ(log s, λ), with ELU + 1 ending χ."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from rheoexport.graph.expr import Expr, linear, variable
from rheoexport.graph.potential import complete
from rheoexport.quantities import RATE
from rheoexport.training._model import Model, clip, namespace, symbolic

_CHI_LAYERS = (10, 10)
_XI_LAYERS = (10,)
_RATE_MARGIN = 3.0  # the network is used, and kept monotone, this factor beyond the data's rates
_PARAMETER_MARGIN = 0.1  # and this fraction of each parameter's range beyond its ends
_LEAST_SLOPE = 5e-3  # the penalty starts just above zero, since it acts only once violated


@dataclass(frozen=True)
class Mlp(Model):
    """`l1` and `monotonicity` weigh the two penalties against χ². `log_psi` is the unit of ψ."""

    log_psi: float
    l1: float
    monotonicity: float

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        count = len(self.scales.parameters)
        xi = itertools.pairwise((count, *_XI_LAYERS, 1)) if count else ()
        return [*itertools.pairwise((1 + count, *_CHI_LAYERS, 1)), *xi]

    @cached_property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The ranges with their margins. Beyond them ψ is held constant."""
        low, high = self.scales.ranges[RATE]
        domain = {RATE: (low / _RATE_MARGIN, high * _RATE_MARGIN)}
        for name in self.scales.parameters:
            low, high = self.scales.ranges[name]
            margin = _PARAMETER_MARGIN * (high - low)
            domain[name] = low - margin, high + margin
        return domain

    def initial(self, generator: np.random.Generator) -> np.ndarray:
        """Uniform in ±1/sqrt(inputs), as for a torch layer."""
        blocks = [generator.uniform(-1, 1, (n + 1) * k) / math.sqrt(n) for n, k in self._shapes]
        return np.concatenate(blocks)

    def _layers(self, weights: Any) -> list[tuple[Any, Any]]:
        layers, start = [], 0
        for n, k in self._shapes:
            block = weights[start : start + (n + 1) * k].reshape(n + 1, k)
            layers.append((block[:n], block[n]))
            start += (n + 1) * k
        return layers

    def _forward(self, weights: Any, x: Any, z: Any) -> tuple[Any, Any]:
        """log ψ and its derivative by x, the normalised log s."""
        xp, layers = namespace(weights), self._layers(weights)
        (first, bias), *chi = layers[: len(_CHI_LAYERS) + 1]
        xi = layers[len(_CHI_LAYERS) + 1 :]
        y, slope = x[..., None] * first[0] + (_affine(z, first[1:], bias))[:, None], first[0]
        for matrix, bias in chi:
            y = xp.tanh(y)
            y, slope = _affine(y, matrix, bias), _affine((1 - y * y) * slope, matrix, 0 * bias)
        # The gain lets weights of order one span ψ's many decades: ELU + 1 is exp below zero.
        gain = self.scales.half_width
        positive = clip(gain * y[..., 0], 0.0, 1e30)
        log_chi = gain * y[..., 0] - positive + xp.log(1 + positive)
        for depth, (matrix, bias) in enumerate(xi):
            z = _affine(xp.tanh(z) if depth else z, matrix, bias)
        return self.log_psi + log_chi + (z if xi else 0), gain * slope[..., 0] / (1 + positive)

    def evaluate(self, weights: Any, s: np.ndarray, parameters: np.ndarray) -> tuple[Any, Any]:
        xp, scales = namespace(weights), self.scales
        held = s.clip(*self.domain[RATE])
        x = (np.log(held) - scales.log_rate) / scales.half_width
        limit = 1 + 2 * _PARAMETER_MARGIN
        z = scales.normalise(parameters).clip(-limit, limit)
        log_psi, slope = self._forward(weights, xp.asarray(x), xp.asarray(z))
        return log_psi, 1 + slope * xp.asarray((held == s) / scales.half_width)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Where monotonicity is asked for: a grid for one parameter, a seeded sample for more."""
        low, high = np.array(list(self.domain.values())[1:]).reshape(-1, 2).T
        spread = np.random.default_rng(0).uniform(-0.2, 1.2, (24, len(low))).clip(0, 1)
        t = {0: np.zeros((1, 0)), 1: np.linspace(0, 1, 9)[:, None]}.get(len(low), spread)
        return np.tile(np.geomspace(*self.domain[RATE], 40), (len(t), 1)), low + (high - low) * t

    def penalty(self, weights: torch.Tensor) -> torch.Tensor:
        _, slope = self.evaluate(weights, *self._grid)
        violation = (slope - _LEAST_SLOPE).clamp(max=0).square().mean()
        return self.l1 * weights.abs().sum() + self.monotonicity * violation

    def psi_graph(self, weights: np.ndarray) -> Expr:
        scales, limit = self.scales, 1 + 2 * _PARAMETER_MARGIN
        s = clip(np.array([[variable(RATE)]]), *self.domain[RATE])
        x = (np.log(s) - scales.log_rate) / scales.half_width
        z = clip(scales.normalise(self.symbols()), -limit, limit)
        psi: Expr = self._forward(symbolic(weights), x, z)[0].item().exp()
        return psi

    def graph(self, weights: np.ndarray) -> tuple[dict[str, Expr], float | None]:
        return complete(self.psi_graph(weights), self.scales.ranges, self.domain)


def _affine(x: Any, matrix: Any, bias: Any) -> Any:
    if matrix.dtype != object:
        return x @ matrix + bias
    sums = [
        linear([1.0] * (len(column) + 1), [*(x.ravel() * column), b])
        for column, b in zip(matrix.T, bias, strict=True)
    ]
    return np.array(sums, dtype=object).reshape(*x.shape[:-1], -1)
