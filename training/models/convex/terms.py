"""A sum of regularised power laws whose coefficients depend on the parameters.

Each term is τ = a (s/s₀) ((s² + ε²)/(s₀² + ε²))^((m − 1)/2), with s₀ in the middle of the data.
Its three channels log a, log ε and m are each a weighted sum of features of the parameters:
monomials and smooth hinges. Any weights give a stress that rises with s.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rheoexport.graph.carreau import carreau_sum
from rheoexport.graph.expr import Expr
from rheoexport.training.models.arrays import clip, parameter_symbols, symbolic
from rheoexport.training.models.scales import Scales
from rheoexport.training.problems.solver import Curve

STRESS, EPSILON, EXPONENT = CHANNELS = range(3)
SHARED = -1
"""In place of a term's number: the unit feeds every term."""
BEND = 0.3
"""The width of a hinge's bend unless the data say otherwise, in half ranges."""
_ROUNDING = 0.01  # the width of the bend that keeps m positive; no fluid's m is measured finer
_BELOW_DATA = np.log(1e3)  # an ε this far below the lowest rate changes stress by under 1e-6

# The priors are wide enough for any fluid, and only keep weights that the data do not see finite.
_STRESS_DEVIATION = 10.0  # of log a, beyond what the range of strain rates explains
_EXPONENT_DEVIATION = 2.0
_FEATURE_DEVIATIONS = (3.0, 3.0, 0.5)  # of each channel's change over half a parameter's range
_HINGE_DEVIATIONS = (1.0, 1.5)  # of a hinge's position and log width

_Coefficients = tuple[np.ndarray, np.ndarray, np.ndarray]


class Unit(NamedTuple):
    """One weight, on a feature of the parameters, in one channel of one or all terms."""

    term: int
    channel: int
    powers: tuple[int, ...] = ()  # the parameters of a monomial, repeated by their powers
    hinge: int | None = None  # or the parameter of a hinge, which has two more weights

    @property
    def constant(self) -> bool:
        return not self.powers and self.hinge is None


def ramp(x: np.ndarray, width: np.ndarray | float = _ROUNDING) -> np.ndarray:
    """max(x, 0), rounded so that it is smooth and positive."""
    return np.asarray((x + np.sqrt(x * x + width * width)) / 2)


def _ramp_slopes(
    x: np.ndarray, width: np.ndarray | float = _ROUNDING
) -> tuple[np.ndarray, np.ndarray]:
    """By x, and by the logarithm of the width."""
    root = np.sqrt(x * x + width * width)
    return (1 + x / root) / 2, width * width / (2 * root)


def monomial(z: np.ndarray, powers: tuple[int, ...]) -> np.ndarray:
    """A product of powers. Each power continues as a straight line outside the data."""
    result = np.ones(len(z), dtype=z.dtype)
    for axis in sorted(set(powers)):
        x, p = z[:, axis], powers.count(axis)
        held = x if p == 1 else clip(x, -1.0, 1.0)
        result = result * held ** (p - 1) * (held + p * (x - held))
    return result


