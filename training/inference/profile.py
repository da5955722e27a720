"""The evidence at several values of n, and what follows from it.

The prior is flat in log n, unless the user has given one.

With an unknown field the posterior of n is far from Gaussian, and the joint optimum of law and
field is biased. So the solver holds n at each of several values, and Laplace's approximation
integrates out everything else there.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from rheoexport.training.inference.dispersion import Dispersion
from rheoexport.training.inference.law_prior import prior_of_n
from rheoexport.training.inference.problem import Estimate
from rheoexport.training.sources.trial import Trial

_GRID = 2001
_HAIR = 1e-9  # in log n


@dataclass(frozen=True, eq=False)
class Point:
    """The best fit with a given `log_n`.

    Args:
        score: −2 log evidence.
        unbounded_score: the same if the correlated errors may exceed the bound that the user gave.
        left: what the score had yet to gain.
        pull: how far the linearised problem would move log n, were n set free.
        width: the deviation of log n that it would leave.
        spread: the weights' errors at this n are this matrix times standard normal ones.
        solved: False if the point is only extrapolated from another.
    """

    estimate: Estimate
    log_n: float
    score: float
    unbounded_score: float
    left: float
    pull: float
    width: float
    spread: np.ndarray
    solved: bool = True

    @cached_property
    def prior(self) -> tuple[float, float]:
        """−2 log of the prior of its log n, and that prior's deviation."""
        return prior_of_n(self.estimate.law)

    @property
    def trial(self) -> Trial:
        return self.estimate.trial


class Profile:
    """Splines through the scores of at least two points. Each of the two scores counts for half.

    `medians` has the n that each would give alone.

    Args:
        points: those that the splines pass through.
        open_sides: the sides, ±1, on which the evidence stays high as far as n was tried.
        cut_sides: those on which the scan stopped early because fits failed.
        solved: all the points at which the evidence was really found.
        dispersion: by which the scores are divided.
    """

    def __init__(
        self,
        points: list[Point],
        open_sides: list[int],
        cut_sides: list[int],
        solved: list[Point],
        dispersion: Dispersion,
    ) -> None:
        self.open_sides, self.cut_sides = open_sides, cut_sides
        self.dispersion = dispersion
        self.solved = sorted(solved, key=lambda point: point.log_n)
        self.points = sorted(points, key=lambda point: point.log_n)
        self._places = np.array([point.log_n for point in self.points])
        self.grid = np.linspace(self._places[0], self._places[-1], _GRID)
        scores = [(point.score, point.unbounded_score) for point in self.points]
        self._scores = CubicSpline(self._places, scores)
        prior = CubicSpline(self._places, [point.prior[0] for point in self.points])
        curves = self._scores(self.grid).T / dispersion.total + prior(self.grid)
        below = cumulative_trapezoid(np.exp((curves.min(1, keepdims=True) - curves) / 2), initial=0)
        below /= below[:, -1:]
        self.medians = [float(np.exp(np.interp(0.5, each, self.grid))) for each in below]
        self._below = below.mean(axis=0)

    @staticmethod
    def held_at(point: Point) -> "Profile":
        """That of a law whose n is held."""
        ends = [replace(point, log_n=point.log_n + step) for step in (-_HAIR, _HAIR)]
        return Profile(ends, [], [], [point], Dispersion())

    def quantile(self, shares: np.ndarray | float) -> np.ndarray:
        """Of log n."""
        return np.asarray(np.interp(shares, self._below, self.grid))

    def sample(self, low: float = 0.0, high: float = 1.0) -> np.ndarray:
        """Values of log n that are equally probable, between two shares of the probability."""
        return self.quantile(low + (high - low) * (np.arange(200) + 0.5) / 200)

    @cached_property
    def median(self) -> float:
        return float(self.quantile(0.5))

    @cached_property
    def interval(self) -> tuple[float, float]:
        """Of n, at 95 %."""
        low, high = np.exp(self.quantile(np.array([0.025, 0.975])))
        return float(low), float(high)

    def gap_to(self, point: Point) -> float:
        """How far the score of a further point lies from the spline."""
        return float(abs(point.score - self._scores(point.log_n)[0]) / self.dispersion.total)

    def nearest(self, log_n: float) -> Point:
        return self.points[int(np.argmin(np.abs(self._places - log_n)))]

    @cached_property
    def _path(self) -> CubicSpline:
        return CubicSpline(self._places, [point.trial.vector for point in self.points])

    def trial_at(self, log_n: float) -> Trial:
        """The best fit with that n, by interpolation."""
        return self.points[0].trial.at(self._path(np.clip(log_n, *self._places[[0, -1]])))

    def trade(self, log_n: float) -> Trial:
        """How the weights and the logs of the best fit change with log n."""
        return self.points[0].trial.at(self._path(log_n, 1))
