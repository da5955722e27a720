"""The ways in which a sum of power laws can grow or shrink.

Changes are ranked on the linearised problem, so that only the promising ones need a refit.
"""

import itertools
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rheoexport.training.models.convex.terms import (
    BEND,
    CHANNELS,
    EPSILON,
    EXPONENT,
    SHARED,
    STRESS,
    PowerLawSum,
    Unit,
    monomial,
    ramp,
)
from rheoexport.training.models.protocol import LocalProblem

Sum = TypeVar("Sum", bound=PowerLawSum)

_OFFERED = 3  # moves of each kind: the linear ranking seldom puts the winner lower
_MAX_DEGREE = 3  # beyond a cubic, hinges follow a curve better and extrapolate more calmly
_MANY_PARAMETERS = 4  # from here on there are too many cubics to try, so degrees stop at 2
_MAX_KNOTS = 11  # a hinge moves when it is refitted, so it need only start near its place
_HINGE_LEVELS = 5  # with fewer distinct values a cubic fits as well, and is smoother between them
_HINGE_WIDTHS = (0.0, -1.5)  # log of the width over BEND: a gentle bend, and nearly a kink
_NEW_EXPONENTS = (0.03, 0.25, 0.5, 1.0, 2.0)  # from a yield stress to thickening
_NEW_SHARE = (0.05, 0.5)  # a new term starts large enough to move, too small to upset the fit
_LARGEST_LOG_SHARE = 5.0  # keeps a new term finite at rates that the data do not see
_VAGUE_CORNER = 0.1  # a variance of log ε above which the data hardly show the corner


class _Feature(NamedTuple):
    values: np.ndarray
    powers: tuple[int, ...] = ()
    hinge: int | None = None
    bend: tuple[float, ...] = ()