@dataclass(frozen=True)
class PowerLawSum:
    """The weights are those of the `units` in order, then each hinge's position and log width."""

    scales: Scales
    units: tuple[Unit, ...]

    @cached_property
    def terms(self) -> int:
        return 1 + max(unit.term for unit in self.units)

    @cached_property
    def hinges(self) -> list[int]:
        return [i for i, unit in enumerate(self.units) if unit.hinge is not None]

    def wiring(self, unit: Unit) -> np.ndarray:
        """Which channels of which terms a unit feeds, flattened."""
        fed = np.zeros((3, self.terms))
        fed[unit.channel, slice(None) if unit.term == SHARED else unit.term] = 1
        return fed.ravel()

    @cached_property
    def _wiring(self) -> np.ndarray:
        return np.array([self.wiring(unit) for unit in self.units])

    @cached_property
    def _offsets(self) -> np.ndarray:
        """A term whose ε has no weight is a pure power law over the data."""
        offsets = np.zeros((3, self.terms))
        for term in range(self.terms):
            if Unit(term, EPSILON) not in self.units:
                offsets[EPSILON, term] = -self.scales.half_width - _BELOW_DATA
        return offsets.ravel()

    def skips_a_degree(self, unit: Unit) -> bool:
        """Whether a monomial comes without one of the next lower degree, which is seldom right."""
        lower = {unit.powers[:i] + unit.powers[i + 1 :] for i in range(len(unit.powers))}
        present = {u.powers for u in self.units if u.channel == unit.channel}
        return len(unit.powers) > 1 and not lower & present

    def deviation(self, unit: Unit) -> float:
        """The standard deviation of the prior of a unit's weight."""
        if not unit.constant:
            return _FEATURE_DEVIATIONS[unit.channel]
        width = self.scales.half_width
        return (_STRESS_DEVIATION + width, 2 * width, _EXPONENT_DEVIATION)[unit.channel]

    @cached_property
    def _deviations(self) -> np.ndarray:
        return np.array([*map(self.deviation, self.units), *_HINGE_DEVIATIONS * len(self.hinges)])

    def deviations(self, weights: np.ndarray) -> np.ndarray:
        return self._deviations

    def _features(self, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
        known = {unit.powers: monomial(z, unit.powers) for unit in set(self.units)}
        features = np.array([known[unit.powers] for unit in self.units]).T
        if self.hinges:
            features[:, self.hinges] = ramp(*self._bends(weights, z))
        return features

    def _bends(self, weights: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance past each hinge, and its width."""
        own = weights[len(self.units) :]
        inputs = z[:, [unit.hinge for unit in self.units if unit.hinge is not None]]
        return inputs - own[::2], BEND * np.exp(own[1::2])

    def _channels(self, weights: np.ndarray, features: np.ndarray) -> _Coefficients:
        """log a, log ε and the raw exponent, by row, column (one) and term."""
        matrix = weights[: len(self.units), None] * self._wiring
        values = (features @ matrix + self._offsets).reshape(-1, 3, 1, self.terms)
        return values[:, STRESS], values[:, EPSILON], values[:, EXPONENT]

    def _coefficients(self, weights: np.ndarray, parameters: np.ndarray) -> _Coefficients:
        """Each term's log ψ at rest, (ε/s₀)² and m."""
        scales = self.scales
        features = self._features(weights, scales.normalise(parameters))
        log_a, log_epsilon, raw = self._channels(weights, features)
        e, m = np.exp(2 * log_epsilon), ramp(raw)
        log_rest = log_a + (scales.log_stress - scales.log_rate) - (m - 1) / 2 * np.log(1 + 1 / e)
        return log_rest, e, m

    def curve(self, weights: np.ndarray, parameters: np.ndarray) -> Curve:
        log_rest, e, m = self._coefficients(weights, parameters)

        def at(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = (rates * np.exp(-self.scales.log_rate))[..., None] ** 2 / e
            terms = np.exp(log_rest + (m - 1) / 2 * np.log1p(x))
            psi = terms.sum(-1)
            return np.log(psi), (terms * ((1 + m * x) / (1 + x))).sum(-1) / psi

        return at

    def evaluate(
        self, weights: np.ndarray, rates: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.curve(weights, parameters)(rates)

    def sensitivities(
        self, weights: np.ndarray, rates: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        return self.channel_sensitivities(weights, rates, parameters)[1]

    def channel_sensitivities(
        self, weights: np.ndarray, rates: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of log ψ by each channel of each term, and by each weight."""
        z = self.scales.normalise(parameters)
        features = self._features(weights, z)
        log_a, log_epsilon, raw = self._channels(weights, features)
        q = (rates * np.exp(-self.scales.log_rate))[..., None] ** 2
        e, m = np.exp(2 * log_epsilon), ramp(raw)
        ratio = np.log((q + e) / (1 + e)) / 2
        share = np.exp(log_a + (m - 1) * ratio)
        share /= share.sum(-1, keepdims=True)
        by_epsilon = share * (m - 1) * (e / (q + e) - e / (1 + e))
        by_channel = np.concatenate(
            [share, by_epsilon, share * ratio * _ramp_slopes(raw)[0]], axis=-1
        )
        by_unit = by_channel @ self._wiring.T
        by_x, by_width = _ramp_slopes(*self._bends(weights, z))
        bends = np.stack([-by_x, by_width], axis=-1).reshape(len(z), 1, -1)
        owners = np.repeat(self.hinges, 2).astype(int)
        columns = [by_unit * features[:, None], by_unit[..., owners] * weights[owners] * bends]
        return by_channel, np.concatenate(columns, axis=-1)

    def adding(
        self, weights: np.ndarray, values: dict[Unit, float], hinge: tuple[float, ...] = ()
    ) -> tuple[Self, np.ndarray]:
        """A larger model and its weights. `hinge` is the position and log width of a new one."""
        count = len(self.units)
        grown = np.array([*weights[:count], *values.values(), *weights[count:], *hinge])
        return replace(self, units=(*self.units, *values)), grown

    def without(self, weights: np.ndarray, indices: list[int]) -> tuple[Self, np.ndarray]:
        """A smaller model and its weights; later terms move up if one goes altogether."""
        owners = np.repeat(self.hinges, 2)
        bends = [len(self.units) + k for k, i in enumerate(owners) if i in indices]
        kept = [unit for i, unit in enumerate(self.units) if i not in indices]
        terms = sorted({unit.term for unit in kept} - {SHARED})
        units = (u if u.term == SHARED else u._replace(term=terms.index(u.term)) for u in kept)
        return replace(self, units=tuple(units)), np.delete(weights, [*indices, *bends])

    def graph(self, weights: np.ndarray) -> dict[str, Expr]:
        coefficients = self._coefficients(symbolic(weights), parameter_symbols(self.scales))
        log_rest, e, m = (x.ravel() for x in coefficients)
        epsilon_squared = e * np.exp(2 * self.scales.log_rate)
        return carreau_sum(zip(np.exp(log_rest), epsilon_squared, m, strict=True))
