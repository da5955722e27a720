"""Choose among families of laws. Their size searches run side by side, on one criterion."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rheoexport.training.fitting.search import Candidate, Effort, Search
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.models import AUTO, FALLBACK, MODELS, name_of
from rheoexport.training.models.local import LinearFit

_OPENING = 4  # moves, in which each family shows what sets it apart
_HEAD_START = 4  # weights: a family may need one more term than another, and still come out ahead
_MARGIN = 2.0  # in the score: families differ by this much in their priors alone
# A free-form law is less sure between the values of a parameter, so it must remove a misfit that
# matters. No rheometer is calibrated better than this.
_IMMATERIAL = 0.005
_BENDS = (2, 3, 4, 5)  # degrees in log s: enough to show any bend that a term could follow


@dataclass
class _Entrant:
    """`path` has the best law after each move.

    `handicap` is added to its score, and a misfit of `forgiven` to its own, in quadrature.
    """

    walk: Iterator[Candidate]
    path: list[Candidate]
    handicap: float = 0.0
    forgiven: float = 0.0
    running: bool = field(default=True, init=False)

    @property
    def best(self) -> Candidate:
        return self.path[-1]

    @property
    def score(self) -> float:
        return self._score(self.best)

    def _score(self, candidate: Candidate) -> float:
        rows, ratio = len(candidate.evaluation.errors), self.forgiven / candidate.noise
        return candidate.score + self.handicap + rows * math.log1p(ratio**2)

    def move(self) -> None:
        found = next(self.walk, None)
        self.running = found is not None
        self.path += [found] if found else []

    def outruns(self, other: "_Entrant") -> bool:
        """Whether it did better than the other has, when it was a good deal smaller."""
        limit = _size(other.best) - _HEAD_START
        return any(_size(each) <= limit and self._score(each) < other.score for each in self.path)


def best_form(
    search: Search,
    first: Candidate,
    settings: Settings,
    effort: Effort,
    report: Callable[[Candidate], None] = lambda candidate: None,
) -> Candidate:
    """The best law that changes of form reach, from `first` or from another family's start."""
    entrants = [_Entrant(search.walk(first, effort), [first])]
    report(first)
    while entrants[0].running and len(entrants[0].path) <= _OPENING:
        entrants[0].move()
    others = [name for name in effort.families if name != name_of(first.law.model)]
    choosing = settings.model == AUTO and others
    if choosing and (entrants[0].running or not _plain(search, entrants[0].best)):
        for k, name in enumerate(others, 1):
            curves = first.law.stresses(first.law.model.scales, first.evaluation.parameters)
            starts = MODELS[name].starts(curves, settings.options)
            if start := search.best_of(starts, first):
                walk, forgiven = search.walk(start, effort), _IMMATERIAL * (name == FALLBACK)
                entrants.append(_Entrant(walk, [start], k * _MARGIN, forgiven))
    while running := [entrant for entrant in entrants if entrant.running]:
        report(_leader(entrants))
        smallest = min(running, key=lambda entrant: _size(entrant.best))
        outrun = len(smallest.path) > _OPENING and any(x.outruns(smallest) for x in entrants)
        if outrun or _leader(entrants).noise < smallest.forgiven:
            smallest.running = False
        else:
            smallest.move()
    return _leader(entrants)


def _leader(entrants: list[_Entrant]) -> Candidate:
    return min(entrants, key=lambda entrant: entrant.score).best


def _size(candidate: Candidate) -> float:
    return candidate.law.model.charged_weights(candidate.law.weights)


def _plain(search: Search, candidate: Candidate) -> bool:
    """Whether it is as small as a power law, and leaves no bend. No other family can then win."""
    model, weights, local = candidate.law.model, candidate.law.weights, search.local(candidate)
    if _size(candidate) >= 3 + len(model.scales.parameters):
        return False
    low, high = np.log(local.seen_rates)
    angle = np.arccos(np.interp(np.log(local.rates), (low, high), (-1, 1)))
    by_weight = model.sensitivities(weights, local.rates, local.parameters)
    linear = LinearFit(local, by_weight, weights, model.deviations(weights))
    gains = linear.regress(np.cos(angle[..., None] * _BENDS), 1.0)[1]
    return bool(gains.max() < min(local.price, len(local.residuals) / 4))
