"""The size search where a solve is dear, and a new form of law must be compiled.

The search runs on the linearised objective. Only its winner is really solved, and is kept if it
is really better. The flow is then linearised anew.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.fitting.contest import best_form
from rheoexport.training.fitting.search import FULL_STEPS, Candidate, Effort, Search
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.linearised import Linearised
from rheoexport.training.objectives.protocol import CannotStartError, DataObjective

WORTH_A_SOLVE = 0.5
"""A gain in χ² below which the weights are within their deviation of the optimum."""
_WIDEST = 1.0  # in log ψ: speeds then change by e to the power n, about all that Newton survives
_NARROWEST = 0.01  # where even such a step fails, the fit has met the limit of the solver
_REFUSED_FORMS = 3  # each costs a compilation, and the third is tried with a ninth of the radius


@dataclass
class TrustRegion:
    """`search` judges laws on the real `objective`, as often as the `settings` allow.

    After `run`, `held_back` says whether a better law was given up because it cannot be solved,
    and `rivals` are the other forms that the last linearisation found plausible.
    """

    objective: DataObjective
    search: Search
    settings: Settings
    report: Callable[[Candidate], None]
    held_back: bool = False
    rivals: tuple[TrialLaw, ...] = ()

    def run(self, start: Candidate, effort: Effort) -> Candidate:
        """Fit the start's weights, then change its form for as long as that helps."""
        best, _ = self._fit_weights(start)
        try:
            self.objective.confirm(best.law)
        except CannotStartError:  # a richer law would fare no better; the finished fit reports it
            return best
        radius, refused = _WIDEST, 0
        for _ in range(effort.moves):
            if refused == _REFUSED_FORMS or not self._may_solve():
                break
            stand_in = Search(Linearised(best.evaluation, best.noise, radius))
            here = stand_in.judge(best.law)
            proposal = best_form(stand_in, here, self.settings, effort) if here else best
            self.rivals = stand_in.rivals(best)
            if proposal.law.model == best.law.model or proposal.score > best.score - WORTH_A_SOLVE:
                break
            found = self._try_form(proposal)
            self.held_back = found is None
            if found and found.score < best.score:
                best = found
            else:
                radius, refused = radius / 3, refused + 1
            self.report(best)
        return best

    def _may_solve(self) -> bool:
        return self.search.evaluations < self.settings.max_evaluations

    def _try_form(self, proposal: Candidate) -> Candidate | None:
        """The proposed form with its weights fitted, unless the solver fails on the way there."""
        start = self.search.judge(proposal.law)
        if start is None:
            return None
        found, stalled = self._fit_weights(start)
        try:
            self.objective.confirm(found.law)
        except ConvergenceError:
            return None
        return None if stalled else found

    def _fit_weights(self, best: Candidate) -> tuple[Candidate, bool]:
        """The best weights of one form, and whether failed solves stopped short of them."""
        radius = _WIDEST
        while self._may_solve():
            linearised = Linearised(best.evaluation, best.noise, radius)
            stand_in = Search(linearised)
            here = stand_in.judge(best.law)
            proposal = stand_in.descend(here, FULL_STEPS) if here else best
            if proposal.score > best.score - WORTH_A_SOLVE:
                break
            trial = self.search.judge(proposal.law, best)
            if trial and trial.score < best.score:
                best, radius = trial, min(2 * radius, _WIDEST)
                self.report(best)
                continue
            radius = min(radius, float(np.abs(linearised.change(proposal.law)).max())) / 3
            if radius < _NARROWEST:
                return best, trial is None
        return best, False
