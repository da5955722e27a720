"""Damped Gauss–Newton steps for a law and its unknown fields, from one sparse factorisation.

That factorisation gives H⁻¹ times any vector, for H = 1 + DᵀD. A step with the damping μ is
(1 + μ H⁻¹)⁻¹ times the undamped one. So it lies nearly in the Krylov space that H⁻¹ makes from the
undamped step, and every μ is tried there without a new factorisation.
"""

from functools import cache

import numpy as np

from rheoexport.training.inference.gauss_newton import Dense, Linear, Moves
from rheoexport.training.inference.laplace import Laplace

_DIRECTIONS = 6  # beyond the undamped step
_NEW = 1e-4  # a vector that has a smaller share outside the space adds only its rounding errors


class Krylov(Linear):
    """The linearised loss of a problem with unknowns, whose Jacobian is too large to form.

    The coordinates z hold the law's weights and then the unknowns. Damped steps are found in a
    small Krylov space, as the module's docstring explains.

    Args:
        laplace: the linearised problem, which supplies the sparse factorisation.
        penalties: the Jacobian of the penalties' residuals by the weights' coordinates. Those
            residuals follow the data's in ρ.
    """

    def __init__(self, laplace: Laplace, penalties: np.ndarray) -> None:
        self._laplace, self._penalties = laplace, penalties
        self._curvature = laplace.curvature + penalties.T @ penalties
        self._basis: list[np.ndarray] = []
        self._changes: list[np.ndarray] = []

    def _undamped(self, residuals: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best move x, and D x."""
        laplace, count = self._laplace, len(self._curvature)
        own, further = np.split(residuals, [len(residuals) - len(self._penalties)])
        assert laplace.whitening.projection
        stack = laplace.whitening.projection(own, z[count:])
        gradient = stack @ laplace.design + further @ self._penalties + z[:count]
        step = -np.linalg.solve(self._curvature, gradient)
        stack += laplace.design @ step
        move = np.concatenate([step, laplace.of_unknowns(stack) - z[count:]])
        return move, np.concatenate([stack[: len(own)] - own, self._penalties @ step])

    def _add(self, move: np.ndarray, change: np.ndarray) -> bool:
        """Widen the space by a `move`, unless it holds that already."""
        length = np.linalg.norm(move)
        for direction, its_change in 2 * list(zip(self._basis, self._changes, strict=True)):
            share = direction @ move
            move, change = move - share * direction, change - share * its_change
        if not (left := np.linalg.norm(move)) > _NEW * length:
            return False
        self._basis.append(move / left)
        self._changes.append(change / left)
        return True

    def moves(self, residuals: np.ndarray, z: np.ndarray) -> Moves:
        whole, change = self._undamped(residuals, z)
        gain, is_new = -float(residuals @ change + z @ whole), self._add(whole, change)

        @cache
        def in_the_space() -> tuple[np.ndarray, Moves]:
            for _ in range(_DIRECTIONS * is_new):
                if not self._add(*self._undamped(0 * residuals, self._basis[-1])):
                    break
            basis = np.array(self._basis)
            return basis, Dense(np.transpose(self._changes)).moves(residuals, basis @ z)

        def damped(damping: float) -> tuple[np.ndarray, float]:
            if not damping:
                return whole, gain
            basis, moves = in_the_space()
            amounts, promised = moves(damping)
            return amounts @ basis, promised

        return damped

    def change(self, move: np.ndarray) -> np.ndarray:
        pairs = zip(self._basis, self._changes, strict=True)
        return np.asarray(sum((direction @ move) * change for direction, change in pairs))
