"""The laws that a fit begins from."""

import warnings
from dataclasses import replace

import numpy as np

from rheoexport.errors import ConvergenceError, InputError
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.records import StressData, stack
from rheoexport.training.fitting.fit import choose_size
from rheoexport.training.fitting.optimise import Descent
from rheoexport.training.fitting.search import Effort, Search
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.models.convex import Convex
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Stresses
from rheoexport.training.objectives.protocol import DataObjective
from rheoexport.training.objectives.stress import StressObjective

_CLOSE_ENOUGH = 0.02  # a start is imitated to this error in stress, which keeps its model small
_IMITATION = Effort(patience=0, families=())  # the data will choose the family
_SHORT_FIT = 40  # evaluations, in which a network takes on the shape of some stresses
_SHORT_FIT_NOISE = 0.02  # as close as a start need be


def check_start(start: Law | StressData, units: dict[str, str]) -> None:
    """Refuse a start that has other units than the data, or a parameter that they lack."""
    for name in ("stress", *start.parameters):
        if units.get(name) != start.units[name]:
            found = f"[{units[name]}]" if name in units else "missing"
            raise InputError(
                f"the start has {name} in [{start.units[name]}], and in the data it is {found}. "
                "Start from a law with the data's units and parameters."
            )


def first_laws(
    objective: DataObjective, start: Law | StressData | None, settings: Settings
) -> list[TrialLaw]:
    """The model's imitation of the user's `start`, or else its own guesses from the data.

    A model that Gauss–Newton steps cannot fit begins, as in the paper, with a short fit to
    stresses. For velocity data these are the stresses of the power law that fits them best.
    """
    family, guess = settings.family, objective.sample(settings.seed).rough_stresses()
    if not family.least_squares and not objective.measures_stress:
        guess = _power_law_stresses(objective, guess, settings)
    if start is not None:
        law = _imitation(_stresses_of(start, guess), settings)
        if objective.costly or Search(objective.sample(settings.seed)).judge(law):
            return [law]
        message = "the flow cannot be solved with the start, so the fit begins from the data alone."
        warnings.warn(message, stacklevel=4)
    if family.least_squares:
        return family.starts(guess, settings.options)
    return [_imitation(guess, settings)]


def _imitation(target: Stresses, settings: Settings) -> TrialLaw:
    objective = StressObjective.of_points(target).sample(settings.seed)
    starts = settings.family.starts(target, settings.options)
    if settings.family.least_squares:
        return choose_size(objective, starts, settings, _IMITATION, floor=_CLOSE_ENOUGH).law
    descent = Descent(objective, objective.evaluate(starts[0]), _SHORT_FIT_NOISE)
    descent.round("lbfgs", _SHORT_FIT, tolerance=0.0)
    return descent.best.law


def _power_law_stresses(objective: DataObjective, guess: Stresses, settings: Settings) -> Stresses:
    """The stresses of the best single power law, over the strain rates of its flow."""
    best = Search(objective).best_of(Convex.starts(guess, settings.options))
    if best is None:
        raise ConvergenceError("no starting law gave a solution. Check the data's units.")
    scales = replace(guess.scales, ranges=best.evaluation.ranges(best.noise))
    own = best.law.stresses(scales, guess.parameters)
    return replace(own, scales=replace(scales, log_stress=float(np.log(own.stresses).mean())))


def _stresses_of(start: Law | StressData, guess: Stresses) -> Stresses:
    """The start as points, with the scales and the parameters of the data."""
    scales = guess.scales
    if isinstance(start, StressData):
        middles = {n: np.full(len(start), np.mean(scales.ranges[n])) for n in scales.parameters}
        parameters = stack(middles | dict(start.parameters), len(start))
        return Stresses(scales, start.strain_rate, parameters, start.stress)
    rates, parameters = scales.spread_rates(guess.parameters)
    columns = dict(zip(scales.parameters, parameters.T, strict=True))
    stresses = start.file.run("stress", {RATE: rates} | {n: columns[n] for n in start.parameters})
    return Stresses(scales, rates, parameters, stresses)
