"""Compute the evidence at a series of values of the stress exponent n, for a fit with unknowns."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.inference.dispersion import Dispersion, of_misfit, of_parts, of_prior
from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.law_prior import LawPrior, with_log_n
from rheoexport.training.inference.law_prior import log_n as log_n_of
from rheoexport.training.inference.outliers import find_outliers
from rheoexport.training.inference.problem import Estimate
from rheoexport.training.inference.profile import Point, Profile
from rheoexport.training.inference.solver import (
    CONVERGED,
    NEARLY_EXACT,
    Solution,
    Solver,
    slack_for,
)
from rheoexport.training.sources.noise import Sizes
from rheoexport.uncertainty import principal_axes

UNLIKELY = 7.0
"""An excess of the score beyond which, were it a parabola, 0.4 % of the probability lies."""
_FAR_BEYOND = 25.0  # an excess that tells little of the score's shape near its least
_USUAL_RANGE = math.log(0.5), math.log(12.0)  # of n: from thickening to all but plastic
_LONGEST, _SHORTEST = 0.35, 1e-4  # steps in log n
_STRIDE = 1.5  # deviations of log n in a step
_GENTLE = 3.0  # a step over which the score rose by less was too short
_RETRIES = 3  # of a step after which the flow cannot be solved, each half as long
_REFINEMENTS = 4  # fits at the median, each of which may move it
_LARGEST_CHANGE = 8.0  # of an unknown's log in one step of n: no flow is solved after more


@dataclass
class Scan:
    """A scan over n, which holds n at one value after another and fits everything else.

    The scan grows outwards from its first point until the evidence is low on both sides. A point's
    "excess" is how far its score (−2 log evidence) lies above the lowest, once the scores are
    divided by the total `dispersion` and −2 log of the prior of n is added. A "side" is −1 for
    lower n and +1 for higher n.

    Args:
        solver: the solver of the problem.
        points: the fits so far, one for each value of n.
        blocked: the sides on which the scan cannot go on, because fits failed.
        dispersion: the extra variance of log n, which widens its credible interval.
    """

    solver: Solver
    points: list[Point] = field(default_factory=list)
    blocked: set[int] = field(default_factory=set)
    dispersion: Dispersion = field(default_factory=Dispersion)
    _unbounded_sizes: Sizes = field(default_factory=dict)
    _latest: dict[Point, Solution] = field(default_factory=dict)

    def at(self, log_n: float) -> Solver:
        """Return a solver that holds the logarithm of n at `log_n`."""
        return replace(self.solver, log_n=log_n)

    def solve(self, log_n: float, estimate: Estimate, most_slack: float = math.inf) -> Point:
        """Fit everything else with n held, and return the result as a point of the scan.

        The estimate's outliers are kept, so that the evidence is a smooth function of n.

        Args:
            log_n: the logarithm of the n to hold.
            estimate: the starting values, whose law should have nearly this n.
            most_slack: the largest factor on the solver's tolerance. Up to this limit, the factor
                is the total dispersion.
        """
        estimate = estimate.with_law(with_log_n(estimate.law, log_n))
        slack = min(self.dispersion.total, most_slack)
        self._latest = {x: y for x, y in self._latest.items() if x is self.best}
        solver = replace(self.at(log_n), holds_outliers=True, slack=slack)
        return self.point_of(solver.solve(estimate))

    def refine_first(self) -> None:
        """Continue the fit of the scan's only point, if it is too rough for the dispersion."""
        (point,) = self.points
        if point.left > self.dispersion.total / 2:
            self.points = [self.solve(point.log_n, point.estimate)]

    def has_settled(self, point: Point) -> bool:
        """Return whether the fit at a `point` has converged, allowing for the dispersion."""
        return point.left < CONVERGED * self.dispersion.total

    def judge_outliers(self) -> None:
        """Judge the outliers again at the best n, and restart the scan there if that moves n."""
        best, laplace = self.best, self.solution(self.best).laplace
        found = find_outliers(self.solver.problem, laplace)
        if found.keys() == best.estimate.outliers.keys():
            return
        if abs(laplace.with_outliers(found).freed[0] - best.pull) > self._width(best) / 2:
            solution = self.at(best.log_n).solve(best.estimate, laplace.evaluation)
            self.points, self.blocked = [self.point_of(solution)], set()

    def weigh_best(self) -> None:
        """Set the `dispersion` from the fields' priors and from the misfit, at the best point."""
        problem, laplace = self.solver.problem, self.solution(self.best).laplace
        three = dict.fromkeys([self.best, *self._beside_best])
        to_peak, places = 0.0, [point.log_n - self.best.log_n for point in three]
        if len(set(places)) == 3:
            curvature, slope, _ = np.polyfit(places, [x.score - self.best.score for x in three], 2)
            to_peak = -slope / (2 * curvature) if curvature > 0 else 0.0
        further = of_prior(problem, laplace, to_peak), of_misfit(problem, laplace)
        self.dispersion = Dispersion(*further)

    @property
    def _beside_best(self) -> tuple[Point, Point]:
        """The points on either side of the best one, or that one itself where there is none."""
        line = sorted(self.points, key=lambda point: point.log_n)
        middle = line.index(self.best)
        return line[max(middle - 1, 0)], line[min(middle + 1, len(line) - 1)]

    def weigh_parts(self) -> None:
        """Add to the `dispersion` the disagreement about n between parts of the domain."""
        pair = [self.solution(point).laplace for point in self._beside_best]
        found = of_parts(self.solver.problem, pair, self.best.width)
        self.dispersion = replace(self.dispersion, of_parts=found)

    def _width(self, point: Point) -> float:
        """The standard deviation of log n, as that `point` shows it."""
        return min(point.width * math.sqrt(self.dispersion.total), point.prior[1])

    @property
    def excesses(self) -> dict[Point, float]:
        """The excess of each point: the smaller of those from its bounded and unbounded scores."""
        scores = np.array([(point.score, point.unbounded_score) for point in self.points])
        scores = scores / self.dispersion.total + [[point.prior[0]] for point in self.points]
        above = (scores - scores.min(axis=0)).min(axis=1)
        return dict(zip(self.points, above.tolist(), strict=True))

    def point_of(self, solution: Solution) -> Point:
        """Summarise a `solution`, which was fitted with n held, as a point of the scan."""
        laplace, count = solution.laplace, len(solution.law.weights)
        held = laplace.law_prior.log_n
        unbounded = solution.score
        if laplace.at_an_assumed_bound:
            unbounded += self._unbounded(laplace).score - laplace.score
        point = Point(
            solution.estimate,
            log_n_of(solution.law) if held is None else held,
            solution.score,
            unbounded,
            solution.left,
            *laplace.freed,
            principal_axes(laplace.spread)[:, : count - (held is not None)],
        )
        self._keep(point, solution)
        return point

    def _unbounded(self, laplace: Laplace) -> Laplace:
        """On the same linearised problem, which saves a second scan."""
        estimate = replace(laplace.estimate, sizes=self._unbounded_sizes or laplace.estimate.sizes)
        better = replace(laplace, estimate=estimate, ignores_bounds=True).tuned(
            0.7, (self.dispersion.total - 1) / 4
        )
        self._unbounded_sizes = better.estimate.sizes
        return better

    def solution(self, point: Point) -> Solution:
        """Return the fit at a `point`, linearising the problem there again if it is not cached."""
        if point not in self._latest:
            solver = self.at(point.log_n)
            self._keep(point, solver.solution(solver.linearise(point.estimate), point.left))
        return self._latest[point]

    def _keep(self, point: Point, solution: Solution) -> None:
        """Only that of the best point stays beside it, since each is large."""
        best = [self.best] if self.points else []
        self._latest = {x: y for x, y in self._latest.items() if x in best} | {point: solution}

    def predicted(self, origin: Point, log_n: float) -> Estimate:
        """Predict the best fit at another n from the linearised problem, as a first guess.

        Args:
            origin: the point at which the problem is linearised.
            log_n: the logarithm of the other n.
        """
        prior = LawPrior.given(origin.trial.law, log_n)
        trial = replace(self.solution(origin).laplace, law_prior=prior).optimum
        return replace(origin.estimate, trial=trial)

    @property
    def best(self) -> Point:
        """The most probable point so far, allowing for the dispersion and the prior of n."""
        return min(self.points, key=lambda x: x.score / self.dispersion.total + x.prior[0])

    def _outwards(self, side: int, excess: float) -> list[Point]:
        """From the best point, up to the first beyond which all scores are higher by `excess`."""
        line = sorted(self.points, key=lambda point: side * point.log_n)
        above = self.excesses
        last = max(i for i, point in enumerate(line) if above[point] <= excess)
        return line[line.index(self.best) : last + 2]

    def is_open(self, side: int) -> bool:
        """Return whether the evidence is still high at the end of the scan on a `side`, ±1."""
        return self.excesses[self._outwards(side, UNLIKELY)[-1]] < UNLIKELY / 2

    def _next_step(self, side: int, excess: float) -> tuple[Point, float] | None:
        (*inner, end), above = self._outwards(side, excess), self.excesses
        if above[end] > excess:
            gap = abs(end.log_n - inner[-1].log_n)
            too_far = above[end] > _FAR_BEYOND and gap > 2 * self._width(inner[-1])
            return (inner[-1], min(gap / 2, 2 * self._width(inner[-1]))) if too_far else None
        length = max(_STRIDE * self._width(end), side * end.pull)
        if inner and above[end] - above[inner[-1]] < _GENTLE:
            length = max(length, _STRIDE * abs(end.log_n - inner[-1].log_n))
        furthest = max(side * x for x in (*_USUAL_RANGE, self.points[0].log_n + side))
        room = furthest - side * end.log_n
        return (end, min(length, _LONGEST, room)) if room > _LONGEST / 4 else None

    def advance(self, excess: float) -> bool:
        """Try to add one point to the scan.

        Args:
            excess: how far the score must rise above its minimum before a side is finished.

        Returns:
            False if both sides are finished, blocked or at the limit of n, and True otherwise.
        """
        for side in sorted({-1, 1} - self.blocked, key=lambda side: -side * self.best.pull):
            if (step := self._next_step(side, excess)) and step[1] > _SHORTEST:
                self._take(step[0], side * step[1])
                return True
        return False

    def _take(self, origin: Point, step: float) -> None:
        for retry in range(_RETRIES):
            log_n = origin.log_n + step / 2**retry
            try:
                guess = self.predicted(origin, log_n)
                if np.abs(guess.trial.logs - origin.trial.logs).max() > _LARGEST_CHANGE:
                    continue
                self.points.append(self.solve(log_n, guess))
            except ConvergenceError:
                continue
            if retry < _RETRIES - 1 and self.has_settled(self.points[-1]):
                return
            break
        self.blocked.add(int(np.sign(step)))

    def at_the_median(self) -> Point:
        """Fit at the posterior median of n, and return that point.

        If its score is far from the interpolated one, it joins the scan and the median is found
        again. If the fit fails, the nearest point of the scan is returned.
        """
        for left in reversed(range(_REFINEMENTS)):
            profile = self.profile()
            median = profile.median
            guess = replace(profile.nearest(median).estimate, trial=profile.trial_at(median))
            try:
                point = self.solve(median, guess, slack_for(guess))
            except ConvergenceError:
                return min(self.points, key=lambda point: abs(point.log_n - median))
            is_new = abs(profile.nearest(median).log_n - median) > self._width(point) / 2
            if not (left and is_new and profile.gap_to(point) > NEARLY_EXACT):
                break
            self.points.append(point)
        return point

    def profile(self) -> Profile:
        """Return the posterior of n, interpolated between the points that are probable enough.

        If there are fewer than three, a parabola about the best point is used instead.
        """
        points, best = [*self._outwards(-1, UNLIKELY)[1:], *self._outwards(1, UNLIKELY)], self.best
        if len(points) < 3:
            points = [best]
            for step in np.array([-1, 1]) * min(3 * self._width(best), 2 * _LONGEST):
                log_n, rise = best.log_n + step, (step / best.width) ** 2
                point = replace(best, estimate=self.predicted(best, log_n), log_n=log_n)
                scores = best.score + rise, best.unbounded_score + rise
                points.append(
                    replace(point, score=scores[0], unbounded_score=scores[1], solved=False)
                )
        open_sides = [side for side in (-1, 1) if self.is_open(side)]
        cut = [side for side in self.blocked if self._next_step(side, UNLIKELY)]
        return Profile(points, open_sides, sorted(cut), self.points, self.dispersion)
