"""A whole fit of a law with unknowns: find the peak of the evidence, the form, and the limits."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.law import Law
from rheoexport.progress import Update
from rheoexport.training.data.records import StressData
from rheoexport.training.evidence.cautions import cautions_on
from rheoexport.training.evidence.cells import Cells
from rheoexport.training.evidence.covariances import Covariances
from rheoexport.training.evidence.law_prior import log_n, with_log_n
from rheoexport.training.evidence.marginal import marginal
from rheoexport.training.evidence.outcome import Outcome
from rheoexport.training.evidence.posterior import Posterior
from rheoexport.training.evidence.profile import Point, excesses
from rheoexport.training.evidence.settling import NEARLY_SETTLED, ROUGHLY_SETTLED
from rheoexport.training.evidence.walk import UNLIKELY, Walk
from rheoexport.training.fitting.checkpoint import Checkpoint
from rheoexport.training.fitting.contest import best_form
from rheoexport.training.fitting.first_guess import first_laws
from rheoexport.training.fitting.fit import Fit, out_of_evaluations
from rheoexport.training.fitting.limits import Limits
from rheoexport.training.fitting.search import Effort, Search, noise_of
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.judging.wild import wild_rows
from rheoexport.training.models import CONTENDERS, FALLBACK
from rheoexport.training.objectives.linearised import Linearised
from rheoexport.training.objectives.protocol import CannotStartError, Evaluation
from rheoexport.training.objectives.simulation.objective import SimulationObjective
from rheoexport.training.objectives.trial import Trial

_PAST_THE_PEAK = 0.5  # an excess of the score that is more than its own error
_MORE_EVIDENCE = 2.0  # in the score, for a change of form: its wide prior is price enough
_CHANGES_OF_FORM = 2
_TRIAL_EFFORT = 20  # linearisations: a form that the data ask for settles in half as many
_SCREENINGS, _SCREENING_EFFORT = 4, 5  # a field would go to any length to follow a blunder
_WILD_CELL = 5.0  # deviations: by chance, one fit in a thousand has such a cell
_MOST_WILD = 0.1  # of the rows: more are no blunders
_RADIUS = 1.0  # in log ψ: as far as the linearised flow is believed
_FORMS = Effort(families=tuple(name for name in CONTENDERS if name != FALLBACK))
# The checkpoint's stages: the first fit, the points so far, and those once the form is chosen.
_FIRST, _PEAK, _LIMITS = "first point", "peak", "limits"


class _OutOfSolvesError(Exception):
    """The fit has used up its evaluations."""


class JointFit:
    """It takes up the fit wherever the checkpoint left it. `outcome` is set by `run`."""

    outcome: Outcome

    def __init__(
        self,
        objective: SimulationObjective,
        start: Law | StressData | None,
        settings: Settings,
        checkpoint: Checkpoint,
        update: Update,
    ) -> None:
        self._whole, self._settings, self._kept = objective, settings, checkpoint
        self._update, self._doing = update, "Fitting the unknowns"
        self._first = Trial(first_laws(objective, start, settings)[0], objective.logs)
        self._earlier_solves = objective.solves.total()
        self._weigh_rows()

    def _weigh_rows(self) -> None:
        """Begin a walk on the rows that are not wild."""
        factors = np.ones(self._whole.size)
        factors[self._kept.wild] = 0
        self._objective = self._whole.reweighted(factors)
        cells = Cells(self._objective)
        try:
            covariances = Covariances(cells, self._whole.blocks, cells.jacobian(self._first))
        except ConvergenceError as error:
            raise ConvergenceError(f"the fit could not start: {error}") from None
        self.walk = Walk(cells, covariances, self._report)

    def run(self) -> tuple[SimulationObjective, Fit, Evaluation]:
        """The objective at the fitted unknowns, the fit to it, and how that fits."""
        failure = None
        try:
            point = self._median()
        except _OutOfSolvesError:
            self.walk.points = self.walk.points or self._kept.points(_FIRST)
            point, failure = self.walk.best, out_of_evaluations(self._settings)
        walk, profile = self.walk, self.walk.profile()
        self.outcome = Outcome(
            walk.cells, self._whole.blocks, profile, point, walk.posterior(point)
        )
        likely = [x for x, above in excesses(profile.points).items() if above < UNLIKELY]
        if stuck := [x for x in (point, *likely) if x.left > ROUGHLY_SETTLED]:
            n = math.exp(stuck[0].log_n)
            failure = failure or f"the unknowns did not settle at n = {n:.3g}"

        # Stress is no better determined than the profile of n allows.
        looseness = max(1.0, float(profile.sample().std()) / point.width)
        seen = marginal(walk.cells, self.outcome.posterior)
        limits = Limits(seen, looseness, self.outcome.forms(), self.outcome.provenance())
        open_sides = [side for side in (-1, 1) if walk.is_open(side)]
        cautions = () if failure else tuple(cautions_on(self.outcome, open_sides))
        objective, law = self._objective.holding(point.trial.logs), point.trial.law
        evaluation = objective.evaluate(law)
        try:
            objective.confirm(law)
        except CannotStartError as error:
            failure = failure or str(error)
        counted = Counter({"gauss-newton": self._kept.solves.total()})
        fit = Fit(law, noise_of(evaluation, objective.size), counted, failure, (), evaluation)
        return objective, replace(fit, limits=limits, cautions=cautions), evaluation

    def _median(self) -> Point:
        if not (points := self._kept.points(_LIMITS)):
            points = self._kept.points(_PEAK) or [self.first_point()]
            self.walk.points = points
            if points[0].left > ROUGHLY_SETTLED and len(points) == 1:
                return points[0]
            self._widen(_PEAK, _PAST_THE_PEAK)
            for _ in range(_CHANGES_OF_FORM):
                if not (better := self._other_form(self.walk.best)):
                    break
                self.walk.points, self.walk.blocked = [better], set()
                self._widen(_PEAK, _PAST_THE_PEAK)
            points = self.walk.points
        self.walk.points = points
        self._widen(_LIMITS, UNLIKELY)
        profile, self._doing = self.walk.profile(), "Finishing"
        guess = profile.trial_at(profile.median)
        nearest = profile.nearest(profile.median)
        try:
            guess = replace(guess, law=with_log_n(guess.law, profile.median))
            return self.walk.settled(profile.median, guess, nearest.sizes)
        except ConvergenceError:
            return min(self.walk.points, key=lambda point: abs(point.log_n - profile.median))

    def first_point(self) -> Point:
        """At the start's n. Rows that turn out to be wild there are left out from then on."""
        trial, sizes = self._first, self.walk.covariances.first
        if partway := self._kept.points(_FIRST):
            trial, sizes = partway[0].trial, partway[0].sizes
        for _ in range(_SCREENINGS):
            settling = self.walk.settling(log_n(trial.law))
            posterior, left = settling.run(trial, sizes, _SCREENING_EFFORT)
            trial, sizes = posterior.flow.trial, posterior.sizes
            wild = self._wild_rows(posterior)
            if len(wild) > len(self._kept.wild):
                self._kept.start_again(wild)
                self._weigh_rows()
            elif left < NEARLY_SETTLED:
                break
        point = self.walk.settled(log_n(trial.law), trial, sizes)
        with suppress(CannotStartError):  # what matters here is that the replay is true
            self._whole.holding(point.trial.logs).confirm(point.trial.law)
        return point

    def _wild_rows(self, posterior: Posterior) -> np.ndarray:
        """Those known so far, single points that are wild, and else whole cells that are."""
        trial, known = posterior.flow.trial, self._kept.wild
        objective = self._whole.holding(trial.logs)
        errors = objective.evaluate(trial.law).errors
        points = np.setdiff1d(wild_rows(errors, objective.row_weights, objective.rows), known)
        cells = np.abs(posterior.surprises()) > _WILD_CELL
        cells &= np.abs(posterior.flow.at(posterior.optimum)) > objective.rows.tolerable
        suspects = self.walk.cells.rows_in(cells)
        if np.isin(points, suspects).sum() >= cells.sum():  # the points may be all that is wrong
            suspects = suspects[:0]
        wild = np.unique(np.concatenate([known, points, suspects]))
        return wild if len(wild) < _MOST_WILD * objective.size else known

    def _widen(self, stage: str, excess: float) -> None:
        self._doing = "Seeking the likeliest n" if stage == _PEAK else "Finding the limits of n"
        self._kept.save_points(stage, self.walk.points)
        while self.walk.advance(excess):
            self._kept.save_points(stage, self.walk.points)

    def _other_form(self, point: Point) -> Point | None:
        """The form that the linearised flow prefers, if it has more evidence when solved."""
        if self.walk.covariances.at_a_bound(point.sizes):  # a richer law would absorb the misfit
            return None
        self._doing = "Choosing the law's form"
        search = Search(
            Linearised(marginal(self.walk.cells, self.walk.posterior(point)), 1, _RADIUS)
        )
        if not (here := search.judge(point.trial.law)):
            return None
        proposal = best_form(search, here, self._settings, _FORMS)
        if proposal.law.model == here.law.model or proposal.score > here.score - _PAST_THE_PEAK:
            return None
        try:
            trial = replace(point.trial, law=proposal.law)
            other = self.walk.settled(log_n(trial.law), trial, point.sizes, _TRIAL_EFFORT)
            if other.score > point.score - _MORE_EVIDENCE or other.left > NEARLY_SETTLED:
                return None
            self._whole.holding(other.trial.logs).confirm(other.trial.law)
        except ConvergenceError:
            return None
        return other

    def _report(self, posterior: Posterior) -> None:
        n, misfit = log_n(posterior.flow.trial.law), np.sqrt(np.mean(posterior.flow.residuals**2))
        solves = self._whole.solves.total() - self._earlier_solves
        if not self.walk.points:
            self._kept.save_points(_FIRST, [self.walk.point_of(n, posterior, np.inf)])
        self._update(
            f"{self._doing}: n = {math.exp(n):.3g}, misfit {misfit:.2%}, {solves} solves", None
        )
        if solves >= self._settings.max_evaluations:
            raise _OutOfSolvesError
