"""Choose a model's size and weights: a greedy search, scored by the Bayesian information criterion.

Each candidate is fitted by damped Gauss–Newton steps.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.quantities import RATE
from rheoexport.training.models import CONTENDERS
from rheoexport.training.models.local import LocalProblem
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import Evaluation, Objective

NOISE_FLOOR = 1e-3
"""A relative misfit that counts as none. Without it, noise-free data would add terms for ever."""
RIVAL_PRICE = 3.0
"""Per weight in χ², for a form to count in the limits: more lenient than for it to be chosen."""
_RIVALS = 3  # of each search's many near misses, these cover the ways in which a form can be wrong
FULL_STEPS = 40
"""Gauss–Newton steps in which any candidate worth keeping has converged."""
_TRIAL_STEPS = 8  # enough to tell which two starts are worth finishing
_LEAST_PRICE = 3.0  # per weight in χ², where log(rows) would let a short table buy noise
_SAME_SCORE = 0.1  # scores closer than this differ by how far each fit was taken
_CONVERGED = 0.02  # a gain in χ² that moves the weights by a seventh of their deviation
_FIRST_DAMPING, _UNDAMPED = 1e-3, 1e-6  # relative to the mean curvature
_LEAST_DAMPING = 1e-14  # keeps the matrix regular, whatever the rounding
_DAMPING_TRIES = 10  # by then the step is 1e-8 of what it was


@dataclass(frozen=True)
class Effort:
    """At most `moves` changes of form, and `patience` in a row that have not helped.

    `families` are those that are tried too, if the settings leave the choice open.
    """

    moves: int = 200
    patience: int = 1
    families: tuple[str, ...] = CONTENDERS


@dataclass(frozen=True)
class Candidate:
    """`noise` is the weighted rms misfit, and never below the floor. A low `score` is good."""

    evaluation: Evaluation
    noise: float
    score: float

    @property
    def law(self) -> TrialLaw:
        return self.evaluation.law


def noise_of(evaluation: Evaluation, rows: int, floor: float = NOISE_FLOOR) -> float:
    return float(np.sqrt(evaluation.residuals @ evaluation.residuals / rows + floor**2))


def price_of(rows: int) -> float:
    """What the information criterion charges for a weight, in χ²."""
    return max(math.log(rows), _LEAST_PRICE)


class Search:
    """`evaluations` counts the laws that it has tried. `fitted` are those that it finished."""

    def __init__(self, objective: Objective, floor: float = NOISE_FLOOR) -> None:
        self._objective, self._floor = objective, floor
        self._price = price_of(objective.size)
        self.evaluations = 0
        self.fitted: list[Candidate] = []

    def judge(self, law: TrialLaw, near: Candidate | None = None) -> Candidate | None:
        """The law with its score, or None if the flow cannot be solved with it."""
        self.evaluations += 1
        rows, model, weights = self._objective.size, law.model, law.weights
        with np.errstate(all="ignore"):
            try:
                evaluation = self._objective.evaluate(law, near.evaluation if near else None)
            except ConvergenceError:
                return None
            noise = noise_of(evaluation, rows, self._floor)
            # The second factor is the usual correction for few rows per weight.
            charge = model.charged_weights(weights) * rows / max(rows - len(weights) - 1, 0.1)
            prior = np.sum((weights / model.deviations(weights)) ** 2)
            score = float(2 * rows * np.log(noise) + prior + self._price * charge)
        return Candidate(evaluation, noise, score) if math.isfinite(score) else None

    def descend(self, best: Candidate, steps: int) -> Candidate:
        """Levenberg–Marquardt steps on the score, until they gain nothing that matters."""
        precision, damping = best.law.model.deviations(best.law.weights) ** -2.0, _FIRST_DAMPING
        for _ in range(steps):
            with np.errstate(all="ignore"):
                jacobian = best.evaluation.jacobian() / best.noise
                hessian = jacobian.T @ jacobian + np.diag(precision)
            if not np.isfinite(hessian).all():
                break
            weights = best.law.weights
            gradient = jacobian.T @ best.evaluation.residuals / best.noise + precision * weights
            metric = np.diag(precision) * np.mean(np.diag(hessian) / precision)
            for _ in range(_DAMPING_TRIES):
                step = np.linalg.solve(hessian + max(damping, _LEAST_DAMPING) * metric, -gradient)
                trial = self.judge(best.law.at(weights + step), best)
                if trial and trial.score < best.score:
                    break
                damping *= 6
            else:
                break
            gain, best, damping = best.score - trial.score, trial, damping / 8
            if gain < _CONVERGED and damping < _UNDAMPED:
                break
        return best

    def best_of(self, laws: Iterable[TrialLaw], near: Candidate | None = None) -> Candidate | None:
        """A few steps from every law, then a full fit of the two that lead."""
        starts = filter(None, (self.judge(law, near) for law in laws))
        leaders = sorted((self.descend(start, _TRIAL_STEPS) for start in starts), key=_score)[:2]
        best = min((self.descend(x, FULL_STEPS) for x in leaders), key=_score, default=None)
        self.fitted += [best] if best else []
        return best

    def walk(self, best: Candidate, effort: Effort) -> Iterator[Candidate]:
        """From a fitted law, move to the best neighbour for as long as that helps.

        After each move it yields the best law so far.
        """
        current, failures = best, 0
        for _ in range(effort.moves):
            model, weights, local = current.law.model, current.law.weights, self.local(current)
            with np.errstate(all="ignore"):
                smaller = model.smaller(weights, local) if current is best else []
                found = self.best_of(smaller, current)
                if not (found and _beats(found, best)):
                    winners = [self.best_of(laws, current) for laws in model.larger(weights, local)]
                    found = min(filter(None, winners), key=_score, default=None)
            failures = 0 if found and _beats(found, best) else failures + 1
            if found is None or failures > effort.patience:
                return
            best, current = best if failures else found, found
            yield best

    def rivals(self, best: Candidate) -> tuple[TrialLaw, ...]:
        """The most plausible laws of other forms that the search has fitted."""

        def lenient_score(candidate: Candidate) -> float:
            law = candidate.law
            misfit = 2 * self._objective.size * math.log(candidate.noise)
            return misfit + RIVAL_PRICE * law.model.charged_weights(law.weights)

        found = [best]
        for candidate in sorted(self.fitted, key=lenient_score):
            if not any(self._same_form(candidate, other) for other in found):
                found.append(candidate)
        return tuple(candidate.law for candidate in found[1 : 1 + _RIVALS])

    def _same_form(self, a: Candidate, b: Candidate) -> bool:
        """Each family has its own way to write a power law, so the misfit must tell too."""
        alike = abs(2 * self._objective.size * math.log(a.noise / b.noise)) < _SAME_SCORE
        return a.law.model == b.law.model or (alike and len(a.law.weights) == len(b.law.weights))

    def local(self, candidate: Candidate) -> LocalProblem:
        return local_problem(candidate.evaluation, candidate.noise, self._price)


def local_problem(evaluation: Evaluation, noise: float, price: float = 0.0) -> LocalProblem:
    return LocalProblem(
        evaluation.rates,
        evaluation.parameters,
        evaluation.residuals / noise,
        lambda change: evaluation.response(change) / noise,
        evaluation.ranges()[RATE],
        price,
    )


def _score(candidate: Candidate) -> float:
    return candidate.score


def _beats(candidate: Candidate, best: Candidate) -> bool:
    return candidate.score < best.score - _SAME_SCORE
