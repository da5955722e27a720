"""The error of a fit that a correction by a finer mesh may have left.

Part of a mesh's error looks like another law, so no data can show it. Its size is judged from how
far the correction has moved the fit. It is added to the posterior, and does not change the fit.
"""

from dataclasses import replace

import numpy as np

from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.problem import Problem
from rheoexport.training.models.protocol import TrialLaw

_NEGLIGIBLE = 1e-3  # of the largest singular value, in units of the weights' priors


def mesh_errors(problem: Problem, laplace: Laplace) -> np.ndarray:
    """A column of one standard deviation for each such error; none without a correction.

    The rows are the law's weights and then the unknowns' logs.

    Args:
        problem: whose last source may have a correction.
        laplace: the problem linearised at the fit, with the weights free.
    """
    columns = [np.zeros((len(laplace.estimate.trial.vector), 0))]
    if correction := problem.sources[-1].correction:
        own = [replace(correction.effect, rows=correction.effect.rows + problem.slices[-1].start)]
        plain = replace(laplace, errors=laplace.errors.without(own))
        for doubt in correction.doubts:
            shift = plain.errors.shift + np.pad(doubt, (problem.slices[-1].start, 0))
            moved = replace(plain, errors=replace(plain.errors, shift=shift))
            columns.append((moved.optimum.vector - plain.optimum.vector)[:, None])
    return np.hstack(columns)


def carried_over(errors: np.ndarray, law: TrialLaw, other: TrialLaw) -> np.ndarray:
    """The changes of an `other` law's weights that change log ψ as `errors` of this `law`'s do."""
    if other is law:
        return errors
    if not errors.size:
        return np.zeros((len(other.weights), 0))
    rates, parameters = law.model.scales.spread_rates()
    own, others = (
        x.model.sensitivities(x.weights, rates[:, None], parameters)[:, 0] for x in (law, other)
    )
    prior = other.model.deviations(other.weights)
    found = np.linalg.lstsq(others * prior, own @ errors, rcond=_NEGLIGIBLE)[0]
    return np.asarray(prior[:, None] * found)
