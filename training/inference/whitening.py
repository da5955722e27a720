"""The covariance C of all residuals, and a matrix W with WᵀW = C⁻¹ that makes them independent.

C is a diagonal plus the random effects' Z K Zᵀ. Rows that no effect joins are independent, so C is
factorised in clusters of rows. Dividing by it integrates the random effects out.

Sparse effects are integrated out by a `Projection`. W then has a further row for each of their
values, after those of the residuals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse.csgraph import connected_components

from rheoexport.errors import ConvergenceError
from rheoexport.training.inference.projection import Projection, Roots, SparseSystem
from rheoexport.training.sources.noise import (
    Effect,
    Noise,
    Prior,
    Sensitivity,
    Size,
    Sizes,
    SparseEffect,
)

_SMALL_CLUSTER = 48  # rows: smaller clusters are joined, since each costs a call
_KEPT = 2


@dataclass(frozen=True, eq=False)
class Errors(Noise):
    """The model of the errors of all the rows, from which their covariance is built.

    The covariance is C = D + Σ Z K Zᵀ. The diagonal D holds the variances of the scatter, and each
    random effect has a design matrix Z and a prior covariance K. Errors are relative, with no unit.

    Args:
        variances: the terms of D.
        effects: the random effects that have few enough values for dense matrices.
        shift: Z b₀ in each row, for effects that the residuals already include at an estimate b₀.
        sparse: the random effects that have values all over a mesh.
        factoriser: the object that factorises the matrices of the sparse effects.
        count: the number of rows.
    """

    count: int = 0

    def adding(self, effects: list[Effect]) -> "Errors":
        """Return a copy that also has these random `effects`."""
        return replace(self, effects=[*self.effects, *effects])

    def without(self, effects: list[Effect]) -> "Errors":
        """Return a copy without the random effects that have the priors of these `effects`."""
        gone = {effect.covariance for effect in effects}
        return replace(self, effects=[x for x in self.effects if x.covariance not in gone])

    @cached_property
    def sizes(self) -> list[Size]:
        """The hyperparameters on which the covariance depends, each listed once."""
        own = [size for variance in self.variances for size in variance.factors]
        priors = [x.covariance for x in self.effects] + [x.covariance for x in self.sparse]
        return list(dict.fromkeys(own + [size for prior in priors for size in prior.sizes]))

    @cached_property
    def _are_sparse(self) -> list[bool]:
        """Marks the `effects` that share rows with sparse ones, and so are treated like them."""
        marked = np.zeros(self.count, dtype=bool)
        for effect in self.sparse:
            marked[effect.rows] = True
        return [bool(marked[effect.rows].any()) for effect in self.effects]

    @cached_property
    def _systems(self) -> dict[Sensitivity | None, SparseSystem]:
        return {}

    def system(self, unknowns: Sensitivity | None, priors: Sequence[Prior]) -> SparseSystem | None:
        """Return the sparse system that integrates out the sparse effects, or None without any.

        Args:
            unknowns: the derivatives of the residuals by the unknowns, to integrate those out too.
            priors: the priors of those unknowns' logarithms.
        """
        if self.sparse and self.factoriser and unknowns not in self._systems:
            effects = self.sparse + [
                SparseEffect(x.rows, scipy.sparse.csr_array(x.dense_design), x.covariance)
                for x in compress(self.effects, self._are_sparse)
            ]
            system = SparseSystem(self.count, effects, self.factoriser, unknowns, priors)
            self._systems[unknowns] = system
        return self._systems.get(unknowns)

    @cached_property
    def _whitenings(self) -> dict[object, "Whitening"]:
        return {}

    def whitening(
        self,
        sizes: Sizes,
        outliers: Mapping[int, float],
        unknowns: Sensitivity | None = None,
        priors: Sequence[Prior] = (),
    ) -> "Whitening":
        """Return the whitening matrix W, for which WᵀW = C⁻¹.

        If it needs a sparse factorisation, the latest few results are cached.

        Args:
            sizes: the logarithms of the hyperparameters, by name.
            outliers: the extra variance of each outlier, by row number.
            unknowns: the derivatives of the residuals by the unknowns, to integrate those out too.
            priors: the priors of those unknowns' logarithms.
        """
        if not (system := self.system(unknowns, priors)):
            return Whitening(self, sizes, outliers)
        key = system, frozenset(sizes.items()), frozenset(outliers.items())
        found = self._whitenings.pop(key, None) or Whitening(self, sizes, outliers, system)
        self._whitenings[key] = found
        if len(self._whitenings) > _KEPT:
            del self._whitenings[next(iter(self._whitenings))]
        return found

    def draw(self, sizes: Sizes, generator: np.random.Generator) -> np.ndarray:
        """Draw a random error for each row, from the Gaussian with covariance C and no outliers.

        Args:
            sizes: the logarithms of the hyperparameters, by name.
            generator: the source of random numbers.
        """
        errors = np.sqrt(self.diagonal(sizes)) * generator.standard_normal(self.count)
        for effect in self.effects:
            root = cholesky(effect.covariance.matrix(sizes))
            errors[effect.rows] += effect.times(root @ generator.standard_normal(len(root)))
        for each in self.sparse:
            roots = Roots([each.covariance], sizes)
            errors[each.rows] += each.design @ roots.solve(generator.standard_normal(roots.count))
        return np.asarray(errors)

    @cached_property
    def clusters(self) -> list[tuple[np.ndarray, list[Effect]]]:
        """Sorted sets of rows that share no effect with any other set, and their effects."""
        dense = [x for x, sparse in zip(self.effects, self._are_sparse, strict=True) if not sparse]
        if not dense:
            return []
        ends = np.hstack([[np.full(len(x.rows), x.rows[0]), x.rows] for x in dense])
        links = scipy.sparse.coo_array((np.ones(ends.shape[1]), ends), (self.count,) * 2)
        component = connected_components(links, directed=False)[1]
        counts, joined = np.bincount(component), dict[int, list[Effect]]()
        for effect in dense:
            joined.setdefault(component[effect.rows[0]], []).append(effect)
        batches, filled = list[list[Effect]](), _SMALL_CLUSTER
        for number, effects in joined.items():
            if filled + counts[number] > _SMALL_CLUSTER:
                batches, filled = [*batches, []], 0
            batches[-1] += effects
            filled += counts[number]
        return [(np.unique(np.concatenate([x.rows for x in each])), each) for each in batches]

    def diagonal(self, sizes: Sizes) -> np.ndarray:
        """Return the variance of each row's scatter, for the log hyperparameters `sizes`."""
        total = np.zeros(self.count)
        for variance in self.variances:
            total[variance.rows] += variance.at(sizes)
        return total

    def least_diagonal(self) -> np.ndarray:
        """Return the variance of each row's scatter, with the scatter at its lower bound."""
        total = np.zeros(self.count)
        for variance in self.variances:
            total[variance.rows] += variance.least()
        return total


