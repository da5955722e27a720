"""The starting points of the convex model, and the ways it can grow or shrink.

Changes are ranked on the linearised problem, so that only the promising ones need a refit.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rheoexport.training._convex import (
    BEND,
    CHANNELS,
    EPSILON,
    EXPONENT,
    SHARED,
    STRESS,
    Convex,
    Unit,
    monomial,
    ramp,
)
from rheoexport.training._misfits import Misfit
from rheoexport.training._model import Scales

Start = tuple[Convex, np.ndarray]
_MAX_DEGREE = 3
_MAX_KNOTS = 11
_HINGE_LEVELS = 5  # with fewer distinct values a cubic fits as well, and is smoother between them


class _Feature(NamedTuple):
    values: np.ndarray
    powers: tuple[int, ...] = ()
    hinge: int | None = None
    bend: tuple[float, ...] = ()


def power_laws(misfit: Misfit, scales: Scales) -> list[Start]:
    """Single power laws through the data's rough estimate, with several exponents."""
    rates, stresses = misfit.estimate()
    z = scales.normalise(misfit.parameters)
    varying = [axis for axis in range(z.shape[1]) if z[:, axis].any()]
    units = (Unit(0, EXPONENT), Unit(0, STRESS), *(Unit(SHARED, STRESS, (a,)) for a in varying))
    x, y = np.log(rates) - scales.log_rate, np.log(stresses) - scales.log_stress
    design = np.column_stack([np.ones_like(x), z[:, varying]])
    own = np.linalg.lstsq(np.column_stack([x, design]), y)[0][0]
    return [
        (Convex(scales, units), np.array([m, *np.linalg.lstsq(design, y - m * x)[0]]))
        for m in (np.clip(own, 0.05, 4.0), 0.5, 1.0)
    ]


