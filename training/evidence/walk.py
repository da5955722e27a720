"""Choose the values of n at which to find the evidence, and find it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rheoexport.errors import ConvergenceError
from rheoexport.training.evidence.cells import Cells
from rheoexport.training.evidence.covariances import Covariances
from rheoexport.training.evidence.law_prior import LawPrior
from rheoexport.training.evidence.posterior import Posterior
from rheoexport.training.evidence.profile import Point, Profile, excesses
from rheoexport.training.evidence.settling import EFFORT, ROUGHLY_SETTLED, Settling
from rheoexport.training.objectives.trial import Trial

UNLIKELY = 7.0
"""An excess of the score beyond which, were it a parabola, 0.4 % of the probability lies."""
_FAR_BEYOND = 25.0  # an excess that tells little of the score's shape near its least
_USUAL_RANGE = math.log(0.5), math.log(12.0)  # of n: from thickening to all but plastic
_LONGEST, _SHORTEST = 0.35, 1e-4  # steps in log n
_STRIDE = 1.5  # deviations of log n in a step
_GENTLE = 3.0  # a step over which the score rose by less was too short
_NO_GAIN = 0.1  # in the score
_RETRIES = 3  # of a step after which the flow cannot be solved, each half as long


@dataclass
class Walk:
    """`points` grows outwards from its first. `blocked` has the sides, ±1, where fits failed."""

    cells: Cells
    covariances: Covariances
    report: Callable[[Posterior], None]
    points: list[Point] = field(default_factory=list)
    blocked: set[int] = field(default_factory=set)
    _unbounded_sizes: np.ndarray | None = None
    _posteriors: dict[Point, Posterior] = field(default_factory=dict)

    def settling(self, log_n: float) -> Settling:
        return Settling(self.cells, self.covariances, log_n, self.report)

    def settled(self, log_n: float, trial: Trial, sizes: np.ndarray, effort: int = EFFORT) -> Point:
        """The best fit with this n, from a `trial` that has it."""
        posterior, left = self.settling(log_n).run(trial, sizes, effort)
        point = self.point_of(log_n, posterior, left)
        if self.covariances.at_a_bound(point.sizes):
            point = replace(point, unbounded_score=self._unbounded_score(posterior))
        self._posteriors = {point: posterior}
        return point

    def _unbounded_score(self, posterior: Posterior) -> float:
        """On the same linearised flow, which saves a second walk."""
        sizes = posterior.sizes if self._unbounded_sizes is None else self._unbounded_sizes
        posterior = replace(posterior, covariances=self.covariances.unbounded(), sizes=sizes)
        while (better := posterior.retuned()).score < posterior.score - _NO_GAIN:
            posterior = better
        self._unbounded_sizes = better.sizes
        return better.score

    def point_of(self, log_n: float, posterior: Posterior, left: float) -> Point:
        trial = posterior.flow.trial
        (pull, width), count = posterior.freed(), len(trial.law.weights)
        basis, lengths, _ = np.linalg.svd(posterior.spread[:count], full_matrices=False)
        spread = (basis * lengths)[:, : count - 1]
        score = posterior.score
        return Point(trial, posterior.sizes, log_n, score, score, left, pull, width, spread)

    def posterior(self, point: Point) -> Posterior:
        if point not in self._posteriors:
            self._posteriors = {
                point: self.settling(point.log_n).linearised(point.trial, point.sizes)
            }
        return self._posteriors[point]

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
        """Whether the walk has ended on this side with the evidence still high."""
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
                guess = self.settling(log_n).predicted_from(self.posterior(origin))
                self.points.append(self.settled(log_n, guess, origin.sizes))
            except ConvergenceError:
                continue
            if retry < _RETRIES - 1 and self.points[-1].left < ROUGHLY_SETTLED:
                return
            break
        self.blocked.add(int(np.sign(step)))

    def profile(self) -> Profile:
        """Of the points that matter. If they are too few, of the linearised flow at the best."""
        points, best = [*self._outwards(-1, UNLIKELY)[1:], *self._outwards(1, UNLIKELY)], self.best
        if len(points) < 3:
            points = [best]
            for step in np.array([-1, 1]) * min(3 * best.width, 2 * _LONGEST):
                log_n, rise = best.log_n + step, (step / best.width) ** 2
                prior = LawPrior.given(best.trial.law, log_n)
                trial = best.trial.at(replace(self.posterior(best), law_prior=prior).optimum)
                point = replace(best, trial=trial, log_n=log_n, score=best.score + rise)
                points.append(replace(point, unbounded_score=best.unbounded_score + rise))
        return Profile(points)
