"""Newton's method on all cases of a problem at once, with a line search for each."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.problems.grid import Grid
from rheoexport.training.problems.solver import TINY, Curve, Solution

_TOLERANCE = 1e-8  # a last step this small, over the case's speed, leaves an error of its square
_MAX_STEPS = 150  # from rest, a law with n = 10 takes about 60
_MAX_HALVINGS = 40
_LEAST_SLOPE = 1e-9  # keeps the matrix regular on a perfect yield plateau
_OVERSHOOT = 0.9  # a step is too long once the energy rises nearly as fast as it fell


@dataclass(frozen=True)
class State:
    """A velocity, and the law's answer to it."""

    velocity: np.ndarray
    shear: np.ndarray
    psi: np.ndarray
    slope: np.ndarray
    residual: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        return np.asarray(np.abs(self.shear) + TINY)

    @property
    def stress(self) -> np.ndarray:
        return np.asarray(self.psi * self.shear)

    @property
    def tangent(self) -> np.ndarray:
        return np.asarray(self.psi * np.maximum(self.slope, _LEAST_SLOPE))


class Equations(Protocol):
    """The discrete momentum balance. Velocities are by case and node, the rest by case and cell."""

    def residual(self, u: np.ndarray, stress: np.ndarray) -> np.ndarray:
        """The force that is out of balance at each node."""

    def newton_step(self, state: State, tangent: np.ndarray) -> np.ndarray:
        """The change of velocity that removes the residual, if stress follows by `tangent`."""


def balance(equations: Equations, grid: Grid, curve: Curve, near: Solution | None) -> State:
    """The steady flow, from `near`; or, failing that, from ice that does not deform."""
    rigid = np.outer(grid.problem.rigid_speed(grid.drives), np.ones(grid.nodes))
    with np.errstate(all="ignore"):
        for start in [rigid] if near is None else [near.velocity, rigid]:
            if state := _iterate(equations, grid, curve, start):
                return state
    raise ConvergenceError(f"Newton's method did not converge for {grid.problem.name}.")


def _iterate(equations: Equations, grid: Grid, curve: Curve, start: np.ndarray) -> State | None:
    def state_at(u: np.ndarray) -> State:
        shear = grid.shear(u)
        log_psi, slope = curve(np.abs(shear) + TINY)
        psi = np.exp(log_psi)
        return State(u, shear, psi, slope, equations.residual(u, psi * shear))

    now = state_at(start)
    predicted = now.stress
    for _ in range(_MAX_STEPS):
        # Where the last step's linear prediction of stress falls short of the stress, lean
        # towards the secant. This keeps Newton's method from stalling on a yield plateau.
        agreement = np.clip(np.nan_to_num(predicted / now.stress, nan=1.0), -1, 1)
        lean = np.maximum(1 - now.slope, 0) * (1 - agreement)
        tangent = now.psi * np.maximum(now.slope + lean, _LEAST_SLOPE)
        u, step = now.velocity, equations.newton_step(now, tangent)
        speed = np.abs(u + step).max(axis=1) + np.abs(u).max(axis=1) + TINY
        size = np.abs(step).max(axis=1) / speed
        if not np.isfinite(size).all():
            return None
        predicted = now.stress + tangent * grid.shear(step)
        descent, length = (now.residual * step).sum(axis=1), np.ones((len(u), 1))
        for _ in range(_MAX_HALVINGS):
            now = state_at(u + length * step)
            rising = ~((now.residual * step).sum(axis=1) <= -_OVERSHOOT * descent)
            overshot = rising & (size > _TOLERANCE)
            if not overshot.any():
                break
            length[overshot] /= 2
        if size.max() < _TOLERANCE:
            return now
    return None
