"""The one optimisation loop: PyTorch's LBFGS, or Adam, on any objective in units of χ²."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch

from rheoexport.errors import ConvergenceError

Objective = Callable[[torch.Tensor], torch.Tensor]
_ADAM_RATE = 0.01


@dataclass
class Minimiser:
    """Keeps the best weights seen, and the value and gradient norm of every evaluation.

    It works in rounds, and has converged when a round gains less than `tolerance`. Given the
    Gauss–Newton `curvature`, each round is a fresh LBFGS in variables that make it the identity.
    """

    objective: Objective
    weights: np.ndarray
    tolerance: float
    curvature: Callable[[np.ndarray], np.ndarray] | None = None
    report: Callable[["Minimiser"], None] = lambda minimiser: None
    round_length: int = 100
    value: float = math.inf
    history: list[tuple[float, float]] = field(default_factory=list)
    _gradient: np.ndarray = field(init=False)

    def run(self, optimizer: str, max_evaluations: int) -> bool:
        """Minimise, and say whether that converged."""
        self._evaluate(self.weights)
        if self.value == math.inf:
            raise ConvergenceError("the flow could not be solved with the starting law.")
        lbfgs = optimizer == "lbfgs"
        whiten = lbfgs and self.curvature is not None
        length, advance = (12 if whiten else self.round_length), None
        reached = self.value if lbfgs else math.inf
        while (left := max_evaluations - len(self.history)) > 0:
            if advance is None or whiten:
                advance = self._start(lbfgs, whiten)
            advance(min(length, left))
            # Adam climbs before it descends, so it is judged by where it is, not by its best.
            recent = [value for value, _ in self.history[-length // 2 :] if value < math.inf]
            before, reached = reached, self.value if lbfgs else min(recent, default=math.inf)
            if before - reached < self.tolerance and left >= length:
                return True
        return False

    def _start(self, lbfgs: bool, whiten: bool) -> Callable[[int], None]:
        origin, basis, unit = self.weights, np.eye(len(self.weights)), 1.0
        if whiten and self.curvature:
            values, vectors = np.linalg.eigh(2 * self.curvature(origin))
            basis = vectors / np.sqrt(np.maximum(values, 1e-14 * values.max()))
            # torch's first step is 1 / |gradient|. In this unit that is the Gauss–Newton step.
            unit = max(1.0, np.abs(basis.T @ self._gradient).sum() ** 2)
            basis = basis * math.sqrt(unit)
        z = torch.zeros(len(origin), dtype=torch.float64, requires_grad=True)

        def closure() -> float:
            value, gradient = self._evaluate(origin + basis @ z.detach().numpy())
            z.grad = torch.from_numpy(basis.T @ gradient / unit)
            return value / unit

        if not lbfgs:
            adam = torch.optim.Adam([z], lr=_ADAM_RATE)

            def adam_steps(count: int) -> None:
                for _ in range(count):
                    adam.step(closure)

            return adam_steps
        optimiser = torch.optim.LBFGS(
            [z],
            history_size=30,
            line_search_fn="strong_wolfe",
            tolerance_grad=self.tolerance / 10 / math.sqrt(unit) if whiten else 1e-9,
            tolerance_change=self.tolerance / 100 / unit if whiten else 1e-12,
        )

        def lbfgs_steps(count: int) -> None:
            optimiser.param_groups[0].update(max_iter=count, max_eval=count)
            optimiser.step(closure)

        return lbfgs_steps

    def _evaluate(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        if self.value < math.inf and np.array_equal(values, self.weights):
            return self.value, self._gradient
        weights = torch.tensor(values, requires_grad=True)
        try:
            with np.errstate(all="ignore"):
                loss = self.objective(weights)
                value, gradient = loss.item(), torch.autograd.grad(loss, weights)[0].numpy()
        except ConvergenceError:
            value, gradient = math.nan, values
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            # A finite wall, which the line search backs away from; infinity would poison it.
            self.history.append((math.nan, math.nan))
            return self.value + abs(self.value) + 1, np.zeros_like(values)
        self.history.append((value, float(np.abs(gradient).max())))
        if value < self.value:
            self.value, self.weights, self._gradient = value, values, gradient
        self.report(self)
        return value, gradient
