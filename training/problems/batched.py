"""All cases of a one-dimensional problem solved at once with numpy."""

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from rheoexport.errors import ConvergenceError
from rheoexport.training.problems.grid import Grid
from rheoexport.training.problems.inverse import rates_at
from rheoexport.training.problems.newton import Equations, State, balance
from rheoexport.training.problems.solver import Curve, ProfileSolver, Solution

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def batched_solver(grid: Grid) -> ProfileSolver:
    return PeriodicSolver(grid) if grid.problem.periodic else SlabSolver(grid)


class SlabSolver(ProfileSolver):
    """The slab's P1 equations fix each cell's stress, which leaves one scalar equation per cell.

    Solving those keeps full precision in a plug, where differences of nodal speeds would not.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        force = grid.problem.force(None, grid.drives)[:, :1]
        self._stress = force * grid.h * (np.arange(grid.cells, 0, -1) - 0.5)

    def solve(self, curve: Curve, near: Solution | None = None) -> Solution:
        start = np.ones_like(self._stress) if near is None else near.rates
        try:
            rates, slope = rates_at(np.abs(self._stress), curve, start)
        except ConvergenceError:
            raise ConvergenceError(
                "the slab has no steady state: the law cannot bear its stress."
            ) from None
        increments = 2 * self._grid.h * np.sign(self._stress) * rates
        gain = -increments / slope
        return Solution(
            _accumulate(increments),
            rates,
            self._stress,
            response=lambda change: _accumulate(gain[..., None] * change),
            adjoint=lambda seed: gain * np.cumsum(seed[:, :0:-1], axis=1)[:, ::-1],
        )


def _accumulate(increments: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(increments[:, :1]), increments.cumsum(axis=1)], axis=1)


class PeriodicSolver(ProfileSolver, Equations):
    """The rings of all cases as one banded system."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._drives = [[grid.at(t, drive) for drive in grid.drives] for t in _GAUSS]
        # Numbering a ring's nodes 0, n−1, 1, n−2, ... gives its matrix a bandwidth of two.
        index = np.arange(grid.nodes)
        self._place = np.where(2 * index < grid.nodes, 2 * index, 2 * (grid.nodes - index) - 1)
        self._order = np.argsort(self._place)

    def solve(self, curve: Curve, near: Solution | None = None) -> Solution:
        state = balance(self, self._grid, curve, near)
        u, stress, tangent = state.velocity, state.stress, state.tangent

        def response(change: np.ndarray) -> np.ndarray:
            extra = stress[..., None] * change
            return self._linear_solve(u, tangent, extra - np.roll(extra, 1, axis=1))

        def adjoint(seed: np.ndarray) -> np.ndarray:
            multiplier = self._linear_solve(u, tangent, seed[..., None])[..., 0]
            return np.asarray(stress * (multiplier - np.roll(multiplier, -1, axis=1)))

        return Solution(u, state.rates, stress, response, adjoint)

    def residual(self, u: np.ndarray, stress: np.ndarray) -> np.ndarray:
        grid, left, right = self._grid, -stress, stress
        for t, drives in zip(_GAUSS, self._drives, strict=True):
            load = grid.h / 2 * grid.problem.force(grid.at(t, u), drives)
            left, right = left - (1 - t) * load, right - t * load
        return np.asarray(left + np.roll(right, 1, axis=1))

    def newton_step(self, state: State, tangent: np.ndarray) -> np.ndarray:
        return self._linear_solve(state.velocity, tangent, -state.residual[..., None])[..., 0]

    def _linear_solve(self, u: np.ndarray, tangent: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        grid = self._grid
        left = right = tangent / (2 * grid.h)
        coupling = -left
        for t, drives in zip(_GAUSS, self._drives, strict=True):
            drag = grid.h / 2 * grid.problem.drag(grid.at(t, u), drives)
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
        return np.asarray(x.reshape(rhs.shape)[:, self._place])
