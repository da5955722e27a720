"""Take the unknowns, the weights and the sizes to their optimum, for a law of a given n."""

from bisect import bisect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.evidence.cells import Cells
from rheoexport.training.evidence.covariances import Covariances
from rheoexport.training.evidence.law_prior import LawPrior, with_log_n
from rheoexport.training.evidence.posterior import Linear, Posterior
from rheoexport.training.objectives.trial import Trial

_SETTLED = 0.2  # a gain in the score that is not worth another linearisation
NEARLY_SETTLED = 2.0
"""A gain in the score that is left, but could not change a conclusion."""
ROUGHLY_SETTLED = 10.0
"""One that leaves the fit as good as it gets, and its evidence in doubt."""
# The trust region's radius: a step's largest change of log ψ, or of an unknown's log.
_FIRST, _WIDEST, _NARROWEST = 1.0, 4.0, 1e-3
_ALONG = np.linspace(0.2, 1, 9)  # shares of a step
_GOOD_SHARE, _POOR_SHARE = 0.7, 0.25  # of the gain that the linearised flow promised
EFFORT = 50
"""Linearisations, after which it gives up."""
_PATIENCE = (10, 20)  # linearisations, after which nearly and then roughly settled is enough
_RETUNE_EVERY = 4  # linearisations, at the least
_RETUNINGS = 3  # for each linearisation
_RECOVERY = 1.25  # of the share of its step that a size takes, while it keeps its direction
_LARGE_GAIN = 3.0  # in the score: more will follow from the next step of the sizes


