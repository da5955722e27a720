"""The closure that a sea-ice law was learned with, and the posterior of its fitted numbers."""

from dataclasses import replace

import numpy as np

from rheoexport.aliases import Json
from rheoexport.errors import ConvergenceError, InputError
from rheoexport.format.closure import ClosureGraph, NumberErrors, number_name
from rheoexport.graph.expr import substitute, variable
from rheoexport.graph.sampling import sample_points
from rheoexport.quantities import RATE, Ranges
from rheoexport.training.data.records import stack
from rheoexport.training.inference.posterior import Posterior
from rheoexport.uncertainty import principal_axes

_POINTS = 24  # at which a drawn law tells how its closure differs
_BLUR = 0.05  # of the law's deviation at a point: a drawn law is not exactly linear in its weights
_NOT_KEPT = "The law's file has no closure, so tell its users which one to give: {}"


def learned_closure(posterior: Posterior, ranges: Ranges) -> tuple[Json, list[str]]:
    """Its entry in the provenance, if the simulators had one, and otherwise any cautions.

    Args:
        posterior: that of the finished fit.
        ranges: those of the law.
    """
    try:
        trial = posterior.fit.estimate.trial
        used = [x for source in posterior.problem.sources for x in source.closures(trial)]
    except (ConvergenceError, InputError) as error:
        return {}, [_NOT_KEPT.format(error)]
    closures = [_fitted(closure, blocks, posterior, ranges) for closure, blocks in used]
    if not all(closures[0].same_as(other) for other in closures[1:]):
        return {}, [_NOT_KEPT.format("it was learned with several different ones.")]
    return closures[0].record() if closures else {}, []


def _fitted(
    closure: ClosureGraph, names: dict[str, str], posterior: Posterior, ranges: Ranges
) -> ClosureGraph:
    """With the fitted values of those numbers that have the `names` of unknowns, by label."""
    unknowns = posterior.unknowns
    if not (names and unknowns):
        return closure.fixed()
    inputs = {
        number_name(label): variable(number_name(names[label])) if label in names else x
        for label, x in closure.numbers.items()
    }
    graph = dict(zip(closure.graph, substitute([*closure.graph.values()], inputs), strict=True))
    blocks = [x for x in unknowns.blocks if x.name in names.values()]
    numbers = {x.name: x.value(unknowns.point.trial.logs) for x in blocks}

    points = sample_points(ranges, _POINTS)
    parameters = stack({n: points[n] for n in posterior.fit.law.model.scales.parameters}, _POINTS)
    of_law = unknowns.errors_of_law(points[RATE], parameters)
    own = np.vstack([unknowns.errors_of(x) for x in blocks])
    # Gaussian conditioning on the law's errors, as the regression of one on the other.
    shared, blur = own[:, : of_law.shape[1]], _BLUR * np.linalg.norm(of_law, axis=1) + 1e-9
    covariance = of_law @ of_law.T + np.diag(blur**2)
    slopes = np.linalg.solve(covariance, of_law @ shared.T).T
    left = np.hstack([shared - slopes @ of_law, slopes * blur, own[:, of_law.shape[1] :]])
    errors = NumberErrors(points, slopes, principal_axes(left))
    return replace(closure, graph=graph, numbers=numbers, errors=errors)
