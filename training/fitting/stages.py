"""A whole fit: first guess, size and optimum, done again if rows turn out to be wild."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rheoexport.law import Law
from rheoexport.progress import Update
from rheoexport.training.data.records import StressData
from rheoexport.training.fitting.checkpoint import Checkpoint
from rheoexport.training.fitting.first_guess import first_laws
from rheoexport.training.fitting.fit import Fit, choose_size, optimise, out_of_evaluations
from rheoexport.training.fitting.penalty_path import choose_penalty
from rheoexport.training.fitting.search import Effort
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.judging.wild import hidden_rows, wild_rows
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import DataObjective, Evaluation

_SCREENINGS = 3  # large wild rows hide small ones, but seldom three deep


@dataclass
class Stages:
    """It takes up the fit wherever the checkpoint left it."""

    start: Law | StressData | None
    settings: Settings
    checkpoint: Checkpoint
    update: Update

    def run(self, objective: DataObjective) -> tuple[DataObjective, Fit, Evaluation]:
        """The objective with no weight on its wild rows, the fit to it, and how that fits."""
        earlier, screenings = None, 0
        known: dict[tuple[int, ...], Fit] = {}  # by the wild rows, since suspects may be cleared
        while True:
            wild, factors = self.checkpoint.wild, np.ones(objective.size)
            factors[wild] = 0
            weighted = objective.reweighted(factors)
            fit = self._fit(weighted, earlier)
            # A table is solved afresh, so that a fit which was resumed gives the very same file.
            evaluation = (fit.evaluation if objective.costly else None) or weighted.evaluate(
                fit.law
            )
            if fit.failure is not None or screenings == _SCREENINGS:
                return weighted, fit, evaluation
            found = wild_rows(evaluation.errors, objective.row_weights, objective.rows)
            if earlier is None and not len(wild) and objective.sample(0) is objective:
                found = np.union1d(found, hidden_rows(evaluation, fit.noise, objective.rows))
            if np.array_equal(found, wild):
                return weighted, fit, evaluation
            known[tuple(wild)] = fit
            self.checkpoint.start_again(found)
            if tuple(found) in known:
                self.checkpoint.save("fit", known[tuple(found)])
            earlier, screenings = fit.law, screenings + 1

    def _fit(self, objective: DataObjective, earlier: TrialLaw | None) -> Fit:
        settings, kept = self.settings, self.checkpoint
        fit = kept.saved("fit")
        if fit is None:
            laws, partway = self._first_laws(objective, earlier), kept.saved("search")
            report = partial(self._report, "search")
            if settings.family.least_squares:
                fit = choose_size(objective, laws, settings, Effort(), report)
            else:
                fit = choose_penalty(objective, laws[0], settings, report)
            budgeted = objective.costly or not settings.family.least_squares
            unfinished = budgeted and fit.evaluations.total() >= settings.max_evaluations
            if partway:
                fit = replace(fit, evaluations=fit.evaluations + partway.evaluations)
            if unfinished:
                kept.save("search", fit)
                return replace(fit, failure=out_of_evaluations(settings))
        if fit.failure is not None:
            fit = optimise(objective, fit, settings, partial(self._report, "fit"))
            kept.save("fit", fit)
        return fit

    def _first_laws(self, objective: DataObjective, earlier: TrialLaw | None) -> list[TrialLaw]:
        """A cheap search starts afresh, lest it keep a term that only served a wild row."""
        if partway := self.checkpoint.saved("search"):
            return [partway.law]
        if earlier and objective.costly:
            return [earlier]
        return first_laws(objective, self.start, self.settings)

    def _report(self, stage: str, fit: Fit) -> None:
        self.checkpoint.save(stage, fit)
        doing = "Choosing the size" if stage == "search" else "Fitting"
        counts = f"{len(fit.law.weights)} weights, {fit.evaluations.total()} evaluations"
        self.update(f"{doing}: {counts}, misfit {fit.noise:.2%}", None)
