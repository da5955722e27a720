"""Integrate out fields that have a value at every vertex, by one sparse factorisation.

Let x hold the values of the sparse effects and of the unknowns, and then the states of the
simulators, which obey their linearised equations B x = 0. Stack the scaled residuals on top of
R x, for the roots R of the priors' precision matrices. That stack y changes by M x. The step x that
makes it shortest solves

    [ MᵀM  Bᵀ ] [ x ]   [ −Mᵀ y ]
    [ B    0  ] [ λ ] = [   0   ],

and Π y = y + M x is an orthogonal projection. With V the covariance of the residuals r, the stack
y = (r / deviation, 0) gives |Π y|² = r·V⁻¹r. The determinant of the matrix gives that of V.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from rheoexport.training.sources.noise import Prior, Sensitivity, Size, Sizes, SparseEffect

if TYPE_CHECKING:
    from rheoexport.training.sources.factorisation import Factoriser, Factors

PROBES = 24
"""Random stacks that estimate traces. They find each size to a fifth of its own uncertainty."""
_STEP = 1e-5  # in the log of a size, for a central difference
_BATCH = 32  # columns that are solved for together


class Root:
    """R, for a `prior` whose own sizes have these `logs`. R m is standard normal."""

    def __init__(self, prior: Prior, logs: tuple[float, ...]) -> None:
        self._prior, self._sizes = (
            prior,
            {x.name: y for x, y in zip(prior.sizes, logs, strict=True)},
        )
        self.matrix = scipy.sparse.csr_array(prior.precision_root(self._sizes))
        diagonal = self.matrix.diagonal()
        self._diagonal = diagonal if self.matrix.nnz == len(diagonal) else None
        if self._diagonal is None:
            options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
            self._factors = splu(self.matrix.tocsc(), "MMD_AT_PLUS_A", **options)
            diagonal = self._factors.U.diagonal()
        self.log_determinant = float(np.log(np.abs(diagonal)).sum())

    def solve(self, z: np.ndarray, trans: str = "N") -> np.ndarray:
        """R⁻¹ z, or with ``"T"`` R⁻ᵀ z."""
        if self._diagonal is None:
            return np.asarray(self._factors.solve(z, trans))
        return np.asarray((z.T / self._diagonal).T)

    @cached_property
    def slopes(self) -> dict[Size, scipy.sparse.sparray]:
        """The derivative of R by the log of each size that may vary."""

        def moved(size: Size, step: float) -> scipy.sparse.sparray:
            return self._prior.precision_root(
                {**self._sizes, size.name: size.log(self._sizes) + step}
            )

        free = (size for size in self._prior.sizes if size.low < size.high)
        return {x: (moved(x, _STEP) - moved(x, -_STEP)) / (2 * _STEP) for x in free}


_kept_root = lru_cache(8)(Root)


class Roots:
    """The `Root` of each of several priors, whose values lie one after another in a vector."""

    def __init__(self, priors: Sequence[Prior], sizes: Sizes) -> None:
        self._roots = [_kept_root(x, tuple(size.log(sizes) for size in x.sizes)) for x in priors]
        self._ends = np.cumsum([0, *(len(prior.places) for prior in priors)])
        self.count = int(self._ends[-1])

    def __iter__(self) -> Iterator[tuple[Root, slice]]:
        return zip(self._roots, map(slice, self._ends, self._ends[1:]), strict=True)

    def times(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[:0], *(root.matrix @ values[own] for root, own in self)])

    def solve(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `times`."""
        return np.concatenate([z[:0], *(root.solve(z[own]) for root, own in self)])


@dataclass(frozen=True, eq=False)
class SparseSystem:
    """All that does not depend on the sizes.

    Args:
        count: of the problem's rows.
        effects: those that add to the residuals.
        factoriser: factorises on the simulators' ranks.
        unknowns: how the residuals follow the unknowns, if those are to be integrated out.
        unknown_priors: theirs, in that case.
    """

    count: int
    effects: list[SparseEffect]
    factoriser: "Factoriser"
    unknowns: Sensitivity | None = None
    unknown_priors: Sequence[Prior] = ()

    @property
    def priors(self) -> list[Prior]:
        return [*(effect.covariance for effect in self.effects), *self.unknown_priors]

    @cached_property
    def design(self) -> scipy.sparse.csr_array:
        """∂ residuals / ∂ x."""
        parts = [effect.on_all_rows(self.count) for effect in self.effects]
        parts += [self.unknowns.design] if self.unknowns else []
        return _compact(scipy.sparse.hstack(parts, format="csr"))

    @cached_property
    def rows(self) -> np.ndarray:
        """Marks those that x moves."""
        return np.asarray(np.diff(self.design.indptr) > 0)

    @cached_property
    def constraints(self) -> scipy.sparse.csr_array:
        """The matrix without MᵀM."""
        width = self.design.shape[1]
        if not (self.unknowns and self.unknowns.equations.shape[0]):
            return scipy.sparse.csr_array((width, width))
        own = self.unknowns.equations
        entries = own.data, own.indices + (width - own.shape[1]), own.indptr
        equations = scipy.sparse.csr_array(entries, (own.shape[0], width))
        matrix = scipy.sparse.block_array([[None, equations.T], [equations, None]], format="csr")
        matrix.sort_indices()
        return _compact(matrix)