@dataclass
class Settling:
    """Gauss–Newton steps within a trust region, each followed by steps of the sizes.

    With a `log_n`, the weights move and keep it, and the sizes are found. Without one the law and
    the sizes stay. `noise` is added to the residuals, and `centre` to the prior's mean.
    """

    cells: Cells
    covariances: Covariances
    log_n: float | None
    report: Callable[[Posterior], None] = lambda posterior: None
    noise: np.ndarray | float = 0.0
    centre: np.ndarray | float = 0.0

    def linearised(self, trial: Trial, sizes: np.ndarray) -> Posterior:
        flow = Linear(trial, self._residuals(trial), self.cells.jacobian(trial))
        return Posterior(flow, self.covariances, sizes, self._law_prior(trial), self.centre)

    def _law_prior(self, trial: Trial) -> LawPrior:
        if self.log_n is None:
            return LawPrior.fixed(trial.law)
        return LawPrior.given(trial.law, self.log_n)

    def _residuals(self, trial: Trial) -> np.ndarray:
        residuals = self.cells.residuals(trial) + self.noise
        if not np.isfinite(residuals).all():
            raise ConvergenceError("the velocity is not finite.")
        return np.asarray(residuals)

    def _trial(self, near: Trial, vector: np.ndarray) -> Trial:
        trial = near.at(vector)
        if self.log_n is None:
            return trial
        return Trial(with_log_n(trial.law, self.log_n), trial.logs)

    def predicted_from(self, other: Posterior) -> Trial:
        """A first guess, from the posterior at another n."""
        trial = other.flow.trial
        vector = replace(other, law_prior=self._law_prior(trial)).optimum
        if np.abs(trial.at(vector).logs - trial.logs).max() > 2 * _WIDEST:
            raise ConvergenceError("the unknowns would change too much in one step of n.")
        return self._trial(trial, vector)

    def run(self, trial: Trial, sizes: np.ndarray, effort: int = EFFORT) -> tuple[Posterior, float]:
        """The last posterior, and what its score has yet to gain. The `trial` must be solvable."""
        radius, whole_step = _FIRST, True
        change, shares = np.zeros(len(sizes)), np.ones(len(sizes))
        for count in range(effort):
            posterior = tuned = self.linearised(trial, sizes)
            # Sizes that ran ahead of the fit would narrow the valley that it must follow.
            due = whole_step or count % _RETUNE_EVERY == 0
            for _ in range(_RETUNINGS * (due and self.log_n is not None)):
                tuned, before = tuned.retuned(), tuned
                if before.score - tuned.score < _LARGE_GAIN:
                    break
            self.report(tuned)
            left = tuned.loss(trial.vector) - tuned.loss(tuned.optimum)
            left += posterior.score - tuned.score
            enough = (_SETTLED, NEARLY_SETTLED, ROUGHLY_SETTLED)[bisect(_PATIENCE, count)]
            if left < enough and due:
                break
            if tuned is not posterior:
                # A size and its field can chase each other for ever. So one that turns is slowed.
                turned, change = change * (tuned.sizes - sizes) < 0, tuned.sizes - sizes
                shares = np.where(turned, shares / 2, np.minimum(_RECOVERY * shares, 1))
                posterior = tuned if shares.min() == 1 else posterior.with_sizes(shares * change)
            better, radius, whole_step = self._step(posterior, radius)
            if better is None and np.array_equal(posterior.sizes, sizes) and left > NEARLY_SETTLED:
                break
            trial, sizes = better or trial, posterior.sizes
        return tuned, left

    def _step(self, posterior: Posterior, radius: float) -> tuple[Trial | None, float, bool]:
        """A better trial, the next radius, and whether the step gained most of what is left."""
        trial = posterior.flow.trial
        here = posterior.loss(trial.vector)
        left = here - posterior.loss(posterior.optimum)
        while radius > _NARROWEST and left > _SETTLED / 10:
            damping = 0.0
            while (reach := _reach(trial, vector := posterior.step(damping))) > radius:
                damping = max(3 * damping, 0.3)
            promised = here - posterior.loss(vector)
            better, loss = self._corrected(posterior, damping, here - _GOOD_SHARE * promised)
            share = (here - loss) / promised
            if share < _POOR_SHARE:
                radius = reach / 3
            elif share > _GOOD_SHARE:
                radius = min(2 * radius, _WIDEST)
            if loss < here:
                return better, radius, promised > min(_GOOD_SHARE * left, left - _LARGE_GAIN)
            if promised < _SETTLED:
                break
        return None, _FIRST, True

    def _corrected(
        self, posterior: Posterior, damping: float, enough: float
    ) -> tuple[Trial | None, float]:
        """The end of a step, and its loss.

        A first solve shows how the residuals bend. If it gains too little, a second one is made
        at the best place along the parabola that follows the bend (geodesic acceleration).
        """
        flow, end = posterior.flow, posterior.step(damping)
        first, residuals, loss = self._tried(posterior, end)
        if first is None or loss < enough:
            return first, loss
        bend, start = residuals - flow.at(end), flow.trial.vector
        turn = posterior.step(damping, bend) - end
        path = {t: start + t * (end - start) + t**2 * turn for t in _ALONG}
        best = min(path, key=lambda t: posterior.loss(path[t], flow.at(path[t]) + t**2 * bend))
        second, _, other = self._tried(posterior, path[best])
        return (second, other) if other < loss else (first, loss)

    def _tried(
        self, posterior: Posterior, vector: np.ndarray
    ) -> tuple[Trial | None, np.ndarray, float]:
        """The trial, its residuals and its loss; or None, if the flow cannot be solved."""
        with suppress(ConvergenceError):
            if _reach(posterior.flow.trial, vector) < 2 * _WIDEST:
                trial = self._trial(posterior.flow.trial, vector)
                residuals = self._residuals(trial)
                return trial, residuals, posterior.loss(trial.vector, residuals)
        return None, posterior.flow.residuals, np.inf


def _reach(trial: Trial, vector: np.ndarray) -> float:
    """The largest change of an unknown's log, or of log ψ over the rates of the start's flow."""
    other, (rates, parameters) = trial.at(vector), trial.law.model.scales.spread_rates()
    with np.errstate(all="ignore"):
        of_law = [each.law.log_psi(rates[:, None], parameters) for each in (trial, other)]
        changes = np.concatenate([np.ravel(of_law[1] - of_law[0]), other.logs - trial.logs])
    return float(np.nan_to_num(np.abs(changes), nan=np.inf).max())
