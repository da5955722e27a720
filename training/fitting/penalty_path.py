"""Choose the size of a model that has a sparsity penalty in place of a size search.

The penalty is raised in stages, and the optimiser follows. Each stage is scored by the criterion of
the size search, with the number of weights that the data really fix.
"""

import math
from collections import Counter

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.fitting.fit import ROUNDS, Fit, Report
from rheoexport.training.fitting.optimise import Descent
from rheoexport.training.fitting.search import noise_of, price_of
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import DataObjective

_SETTLED = 1.0  # a gain in χ² per round that no longer changes which stage is best
_MOST_ROUNDS = 8  # of a stage, once the noise has stopped falling; the best is finished afterwards
_WARM_UP_ROUNDS = 2
_FALLING = 0.9  # the noise is still falling if a round leaves less than this share of it
_HOPELESS = 3.0  # prices: a stage so far behind the best has lost a unit that the data need


def choose_penalty(
    objective: DataObjective, law: TrialLaw, settings: Settings, report: Report
) -> Fit:
    """The law at the best of its stages; or the last reached, if the evaluations run out."""
    sample, spent = objective.sample(settings.seed), 0
    price, best, here = price_of(sample.size), None, sample.evaluate(law)

    def as_fit(law: TrialLaw, noise: float) -> Fit:
        return Fit(law, noise, Counter({settings.optimizer: spent}))

    for model in law.model.stages():
        here = sample.evaluate(TrialLaw(model, here.law.weights), here)
        rounds = _WARM_UP_ROUNDS if model.warming_up else _MOST_ROUNDS
        while rounds:
            noise = noise_of(here, sample.size)
            descent, left = Descent(sample, here, noise), settings.max_evaluations - spent - 1
            try:
                settled = descent.round(
                    settings.optimizer, ROUNDS[settings.optimizer], _SETTLED, left
                )
            except ConvergenceError:  # a stronger penalty may lead it clear
                settled = True
            here, spent = descent.best.evaluation, spent + len(descent.history)
            report(as_fit(here.law, noise))
            if spent >= settings.max_evaluations:
                return as_fit(here.law, noise)
            rounds = 0 if settled else rounds - (noise_of(here, sample.size) > _FALLING * noise)
        if model.warming_up:
            continue
        data, penalties = descent.curvatures()
        noise, fixed = (
            noise_of(here, sample.size),
            np.trace(np.linalg.solve(data + penalties, data)),
        )
        score = 2 * sample.size * math.log(noise) + price * fixed
        if best is None or score < best[0]:
            best = score, here.law, noise
        elif score > best[0] + _HOPELESS * price:
            break
    return as_fit(*best[1:]) if best else as_fit(here.law, noise)
