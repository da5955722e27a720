"""The network as a family: random weights, an ℓ1 penalty, and one on a stress that falls."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit

from rheoexport.aliases import Json
from rheoexport.graph.sampling import along
from rheoexport.quantities import RATE
from rheoexport.training.models.mlp.network import CHI_LAYERS, Network
from rheoexport.training.models.protocol import ModelOptions, TrialLaw
from rheoexport.training.models.scales import Scales, Stresses

_LEAST_SLOPE = 5e-3  # the penalty starts just above zero, since it acts only once violated
_SOFTNESS = 3e-3  # in the slope: an optimiser stalls at a wall that it cannot feel coming
_MONOTONICITY = 1e7  # in χ²: a slope of zero over a tenth of the range costs 30
_FELT = 12.0  # softnesses: a slope further above the least has no penalty to speak of
_RATE_STEP = 1e-4  # in log s, for the slope's sensitivities
_FIRST_GAIN = 3.0  # the most that a factor adds to a first weight, so that the start is tame

_STAGES = ((0.3, 0.3), (1.0, 0.03), *((3.0 * 2.5**k, 0.003) for k in range(5)))
"""The ℓ1 weight in χ², and the width over which |θ| is rounded. A unit that is pruned never comes
back, so the first two stages let all of them find their places."""
_WARM_UP = 2  # stages
_PRUNING_CUTS = np.geomspace(1e-1, 1e-5, 9)  # weights are of order one, so none above is idle


@dataclass(frozen=True)
class Mlp(Network):
    """`l1` and `monotonicity` weigh the two penalties beside the mean squared misfit.

    Where None, they follow the noise, and the ℓ1 weight is that of the `stage`.
    """

    l1: float | None = None
    monotonicity: float | None = None
    stage: int = _WARM_UP

    takes: ClassVar[tuple[str, ...]] = ("l1", "monotonicity")

    @classmethod
    def starts(cls, guess: Stresses, options: ModelOptions) -> list[TrialLaw]:
        """Random weights, uniform in ±1/sqrt(inputs) as for a torch layer."""
        # With ψ's unit far above the data, χ works where ELU + 1 is exp. It then spans decades
        # easily, and has no kink in its curvature for the fitted potential to follow.
        log_psi = np.log(guess.stresses / guess.rates)
        unit = float(log_psi.max()) + 3 * guess.scales.half_width
        model = cls(guess.scales, unit, True, options.l1, options.monotonicity, 0)
        generator = np.random.default_rng([options.seed, 0])
        blocks = [generator.uniform(-1, 1, (n + 1) * k) / math.sqrt(n) for n, k in model.shapes]
        weights = np.concatenate(blocks) / np.maximum(model.factors / _FIRST_GAIN, 1)
        last_bias = sum(map(len, blocks[: len(CHI_LAYERS) + 1])) - 1
        gain = guess.scales.half_width * model.factors[last_bias]
        weights[last_bias] = (log_psi.mean() - unit) / gain
        return [TrialLaw(model, weights)]

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Where monotonicity is asked for: a grid for one parameter, a seeded sample for more."""
        count = len(self.scales.parameters)
        spread = np.random.default_rng(0).uniform(-0.2, 1.2, (24, count)).clip(0, 1)
        t = {0: np.zeros((1, 0)), 1: np.linspace(0, 1, 9)[:, None]}.get(count, spread)
        low, high = np.array(self.domain[RATE]) * np.exp([2 * _RATE_STEP, -2 * _RATE_STEP])
        for k, name in enumerate(self.scales.parameters):
            t[:, k] = along(name, self.domain[name], t[:, k])
        return np.tile(np.geomspace(low, high, 40), (len(t), 1)), t

    def _penalty_weights(self, chi_square_per_misfit: float) -> tuple[float, float]:
        """In χ²: on Σ |θ|, and on the mean square shortfall of the slope."""
        l1, given = _STAGES[self.stage][0], self.monotonicity
        if self.l1 is not None:
            l1 = min(l1 if self.stage < _WARM_UP else math.inf, self.l1 * chi_square_per_misfit)
        return l1, _MONOTONICITY if given is None else given * chi_square_per_misfit

    def penalty(
        self, weights: np.ndarray, chi_square_per_misfit: float
    ) -> tuple[float, np.ndarray]:
        """Σ |θ|, and the mean square of min(d log τ / d log s − 0.005, 0); both are rounded."""
        l1, factor = self._penalty_weights(chi_square_per_misfit)
        sizes = np.hypot(weights, _STAGES[self.stage][1])
        shortfalls, slopes = self._shortfalls(weights)
        value = l1 * (sizes - _STAGES[self.stage][1]).sum() + factor * shortfalls @ shortfalls
        return float(value), l1 * weights / sizes + 2 * factor * shortfalls @ slopes

    def curvature(self, weights: np.ndarray, chi_square_per_misfit: float) -> np.ndarray:
        """For |θ| it is that of the parabola which touches it at ±θ, so no step crosses zero."""
        l1, factor = self._penalty_weights(chi_square_per_misfit)
        slopes = self._shortfalls(weights)[1]
        return (
            np.diag(l1 / np.hypot(weights, _STAGES[self.stage][1])) + 2 * factor * slopes.T @ slopes
        )

    def _shortfalls(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where stress hardly rises: residuals that give the mean square, and their Jacobian."""
        rates, parameters = self._grid
        excess = (_LEAST_SLOPE - self.evaluate(weights, rates, parameters)[1]) / _SOFTNESS
        near = np.nonzero(excess > -_FELT)
        if not len(near[0]):
            return np.zeros(0), np.zeros((0, len(weights)))
        beside = rates[near][:, None] * np.exp([-_RATE_STEP, _RATE_STEP])
        by_weight = np.diff(self.sensitivities(weights, beside, parameters[near[0]]), axis=1)[:, 0]
        slopes = -expit(excess[near])[:, None] * by_weight / (2 * _RATE_STEP)
        return _SOFTNESS * np.logaddexp(0, excess[near]) / rates.size**0.5, slopes / rates.size**0.5

    def deviations(self, weights: np.ndarray) -> np.ndarray:
        """The size of each weight. For the limits, a Gaussian this wide replaces the ℓ1 prior."""
        return np.asarray(1 / np.maximum(self.factors / _FIRST_GAIN, 1))

    def stages(self) -> list[Self]:
        last = len(_STAGES) if self.l1 is None else _WARM_UP + 1
        return [replace(self, stage=stage) for stage in range(self.stage, last)]

    @property
    def warming_up(self) -> bool:
        return self.stage < _WARM_UP

    def pruned(self, weights: np.ndarray) -> list[np.ndarray]:
        cuts = {int((np.abs(weights) < cut).sum()): cut for cut in _PRUNING_CUTS}
        return [np.where(np.abs(weights) < cut, 0.0, weights) for cut in cuts.values()]

    def summary(self, weights: np.ndarray) -> Json:
        return {"l1_in_chi_square": _STAGES[self.stage][0]} if self.l1 is None else {}

    def to_json(self) -> Json:
        return {"log_psi": self.log_psi, "scaled": self.scaled, "stage": self.stage}

    @classmethod
    def from_json(cls, record: Json, scales: Scales, options: ModelOptions) -> Self:
        scaled, stage = record.get("scaled", False), record.get("stage", _WARM_UP)
        return cls(scales, record["log_psi"], scaled, options.l1, options.monotonicity, stage)
