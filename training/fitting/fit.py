"""Fit a model to an objective: choose its size, then let the optimiser finish."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from rheoexport.errors import ConvergenceError
from rheoexport.training.fitting.contest import best_form
from rheoexport.training.fitting.limits import Limits
from rheoexport.training.fitting.optimise import Descent, Point
from rheoexport.training.fitting.search import NOISE_FLOOR, Candidate, Effort, Search, noise_of
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.fitting.trust_region import WORTH_A_SOLVE, TrustRegion
from rheoexport.training.models import AUTO, FALLBACK, name_of
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import CannotStartError, DataObjective, Evaluation

_TOLERANCE = 0.01  # in χ²: the weights are then within a tenth of their deviation of the optimum
ROUNDS = {"lbfgs": 32, "adam": 100}
"""Evaluations: a network gains in fits and starts, so a shorter round would stop early."""
_LONG_TABLE_ROUND = 8  # its sample has been fitted already, and each evaluation takes seconds
_NOISE_DRIFT = 0.1  # in log noise: a smaller change of the penalties' weight is not worth a restart
_HELD_BACK = (
    "The data ask for a richer law, but the simulation does not converge with it from its own "
    "first guess. The simpler law is kept; a more robust solver would allow more."
)
_MAY_BE_ERROR = (
    "These velocities are followed best by a free-form law, which can follow an error in them as "
    "well. Before you trust its bends, compare the fits of --model mechanisms and --model convex."
)


@dataclass(frozen=True)
class Fit:
    """A law, and how it was reached.

    `noise` is the weighted rms misfit by which χ² is measured. `evaluations` counts those of the
    loss, by method. `failure` says why the fit has not converged, and is None once it has.
    `rivals` are laws of other forms that fit nearly as well. A fit with unknowns brings its own
    `limits`, and `cautions` on them.
    """

    law: TrialLaw
    noise: float
    evaluations: Counter[str] = field(default_factory=Counter)
    failure: str | None = "it was not finished"
    notes: tuple[str, ...] = ()
    evaluation: Evaluation | None = None
    rivals: tuple[TrialLaw, ...] = ()
    limits: Limits | None = None
    cautions: tuple[str, ...] = ()


Report = Callable[[Fit], None]


def choose_size(
    objective: DataObjective,
    starts: list[TrialLaw],
    settings: Settings,
    effort: Effort,
    report: Report = lambda fit: None,
    floor: float = NOISE_FLOOR,
) -> Fit:
    """The best law that Gauss–Newton steps and changes of form reach from any of the `starts`."""
    sample = objective.sample(settings.seed)
    search = Search(sample, floor)

    def as_fit(best: Candidate) -> Fit:
        counted = Counter({"gauss-newton": search.evaluations})
        evaluation = best.evaluation if sample is objective else None
        return Fit(best.law, best.noise, counted, evaluation=evaluation)

    first = search.judge(starts[0]) if objective.costly else search.best_of(starts)
    if first is None:
        raise ConvergenceError("no starting law gave a solution. Check the data's units.")
    if not objective.costly:
        best = best_form(search, first, settings, effort, lambda best: report(as_fit(best)))
        unasked = settings.model == AUTO and name_of(best.law.model) == FALLBACK
        notes = (_MAY_BE_ERROR,) * (unasked and not objective.measures_stress)
        return replace(as_fit(best), notes=notes, rivals=search.rivals(best))
    # A simulator has errors of its own, and a free-form law would hide them from the verdict.
    effort = replace(effort, families=tuple(name for name in effort.families if name != FALLBACK))
    region = TrustRegion(objective, search, settings, lambda x: report(as_fit(x)))
    fit = as_fit(region.run(first, effort))
    return replace(fit, notes=(_HELD_BACK,) * region.held_back, rivals=region.rivals)


def optimise(
    objective: DataObjective, fit: Fit, settings: Settings, report: Report = lambda fit: None
) -> Fit:
    """Take the weights to the optimum with LBFGS or Adam, on all the rows."""
    sample = objective.sample(settings.seed)
    finished = _minimise(objective, sample, fit, settings, report)
    if finished.failure is None:
        try:
            objective.confirm(finished.law)
        except CannotStartError as error:
            return replace(finished, failure=str(error))
    return finished


def _minimise(
    objective: DataObjective, sample: DataObjective, fit: Fit, settings: Settings, report: Report
) -> Fit:
    """Rounds of the optimiser. The noise follows the misfit, and with it the penalties' weight."""
    noise, spent = fit.noise, 0
    length = ROUNDS[settings.optimizer] if sample is objective else _LONG_TABLE_ROUND

    def as_fit(best: Point, failure: str | None = fit.failure) -> Fit:
        counted = fit.evaluations + Counter({settings.optimizer: spent + len(descent.history)})
        return Fit(best.law, noise, counted, failure, fit.notes, best.evaluation, fit.rivals)

    def descent_from(start: Evaluation) -> Descent:
        return Descent(objective, start, noise, lambda best: report(as_fit(best)), sample=sample)

    try:
        descent = descent_from(fit.evaluation or objective.evaluate(fit.law))
    except ConvergenceError as error:
        raise ConvergenceError(f"the fit could not start: {error}") from None
    while (left := settings.max_evaluations - spent - len(descent.history)) >= 0:
        tolerance = _tolerance(objective, sample, descent.best)
        try:
            settled = descent.round(settings.optimizer, length, tolerance, left)
        except ConvergenceError as error:
            return as_fit(descent.best, str(error))
        misfit = noise_of(descent.best.evaluation, objective.size)
        if abs(math.log(misfit / noise)) > _NOISE_DRIFT:
            noise, spent = misfit, spent + len(descent.history)
            descent = descent_from(descent.best.evaluation)
        elif settled:
            descent.prune()
            return as_fit(descent.best, None)
        elif spent + len(descent.history) >= settings.max_evaluations:
            break
    return as_fit(descent.best, out_of_evaluations(settings))


def _tolerance(objective: DataObjective, sample: DataObjective, here: Point) -> float:
    """The gain in χ² that is too small to go on for. Past the sample, it counts per sampled row."""
    if objective.costly:
        return WORTH_A_SOLVE
    if here.law.model.least_squares:
        return _TOLERANCE * objective.size / sample.size
    return max(here.value, objective.size) / sample.size  # one row's share of the loss


def out_of_evaluations(settings: Settings) -> str:
    return f"it used up its {settings.max_evaluations} evaluations; allow it more"
