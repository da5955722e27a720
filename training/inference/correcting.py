"""Fit through a coarse mesh, with its prediction corrected by a few solves on a finer one.

The difference δ = F_fine(θ) − F_coarse(θ) is found at the latest estimate and added to the coarse
prediction, and the fit is repeated. Once θ stops moving, the residuals are those of the fine mesh,
though only the coarse one was ever differentiated. This is defect correction.
"""

from dataclasses import replace

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.law import Law
from rheoexport.progress import Update
from rheoexport.training.data.records import StressData
from rheoexport.training.inference.checkpoint import FIRST, Checkpoint
from rheoexport.training.inference.fit import Fitter
from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.law_prior import log_n
from rheoexport.training.inference.problem import Estimate, Problem
from rheoexport.training.inference.result import Fit
from rheoexport.training.inference.settings import Settings
from rheoexport.training.inference.solver import Solver, slack_for
from rheoexport.training.inference.start import first_laws
from rheoexport.training.sources.correction import Correction

_ROUNDS = 6  # of the first form, each with one fine solve
_WHOLE_FITS = 2  # each of which may choose another form, and so need another correction
_ITERATIONS = 8  # in a round: the next correction will move the optimum anyway
_SETTLED = 4.0  # the χ² of a step that is within the 95 % interval of one constant
_UNSETTLED = (
    "The correction by the fine mesh had not settled after {} fine solves. Its last change widens "
    "the intervals, but the law may be further off. Make the coarse mesh finer."
)


def corrected_fit(
    problem: Problem,
    start: Law | StressData | None,
    settings: Settings,
    kept: Checkpoint,
    update: Update,
) -> Fit:
    """As `Fitter.run`, with the correction settled if the problem has a finer mesh.

    Args:
        problem: its last source is left with the correction that the fit has used.
        start: the user's law to start from, if any.
        settings: the model and the limit on evaluations.
        kept: holds the best estimate and the correction, and may resume both.
        update: shows the progress.
    """
    source = problem.sources[-1]
    if not source.has_finer_mesh:
        return Fitter(problem, start, settings, kept, update).run()
    corrector = _Corrector(problem, settings, kept, update)
    source.correction = kept.correction
    if source.correction is None or not source.correction.mimic.any():
        if saved := kept.saved(FIRST):
            corrector.settle(saved.estimate)
        else:
            corrector.settle(problem.first_estimate(first_laws(problem, start, settings)[0]))
    for left in reversed(range(_WHOLE_FITS)):
        fit = Fitter(problem, start, settings, kept, update).run()
        if fit.failure:
            return fit
        laplace = Solver(problem).linearise(fit.estimate)
        if corrector.has_settled(laplace):
            break
        before, after = source.correction, corrector.correction_at(laplace)
        assert before
        change = after.shift - before.shift
        if not _matters(problem, laplace, change):  # the fit stands, with the correction it had
            source.correction = replace(before, solves=after.solves)
            break
        source.correction = replace(_with_mimic(after, laplace), unsettled=change * (not left))
        kept.restart(fit.estimate, source.correction)
    else:
        fit = Fitter(problem, start, settings, kept, update).run()
    assert source.correction
    if source.correction.unsettled.any():
        return replace(fit, notes=(*fit.notes, _UNSETTLED.format(source.correction.solves)))
    return fit


def _matters(problem: Problem, laplace: Laplace, change: np.ndarray) -> bool:
    """Whether this `change` of the last source's residuals would move the fit noticeably.

    That is the fall of χ² by which the weights and the unknowns could make up for it.
    """
    change = np.pad(change, (problem.slices[-1].start, 0))
    held, free = laplace.given_unknowns(change), laplace.whitening(change)
    gain = held @ held - free @ free + np.sum((free @ laplace.explained) ** 2)
    return bool(gain > _SETTLED * slack_for(laplace.estimate))


def _with_mimic(correction: Correction, laplace: Laplace) -> Correction:
    columns = laplace.evaluation.parts[-1].by_constant()
    mimic = columns @ np.linalg.lstsq(columns, correction.shift, rcond=None)[0]
    return replace(correction, mimic=mimic)


class _Corrector:
    """Renews the correction of a problem's last source."""

    def __init__(
        self, problem: Problem, settings: Settings, kept: Checkpoint, update: Update
    ) -> None:
        self._problem, self._source = problem, problem.sources[-1]
        self._settings, self._kept, self._update = settings, kept, update

    def settle(self, estimate: Estimate) -> None:
        """Fit the form of this `estimate` and correct it in turn, until the fit stops moving.

        With an unknown field n is held, since the joint optimum of both is biased.
        """
        has_field = any(block.unknown.is_field for block in self._problem.unknowns)
        held = log_n(estimate.law) if has_field else None
        solver = Solver(self._problem, held, slack=slack_for(estimate))
        for left in reversed(range(_ROUNDS + 1)):
            self._update("Fitting with the correction by the fine mesh", None)
            laplace = solver.solve(estimate, iterations=_ITERATIONS).laplace
            estimate = laplace.estimate
            spent = self._problem.solves["firedrake"] >= self._settings.max_evaluations
            if self.has_settled(laplace) or ((spent or not left) and self._source.correction):
                break
            self._source.correction = self.correction_at(laplace)
            self._kept.restart(estimate, self._source.correction)
        assert self._source.correction
        self._source.correction = _with_mimic(self._source.correction, laplace)
        self._kept.restart(estimate, self._source.correction)

    def has_settled(self, laplace: Laplace) -> bool:
        """Whether the fit is still so near to where the correction was found that it holds."""
        if (correction := self._source.correction) is None:
            return False
        moved = laplace.evaluation.parts[-1].residuals - correction.shift - correction.coarse
        return not _matters(self._problem, laplace, moved)

    def correction_at(self, laplace: Laplace) -> Correction:
        """From a solve on the fine mesh at this estimate."""
        before, residuals = self._source.correction, laplace.evaluation.parts[-1].residuals
        coarse, solves = (residuals - before.shift, before.solves) if before else (residuals, 0)
        self._update(f"Solving on the fine mesh: solve {solves + 1}", None)
        shift = self._source.finer_less_own(laplace.estimate.trial)
        if not np.isfinite(shift).all():
            raise ConvergenceError("the prediction on the fine mesh is not finite.")
        return Correction(shift, coarse, 0 * shift, 0 * shift, solves + 1)
