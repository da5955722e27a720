"""All cases of a one-dimensional problem solved at once with numpy, and their linearisation."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse
from scipy.linalg import LinAlgError, solve_banded

from rheoexport.errors import ConvergenceError
from rheoexport.training.problems import OceanShear, Problem

Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A law for fixed cases: strain rates by case and cell, to log ψ and d log τ / d log s."""

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
TINY = 1e-150


class Grid:
    """The nodes of every case, and the fields that drive the flow on them."""

    def __init__(self, problem: Problem, forcing: Mapping[str, np.ndarray]) -> None:
        self.problem = problem
        self.cells = int(problem.cells)
        self.nodes = self.cells + (not problem.periodic)
        self.h = problem.length / self.cells
        self.drives = problem.drives(self.h * np.arange(self.nodes), forcing)
        self.cases = len(self.drives[0])
        self.right = (np.arange(self.cells) + 1) % self.nodes

    def sampling(self, case: np.ndarray, y: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix that takes flattened nodal values to the values at `y` in each `case`."""
        cell = self.cell_of(y)
        t = y / self.h - cell
        columns = np.tile(case * self.nodes, 2) + np.concatenate([cell, self.right[cell]])
        entries = np.concatenate([1 - t, t]), (np.tile(np.arange(len(y)), 2), columns)
        return scipy.sparse.csr_array(entries, shape=(len(y), self.cases * self.nodes))

    def cell_of(self, y: np.ndarray) -> np.ndarray:
        return np.clip((y / self.h).astype(int), 0, self.cells - 1)

    def shear(self, u: np.ndarray) -> np.ndarray:
        """u′/2 in each cell: the strain rate with its sign."""
        return (u[:, self.right] - u[:, : self.cells]) / (2 * self.h)

    def at(self, t: float, u: np.ndarray) -> np.ndarray:
        """Nodal values at the fraction `t` of each cell."""
        return (1 - t) * u[:, : self.cells] + t * u[:, self.right]


class SlabSolver:
    """The slab's P1 equations fix each cell's stress, which leaves one scalar equation per cell.

    Solving those keeps full precision in a plug, where differences of nodal speeds would not.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        force = grid.problem.force(None, grid.drives)[:, :1]
        self.stress = force * grid.h * (np.arange(grid.cells, 0, -1) - 0.5)
        self.rates = np.ones_like(self.stress)
        self._gain = np.zeros_like(self.stress)

    def solve(self, curve: Curve) -> np.ndarray:
        """Nodal velocities by case. A failure leaves the last solution as the next start."""
        target, x = np.log(np.abs(self.stress) + TINY), np.log(self.rates)
        low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
        with np.errstate(all="ignore"):
            for _ in range(100):
                log_psi, slope = curve(np.exp(x))
                excess = log_psi + x - target
                if np.abs(excess).max() < 1e-12 or not np.abs(x).max() < 300:
                    break
                low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
                new = x - np.clip(excess / np.maximum(slope, 1e-12), -20, 20)
                inside = ((low < new) & (new < high)) | (np.abs(excess) < 1e-12)
                x = np.where(inside, new, (low + high) / 2)
        if not np.abs(excess).max() < 1e-12:
            raise ConvergenceError("the slab has no steady state: the law cannot bear its stress.")
        self.rates = np.exp(x)
        increments = 2 * self.grid.h * np.sign(self.stress) * self.rates
        self._gain = -increments / np.maximum(slope, 1e-12)
        return _accumulate(increments)

    def response(self, change: np.ndarray) -> np.ndarray:
        """The nodal velocities' response to changes of log ψ, by case, cell and column."""
        return _accumulate(self._gain[..., None] * change)

    def adjoint(self, seed: np.ndarray) -> np.ndarray:
        """The transpose of `response`."""
        return self._gain * np.cumsum(seed[:, :0:-1], axis=1)[:, ::-1]


def _accumulate(increments: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(increments[:, :1]), increments.cumsum(axis=1)], axis=1)


