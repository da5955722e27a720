"""The covariance C of all residuals, and a matrix W with WᵀW = C⁻¹ that makes them independent.

C is a diagonal plus the random effects' Z K Zᵀ. Rows that no effect joins are independent, so C is
factorised in clusters of rows. Dividing by it integrates the random effects out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse.csgraph import connected_components

from rheoexport.errors import ConvergenceError
from rheoexport.training.sources.noise import Effect, Noise, Size, Sizes

_SMALL_CLUSTER = 48  # rows: smaller clusters are joined, since each costs a call


@dataclass(frozen=True, eq=False)
class Errors(Noise):
    """The noise of all sources, over so many rows."""

    count: int = 0

    def adding(self, effects: list[Effect]) -> "Errors":
        return replace(self, effects=[*self.effects, *effects])

    def without(self, effects: list[Effect]) -> "Errors":
        gone = {effect.covariance for effect in effects}
        return replace(self, effects=[x for x in self.effects if x.covariance not in gone])

    @cached_property
    def sizes(self) -> list[Size]:
        own = [size for variance in self.variances for size in variance.factors]
        return list(dict.fromkeys(own + [x for e in self.effects for x in e.covariance.sizes]))

    @cached_property
    def clusters(self) -> list[tuple[np.ndarray, list[Effect]]]:
        """Sorted sets of rows that share no effect with any other set, and their effects."""
        if not self.effects:
            return []
        ends = np.hstack([[np.full(len(x.rows), x.rows[0]), x.rows] for x in self.effects])
        links = scipy.sparse.coo_array((np.ones(ends.shape[1]), ends), (self.count,) * 2)
        component = connected_components(links, directed=False)[1]
        counts, joined = np.bincount(component), dict[int, list[Effect]]()
        for effect in self.effects:
            joined.setdefault(component[effect.rows[0]], []).append(effect)
        batches, filled = list[list[Effect]](), _SMALL_CLUSTER
        for number, effects in joined.items():
            if filled + counts[number] > _SMALL_CLUSTER:
                batches, filled = [*batches, []], 0
            batches[-1] += effects
            filled += counts[number]
        return [(np.unique(np.concatenate([x.rows for x in each])), each) for each in batches]

    def diagonal(self, sizes: Sizes) -> np.ndarray:
        """The variance of each row's independent error."""
        total = np.zeros(self.count)
        for variance in self.variances:
            total[variance.rows] += variance.at(sizes)
        return total

    def least_diagonal(self) -> np.ndarray:
        """The same, with the scatter as small as it may be."""
        total = np.zeros(self.count)
        for variance in self.variances:
            total[variance.rows] += variance.least()
        return total


class Cluster:
    """Some rows, whose scaled covariance is 1 + Q (L Lᵀ − 1) Qᵀ for an orthonormal basis Q.

    Args:
        rows: their indices, sorted.
        effects: all that touch them.
        deviations: of every row's independent error, by which the residuals are scaled first.
        sizes: the hyperparameters.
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
        """Its part of W, or of Wᵀ, times scaled residuals."""
        inverse = self._inverse.T if transposed else self._inverse
        if self._basis is None:
            return np.asarray(inverse @ x)
        along = self._basis.T @ x
        return np.asarray(x + self._basis @ (inverse @ along - along))

    def whitened_design(self, effect: Effect) -> np.ndarray:
        """W Z, on its rows."""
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
    """W, for some `errors` with these `sizes`. `outliers` has a further variance for some rows."""

    def __init__(self, errors: Errors, sizes: Sizes, outliers: Mapping[int, float]) -> None:
        self.ordinary = errors.diagonal(sizes)
        """Each row's independent variance, were it no outlier."""
        variances = self.ordinary.copy()
        variances[list(outliers)] += list(outliers.values())
        self.deviations = np.sqrt(variances)
        self.clusters = [Cluster(*each, self.deviations, sizes) for each in errors.clusters]
        of_effects = sum(cluster.log_determinant for cluster in self.clusters)
        self.log_determinant = float(np.log(variances).sum() + of_effects)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """W x, for a vector or for columns."""
        y = np.asarray((x.T / self.deviations).T)
        for cluster in self.clusters:
            y[cluster.rows] = cluster.times(y[cluster.rows])
        return y

    def transposed(self, y: np.ndarray) -> np.ndarray:
        """Wᵀ y."""
        x = y.copy()
        for cluster in self.clusters:
            x[cluster.rows] = cluster.times(y[cluster.rows], transposed=True)
        return np.asarray((x.T / self.deviations).T)

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of C⁻¹."""
        diagonal = np.ones(len(self.deviations))
        for cluster in self.clusters:
            diagonal[cluster.rows] = cluster.inverse_diagonal()
        return np.asarray(diagonal / self.deviations**2)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular root of a positive definite `matrix`."""
    root, failed = dpotrf(matrix, lower=1) if len(matrix) else (matrix, 0)
    if failed or not np.isfinite(root.diagonal()).all():
        raise ConvergenceError("the linearised problem is singular.")
    return np.asarray(root)
