"""Choose the values of n at which to find the evidence, and find it."""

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
    """`points` grows outwards from its first. `blocked` has the sides, ±1, where fits failed.

    Every excess of the score is over the `dispersion`, and has that of the prior of n added.
    """

    solver: Solver
    points: list[Point] = field(default_factory=list)
    blocked: set[int] = field(default_factory=set)
    dispersion: Dispersion = field(default_factory=Dispersion)
    _unbounded_sizes: Sizes = field(default_factory=dict)
    _latest: dict[Point, Solution] = field(default_factory=dict)

    def at(self, log_n: float) -> Solver:
        """The solver that holds this log n."""
        return replace(self.solver, log_n=log_n)

    def solve(self, log_n: float, estimate: Estimate, most_slack: float = math.inf) -> Point:
        """The best fit with this n, from an `estimate` that nearly has it.

        It keeps the estimate's outliers, so that the evidence is a smooth function of n. Its
        score may be as much less exact as the dispersion allows, up to a factor of `most_slack`.
        """
        estimate = estimate.with_law(with_log_n(estimate.law, log_n))
        slack = min(self.dispersion.total, most_slack)
        self._latest = {x: y for x, y in self._latest.items() if x is self.best}
        solver = replace(self.at(log_n), holds_outliers=True, slack=slack)
        return self.point_of(solver.solve(estimate))

    def refine_first(self) -> None:
        """Go on with the fit of a lone point, if it is rougher than the dispersion allows."""
        (point,) = self.points
        if point.left > self.dispersion.total / 2:
            self.points = [self.solve(point.log_n, point.estimate)]

    def has_settled(self, point: Point) -> bool:
        return point.left < CONVERGED * self.dispersion.total

    def judge_outliers(self) -> None:
        """Judge them anew at the likeliest n. If that moves n, the scan starts again from there."""
        best, laplace = self.best, self.solution(self.best).laplace
        found = find_outliers(self.solver.problem, laplace)
        if found.keys() == best.estimate.outliers.keys():
            return
        if abs(laplace.with_outliers(found).freed[0] - best.pull) > self._width(best) / 2:
            solution = self.at(best.log_n).solve(best.estimate, laplace.evaluation)
            self.points, self.blocked = [self.point_of(solution)], set()

    def weigh_best(self) -> None:
        """Set the `dispersion` to that which the best point shows by itself."""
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
        """Add the disagreement between parts, as the points beside the best one show it."""
        pair = [self.solution(point).laplace for point in self._beside_best]
        found = of_parts(self.solver.problem, pair, self.best.width)
        self.dispersion = replace(self.dispersion, of_parts=found)

    def _width(self, point: Point) -> float:
        """The standard deviation of log n, as that `point` shows it."""
        return min(point.width * math.sqrt(self.dispersion.total), point.prior[1])

    @property
    def excesses(self) -> dict[Point, float]:
        """How far each point's score lies above the least, by the kinder of its two scores."""
        scores = np.array([(point.score, point.unbounded_score) for point in self.points])
        scores = scores / self.dispersion.total + [[point.prior[0]] for point in self.points]
        above = (scores - scores.min(axis=0)).min(axis=1)
        return dict(zip(self.points, above.tolist(), strict=True))

    def point_of(self, solution: Solution) -> Point:
        """For a `solution` whose n was held."""
        laplace, count = solution.laplace, len(solution.law.weights)
        held = laplace.law_prior.log_n
        basis, lengths, _ = np.linalg.svd(laplace.spread, full_matrices=False)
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
            (basis * lengths)[:, : count - (held is not None)],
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
        """The problem, linearised at a `point`."""
        if point not in self._latest:
            solver = self.at(point.log_n)
            self._keep(point, solver.solution(solver.linearise(point.estimate), point.left))
        return self._latest[point]

    def _keep(self, point: Point, solution: Solution) -> None:
        """Only that of the best point stays beside it, since each is large."""
        best = [self.best] if self.points else []
        self._latest = {x: y for x, y in self._latest.items() if x in best} | {point: solution}

    def predicted(self, origin: Point, log_n: float) -> Estimate:
        """The optimum with this log n, on the problem that is linearised at `origin`."""
        prior = LawPrior.given(origin.trial.law, log_n)
        trial = replace(self.solution(origin).laplace, law_prior=prior).optimum
        return replace(origin.estimate, trial=trial)

    @property
    def best(self) -> Point:
        return min(self.points, key=lambda x: x.score / self.dispersion.total + x.prior[0])

    def _outwards(self, side: int, excess: float) -> list[Point]:
        """From the best point, up to the first beyond which all scores are higher by `excess`."""
        line = sorted(self.points, key=lambda point: side * point.log_n)
        above = self.excesses
        last = max(i for i, point in enumerate(line) if above[point] <= excess)
        return line[line.index(self.best) : last + 2]

    def is_open(self, side: int) -> bool:
        """Whether the scan has ended on this side with the evidence still high."""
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
        """Add a point, unless the score has risen by `excess` on both sides of its least."""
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
        """The fit at the median of n. If the splines miss its score, they are drawn through it."""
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
        """Of the points that matter. If they are too few, of the linearised problem at the best."""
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
