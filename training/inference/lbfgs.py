"""PyTorch's LBFGS, or Adam, on χ² plus the model's penalties.

The loss is far stiffer in some directions than in others, and LBFGS alone stalls long before the
optimum. So it works in variables scaled by the Gauss–Newton matrix, which is renewed every few
evaluations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from rheoexport.errors import ConvergenceError
from rheoexport.training.inference.marginal import Marginal, Whitened
from rheoexport.training.inference.preconditioning import Preconditioned
from rheoexport.training.inference.settings import Settings
from rheoexport.training.models.protocol import TrialLaw

ADAM_RATE = 0.01
"""Adam's first learning rate: near the best for stresses. Cuts reach the best for velocities."""
ROUNDS = {"lbfgs": 32, "adam": 100}
"""Evaluations: a network gains in fits and starts, so a shorter round would stop early."""
_LONG_TABLE_ROUND = 8  # its sample has been fitted already, and each evaluation takes seconds
_TOLERANCE = 0.1  # in χ²: the weights are then within a third of their deviation of the optimum
_NOISE_DRIFT = 0.1  # in log noise: a smaller change of the penalties' weight is not worth a restart
_ADAM_CUTS = 3  # Adam has converged only once three ever smaller rates have gained nothing either
_RENEWAL = 12  # evaluations, after which the Gauss–Newton matrix is out of date
_NETWORK_RENEWAL = 4  # a network's valleys bend much sooner
_FIRST_DAMPING = 20.0  # in χ², added to a network's matrix: holds a step to a fraction of a weight
_STALLED = 1 / 3  # a line search that only backs away from a bad step fails less often than this
_PRUNING_LOSS = 0.1  # in χ²: weights that gain less than this together are idle


@dataclass(frozen=True)
class Point:
    """`value` is the whole loss."""

    evaluation: Whitened
    value: float
    gradient: np.ndarray

    @property
    def law(self) -> TrialLaw:
        return self.evaluation.law


