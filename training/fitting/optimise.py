"""PyTorch's LBFGS, or Adam, on χ² plus the model's penalties."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from rheoexport.errors import ConvergenceError
from rheoexport.training.fitting.variables import Plain, Split, Variables, Whitened
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import Evaluation, Objective

ADAM_RATE = 0.01
"""Adam's first learning rate: the best of those that benchmarks/optimisers.py tries."""
_ADAM_CUTS = 3  # Adam has converged only once three ever smaller rates have gained nothing either
_WHITENED_ROUND = 12  # evaluations, after which the Gauss–Newton matrix is out of date
_STALLED = 1 / 3  # a line search that only backs away from a bad step fails less often than this
_HISTORY = 30  # LBFGS's memory: more gains a network nothing, and slows each step
_PRUNING_CUTS = np.geomspace(1e-5, 1e-1, 9)  # weights are of order one, so none above is idle


@dataclass(frozen=True)
class Point:
    """`value` is the whole loss; `smooth` and its `gradient` leave out the ℓ1 penalty."""

    evaluation: Evaluation
    value: float
    smooth: float
    gradient: np.ndarray

    @property
    def law(self) -> TrialLaw:
        return self.evaluation.law


class Descent:
    """Minimise Σ (residual / noise)² plus the penalties, a round at a time.

    It keeps the `best` point seen, and in `history` the loss of every evaluation, NaN if it failed.
    """

    def __init__(
        self,
        objective: Objective,
        start: Evaluation,
        noise: float,
        report: Callable[[Point], None] = lambda point: None,
        adam_rate: float = ADAM_RATE,
    ) -> None:
        self._objective, self._noise, self._report = objective, noise, report
        self._chi_square_per_misfit = objective.size / noise**2
        self._sparsity = start.law.model.sparsity(self._chi_square_per_misfit)
        self._adam_rate, self._adam_cuts = adam_rate, 0
        self._advance: Callable[[int], None] | None = None
        self.best = self._point(start)
        self.history = [self.best.value]

    def _point(self, evaluation: Evaluation) -> Point:
        law, residuals = evaluation.law, evaluation.residuals
        penalty, by_weight = law.model.penalty(law.weights, self._chi_square_per_misfit)
        smooth = float(residuals @ residuals) / self._noise**2 + penalty
        gradient = evaluation.gradient() / self._noise**2 + by_weight
        if not (math.isfinite(smooth) and np.isfinite(gradient).all()):
            raise ConvergenceError("the loss is not finite.")
        value = smooth + self._sparsity * float(np.abs(law.weights).sum())
        return Point(evaluation, value, smooth, gradient)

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

    def _start(self, optimizer: str, variables: Variables) -> Callable[[int], None]:
        """A fresh optimiser, as a function that spends so many evaluations."""
        z = torch.tensor(variables.start, requires_grad=True)

        def closure() -> float:
            now = z.detach().numpy()
            point, best = self._visit(variables.weights(now)), self.best
            # A failed solve is a finite wall, which the line search backs away from.
            wall = best.value + abs(best.value) + 1, np.zeros_like(best.gradient)
            value, gradient = variables.loss(
                now, *(point.smooth, point.gradient) if point else wall
            )
            z.grad = torch.tensor(gradient)
            return value

        def adam_steps(count: int) -> None:
            for _ in range(count):
                adam.step(closure)

        def lbfgs_steps(count: int) -> None:
            lbfgs.param_groups[0].update(max_iter=count, max_eval=count)
            lbfgs.step(closure)

        if optimizer == "adam":
            adam = torch.optim.Adam([z], lr=self._adam_rate / 3**self._adam_cuts)
            return adam_steps
        lbfgs = torch.optim.LBFGS([z], history_size=_HISTORY, line_search_fn="strong_wolfe")
        return lbfgs_steps

    def round(
        self,
        optimizer: str,
        length: int,
        tolerance: float,
        hessian: np.ndarray | None = None,
        budget: int | None = None,
    ) -> bool:
        """Spend about `length` evaluations, and say whether less than `tolerance` was left to gain.

        Given the Gauss–Newton `hessian`, that is often known without an evaluation. A round that
        the `budget` cuts short cannot tell. One that gains nothing because its solves fail has
        stalled, and raises `ConvergenceError`.
        """
        before, first, weights = self.best, len(self.history), self.best.law.weights
        if hessian is not None:
            whitened = Whitened(weights, before.gradient, hessian)
            if whitened.expected_gain < tolerance:
                return True
            if optimizer == "lbfgs":
                self._advance, length = (
                    self._start(optimizer, whitened),
                    min(length, _WHITENED_ROUND),
                )
        if self._advance is None:
            variables = Split(weights, self._sparsity) if self._sparsity else Plain(weights)
            self._advance = self._start(optimizer, variables)
        allowed = length if budget is None else min(length, budget)
        if allowed:
            self._advance(allowed)
        cut_short = allowed < length and len(self.history) - first >= allowed
        if cut_short or before.value - self.best.value >= tolerance:
            return False
        if optimizer == "adam" and self._adam_cuts < _ADAM_CUTS:
            self._adam_cuts, self._advance = self._adam_cuts + 1, None
            return False
        if np.isnan(self.history[first:]).sum() > _STALLED * (len(self.history) - first):
            raise ConvergenceError("it stalled where the flow cannot be solved with a better law")
        return True

    def prune(self) -> None:
        """Set to zero the small weights whose ℓ1 penalty is more than they gain."""
        weights = self.best.law.weights
        counts = {int((np.abs(weights) < cut).sum()): cut for cut in _PRUNING_CUTS}
        for cut in counts.values() if self._sparsity else ():
            self._visit(np.where(np.abs(weights) < cut, 0.0, weights))
