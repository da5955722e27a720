"""Laplace's approximation: the Gaussian posterior and the evidence of the linearised problem.

The weights and the unknowns are written x = mean + root z, so that z is standard normal in the
prior. With whitened residuals ρ = W r and their derivatives D = ∂ρ/∂z,

    −2 log evidence = min over z of (|ρ|² + |z|²) + log det C + log det(1 + DᵀD) + constant.

The sizes φ maximise it by Newton's method with the "average information" for a Hessian, as in
restricted maximum likelihood.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_solve, solve_triangular
from scipy.optimize import lsq_linear

from rheoexport.training.inference.law_prior import LawPrior
from rheoexport.training.inference.problem import Estimate, Residuals
from rheoexport.training.inference.whitening import Errors, Whitening, cholesky
from rheoexport.training.sources.noise import Covariance, Size
from rheoexport.training.sources.trial import Trial

_ROUNDING = 1e-14  # keeps the curvature positive where a start is far off


@dataclass(frozen=True, eq=False)
class Laplace:
    """The problem, linearised about an `estimate`.

    Args:
        evaluation: the residuals at that estimate.
        errors: their covariance.
        law_prior: of the weights.
        priors: of each unknown.
        centre: the mean of the unknowns' logs in the prior.
        ignores_bounds: whether sizes may exceed the upper bounds that the user assumed.
    """

    estimate: Estimate
    evaluation: Residuals
    errors: Errors
    law_prior: LawPrior
    priors: list[Covariance]
    centre: np.ndarray | float = 0.0
    ignores_bounds: bool = False

    @cached_property
    def whitening(self) -> Whitening:
        return Whitening(self.errors, self.estimate.sizes, self.estimate.outliers)

    @cached_property
    def unknown_root(self) -> np.ndarray:
        """A root of the unknowns' prior covariance."""
        roots = [cholesky(prior.matrix(self.estimate.sizes)) for prior in self.priors]
        return np.asarray(block_diag(*roots)) if roots else np.zeros((0, 0))

    def z_of(self, trial: Trial) -> np.ndarray:
        """Its coordinates, or those of the nearest trial that the prior allows."""
        of_law = self.law_prior.z_of(trial.law)
        if not self.priors:
            return of_law
        logs = solve_triangular(self.unknown_root, trial.logs - self.centre, lower=True)
        return np.concatenate([of_law, logs])

    def trial_at(self, z: np.ndarray) -> Trial:
        """The inverse of `z_of`."""
        prior, count = self.law_prior, self.law_prior.root.shape[1]
        law = self.estimate.law.at(prior.mean + prior.root @ z[:count])
        return Trial(law, self.centre + self.unknown_root @ z[count:])

    def design_of(self, evaluation: Residuals) -> np.ndarray:
        """D = ∂ρ/∂z, at any `evaluation` of this form of law."""
        root, design = self.law_prior.root, np.zeros((self.errors.count, 0))
        if root.size:
            design = self.whitening(evaluation.jacobian() @ root)
        if not self.priors:
            return design
        own = evaluation is self.evaluation
        by_log = self._by_log if own else self.whitening(evaluation.by_unknown())
        return np.hstack([design, by_log @ self.unknown_root])

    @cached_property
    def _by_log(self) -> np.ndarray:
        return self.whitening(self.evaluation.by_unknown())

    @cached_property
    def design(self) -> np.ndarray:
        return self.design_of(self.evaluation)

    @cached_property
    def z(self) -> np.ndarray:
        """The estimate's coordinates."""
        return self.z_of(self.estimate.trial)

    @cached_property
    def whitened(self) -> np.ndarray:
        """ρ at `z`."""
        residuals = self.evaluation.residuals - self.errors.shift
        if self.law_prior.log_n is not None:  # the estimate may have another n
            change = self.trial_at(self.z).law.weights - self.estimate.law.weights
            residuals = residuals + self.evaluation.jacobian() @ change
        return self.whitening(residuals)

    @cached_property
    def curvature(self) -> np.ndarray:
        """1 + DᵀD: the inverse of the posterior covariance of z."""
        matrix = self.design.T @ self.design
        matrix.flat[:: len(matrix) + 1] += 1 + _ROUNDING * matrix.diagonal()
        return np.asarray(matrix)

    @cached_property
    def _factor(self) -> np.ndarray:
        return cholesky(self.curvature)

    @cached_property
    def step(self) -> np.ndarray:
        """The Gauss–Newton step from `z` to the posterior mean."""
        gradient = self.whitened @ self.design + self.z
        return -cho_solve((self._factor, True), gradient, False, False) if len(self.z) else self.z

    @cached_property
    def optimum(self) -> Trial:
        """The posterior mean."""
        return self.trial_at(self.z + self.step)

    @cached_property
    def _misfit(self) -> np.ndarray:
        return np.asarray(self.whitened + self.design @ self.step)

    @cached_property
    def gain(self) -> float:
        """What the `step` would take off |ρ|² + |z|²."""
        return float(self.step @ self.curvature @ self.step)

    @cached_property
    def pull(self) -> np.ndarray:
        """C⁻¹ r at the posterior mean."""
        return self.whitening.transposed(self._misfit)

    @cached_property
    def spread(self) -> np.ndarray:
        """The errors of the weights and the unknowns are this matrix times standard normal ones."""
        root = block_diag(self.law_prior.root, self.unknown_root)
        return np.asarray(solve_triangular(self._factor, root.T, lower=True).T)

    @cached_property
    def occam(self) -> float:
        """log det(1 + DᵀD): the price of all that the data fix."""
        return 2 * float(np.log(self._factor.diagonal()).sum())

    @cached_property
    def score(self) -> float:
        """−2 log of the evidence times the prior of the sizes, less a constant."""
        least = self._misfit @ self._misfit + np.sum((self.z + self.step) ** 2)
        return float(least + self.whitening.log_determinant + self.occam + self.price_of_sizes)

    @property
    def price_of_sizes(self) -> float:
        """−2 log of their prior."""
        return float(np.sum(((self.log_sizes - self._usual) / self._vagueness) ** 2))

    @cached_property
    def _explained(self) -> np.ndarray:
        """With V the covariance of the whitened data, V⁻¹ is 1 − this times its transpose."""
        if not len(self.z):
            return self.design
        return np.asarray(solve_triangular(self._factor, self.design.T, lower=True).T)

    @cached_property
    def precisions(self) -> np.ndarray:
        """For each row, one over the variance with which all the other rows predict it."""
        own = self.whitening.inverse_diagonal()
        explained = (self.whitening.transposed(self._explained) ** 2).sum(axis=1)
        return np.asarray(np.maximum(own - explained, 1e-12 * own))

    @cached_property
    def sizes(self) -> list[Size]:
        """The hyperparameters that the data may move."""
        of_priors = [size for prior in self.priors for size in prior.sizes]
        return [x for x in dict.fromkeys([*self.errors.sizes, *of_priors]) if x.low < x.high]

    @cached_property
    def log_sizes(self) -> np.ndarray:
        return np.array([size.log(self.estimate.sizes) for size in self.sizes])

    @property
    def _usual(self) -> np.ndarray:
        return np.array([size.log_usual for size in self.sizes])

    @property
    def _vagueness(self) -> np.ndarray:
        return np.array([size.vagueness for size in self.sizes])

    @cached_property
    def _bounds(self) -> np.ndarray:
        ignored = self.ignores_bounds
        ends = [(x.low, 1.0 if ignored and x.high_is_assumed else x.high) for x in self.sizes]
        return np.log(np.reshape(ends, (-1, 2)).T)

    @property
    def at_an_assumed_bound(self) -> bool:
        """Whether some error is as large as the user allows it to be."""
        sizes = self.estimate.sizes
        return any(
            x.high_is_assumed and x.log(sizes) >= np.log(x.high) - 1e-9 for x in self.errors.sizes
        )

    def moving_sizes(self, step: np.ndarray) -> "Laplace":
        """After this `step` of the `log_sizes`, within their bounds."""
        values = np.clip(self.log_sizes + step, *self._bounds).tolist()
        moved = {size.name: x for size, x in zip(self.sizes, values, strict=True)}
        return replace(
            self, estimate=replace(self.estimate, sizes={**self.estimate.sizes, **moved})
        )

    def _dense_parts(self) -> Iterator[tuple[Covariance, np.ndarray | slice, np.ndarray]]:
        """Each effect's and each unknown's prior, the rows that it moves, and W Z on those."""
        for cluster in self.whitening.clusters:
            for effect in (x for x in cluster.effects if set(x.covariance.sizes) & set(self.sizes)):
                yield effect.covariance, cluster.rows, cluster.whitened_design(effect)
        first = 0
        for prior in self.priors:
            yield prior, np.s_[:], self._by_log[:, first : (first := first + len(prior.places))]

    @cached_property
    def by_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the `score` by the `log_sizes`, and a positive Hessian.

        With V the covariance of the data, V′ its derivative and a = V⁻¹ (data), the evidence gives
        the gradient tr(V⁻¹V′) − a·V′a, and the average information (V′a)·V⁻¹(V′a).
        """
        index, sizes = {size: i for i, size in enumerate(self.sizes)}, self.estimate.sizes
        (traces, squares), moved = np.zeros((2, len(index))), np.zeros((len(self.pull), len(index)))
        for variance in self.errors.variances:
            rows, slope = variance.rows, 2 * variance.at(sizes)
            for i in (index[size] for size in variance.factors if size in index):
                traces[i] += np.sum(slope * self.precisions[rows])
                squares[i] += np.sum(slope * self.pull[rows] ** 2)
                moved[rows, i] += slope * self.pull[rows]
        moved = self.whitening(moved)
        for prior, own, design in self._dense_parts():
            a, part = self._misfit[own] @ design, self._explained[own].T @ design
            inverse = design.T @ design - part.T @ part
            for size, slope in prior.derivatives(sizes).items():
                if size in index:
                    traces[index[size]] += np.vdot(inverse, slope)
                    squares[index[size]] += a @ slope @ a
                    moved[own, index[size]] += design @ (slope @ a)
        part = self._explained.T @ moved
        hessian = _far_from_optimum(moved.T @ moved - part.T @ part, traces, squares)
        precision = 2 / self._vagueness**2
        gradient = traces - squares + precision * (self.log_sizes - self._usual)
        return gradient, hessian + np.diag(precision)

    @property
    def free_sizes(self) -> np.ndarray:
        """Marks the `sizes` that no bound holds."""
        (low, high), logs = self._bounds, self.log_sizes
        return np.asarray(np.where(self.by_sizes[0] > 0, logs > low + 1e-9, logs < high - 1e-9))

    def retuned(self, longest: float) -> "Laplace":
        """After a Newton step of the sizes, within their bounds and `longest` in each logarithm."""
        (gradient, hessian), free = self.by_sizes, self.free_sizes
        if not free.any():
            return self
        step, root = np.zeros(len(free)), cholesky(hessian[np.ix_(free, free)])
        room = (self._bounds - self.log_sizes).clip(-longest, longest)[:, free]
        target = -solve_triangular(root, gradient[free], lower=True)
        step[free] = lsq_linear(root.T, target, room, method="bvls").x
        if (slope := float(gradient @ step)) > -1e-3:
            return self
        tried = [self, self.moving_sizes(step)]
        # Where the errors are not as modelled, the step overshoots. A parabola says by how much.
        share = -slope / max(2 * (tried[1].score - self.score - slope), -slope)
        if share < 0.6:
            tried.append(self.moving_sizes(max(share, 0.1) * step))
        return min(tried, key=lambda each: each.score)

    def tuned(self, longest: float = 2.0) -> "Laplace":
        """With the sizes that have the most evidence, after steps as in `retuned`."""
        laplace = self
        for _ in range(20):
            laplace, before = laplace.retuned(longest), laplace
            if before.score - laplace.score < 0.1:
                break
        return laplace

    def with_outliers(self, outliers: Mapping[int, float]) -> "Laplace":
        return replace(self, estimate=replace(self.estimate, outliers=outliers))


def _far_from_optimum(hessian: np.ndarray, traces: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Correct the average information, so that one step finds a lone standard deviation exactly.

    That step is ½ log(square / trace), which asks for the logarithmic mean of the two as the
    curvature, where the average information has the square.
    """
    positive = (traces > 0) & (squares > 0)
    ratio = np.where(positive, traces, 1.0) / np.where(positive, squares, 1.0)
    mean = np.where(np.abs(ratio - 1) > 1e-6, (ratio - 1) / np.log(ratio + (ratio == 1)), 1.0)
    shrink = np.sqrt(np.minimum(mean, 1.0))
    more = 2 * np.where(positive, squares * (mean - 1), traces - squares).clip(min=0)
    return np.asarray(shrink[:, None] * hessian * shrink + np.diag(more))
