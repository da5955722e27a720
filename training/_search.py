"""Choose the convex model's size and starting weights from the data.

A greedy search over neighbouring models, scored by the Bayesian information criterion. Candidates
are compared after damped Gauss–Newton steps, which cost far less than a full fit.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training._convex import EPSILON, Convex, Unit
from rheoexport.training._misfits import Misfit
from rheoexport.training._moves import Neighbours, Start

NOISE_FLOOR = 1e-3
"""A relative misfit that counts as none. Without it, noise-free data would add terms for ever."""


@dataclass(frozen=True)
class Candidate:
    model: Convex
    weights: np.ndarray
    noise: float
    score: float


@dataclass
class Search:
    misfit: Misfit
    floor: float = NOISE_FLOOR

    @property
    def _price(self) -> float:
        return max(math.log(self.misfit.size), 3.0)

    def _judge(self, model: Convex, weights: np.ndarray) -> tuple[Candidate, np.ndarray]:
        n = self.misfit.size
        try:
            residuals = self.misfit.residuals(model, weights)
        except ConvergenceError:
            residuals = np.full(n, np.inf)
        variance = residuals @ residuals / n + self.floor**2
        # The first term's ε is not charged for: a missed corner at the edge of the data would
        # distort the exponent. The second factor is the usual correction for few rows per weight.
        charged = (
            model.size + sum(map(model.skips, model.units)) - (Unit(0, EPSILON) in model.units)
        )
        complexity = self._price * charged * n / max(n - model.size - 1, 0.1)
        score = n * np.log(variance) + np.sum((weights / model.deviations) ** 2) + complexity
        return Candidate(
            model, weights, np.sqrt(variance), np.nan_to_num(score, nan=np.inf, posinf=np.inf)
        ), residuals

    def descend(self, model: Convex, weights: np.ndarray, steps: int) -> Candidate:
        """Levenberg–Marquardt steps on the score, until they gain nothing that matters."""
        best, residuals = self._judge(model, weights)
        precision, damping = model.deviations**-2.0, 1e-3
        for _ in range(steps if best.score < np.inf else 0):
            jacobian = self.misfit.jacobian(model, best.weights) / best.noise
            if not np.isfinite(jacobian).all():
                break
            hessian = jacobian.T @ jacobian + np.diag(precision)
            gradient = jacobian.T @ residuals / best.noise + precision * best.weights
            metric = np.diag(precision) * np.mean(np.diag(hessian) / precision)
            for _ in range(10):
                step = np.linalg.lstsq(hessian + damping * metric, -gradient)[0]
                trial, trial_residuals = self._judge(model, best.weights + step)
                if trial.score < best.score:
                    break
                damping *= 6
            else:
                break
            gain, best, residuals = best.score - trial.score, trial, trial_residuals
            damping /= 8
            if gain < 0.02 and damping < 1e-6:
                break
        return best

    def race(self, starts: Iterable[Start]) -> Candidate | None:
        """A few steps for every start, then more for the two best."""
        heats = sorted((self.descend(*start, 8) for start in starts), key=lambda c: c.score)
        finals = [self.descend(c.model, c.weights, 40) for c in heats[:2] if c.score < np.inf]
        return min(finals, key=lambda c: c.score, default=None)

    def run(
        self,
        starts: Iterable[Start],
        rounds: int = 200,
        patience: int = 1,
        report: Callable[[Candidate], None] = lambda candidate: None,
    ) -> Candidate:
        """Move to the best neighbour until `patience` moves in a row have not helped."""
        with np.errstate(all="ignore"):
            best = current = self.race(starts)
            if best is None or current is None:
                raise ConvergenceError("no starting law gave a solution. Check the data's units.")
            failures = 0
            for _ in range(rounds):
                report(best)
                _, residuals = self._judge(current.model, current.weights)
                near = Neighbours(
                    self.misfit,
                    current.model,
                    current.weights,
                    residuals,
                    current.noise,
                    self._price,
                )
                smaller = self.race(near.poorer()) if current is best else None
                if smaller and smaller.score < best.score - 0.1:
                    best = current = smaller
                    continue
                self._judge(current.model, current.weights)
                groups = [near.richer(3), near.with_corner(), near.with_term(3)]
                winners = [winner for group in groups if (winner := self.race(group))]
                current = min(winners, key=lambda c: c.score, default=None)
                failures = 0 if current and current.score < best.score - 0.1 else failures + 1
                if current is None or failures > patience:
                    break
                best = best if failures else current
        return best
