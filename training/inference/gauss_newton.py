"""Gauss–Newton steps within a trust region, for the loss |ρ(z)|² + |z|².

This is the Levenberg–Marquardt method. Where a step gains less than it promised, a second try
follows the curvature that the first one revealed (geodesic acceleration).
"""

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
    """A `trial`, its coordinates `z`, its `evaluation`, and its whitened residuals ρ."""

    trial: Trial
    z: np.ndarray
    evaluation: E
    residuals: np.ndarray

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals + self.z @ self.z)


class LeastSquares(Protocol):
    """What the steps need of a problem."""

    radii: tuple[float, float]
    """The first and the widest radius of the trust region."""

    def at(self, z: np.ndarray, near: Point) -> Point | None:
        """None if the flow cannot be solved there."""

    def design(self, point: Point) -> np.ndarray:
        """∂ρ/∂z."""

    def reach(self, point: Point, step: np.ndarray) -> float:
        """The length of a step, as the trust region measures it."""


@dataclass(frozen=True)
class Step:
    """What came of one step.

    Args:
        point: a better one, or None if none was found.
        radius: for the next step.
        left: what an undamped step promised to gain.
        promised: the same for the step that was taken.
        blocked: whether it failed because the flow could not be solved.
        origin: z and ∂ρ/∂z where it began, if it gained much less than an undamped one promised.
    """

    point: Point | None
    radius: float
    left: float
    promised: float = 0.0
    blocked: bool = False
    origin: tuple[np.ndarray, np.ndarray] | None = None


def step_from(problem: LeastSquares, here: Point, last: Step, negligible: float) -> Step:
    """The step that follows the `last` one, unless only a `negligible` loss is left to gain."""
    design, radius = problem.design(here), last.radius
    matrix = design.T @ design
    if last.origin:  # the curvature that Gauss–Newton leaves out, as at a sharp bend in the law
        move, change = here.z - last.origin[0], here.residuals @ (design - last.origin[1])
        matrix += np.outer(change, change) / (move @ change) if move @ change > 0 else 0.0
    if not np.isfinite(matrix).all():
        return Step(None, radius, np.inf)
    values, vectors = np.linalg.eigh(matrix)
    values = 1 + values.clip(min=0)
    gradient = (here.residuals @ design + here.z) @ vectors
    left, blocked = float(gradient @ (gradient / values)), False
    first, widest = problem.radii
    while left > negligible and radius > _NARROWEST * first:
        damping = 0.0
        while (reach := problem.reach(here, move := -vectors @ (gradient / (values + damping)))) > (
            radius
        ):
            damping = max(2.5 * damping, 0.3)
        amounts = gradient / (values + damping)
        promised = float(amounts @ (2 * gradient - values * amounts))
        found = problem.at(here.z + move, here)
        if found and here.loss - found.loss < _GOOD_SHARE * promised:
            bend = found.residuals - here.residuals - design @ move
            turn = -vectors @ (bend @ design @ vectors / (values + damping))
            found = _accelerated(problem, here, design, (move, turn), bend, found)
        share, blocked = (here.loss - found.loss) / promised if found else -1.0, found is None
        if share < _POOR_SHARE:
            radius = reach / 3
        elif share > _GOOD_SHARE:
            radius = min(2 * radius, widest)
        if share > 0:
            slow = share * promised < _POOR_SHARE * left
            return Step(found, radius, left, promised, origin=(here.z, design) if slow else None)
        if promised < negligible:
            break
    return Step(None, first, left, blocked=blocked)


def _accelerated(
    problem: LeastSquares,
    here: Point,
    design: np.ndarray,
    path: tuple[np.ndarray, np.ndarray],
    bend: np.ndarray,
    first: Point,
) -> Point:
    """The better of the `first` try, and one on the parabola z + t move + t² turn of `path`."""
    (move, turn), t = path, _ALONG[:, None]
    steps = t * move + t**2 * turn
    residuals = here.residuals + t * (design @ move) + t**2 * (design @ turn + bend)
    losses = (residuals**2).sum(axis=1) + ((here.z + steps) ** 2).sum(axis=1)
    step = steps[np.argmin(losses)]
    if not (losses.min() < here.loss and problem.reach(here, step) < 2 * problem.radii[1]):
        return first
    second = problem.at(here.z + step, here)
    return second if second and second.loss < first.loss else first
