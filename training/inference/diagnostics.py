"""Whether the residuals hold more than the errors that the fit allowed for.

Two further kinds of random effect are offered to the linearised problem, and the evidence says
whether the data support them: a law of its own for each file or simulation, and a smooth error
along each curve. Those that it supports stay in the posterior, and widen it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rheoexport.training.data.holes import members
from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.outliers import FALSE_ALARM
from rheoexport.training.inference.problem import Problem
from rheoexport.training.sources.noise import Covariance, Effect, Size

_SIGNIFICANT = -2 * math.log(FALSE_ALARM)  # the quantile of χ² for a size and a length
_PROBABLE = -2 * math.log(0.2)  # a gain that outweighs prior odds of one to five
_DISAGREEMENT = Size("disagreement between sources", 0.1, 1e-4, 10.0)


@dataclass(frozen=True)
class Diagnosis:
    """What the residuals hold.

    Args:
        laplace: the linearised problem, with the further effects that the data support.
        declared: in each row, the part of the residual that groups and basal speeds explain.
        systematic: the part that the further effects explain.
        disagree: whether the files or simulations differ significantly from each other.
        misfits: for each source, whether it has a significant error along its curves.
    """

    laplace: Laplace
    declared: np.ndarray
    systematic: np.ndarray
    disagree: bool
    misfits: list[bool]


def diagnose(problem: Problem, laplace: Laplace) -> Diagnosis:
    """For the `problem`, as `laplace` has it at the fit."""
    wider, gain, misfits = *_offered(laplace, _own_laws(problem, laplace), 0.1), []
    further = {x.covariance for x in wider.errors.effects if x.covariance.size == _DISAGREEMENT}
    for k, source in enumerate(problem.sources):
        effects = problem.model_errors(k, laplace.evaluation)
        further |= {effect.covariance for effect in effects}
        if source.is_exact:
            scatter = np.median(wider.whitening.deviations[problem.slices[k]])
            wider, own = _offered(wider, effects, float(scatter))
        else:
            own = replace(wider, errors=wider.errors.without(effects)).tuned().score - wider.score
        misfits.append(own > _SIGNIFICANT)
    declared = np.zeros(problem.size)
    for effect in (x for x in wider.errors.effects if x.covariance not in further):
        declared[effect.rows] -= effect.times(effect.mean(wider.estimate.sizes, wider.pull))
    residuals = wider.evaluation.residuals - wider.errors.shift
    systematic = residuals - declared - wider.whitening.deviations**2 * wider.pull
    return Diagnosis(wider, declared, systematic, gain > _SIGNIFICANT, misfits)


def _own_laws(problem: Problem, laplace: Laplace) -> list[Effect]:
    """For each file or simulation, a factor on the law's stress and a change of its slope."""
    if sum(len(source.rows.parts) for source in problem.sources) < 2:
        return []
    evaluation, scales = laplace.evaluation, laplace.estimate.law.model.scales
    x = ((np.log(evaluation.rates + 1e-300) - scales.log_rate) / scales.half_width).clip(-1, 1)
    design = evaluation.response(np.stack([np.ones_like(x), x], axis=-1))
    parts = [
        own.start + rows
        for source, own in zip(problem.sources, problem.slices, strict=True)
        for rows in members(source.rows.part)
    ]
    return [Effect(x, design[x], Covariance(np.zeros((2, 1)), _DISAGREEMENT)) for x in parts]


def _offered(laplace: Laplace, effects: list[Effect], scale: float) -> tuple[Laplace, float]:
    """The problem with these `effects` if they are probable, and what they gain in the score.

    They are first tried at a few lengths, and at sizes near `scale`. Only if the data prefer one
    of those trials to the problem as it is are all the sizes tuned.
    """
    if not effects:
        return laplace, 0.0
    prior, errors = effects[0].covariance, laplace.errors.adding(effects)
    starts = [{prior.size.name: math.log(share * scale)} for share in (0.02, 0.3, 3.0)]
    if prior.length:
        lengths = np.log(prior.length.usual * np.array([0.1, 0.4, 2.0])).tolist()
        starts = [{prior.size.name: math.log(scale / 4), prior.length.name: x} for x in lengths]
    estimates = [replace(laplace.estimate, sizes={**laplace.estimate.sizes, **x}) for x in starts]
    trials = [replace(laplace, errors=errors, estimate=estimate) for estimate in estimates]
    best = min(trials, key=lambda each: each.score - each.price_of_sizes)
    if best.score - best.price_of_sizes >= laplace.score - laplace.price_of_sizes:
        return laplace, 0.0
    best = best.tuned()
    gain = laplace.score - best.score
    return best if gain > _PROBABLE else laplace, gain
