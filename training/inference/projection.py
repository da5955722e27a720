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
    """A sparse square root R of a prior's precision matrix, so that RᵀR = K⁻¹.

    If the values m have the prior covariance K, then R m is standard normal.

    Args:
        prior: the Gaussian prior of m.
        logs: the logarithm of each of the prior's hyperparameters, in the order of `prior.sizes`.
    """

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
        """Return R⁻¹ z for a vector or columns `z`, or R⁻ᵀ z if `trans` is ``"T"``."""
        if self._diagonal is None:
            return np.asarray(self._factors.solve(z, trans))
        return np.asarray((z.T / self._diagonal).T)

    @cached_property
    def slopes(self) -> dict[Size, scipy.sparse.sparray]:
        """The derivative of R by the logarithm of each hyperparameter that is estimated."""

        def moved(size: Size, step: float) -> scipy.sparse.sparray:
            return self._prior.precision_root(
                {**self._sizes, size.name: size.log(self._sizes) + step}
            )

        free = (size for size in self._prior.sizes if size.low < size.high)
        return {x: (moved(x, _STEP) - moved(x, -_STEP)) / (2 * _STEP) for x in free}


_kept_root = lru_cache(8)(Root)


class Roots:
    """The block-diagonal matrix R that has the `Root` of each of several priors as a block.

    Args:
        priors: the priors, whose values lie one after another in a vector.
        sizes: the logarithms of the hyperparameters, by name.
    """

    def __init__(self, priors: Sequence[Prior], sizes: Sizes) -> None:
        self._roots = [_kept_root(x, tuple(size.log(sizes) for size in x.sizes)) for x in priors]
        self._ends = np.cumsum([0, *(len(prior.places) for prior in priors)])
        self.count = int(self._ends[-1])

    def __iter__(self) -> Iterator[tuple[Root, slice]]:
        return zip(self._roots, map(slice, self._ends, self._ends[1:]), strict=True)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return R times the `values`: their coordinates in which the prior is standard normal."""
        return np.concatenate([values[:0], *(root.matrix @ values[own] for root, own in self)])

    def solve(self, z: np.ndarray) -> np.ndarray:
        """Return the values R⁻¹ z that have the coordinates `z`. This inverts `times`."""
        return np.concatenate([z[:0], *(root.solve(z[own]) for root, own in self)])


@dataclass(frozen=True, eq=False)
class SparseSystem:
    """The parts of the module's linear system that do not depend on the hyperparameters.

    Args:
        count: the number of the problem's rows.
        effects: the sparse random effects that add to the residuals.
        factoriser: the object that factorises the system on the simulators' MPI ranks.
        unknowns: the derivatives of the residuals and of the simulators' equations, if the unknowns
            are to be integrated out.
        unknown_priors: the priors of those unknowns' logarithms.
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
        """The Jacobian of the residuals by x, which holds the effects, unknowns and states."""
        parts = [effect.on_all_rows(self.count) for effect in self.effects]
        parts += [self.unknowns.design] if self.unknowns else []
        return _compact(scipy.sparse.hstack(parts, format="csr"))

    @cached_property
    def rows(self) -> np.ndarray:
        """A mask of the rows whose residuals depend on x."""
        return np.asarray(np.diff(self.design.indptr) > 0)

    @cached_property
    def constraints(self) -> scipy.sparse.csr_array:
        """The system's matrix with only the simulators' equations B and Bᵀ, and without MᵀM."""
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
    """The orthogonal projection Π that integrates out the sparse effects and the unknowns.

    It removes from a stack of scaled residuals whatever those can explain. The module's docstring
    defines Π and the stack.

    Args:
        system: the effects, the unknowns and the simulators' linearised equations.
        deviations: the standard deviation of each row's scatter, as a relative error.
        sizes: the logarithms of the hyperparameters, by name.
    """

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
        """Return Π times a stack that begins with `y`, ends with `tail`, and is zero in between.

        Args:
            y: the residuals divided by their `deviations`, as a vector or as columns.
            tail: the unknowns' values, in coordinates that are standard normal in their prior.
        """
        columns = np.zeros((self._matrix.shape[0], y[0].size))
        columns[: len(y)] = y.reshape(len(y), -1)
        if tail is not None and len(tail):
            columns[-len(tail) :] = tail.reshape(len(tail), -1)
        for first in range(0, columns.shape[1], _BATCH):
            own = columns[:, first : first + _BATCH]
            own -= self._matrix @ self._factors.solve(self._matrix.T @ own)
        return columns.reshape(len(columns), *y.shape[1:])

    def signs(self, count: int, seed: int = 0) -> np.ndarray:
        """Return stacks of random signs, ±1. Once projected, they vary as whitened residuals do.

        Args:
            count: the number of stacks, each of which is a column.
            seed: the seed of the random signs.
        """
        shape = self._matrix.shape[0], count
        return 2 * np.random.default_rng(seed).integers(2, size=shape, dtype=np.int8) - 1

    @cached_property
    def probes(self) -> np.ndarray:
        """Columns whose product with their transpose has the expected value Π."""
        return np.asarray(self(self.signs(PROBES)) / np.sqrt(PROBES))

    def diagonal(self, unbiased: bool) -> np.ndarray:
        """Estimate the diagonal of Π in the problem's rows, from the random `probes`.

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
        """Yield the terms of the evidence's derivatives by each hyperparameter of the priors.

        Let V be the covariance of the data, V′ its derivative by the hyperparameter's logarithm,
        and a = V⁻¹ (data). A hyperparameter changes R by Λ R, so tr(V⁻¹V′) is −2 tr(ΛΠ). That is
        estimated from the `probes`, as in Monte Carlo REML (García-Cortés and others 1992).

        Args:
            misfit: the whitened residuals at the posterior mean, from which a follows.
            explained: the matrix E for which Π − E Eᵀ is the precision of the whitened data.

        Yields:
            The hyperparameter, tr(V⁻¹V′), a·V′a, the slice of its prior's values, and the entries
            in that slice of a stack that stands for V′a.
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
