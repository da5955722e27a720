"""Gauss–Newton steps within a trust region, for the loss |ρ(z)|² + |z|².

This is the Levenberg–Marquardt method. Where a step gains less than it promised, a second try
follows the curvature that the first one revealed (geodesic acceleration).

The coordinates z are standard normal in the prior, ρ holds the whitened residuals, and D = ∂ρ/∂z.
None of them has a unit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from rheoexport.training.sources.protocol import Evaluation
from rheoexport.training.sources.trial import Trial

E = TypeVar("E", bound=Evaluation)
_GOOD_SHARE, _POOR_SHARE = 0.7, 0.25  # of the gain that the linearised problem promised
_ALONG = np.linspace(0.2, 1, 9)  # shares of a step
_NARROWEST = 1e-4  # of the first radius: where even such a step fails, none will succeed


@dataclass(frozen=True, eq=False)
class Point(Generic[E]):
    """One point that the optimiser has evaluated.

    Args:
        trial: the law and the unknowns.
        z: their coordinates, in which the prior is standard normal.
        evaluation: the problem's residuals there, with their derivatives.
        residuals: the whitened residuals ρ, followed by the residuals of any penalties.
    """

    trial: Trial
    z: np.ndarray
    evaluation: E
    residuals: np.ndarray

    @property
    def loss(self) -> float:
        """The loss |ρ|² + |z|²."""
        return float(self.residuals @ self.residuals + self.z @ self.z)


Moves = Callable[[float], tuple[np.ndarray, float]]
"""From a damping μ to the move x with the least |ρ + D x|² + |z + x|² + μ |x|², and its gain."""


class Linear(Protocol):
    """The interface of a linearised loss |ρ + D x|² + |z + x|², as a function of the move x."""

    def moves(self, residuals: np.ndarray, z: np.ndarray) -> Moves:
        """Return the function that gives the best move, and its predicted gain, for any damping.

        Args:
            residuals: the whitened residuals ρ at the current point.
            z: the coordinates of that point.
        """

    def change(self, move: np.ndarray) -> np.ndarray:
        """Return D x, the predicted change of ρ, for a `move` x that came from `moves`."""


class Dense(Linear):
    """A linearised loss whose Jacobian is small enough to store as a dense matrix.

    Args:
        design: the Jacobian D = ∂ρ/∂z.
        further: a matrix to add to DᵀD, for curvature that the Gauss–Newton method leaves out.
    """

    def __init__(self, design: np.ndarray, further: np.ndarray | float = 0.0) -> None:
        self._design = design
        values, self._vectors = np.linalg.eigh(design.T @ design + further)
        self._values = 1 + values.clip(min=0)

    def moves(self, residuals: np.ndarray, z: np.ndarray) -> Moves:
        gradient = (residuals @ self._design + z) @ self._vectors

        def damped(damping: float) -> tuple[np.ndarray, float]:
            amounts = gradient / (self._values + damping)
            return -self._vectors @ amounts, float(
                amounts @ (2 * gradient - self._values * amounts)
            )

        return damped

    def change(self, move: np.ndarray) -> np.ndarray:
        return np.asarray(self._design @ move)


class LeastSquares(Protocol):
    """The interface that a least-squares problem must have for `step_from` to minimise it."""

    radii: tuple[float, float]
    """The first and the widest radius of the trust region."""

    def at(self, z: np.ndarray, near: Point) -> Point | None:
        """Evaluate the problem at a point, or return None if the flow cannot be solved there.

        Args:
            z: the coordinates of the point.
            near: a point that was evaluated earlier, from which solves may start.
        """

    def design(self, point: Point) -> np.ndarray | Linear:
        """Return the Jacobian ∂ρ/∂z at a `point`, or a `Linear` if it is too large to form."""

    def reach(self, point: Point, step: np.ndarray) -> float:
        """Return the length of a `step` in z from a `point`, as the trust region measures it."""


@dataclass(frozen=True)
class Step:
    """The outcome of one Gauss–Newton step.

    Args:
        point: the new point, which has a lower loss, or None if no such point was found.
        radius: the radius of the trust region for the next step.
        left: the decrease of the loss that was predicted for an undamped step.
        promised: the decrease that was predicted for the step that was taken.
        blocked: whether the step failed because the flow could not be solved.
        origin: z and ∂ρ/∂z where the step began, if it gained much less than `left`. The next step
            uses them to estimate the missing curvature.
    """

    point: Point | None
    radius: float
    left: float
    promised: float = 0.0
    blocked: bool = False
    origin: tuple[np.ndarray, np.ndarray] | None = None


def step_from(problem: LeastSquares, here: Point, last: Step, negligible: float) -> Step:
    """Take one Levenberg–Marquardt step, shrinking the trust region until the loss falls.

    The move x minimises |ρ + D x|² + |z + x|² + μ |x|². The damping μ is raised from zero until the
    move lies within the trust region.

    Args:
        problem: the least-squares problem.
        here: the point to step from.
        last: the previous step, which supplies the radius of the trust region.
        negligible: the predicted decrease of the loss below which no step is taken.
    """
    design, radius, further = problem.design(here), last.radius, np.zeros(())
    linear: Linear
    if isinstance(design, np.ndarray):
        if last.origin:  # the curvature that Gauss–Newton leaves out, as at a sharp bend in the law
            move, change = here.z - last.origin[0], here.residuals @ (design - last.origin[1])
            further = np.outer(change, change) / (move @ change) if move @ change > 0 else further
        if not np.isfinite(np.vdot(design, design) + further.sum()):
            return Step(None, radius, np.inf)
        linear, origin = Dense(design, further), (here.z, design)
    else:
        linear, origin = design, None
    moves = linear.moves(here.residuals, here.z)
    left, blocked, (first, widest) = moves(0.0)[1], False, problem.radii
    while left > negligible and radius > _NARROWEST * first:
        damping = 0.0
        while (reach := problem.reach(here, (damped := moves(damping))[0])) > radius:
            damping = max(2.5 * damping, 0.3)
        move, promised = damped
        found = problem.at(here.z + move, here)
        if found and here.loss - found.loss < _GOOD_SHARE * promised:
            bend = found.residuals - here.residuals - linear.change(move)
            turn = linear.moves(bend, 0 * here.z)(damping)[0]
            found = _accelerated(problem, here, linear, (move, turn), bend, found)
        share, blocked = (here.loss - found.loss) / promised if found else -1.0, found is None
        if share < _POOR_SHARE:
            radius = reach / 3
        elif share > _GOOD_SHARE:
            radius = min(2 * radius, widest)
        if share > 0:
            slow = share * promised < _POOR_SHARE * left
            return Step(found, radius, left, promised, origin=origin if slow else None)
        if promised < negligible:
            break
    return Step(None, first, left, blocked=blocked)


def _accelerated(
    problem: LeastSquares,
    here: Point,
    linear: Linear,
    path: tuple[np.ndarray, np.ndarray],
    bend: np.ndarray,
    first: Point,
) -> Point:
    """The better of the `first` try, and one on the parabola z + t move + t² turn of `path`."""
    (move, turn), t = path, _ALONG[:, None]
    steps = t * move + t**2 * turn
    residuals = here.residuals + t * linear.change(move) + t**2 * (linear.change(turn) + bend)
    losses = (residuals**2).sum(axis=1) + ((here.z + steps) ** 2).sum(axis=1)
    step = steps[np.argmin(losses)]
    if not (losses.min() < here.loss and problem.reach(here, step) < 2 * problem.radii[1]):
        return first
    second = problem.at(here.z + step, here)
    return second if second and second.loss < first.loss else first
