"""Choose the size of a model that has a sparsity penalty in place of a search for its form.

The penalty is raised in stages, and the optimiser follows. Each stage is scored by the Bayesian
information criterion, with the number of weights that the data really fix.
"""

import math
from collections.abc import Callable

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.inference import outliers
from rheoexport.training.inference.lbfgs import ROUNDS, Descent
from rheoexport.training.inference.marginal import Marginal
from rheoexport.training.inference.problem import Estimate, Problem
from rheoexport.training.inference.settings import Settings
from rheoexport.training.inference.solver import Solver
from rheoexport.training.models.protocol import TrialLaw

_SETTLED = 1.0  # a gain in χ² per round that no longer changes which stage is best
_MOST_ROUNDS = 8  # of a stage, once the noise has stopped falling; the best is finished afterwards
_WARM_UP_ROUNDS = 2
_FALLING = 0.9  # the noise is still falling if a round leaves less than this share of it
_HOPELESS = 3.0  # prices: a stage so far behind the best has lost a unit that the data need


def choose_penalty(
    problem: Problem,
    estimate: Estimate,
    settings: Settings,
    report: Callable[[Estimate, int], None],
) -> tuple[Estimate, int]:
    """The estimate at the best of its stages, and the evaluations spent.

    The noise and the outliers are found anew at each stage. If the evaluations run out, the last
    estimate is returned.
    """
    price, spent, best, whole = max(math.log(problem.size), 3.0), 0, None, None
    for model in estimate.law.model.stages():
        estimate = estimate.with_law(TrialLaw(model, estimate.law.weights))
        solution = Solver(problem).solve(estimate, problem.evaluate(estimate, whole))
        marginal = Marginal(problem, solution.laplace)
        here, rounds = marginal.start, _WARM_UP_ROUNDS if model.warming_up else _MOST_ROUNDS
        while rounds:
            noise = marginal.misfit(here)
            descent, left = Descent(marginal, here, noise), settings.max_evaluations - spent - 1
            try:
                settled = descent.round(
                    settings.optimizer, ROUNDS[settings.optimizer], _SETTLED, left
                )
            except ConvergenceError:  # a stronger penalty may lead it clear
                settled = True
            here, spent = descent.best.evaluation, spent + len(descent.history)
            estimate, whole = solution.estimate.with_law(here.law), here.whole
            report(estimate, spent)
            if spent >= settings.max_evaluations:
                return estimate, spent
            rounds = 0 if settled else rounds - (marginal.misfit(here) > _FALLING * noise)
        if model.warming_up:
            continue
        data, penalties = descent.curvatures()
        solver = Solver(problem)
        solution = solver.solve(estimate, whole)
        score = outliers.score(solution.laplace)
        score += price * np.trace(np.linalg.solve(data + penalties, data))
        if best is None or score < best[0]:
            best = score, solution.estimate
        elif score > best[0] + _HOPELESS * price:
            break
    return best[1] if best else estimate, spent