class PeriodicSolver:
    """Newton's method on all cases, as one banded system with a line search per case."""

    def __init__(self, grid: Grid) -> None:
        assert isinstance(grid.problem, OceanShear)
        self.grid, self.problem = grid, grid.problem
        self._drives = [[grid.at(t, drive) for drive in grid.drives] for t in _GAUSS]
        self._rigid = np.outer(self.problem.rigid_speed(grid.drives), np.ones(grid.nodes))
        self._speed = np.abs([grid.drives[0], self._rigid]).max(axis=(0, 2)) + TINY
        self._u = self._rigid
        self.rates = self.stress = self._tangent = np.zeros_like(self._u)
        # Numbering a ring's nodes 0, n−1, 1, n−2, ... gives its matrix a bandwidth of two.
        index = np.arange(grid.nodes)
        self._place = np.where(2 * index < grid.nodes, 2 * index, 2 * (grid.nodes - index) - 1)
        self._order = np.argsort(self._place)

    def solve(self, curve: Curve) -> np.ndarray:
        """Nodal velocities by case. A failure leaves the last solution as the next start."""
        with np.errstate(all="ignore"):
            if not (self._newton(curve, self._u) or self._newton(curve, self._rigid)):
                raise ConvergenceError("Newton's method did not converge for ocean-shear.")
        return self._u

    def _newton(self, curve: Curve, u: np.ndarray) -> bool:
        residual, shear, psi, slope = self._evaluate(curve, u)
        predicted = psi * shear
        for _ in range(150):
            # Where the last step's linear prediction of stress falls short of the stress, lean
            # towards the secant. This keeps Newton's method from stalling on a yield plateau.
            agreement = np.clip(np.nan_to_num(predicted / (psi * shear), nan=1.0), -1, 1)
            lean = np.maximum(1 - slope, 0) * (1 - agreement)
            tangent = psi * np.maximum(slope + lean, 1e-9)
            step = self._linear_solve(u, tangent, -residual[..., None])[..., 0]
            size = np.abs(step).max(axis=1) / self._speed
            if not np.isfinite(size).all():
                return False
            predicted = psi * shear + tangent * self.grid.shear(step)
            descent, length = (residual * step).sum(axis=1), np.ones((len(u), 1))
            for _ in range(40):
                residual, shear, psi, slope = self._evaluate(curve, u + length * step)
                overshot = ~((residual * step).sum(axis=1) <= -0.9 * descent) & (size > 1e-8)
                if not overshot.any():
                    break
                length[overshot] /= 2
            u = u + length * step
            if size.max() < 1e-8:
                self._u, self._tangent = u, psi * slope
                self.rates, self.stress = np.abs(shear) + TINY, psi * shear
                return True
        return False

    def _evaluate(self, curve: Curve, u: np.ndarray) -> tuple[np.ndarray, ...]:
        shear = self.grid.shear(u)
        log_psi, slope = curve(np.abs(shear) + TINY)
        psi = np.exp(log_psi)
        left, right = -psi * shear, psi * shear
        for t, drives in zip(_GAUSS, self._drives, strict=True):
            load = self.grid.h / 2 * self.problem.force(self.grid.at(t, u), drives)
            left, right = left - (1 - t) * load, right - t * load
        return left + np.roll(right, 1, axis=1), shear, psi, slope

    def _linear_solve(self, u: np.ndarray, tangent: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        grid = self.grid
        left = right = tangent / (2 * grid.h)
        coupling = -left
        for t, drives in zip(_GAUSS, self._drives, strict=True):
            drag = grid.h / 2 * self.problem.drag(grid.at(t, u), drives)
            left, right = left + (1 - t) ** 2 * drag, right + t**2 * drag
            coupling = coupling + t * (1 - t) * drag
        a, b = self._place, self._place[grid.right]
        bands = np.zeros((5, grid.nodes, grid.cases))
        bands[2, a] = (left + np.roll(right, 1, axis=1)).T
        bands[2 + a - b, b] = bands[2 + b - a, a] = coupling.T
        matrix = bands.transpose(0, 2, 1).reshape(5, -1)
        try:
            x = solve_banded(
                (2, 2), matrix, rhs[:, self._order].reshape(u.size, -1), check_finite=False
            )
        except LinAlgError:
            return np.full_like(rhs, np.nan)
        return x.reshape(rhs.shape)[:, self._place]

    def response(self, change: np.ndarray) -> np.ndarray:
        """The nodal velocities' response to changes of log ψ, by case, cell and column."""
        stress = self.stress[..., None] * change
        return self._linear_solve(self._u, self._tangent, stress - np.roll(stress, 1, axis=1))

    def adjoint(self, seed: np.ndarray) -> np.ndarray:
        """The transpose of `response`."""
        multiplier = self._linear_solve(self._u, self._tangent, seed[..., None])[..., 0]
        return self.stress * (multiplier - np.roll(multiplier, -1, axis=1))


def batched_solver(grid: Grid) -> SlabSolver | PeriodicSolver:
    return PeriodicSolver(grid) if grid.problem.periodic else SlabSolver(grid)