@dataclass
class Neighbours:
    """The models next to a fitted one. `misfit` must have been evaluated at it last."""

    misfit: Misfit
    model: Convex
    weights: np.ndarray
    residuals: np.ndarray
    noise: float
    price: float  # of one weight, in χ²

    def __post_init__(self) -> None:
        misfit, model = self.misfit, self.model
        self._by_channel, by_weight = model.sensitivities(
            self.weights, misfit.rates, misfit.parameters
        )
        design = np.vstack([misfit.response(by_weight) / self.noise, np.diag(1 / model.deviations)])
        self._basis, self._triangle = np.linalg.qr(design)
        self._z = model.scales.normalise(misfit.parameters)

    def _regress(self, changes: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best amount of each change of log ψ, with the weights free, and its gain in χ²."""
        columns = self.misfit.response(changes) / self.noise
        columns = np.vstack([columns, np.zeros((self.model.size, columns.shape[1]))])
        columns -= self._basis @ (self._basis.T @ columns)
        target = -np.concatenate(
            [self.residuals / self.noise, self.weights / self.model.deviations]
        )
        amount = target @ columns / ((columns**2).sum(axis=0) + precision)
        return amount, amount * (target @ columns)

    def _features(self) -> list[_Feature]:
        """The monomials and hinges that the distinct values of the parameters can resolve."""
        z = self._z
        levels = [np.unique(column) for column in z.T]
        features = []
        for degree in range(1, _MAX_DEGREE + 1 if len(levels) < 4 else 3):
            for powers in itertools.combinations_with_replacement(range(len(levels)), degree):
                if all(powers.count(axis) < len(levels[axis]) for axis in powers):
                    features.append(_Feature(monomial(z, powers), powers))
        for axis, values in enumerate(levels):
            if len(values) >= _HINGE_LEVELS:
                inner = values[1:-1]
                knots = inner[np.unique(np.linspace(0, len(inner) - 1, _MAX_KNOTS).astype(int))]
                for knot, sharpness in itertools.product(knots, (0.0, -1.5)):
                    values = ramp(z[:, axis] - knot, BEND * np.exp(sharpness))
                    features.append(_Feature(values, (), axis, (knot, sharpness)))
        return features

    def richer(self, count: int) -> list[Start]:
        """One more dependence on the parameters."""
        model, features = self.model, self._features()
        options: list[tuple[float, Unit, tuple[float, ...]]] = []
        terms = [SHARED, *range(model.terms)] if model.terms > 1 else [SHARED]
        for term, channel in itertools.product(terms if features else (), CHANNELS):
            sensitivity = self._by_channel @ model.wiring(Unit(term, channel))
            changes = sensitivity[..., None] * np.array([f.values for f in features]).T[:, None]
            deviation = model.deviation(Unit(term, channel, (0,)))
            gains = self._regress(changes, np.array(deviation**-2))[1]
            best: dict[bool, tuple[float, Unit, tuple[float, ...]]] = {}
            for gain, (_, powers, hinge, bend) in zip(gains, features, strict=True):
                unit = Unit(term, channel, powers, hinge)
                net = gain - self.price * (model.skips(unit) if hinge is None else 2)
                fresh = hinge is not None or unit not in model.units
                if fresh and net > best.get(hinge is None, (-np.inf,))[0]:
                    best[hinge is None] = net, unit, bend
            options += best.values()
        options.sort(key=lambda option: -option[0])
        return [model.adding(self.weights, {unit: 0.0}, bend) for _, unit, bend in options[:count]]

    def _corners(self, count: int) -> np.ndarray:
        """Values of log ε spread over the rates in the data."""
        low, high = np.log(self.misfit.trained_rates())
        return np.linspace(low, high, count) - self.model.scales.log_rate

    def with_corner(self) -> list[Start]:
        """A free ε for a pure power law."""
        model = self.model
        fixed = [
            Unit(k, EPSILON) for k in range(model.terms) if Unit(k, EPSILON) not in model.units
        ]
        return [model.adding(self.weights, {u: x}) for u in fixed for x in self._corners(5)[:-1]]

    def with_term(self, count: int) -> list[Start]:
        """One more term, the best of a grid of shapes, at an amplitude that the data suggest."""
        model, misfit, new = self.model, self.misfit, self.model.terms
        current = model.evaluate(self.weights, misfit.rates, misfit.parameters)[0]
        corners = [-np.inf, *self._corners(7)]
        shapes = list(itertools.product(corners, (0.03, 0.25, 0.5, 1.0, 2.0)))
        shared = [i for i, unit in enumerate(model.units) if unit.term != SHARED]
        base, base_weights = model.adding(self.weights, {Unit(new, STRESS): 0.0})
        alone = base.without(base_weights, shared)

        def constants(term: int, corner: float, m: float) -> dict[Unit, float]:
            return {Unit(term, EXPONENT): m} | (
                {Unit(term, EPSILON): corner} if corner > -np.inf else {}
            )

        logs = []
        for shape in shapes:
            single, weights = alone[0].adding(alone[1], constants(0, *shape))
            logs.append(single.evaluate(weights, misfit.rates, misfit.parameters)[0] - current)
        visible = misfit.rates >= misfit.trained_rates()[0]
        peaks = np.array([x[visible].max() for x in logs])
        shares = np.exp(np.minimum(np.stack(logs, axis=-1) - peaks, 5.0))
        amounts, gains = self._regress(shares, np.array(1.0))
        starts = []
        for i in np.argsort(-np.where(amounts > 0, gains, 0), kind="stable")[:count]:
            log_a = np.log(np.clip(amounts[i], 0.05, 0.5)) - peaks[i]
            starts.append(
                model.adding(self.weights, {Unit(new, STRESS): log_a} | constants(new, *shapes[i]))
            )
        return starts

    def poorer(self) -> list[Start]:
        """Without the least significant dependence, ε or term, where that could pay."""
        model, weights = self.model, self.weights
        variance = (np.linalg.inv(self._triangle) ** 2).sum(axis=1)
        cost = weights**2 / variance
        starts = []
        optional = [i for i, unit in enumerate(model.units) if not unit.constant]
        if optional and cost[optional].min() < 2 * self.price:
            starts.append(model.without(weights, [optional[cost[optional].argmin()]]))
        for i, unit in enumerate(model.units):
            if unit == Unit(unit.term, EPSILON) and variance[i] > 0.1 and weights[i] < 0:
                starts.append(model.without(weights, [i]))
        if model.terms > 1:
            weakest = self._by_channel[..., : model.terms].mean(axis=(0, 1)).argmin()
            units = [i for i, unit in enumerate(model.units) if unit.term == weakest]
            starts.append(model.without(weights, units))
        return starts
