"""Choose the values of n at which to find the evidence, and find it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.law_prior import LawPrior, log_n_gradient, with_log_n
from rheoexport.training.inference.problem import Estimate
from rheoexport.training.inference.profile import Point, Profile, excesses
from rheoexport.training.inference.solver import CONVERGED, NEARLY_EXACT, Solution, Solver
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


def freed(laplace: Laplace) -> tuple[float, float]:
    """Were n not held: the change of log n to the optimum, and its deviation there."""
    law = laplace.estimate.law
    free, gradient = replace(laplace, law_prior=LawPrior.free(law)), log_n_gradient(law)
    change, spread = free.optimum.law.weights - law.weights, free.spread[: len(gradient)]
    return float(gradient @ change), float(np.linalg.norm(gradient @ spread))


@dataclass
class Scan:
    """`points` grows outwards from its first. `blocked` has the sides, ±1, where fits failed."""

    solver: Solver
    points: list[Point] = field(default_factory=list)
    blocked: set[int] = field(default_factory=set)
    _unbounded_sizes: Sizes = field(default_factory=dict)
    _latest: dict[Point, Solution] = field(default_factory=dict)

    def at(self, log_n: float) -> Solver:
        """The solver that holds this log n."""
        return replace(self.solver, log_n=log_n)

    def solve(self, log_n: float, estimate: Estimate) -> Point:
        """The best fit with this n, from an `estimate` that nearly has it.

        It keeps the estimate's outliers, so that the evidence is a smooth function of n.
        """
        estimate = estimate.with_law(with_log_n(estimate.law, log_n))
        return self.point_of(replace(self.at(log_n), holds_outliers=True).solve(estimate))

    def judge_outliers(self) -> None:
        """Judge them anew at the likeliest n. If they change, the scan starts again from there."""
        best = self.best
        found = self.at(best.log_n).solve(best.estimate, self.solution(best).laplace.evaluation)
        if found.estimate.outliers.keys() != best.estimate.outliers.keys():
            self.points, self.blocked = [self.point_of(found)], set()

    def point_of(self, solution: Solution) -> Point:
        """For a `solution` whose n was held."""
        laplace, count = solution.laplace, len(solution.law.weights)
        assert laplace.law_prior.log_n is not None
        basis, lengths, _ = np.linalg.svd(laplace.spread[:count], full_matrices=False)
        unbounded = solution.score
        if laplace.at_an_assumed_bound:
            unbounded += self._unbounded(laplace).score - laplace.score
        point = Point(
            solution.estimate,
            laplace.law_prior.log_n,
            solution.score,
            unbounded,
            solution.left,
            *freed(laplace),
            (basis * lengths)[:, : count - 1],
        )
        self._latest = {point: solution}
        return point

    def _unbounded(self, laplace: Laplace) -> Laplace:
        """On the same linearised problem, which saves a second scan."""
        estimate = replace(laplace.estimate, sizes=self._unbounded_sizes or laplace.estimate.sizes)
        better = replace(laplace, estimate=estimate, ignores_bounds=True).tuned(0.7)
        self._unbounded_sizes = better.estimate.sizes
        return better

    def solution(self, point: Point) -> Solution:
        """The problem, linearised at a `point`."""
        if point not in self._latest:
            solver = self.at(point.log_n)
            self._latest = {point: solver.solution(solver.linearise(point.estimate), point.left)}
        return self._latest[point]

    def predicted(self, origin: Point, log_n: float) -> Estimate:
        """The optimum with this log n, on the problem that is linearised at `origin`."""
        prior = LawPrior.given(origin.trial.law, log_n)
        trial = replace(self.solution(origin).laplace, law_prior=prior).optimum
        return replace(origin.estimate, trial=trial)

    @property
    def best(self) -> Point:
        return min(self.points, key=lambda point: point.score)

    def _outwards(self, side: int, excess: float) -> list[Point]:
        """From the best point, up to the first beyond which all scores are higher by `excess`."""
        line = sorted(self.points, key=lambda point: side * point.log_n)
        above = excesses(self.points)
        last = max(i for i, point in enumerate(line) if above[point] <= excess)
        return line[line.index(self.best) : last + 2]

    def is_open(self, side: int) -> bool:
        """Whether the scan has ended on this side with the evidence still high."""
        return excesses(self.points)[self._outwards(side, UNLIKELY)[-1]] < UNLIKELY / 2

    def _next_step(self, side: int, excess: float) -> tuple[Point, float] | None:
        (*inner, end), above = self._outwards(side, excess), excesses(self.points)
        if above[end] > excess:
            gap = abs(end.log_n - inner[-1].log_n)
            too_far = above[end] > _FAR_BEYOND and gap > 2 * inner[-1].width
            return (inner[-1], min(gap / 2, 2 * inner[-1].width)) if too_far else None
        length = max(_STRIDE * end.width, side * end.pull)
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
            if retry < _RETRIES - 1 and self.points[-1].left < CONVERGED:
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
                point = self.solve(median, guess)
            except ConvergenceError:
                return min(self.points, key=lambda point: abs(point.log_n - median))
            is_new = abs(profile.nearest(median).log_n - median) > point.width / 2
            if not (left and is_new and profile.gap_to(point) > NEARLY_EXACT):
                break
            self.points.append(point)
        return point

    def profile(self) -> Profile:
        """Of the points that matter. If they are too few, of the linearised problem at the best."""
        points, best = [*self._outwards(-1, UNLIKELY)[1:], *self._outwards(1, UNLIKELY)], self.best
        if len(points) < 3:
            points = [best]
            for step in np.array([-1, 1]) * min(3 * best.width, 2 * _LONGEST):
                log_n, rise = best.log_n + step, (step / best.width) ** 2
                point = replace(best, estimate=self.predicted(best, log_n), log_n=log_n)
                scores = best.score + rise, best.unbounded_score + rise
                points.append(
                    replace(point, score=scores[0], unbounded_score=scores[1], solved=False)
                )
        open_sides = [side for side in (-1, 1) if self.is_open(side)]
        cut = [side for side in self.blocked if self._next_step(side, UNLIKELY)]
        return Profile(points, open_sides, sorted(cut), self.points)