class Cluster:
    """One block of the covariance: a set of rows that shares no random effect with other rows.

    Once each residual is divided by the standard deviation of its scatter, the block is 1 + Q (L Lᵀ
    − 1) Qᵀ, for an orthonormal basis Q and a Cholesky factor L.

    Args:
        rows: the indices of the rows, sorted.
        effects: all the random effects that act on these rows.
        deviations: the standard deviation of the scatter, for every row of the problem.
        sizes: the logarithms of the hyperparameters, by name.
    """

    def __init__(
        self, rows: np.ndarray, effects: list[Effect], deviations: np.ndarray, sizes: Sizes
    ) -> None:
        self.rows, self.effects, self._deviations = rows, effects, deviations
        self._basis: np.ndarray | None = None
        if 2 * sum(len(x.covariance.places) for x in effects) < len(rows):
            designs = [self._design(effect) for effect in effects]
            self._basis = np.linalg.qr(np.hstack(designs))[0]
            inner = np.eye(self._basis.shape[1])
            for effect, design in zip(effects, designs, strict=True):
                part = self._basis.T @ design
                inner += part @ effect.covariance.matrix(sizes) @ part.T
        else:
            inner = np.eye(len(rows))
            for effect in effects:
                own, prior = np.searchsorted(rows, effect.rows), effect.covariance.matrix(sizes)
                z = (effect.design.T / deviations[effect.rows]).T
                place = np.s_[:] if np.array_equal(effect.rows, rows) else np.ix_(own, own)
                inner[place] += z[:, None] * prior * z if z.ndim == 1 else z @ prior @ z.T
        root = cholesky(inner)
        self.log_determinant = 2 * float(np.log(root.diagonal()).sum())
        self._inverse = np.asarray(dtrtri(root, lower=1)[0])

    def _design(self, effect: Effect) -> np.ndarray:
        design = np.zeros((len(self.rows), len(effect.covariance.places)))
        scaled = effect.dense_design / self._deviations[effect.rows, None]
        design[np.searchsorted(self.rows, effect.rows)] = scaled
        return design

    def times(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Multiply by this cluster's block of W.

        Args:
            x: the cluster's residuals, divided by their `deviations`, as a vector or as columns.
            transposed: whether to multiply by the transpose of the block instead.
        """
        inverse = self._inverse.T if transposed else self._inverse
        if self._basis is None:
            return np.asarray(inverse @ x)
        along = self._basis.T @ x
        return np.asarray(x + self._basis @ (inverse @ along - along))

    def whitened_design(self, effect: Effect) -> np.ndarray:
        """Return W Z on the cluster's rows, for the design matrix Z of one random `effect`."""
        if self._basis is None and effect.design.ndim == 1:
            own = np.searchsorted(self.rows, effect.rows)
            return np.asarray(
                self._inverse[:, own] * (effect.design / self._deviations[effect.rows])
            )
        return self.times(self._design(effect))

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of the inverse of its scaled covariance."""
        if self._basis is None:
            return np.asarray((self._inverse**2).sum(axis=0))
        kept = ((self._basis @ self._inverse.T) ** 2).sum(axis=1)
        return np.asarray(1 - (self._basis**2).sum(axis=1) + kept)


class Whitening:
    """The matrix W that turns correlated residuals into independent ones of unit variance.

    It satisfies WᵀW = C⁻¹, for the covariance C of the residuals. Call it to multiply by W.
    `log_determinant` is log det C.

    Args:
        errors: the model of the errors.
        sizes: the logarithms of the hyperparameters, by name.
        outliers: the extra variance of each outlier, by row number.
        system: the sparse effects and the unknowns to integrate out, if there are any.
    """

    def __init__(
        self,
        errors: Errors,
        sizes: Sizes,
        outliers: Mapping[int, float],
        system: SparseSystem | None = None,
    ) -> None:
        self.ordinary = errors.diagonal(sizes)
        """Each row's independent variance, were it no outlier."""
        variances = self.ordinary.copy()
        variances[list(outliers)] += list(outliers.values())
        self.deviations = np.sqrt(variances)
        self.clusters = [Cluster(*each, self.deviations, sizes) for each in errors.clusters]
        of_effects = sum(cluster.log_determinant for cluster in self.clusters)
        self.projection = Projection(system, self.deviations, sizes) if system else None
        of_effects += self.projection.log_determinant if self.projection else 0.0
        self.log_determinant = float(np.log(variances).sum() + of_effects)

    def __call__(self, x: np.ndarray, tail: np.ndarray | None = None) -> np.ndarray:
        """Return W x.

        Args:
            x: a value for each row of the problem, as a vector or as columns.
            tail: the unknowns' current values, in coordinates that are standard normal in their
                prior. The last rows of the result are then their best values.
        """
        y = np.asarray((x.T / self.deviations).T)
        for cluster in self.clusters:
            y[cluster.rows] = cluster.times(y[cluster.rows])
        return self.projection(y, tail) if self.projection else y

    def transposed(self, y: np.ndarray) -> np.ndarray:
        """Return Wᵀ y, for a `y` that is itself W times a vector or a matrix."""
        x = y[: len(self.deviations)].copy()
        for cluster in self.clusters:
            x[cluster.rows] = cluster.times(y[cluster.rows], transposed=True)
        return np.asarray((x.T / self.deviations).T)

    def inverse_diagonal(self, unbiased: bool = False) -> np.ndarray:
        """Return the diagonal of C⁻¹. With sparse effects it is a random estimate.

        Args:
            unbiased: whether that estimate is for a sum over rows. See `Projection.diagonal`.
        """
        diagonal = np.ones(len(self.deviations))
        if self.projection:
            diagonal = np.where(self.projection.system.rows, self.projection.diagonal(unbiased), 1)
        for cluster in self.clusters:
            diagonal[cluster.rows] = cluster.inverse_diagonal()
        return np.asarray(diagonal / self.deviations**2)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular root of a positive definite `matrix`."""
    root, failed = dpotrf(matrix, lower=1) if len(matrix) else (matrix, 0)
    if failed or not np.isfinite(root.diagonal()).all():
        raise ConvergenceError("the linearised problem is singular.")
    return np.asarray(root)
