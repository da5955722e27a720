"""The Gaussian posterior of the weights and the unknowns, for a flow that has been linearised.

Its coordinates z are those in which the prior is standard normal, and its residuals are whitened:
divided by a root of the errors' covariance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from rheoexport.errors import ConvergenceError
from rheoexport.training.evidence.covariances import Covariance, Covariances
from rheoexport.training.evidence.law_prior import LawPrior, log_n_gradient
from rheoexport.training.objectives.trial import Trial

_ROUNDING = 1e-14  # keeps the curvature positive where a start is far too fast
_LONGEST = 0.7  # a step of the sizes changes none by more than a factor of two
_SHORTEST, _NEARLY_WHOLE = 0.1, 0.75  # shares of that step


@dataclass(frozen=True, eq=False)
class Linear:
    """The residuals at a `trial`, and their `jacobian` by its vector."""

    trial: Trial
    residuals: np.ndarray
    jacobian: np.ndarray

    def at(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self.residuals + self.jacobian @ (vector - self.trial.vector))


@dataclass(frozen=True, eq=False)
class Posterior:
    """`centre` is the mean of the unknowns' logs in the prior."""

    flow: Linear
    covariances: Covariances
    sizes: np.ndarray
    law_prior: LawPrior
    centre: np.ndarray | float = 0.0

    @cached_property
    def error_roots(self) -> list[np.ndarray]:
        return [cholesky(x.matrix(self.sizes), lower=True) for x in self.covariances.errors]

    @cached_property
    def unknown_root(self) -> np.ndarray:
        roots = (cholesky(x.matrix(self.sizes), lower=True) for x in self.covariances.unknowns)
        return np.asarray(block_diag(*roots))

    @cached_property
    def _root(self) -> np.ndarray:
        return np.asarray(block_diag(self.law_prior.root, self.unknown_root))

    @cached_property
    def _mean(self) -> np.ndarray:
        return np.concatenate([self.law_prior.mean, self.centre + 0 * self.flow.trial.logs])

    def whitened(self, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                solve_triangular(root, residuals[x.rows], lower=True)
                for x, root in zip(self.covariances.errors, self.error_roots, strict=True)
            ]
        )

    @cached_property
    def _white_jacobian(self) -> np.ndarray:
        return self.whitened(self.flow.jacobian)

    @cached_property
    def design(self) -> np.ndarray:
        """The whitened residuals' derivatives by z."""
        return np.asarray(self._white_jacobian @ self._root)

    @cached_property
    def _curvature(self) -> np.ndarray:
        of_data = self.design.T @ self.design
        return np.asarray(of_data + np.diag(1 + _ROUNDING * np.diag(of_data)))

    @cached_property
    def _factor(self) -> np.ndarray:
        try:
            return np.asarray(cholesky(self._curvature, lower=True))
        except ValueError:  # not positive, or not finite
            raise ConvergenceError("the linearised flow is singular.") from None

    def _z(self, vector: np.ndarray) -> np.ndarray:
        weights, logs = np.split(vector - self._mean, [len(self.law_prior.mean)])
        deviations = self.flow.trial.law.model.deviations(weights)
        of_law = (weights / deviations**2) @ self.law_prior.root
        return np.concatenate([of_law, solve_triangular(self.unknown_root, logs, lower=True)])

    def loss(self, vector: np.ndarray, residuals: np.ndarray | None = None) -> float:
        """χ² plus the prior's cost. By default the `residuals` are the linearised ones."""
        misfit = self.whitened(self.flow.at(vector) if residuals is None else residuals)
        return float(misfit @ misfit + np.sum(self._z(vector) ** 2))

    def step(self, damping: float = 0.0, bend: np.ndarray | float = 0.0) -> np.ndarray:
        """The vector after a Levenberg–Marquardt step, if `bend` adds to the linear residuals."""
        z = self._z(self.flow.trial.vector)
        misfit = self.whitened(self.flow.at(self._mean + self._root @ z) + bend)
        factor = self._factor
        if damping:
            factor = cholesky(self._curvature + damping * np.eye(len(z)), lower=True)
        z = z - cho_solve((factor, True), misfit @ self.design + z)
        return np.asarray(self._mean + self._root @ z)

    @cached_property
    def optimum(self) -> np.ndarray:
        return self.step()

    @cached_property
    def spread(self) -> np.ndarray:
        """The vector's errors are this matrix times standard normal ones."""
        return np.asarray(solve_triangular(self._factor, self._root.T, lower=True).T)

    @cached_property
    def score(self) -> float:
        """−2 log of the evidence, less a constant."""
        roots = [*self.error_roots, self._factor]
        log_determinant = 2 * sum(np.log(np.diag(root)).sum() for root in roots)
        return float(self.loss(self.optimum) + log_determinant + self.covariances.cost(self.sizes))

    def freed(self) -> tuple[float, float]:
        """Were n not held: the change of log n to the optimum, and its deviation there."""
        law = self.flow.trial.law
        free, gradient = replace(self, law_prior=LawPrior.free(law)), log_n_gradient(law)
        change, spread = free.optimum[: len(gradient)] - law.weights, free.spread[: len(gradient)]
        return float(gradient @ change), float(np.linalg.norm(gradient @ spread))

    def retuned(self) -> "Posterior":
        """With sizes that have more evidence, by one step of Newton's method."""
        table, (gradient, curvature) = self.covariances, self._by_sizes()
        curvature += np.diag(2 / table.vagueness**2 + 2 * gradient.clip(min=0))
        gradient += 2 * (self.sizes - table.usual) / table.vagueness**2
        free = np.where(gradient > 0, self.sizes > table.low, self.sizes < table.high)
        step = np.zeros(len(free))
        step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        step /= max(1.0, np.abs(step).max() / _LONGEST)
        whole = self.with_sizes(step)
        # Where the errors are not as modelled, the step overshoots. A parabola says by how much.
        slope = float(gradient @ step)
        share = -slope / max(2 * (whole.score - self.score - slope), -slope, 1e-300)
        shorter = [self.with_sizes(max(share, _SHORTEST) * step)] if share < _NEARLY_WHOLE else []
        return min([self, whole, *shorter], key=lambda each: each.score)

    def with_sizes(self, step: np.ndarray) -> "Posterior":
        """After this `step` of theirs."""
        table = self.covariances
        return replace(self, sizes=np.clip(self.sizes + step, table.low, table.high))

    def surprises(self) -> np.ndarray:
        """Each cell's distance from what all the others predict of it, in deviations."""
        return np.concatenate(
            [a / np.sqrt(np.diag(inverse)) for *_, a, inverse in self._by_group()]
        )

    @cached_property
    def _explained(self) -> np.ndarray:
        """With V the covariance of the whitened data, V⁻¹ is 1 − this times its transpose."""
        return np.asarray(solve_triangular(self._factor, self.design.T, lower=True).T)

    def _by_group(self) -> Iterator[tuple[Covariance, np.ndarray, np.ndarray, np.ndarray]]:
        """Its errors, the matrix that whitens them, and its parts of V⁻¹ (data) and of V⁻¹."""
        misfit = self.whitened(self.flow.at(self.optimum))
        for errors, root in zip(self.covariances.errors, self.error_roots, strict=True):
            whitening = dtrtri(root, lower=1)[0]
            part = self._explained[errors.rows].T @ whitening
            inverse = whitening.T @ whitening - part.T @ part
            yield errors, whitening, misfit[errors.rows] @ whitening, inverse

    def _by_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The score's gradient by the sizes, and the "average information" for its curvature.

        With V the covariance of the data, V' its derivative and a = V⁻¹ (data), these are
        tr(V⁻¹V') − a·V'a and (V'a)·V⁻¹(V'a).
        """
        explained, misfit = self._explained, self.whitened(self.flow.at(self.optimum))
        gradient, moved = np.zeros(len(self.sizes)), np.zeros((len(misfit), len(self.sizes)))
        for errors, whitening, a, inverse in self._by_group():
            for i, slope in errors.derivatives(self.sizes).items():
                gradient[i] += np.vdot(inverse, slope) - a @ slope @ a
                moved[errors.rows, i] += whitening @ (slope @ a)
        by_log = self._white_jacobian[:, len(self.law_prior.mean) :]
        for unknown in self.covariances.unknowns:
            own = by_log[:, unknown.rows]
            a, part = misfit @ own, explained.T @ own
            inverse = own.T @ own - part.T @ part
            for i, slope in unknown.derivatives(self.sizes).items():
                gradient[i] += np.vdot(inverse, slope) - a @ slope @ a
                moved[:, i] += own @ (slope @ a)
        part = explained.T @ moved
        return gradient, moved.T @ moved - part.T @ part