class Descent:
    """Minimise Σ (residual / noise)² plus the penalties, a round at a time.

    It keeps the `best` point seen, and in `history` the loss of every evaluation, NaN if it failed.
    A `sample` of the rows may stand for all of them in the Gauss–Newton matrix.
    """

    def __init__(
        self,
        objective: Marginal,
        start: Whitened,
        noise: float,
        report: Callable[[Point], None] = lambda point: None,
        adam_rate: float = ADAM_RATE,
        sample: Marginal | None = None,
    ) -> None:
        self._objective, self._noise, self._report = objective, noise, report
        self._sample = sample or objective
        self._chi_square_per_misfit = objective.size / noise**2
        self._adam_rate, self._adam_cuts = adam_rate, 0
        self._adam: Callable[[], object] | None = None
        self._damping = 0.0 if start.law.model.least_squares else _FIRST_DAMPING
        self.best = self._point(start)
        self.history = [self.best.value]

    def _point(self, evaluation: Whitened) -> Point:
        law, residuals = evaluation.law, evaluation.residuals
        penalty, by_weight = law.model.penalty(law.weights, self._chi_square_per_misfit)
        value = float(residuals @ residuals) / self._noise**2 + penalty
        gradient = evaluation.gradient(2 * residuals / self._noise**2) + by_weight
        for each in self._objective.penalties:
            own = each.residuals(law)
            value, gradient = value + own @ own, gradient + 2 * own @ each.jacobian(law)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            raise ConvergenceError("the loss is not finite.")
        return Point(evaluation, value, gradient)

    def _visit(self, weights: np.ndarray) -> Point | None:
        best = self.best
        if np.array_equal(weights, best.law.weights):
            return best
        try:
            with np.errstate(all="ignore"):
                point = self._point(self._objective.evaluate(best.law.at(weights), best.evaluation))
        except ConvergenceError:
            self.history.append(math.nan)
            return None
        self.history.append(point.value)
        if point.value < best.value:
            self.best = point
            self._report(point)
        return point

    def _loss(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """A failed solve is a finite wall, which the line search backs away from."""
        if np.isfinite(weights).all() and (point := self._visit(weights)):
            return point.value, point.gradient
        return self.best.value + abs(self.best.value) + 1, np.zeros_like(weights)

    def curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss–Newton matrices of χ² and of the penalties, at the best point."""
        here, law, sample = self.best.evaluation, self.best.law, self._sample
        design = (here if sample is self._objective else sample.evaluate(law)).jacobian()
        factor = 2 * self._chi_square_per_misfit / sample.size
        penalties = law.model.curvature(law.weights, self._chi_square_per_misfit)
        for slopes in (each.jacobian(law) for each in self._objective.penalties):
            penalties = penalties + 2 * slopes.T @ slopes
        return factor * design.T @ design, penalties

    def _preconditioned(self) -> Preconditioned:
        weights = self.best.law.weights
        hessian = np.add(*self.curvatures()) + self._damping * np.eye(len(weights))
        return Preconditioned(weights, self.best.gradient, hessian)

    def _lbfgs(self, variables: Preconditioned, count: int) -> None:
        """Spend about `count` evaluations. The damping follows the success of the first step."""
        z = torch.zeros(len(self.best.gradient), dtype=torch.float64, requires_grad=True)
        before, first = self.best.value, len(self.history)

        def closure() -> float:
            value, gradient = variables.loss(*self._loss(variables.weights(z.detach().numpy())))
            z.grad = torch.tensor(gradient)
            return value

        lbfgs = torch.optim.LBFGS(
            [z], max_iter=count, max_eval=count, line_search_fn="strong_wolfe"
        )
        lbfgs.step(closure)
        if len(self.history) > first:
            self._damping *= 1 / 3 if self.history[first] < before else 6

    def _adam_step(self) -> Callable[[], object]:
        """Adam moves every variable about as far, so a weight with a narrow prior is scaled."""
        law = self.best.law
        units = np.minimum(law.model.deviations(law.weights), 1.0)
        z = torch.tensor(law.weights / units, requires_grad=True)
        adam = torch.optim.Adam([z], lr=self._adam_rate / 3**self._adam_cuts)

        def closure() -> float:
            value, gradient = self._loss(units * z.detach().numpy())
            z.grad = torch.tensor(units * gradient)
            return value

        return lambda: adam.step(closure)

    def round(
        self, optimizer: str, length: int, tolerance: float, budget: int | None = None
    ) -> bool:
        """Spend about `length` evaluations, and say whether less than `tolerance` was left to gain.

        For a least-squares model that is often known without an evaluation. A round that the
        `budget` cuts short cannot tell. One that gains nothing because its solves fail has
        stalled, and raises `ConvergenceError`.
        """
        before, first = self.best, len(self.history)
        variables = self._preconditioned() if before.law.model.least_squares else None
        if variables and variables.expected_gain < tolerance:
            return True
        if variables and optimizer == "lbfgs":
            length = min(length, _RENEWAL)
        allowed = length if budget is None else min(length, budget)
        if optimizer == "adam":
            self._adam = self._adam or self._adam_step()
            for _ in range(allowed):
                self._adam()
        elif variables and allowed:
            self._lbfgs(variables, allowed)
        else:
            for spent in range(0, allowed, _NETWORK_RENEWAL):
                self._lbfgs(self._preconditioned(), min(_NETWORK_RENEWAL, allowed - spent))
        cut_short = allowed < length and len(self.history) - first >= allowed
        if cut_short or before.value - self.best.value >= tolerance:
            return False
        if optimizer == "adam" and self._adam_cuts < _ADAM_CUTS:
            self._adam_cuts, self._adam = self._adam_cuts + 1, None
            return False
        if np.isnan(self.history[first:]).sum() > _STALLED * (len(self.history) - first):
            raise ConvergenceError("it stalled where the flow cannot be solved with a better law")
        return True

    def prune(self, loss: float) -> None:
        """Set to zero the small weights that together gain less than this `loss`."""
        whole = self.best
        for weights in whole.law.model.pruned(whole.law.weights):
            point = self._visit(weights)
            if point and point.value < whole.value + loss:
                self.best = point
                return


def minimise(
    marginal: Marginal,
    settings: Settings,
    sample: Marginal | None = None,
    report: Callable[[TrialLaw, int], None] = lambda law, evaluations: None,
    slack: float = 1.0,
    pruning_loss: float = _PRUNING_LOSS,
) -> tuple[TrialLaw, int, str | None]:
    """The best law from the `marginal`'s start, the evaluations spent, and why it did not converge.

    A network's penalties are weighed against its own misfit, so for it the noise follows that.
    If its law would fail validation, training goes on with heavier penalties.

    Args:
        marginal: the problem.
        settings: the optimiser, and its budget.
        sample: of the rows, if they are too many for a Gauss–Newton matrix.
        report: is told of each better law, and of the evaluations so far.
        slack: a factor on the gain of a round that is too small to count.
        pruning_loss: in χ². Small weights that together gain less are set to zero at the end.
    """
    least_squares, spent = marginal.start.law.model.least_squares, 0
    noise = marginal.scatter if least_squares else marginal.misfit(marginal.start)
    length = ROUNDS[settings.optimizer] if sample is None else _LONG_TABLE_ROUND
    rows = (sample or marginal).size

    def count() -> int:
        return spent + len(descent.history)

    def descent_from(start: Whitened) -> Descent:
        return Descent(marginal, start, noise, lambda x: report(x.law, count()), sample=sample)

    descent = descent_from(marginal.start)
    while (left := settings.max_evaluations - count()) >= 0:
        # Past a sample, a gain counts for each sampled row. A network stops at one row's share.
        size = (
            _TOLERANCE * marginal.size if least_squares else max(descent.best.value, marginal.size)
        )
        try:
            settled = descent.round(settings.optimizer, length, slack * size / rows, left)
        except ConvergenceError as error:
            return descent.best.law, count(), str(error)
        misfit = marginal.misfit(descent.best.evaluation)
        if not least_squares and abs(math.log(misfit / noise)) > _NOISE_DRIFT:
            noise, spent = misfit, count()
            descent = descent_from(descent.best.evaluation)
        elif settled:
            descent.prune(pruning_loss)
            law = descent.best.law
            if (stricter := law.model.stricter(law.weights)) is None:
                return law, count(), None
            spent, near = count(), descent.best.evaluation
            descent = descent_from(marginal.evaluate(TrialLaw(stricter, law.weights), near))
        elif count() >= settings.max_evaluations:
            break
    return descent.best.law, count(), settings.out_of_evaluations