class Moves(Generic[Sum]):
    """The models next to a fitted one, each with weights to start from."""

    def __init__(self, model: Sum, weights: np.ndarray, local: LocalProblem) -> None:
        self._model, self._weights, self._local = model, weights, local
        self._by_channel, by_weight = model.channel_sensitivities(
            weights, local.rates, local.parameters
        )
        deviations = model.deviations(weights)
        design = np.vstack([local.response(by_weight), np.diag(1 / deviations)])
        self._basis, self._triangle = np.linalg.qr(design)
        self._target = -np.concatenate([local.residuals, weights / deviations])

    def _regress(self, changes: np.ndarray, precision: float) -> tuple[np.ndarray, np.ndarray]:
        """The best amount of each change of log ψ, with the weights free, and its gain in χ²."""
        columns = self._local.response(changes)
        columns = np.vstack([columns, np.zeros((len(self._weights), columns.shape[1]))])
        columns -= self._basis @ (self._basis.T @ columns)
        amount = self._target @ columns / ((columns**2).sum(axis=0) + precision)
        return amount, amount * (self._target @ columns)

    def _features(self) -> list[_Feature]:
        """The monomials and hinges that the distinct values of the parameters can resolve."""
        z = self._model.scales.normalise(self._local.parameters)
        levels = [np.unique(column) for column in z.T]
        highest = _MAX_DEGREE if len(levels) < _MANY_PARAMETERS else 2
        features = []
        for degree in range(1, highest + 1):
            for powers in itertools.combinations_with_replacement(range(len(levels)), degree):
                if all(powers.count(axis) < len(levels[axis]) for axis in powers):
                    features.append(_Feature(monomial(z, powers), powers))
        for axis, values in enumerate(levels):
            if len(values) >= _HINGE_LEVELS:
                inner = values[1:-1]
                knots = inner[np.unique(np.linspace(0, len(inner) - 1, _MAX_KNOTS).astype(int))]
                for knot, log_width in itertools.product(knots, _HINGE_WIDTHS):
                    hinge = ramp(z[:, axis] - knot, BEND * np.exp(log_width))
                    features.append(_Feature(hinge, (), axis, (knot, log_width)))
        return features

    def adding_a_feature(self) -> list[tuple[Sum, np.ndarray]]:
        """One more dependence on the parameters."""
        model, features = self._model, self._features()
        options: list[tuple[float, Unit, tuple[float, ...]]] = []
        terms = [SHARED, *range(model.terms)] if model.terms > 1 else [SHARED]
        for term, channel in itertools.product(terms if features else (), CHANNELS):
            sensitivity = self._by_channel @ model.wiring(Unit(term, channel))
            changes = sensitivity[..., None] * np.array([f.values for f in features]).T[:, None]
            gains = self._regress(changes, model.deviation(Unit(term, channel, (0,))) ** -2)[1]
            best: dict[bool, tuple[float, Unit, tuple[float, ...]]] = {}  # a monomial, a hinge
            for gain, (_, powers, hinge, bend) in zip(gains, features, strict=True):
                unit = Unit(term, channel, powers, hinge)
                net = gain - self._local.price * (
                    model.skips_a_degree(unit) if hinge is None else len(bend)
                )
                fresh = hinge is not None or unit not in model.units
                if fresh and net > best.get(hinge is None, (-np.inf,))[0]:
                    best[hinge is None] = net, unit, bend
            options += best.values()
        options.sort(key=lambda option: -option[0])
        return [model.adding(self._weights, {u: 0.0}, bend) for _, u, bend in options[:_OFFERED]]

    def _corners(self, count: int) -> np.ndarray:
        """Values of log ε spread over the rates in the data."""
        low, high = np.log(self._local.seen_rates)
        return np.linspace(low, high, count) - self._model.scales.log_rate

    def adding_a_corner(self) -> list[tuple[Sum, np.ndarray]]:
        """A free ε for a pure power law."""
        model = self._model
        corners = [Unit(term, EPSILON) for term in range(model.terms)]
        return [
            model.adding(self._weights, {unit: log_epsilon})
            for unit in corners
            if unit not in model.units
            for log_epsilon in self._corners(5)[:-1]
        ]

    def adding_a_term(self) -> list[tuple[Sum, np.ndarray]]:
        """One more term, the best of a grid of shapes, at an amplitude that the data suggest."""
        model, local, new = self._model, self._local, self._model.terms
        current = model.evaluate(self._weights, local.rates, local.parameters)[0]
        shapes = list(itertools.product([-np.inf, *self._corners(7)], _NEW_EXPONENTS))
        old_terms = [i for i, unit in enumerate(model.units) if unit.term != SHARED]
        both, both_weights = model.adding(self._weights, {Unit(new, STRESS): 0.0})
        alone, alone_weights = both.without(both_weights, old_terms)

        def constants(term: int, corner: float, m: float) -> dict[Unit, float]:
            return {Unit(term, EXPONENT): m} | (
                {Unit(term, EPSILON): corner} if corner > -np.inf else {}
            )

        logs = []
        for shape in shapes:
            single, weights = alone.adding(alone_weights, constants(0, *shape))
            logs.append(single.evaluate(weights, local.rates, local.parameters)[0] - current)
        peaks = np.array([x[local.rates >= local.seen_rates[0]].max() for x in logs])
        shares = np.exp(np.minimum(np.stack(logs, axis=-1) - peaks, _LARGEST_LOG_SHARE))
        amounts, gains = self._regress(shares, 1.0)
        moves = []
        for i in np.argsort(-np.where(amounts > 0, gains, 0), kind="stable")[:_OFFERED]:
            amplitude = {Unit(new, STRESS): np.log(np.clip(amounts[i], *_NEW_SHARE)) - peaks[i]}
            moves.append(model.adding(self._weights, amplitude | constants(new, *shapes[i])))
        return moves

    def removing_one(self) -> list[tuple[Sum, np.ndarray]]:
        """Without the least significant feature, ε or term, where that could pay."""
        model, weights = self._model, self._weights
        variance = (np.linalg.inv(self._triangle) ** 2).sum(axis=1)
        cost = weights**2 / variance
        moves = []
        optional = [i for i, unit in enumerate(model.units) if not unit.constant]
        if optional and cost[optional].min() < 2 * self._local.price:
            moves.append(model.without(weights, [optional[cost[optional].argmin()]]))
        for i, unit in enumerate(model.units):
            if unit == Unit(unit.term, EPSILON) and variance[i] > _VAGUE_CORNER and weights[i] < 0:
                moves.append(model.without(weights, [i]))
        if model.terms > 1:
            weakest = self._by_channel[..., : model.terms].mean(axis=(0, 1)).argmin()
            units = [i for i, unit in enumerate(model.units) if unit.term == weakest]
            moves.append(model.without(weights, units))
        return moves