def _compact(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """With indices of 32 bits, which its products keep."""
    indices = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return scipy.sparse.csr_array((matrix.data, *indices), matrix.shape)


class Projection:
    """Π, for a `system` with these `sizes`, and these `deviations` of the independent errors."""

    def __init__(self, system: SparseSystem, deviations: np.ndarray, sizes: Sizes) -> None:
        self.system, self.roots, self._key = system, Roots(system.priors, sizes), object()
        design, total = system.design, system.constraints.shape[0]
        scaled = design.data / deviations.repeat(np.diff(design.indptr))
        top = scipy.sparse.csr_array((scaled, design.indices, design.indptr), (system.count, total))
        bottom = scipy.sparse.block_diag([root.matrix for root, _ in self.roots], format="csr")
        bottom.resize((self.roots.count, total))
        self._matrix = _compact(scipy.sparse.vstack([top, bottom], format="csr"))
        of_priors = sum(root.log_determinant for root, _ in self.roots)
        of_flow = system.unknowns.log_determinant if system.unknowns else 0.0
        self.log_determinant = self._factors.log_determinant - 2 * (of_priors + of_flow)
        """log det V, less that of the independent errors."""

    def _build(self) -> scipy.sparse.csr_array:
        normal = self._matrix.T.tocsr() @ self._matrix
        normal.sort_indices()
        return normal + self.system.constraints

    @property
    def _factors(self) -> "Factors":
        return self.system.factoriser.of(self._key, self._build)

    def __call__(self, y: np.ndarray, tail: np.ndarray | None = None) -> np.ndarray:
        """Π times one stack, or columns, which begin with `y`, end with `tail`, and are else 0."""
        columns = np.zeros((self._matrix.shape[0], y[0].size))
        columns[: len(y)] = y.reshape(len(y), -1)
        if tail is not None and len(tail):
            columns[-len(tail) :] = tail.reshape(len(tail), -1)
        for first in range(0, columns.shape[1], _BATCH):
            own = columns[:, first : first + _BATCH]
            own -= self._matrix @ self._factors.solve(self._matrix.T @ own)
        return columns.reshape(len(columns), *y.shape[1:])

    def signs(self, count: int, seed: int = 0) -> np.ndarray:
        """So many stacks of random signs. Projected, they are like the whitened residuals."""
        shape = self._matrix.shape[0], count
        return 2 * np.random.default_rng(seed).integers(2, size=shape, dtype=np.int8) - 1

    @cached_property
    def probes(self) -> np.ndarray:
        """Columns whose product with their transpose has the expected value Π."""
        return np.asarray(self(self.signs(PROBES)) / np.sqrt(PROBES))

    def diagonal(self, unbiased: bool) -> np.ndarray:
        """An estimate of that of Π, in the problem's rows.

        Args:
            unbiased: whether it is for a sum over rows. Otherwise it is made more exact in each
                row, with the estimate for 1 − Π (Kline, Saggio and Sølvsten 2020).
        """
        probes = self.probes[: self.system.count]
        kept = np.einsum("ij,ij->i", probes, probes)
        if unbiased:
            return np.asarray(kept)
        lost = self.signs(PROBES)[: len(probes)] / np.sqrt(PROBES) - probes
        return np.asarray(kept / (kept + np.einsum("ij,ij->i", lost, lost)))

    def by_sizes(
        self, misfit: np.ndarray, explained: np.ndarray
    ) -> Iterator[tuple[Size, float, float, slice, np.ndarray]]:
        """For each size of a prior: tr(V⁻¹V′), a·V′a, and some priors' rows of a stack for V′a.

        A size changes R by Λ R, and the trace is −2 tr(ΛΠ). It is estimated from the `probes`, as
        in Monte Carlo REML (García-Cortés and others 1992).

        Args:
            misfit: the whitened data, whose pull is a.
            explained: columns E. The inverse of the whitened data's covariance is Π − E Eᵀ.
        """
        signs = np.repeat([1.0, -1.0], [PROBES, explained.shape[1]])
        for root, rows in (pair for pair in self.roots if pair[0].slopes):
            own = slice(self.system.count + rows.start, self.system.count + rows.stop)
            stacks = np.column_stack([misfit[own], self.probes[own], explained[own]])
            values = root.solve(stacks)
            for size, slope in root.slopes.items():
                changes = slope @ values
                forms = -2 * np.einsum("ij,ij->j", stacks, changes)
                moved = -changes[:, 0] - root.solve(slope.T @ misfit[own], "T")
                yield size, float(forms[1:] @ signs), float(forms[0]), rows, moved
