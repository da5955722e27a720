"""By how much the variance of log n exceeds what the evidence of a simulation says.

The evidence holds only if the fields and the errors are like their priors. On a real glacier they
are not, and three measures of that are added to the variance.

- Integrating a field out moves n away from the joint optimum, by an amount that rests wholly on
  the field's prior. Half of that correction counts as a standard deviation, but never more
  than the deviation that is left when the fields are far freer.
- The model's own error repeats from place to place and from epoch to epoch, so it does not
  average out. Its rms, over that of the speed, counts as a standard deviation of log n. That is
  the rms that the residuals show, or that which is allowed for within the cells if it is more.
- The rows are split into compact parts. Leaving one out changes the slope of the score against
  log n, and that change is the part's own pull on n. Where the pulls scatter more than chance
  allows, the excess is a variance of log n between the parts (DerSimonian and Laird 1986). It is
  added whole, so that the interval is that of n in any one part, and not only that of their mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.problem import LEFT_OUT, Problem

PARTS = 8
_CHANCE = 0.1  # how often a sound model's interval is widened at all
_FEWEST_ROWS = 10  # in a part


@dataclass(frozen=True)
class Dispersion:
    """The further variances of log n, each over the variance that the evidence gives."""

    of_prior: float = 0.0
    of_misfit: float = 0.0
    of_parts: float = 0.0

    @property
    def total(self) -> float:
        """The factor on that variance. Differences of the score are divided by it."""
        return 1 + self.of_prior + self.of_misfit + self.of_parts


def of_prior(problem: Problem, laplace: Laplace, to_peak: float = 0.0) -> float:
    """From the `problem`, as `laplace` has it at a log n that is `to_peak` below the likeliest."""
    if not any(block.unknown.is_field for block in problem.unknowns):
        return 0.0
    (pull, width), freer = laplace.freed, laplace.with_freer_fields(problem.unknowns).freed[1]
    pull -= to_peak
    return float((pull * freer / width) ** 2 / (pull**2 + 4 * freer**2))


def of_misfit(problem: Problem, laplace: Laplace) -> float:
    """From the same. It is zero if there are other data, since those may be what fixes n."""
    if len(problem.sources) > 1:
        return 0.0
    excess = laplace.evaluation.residuals**2 - laplace.whitening.ordinary
    excess = np.delete(excess, list(laplace.estimate.outliers))
    beyond_chance = excess.mean() - excess.std() / np.sqrt(len(excess))
    in_cells = sum(
        np.sum(x.design.data**2) * np.exp(2 * x.covariance.sizes[0].log(laplace.estimate.sizes))
        for x in laplace.errors.sparse
        if not x.smooth
    )
    return float(max(beyond_chance, in_cells / problem.size) / laplace.freed[1] ** 2)


def parts_of(problem: Problem) -> list[np.ndarray]:
    """The rows of the last source, halved again and again across their longest extent.

    Epochs of one place stay together. There are no parts if there are too few rows.
    """
    places = problem.sources[-1].rows.places
    if len(places) < PARTS * _FEWEST_ROWS:
        return []
    parts = [np.arange(len(places))]
    while len(parts) < PARTS:
        own = parts.pop(0)
        along = places[own, np.argmax(places[own].std(axis=0))]
        parts += np.array_split(own[np.argsort(along, kind="stable")], 2)
    return [problem.slices[-1].start + own for own in parts]


def of_parts(problem: Problem, pair: Sequence[Laplace], width: float) -> float:
    """From the problem with n held at a `pair` of values near the likeliest.

    Args:
        width: the standard deviation of log n, as the evidence gives it.
    """
    low, high = (each.law_prior.log_n for each in pair)
    if not (parts := parts_of(problem)) or low is None or high is None or low == high:
        return 0.0
    slopes = np.zeros(PARTS)
    for k, own in enumerate(parts):
        left_out = dict.fromkeys(own.tolist(), LEFT_OUT)
        scores = [x.with_outliers({**x.estimate.outliers, **left_out}).score for x in pair]
        slopes[k] = (scores[1] - scores[0]) / (high - low)
    # The score's curvature is 2 / width², so a part's slope has the variance 4 / (PARTS width²).
    chi_squared = PARTS * np.sum((slopes - slopes.mean()) ** 2) * width**2 / 4
    return float(PARTS * max(chi_squared - chdtri(PARTS - 1, _CHANCE), 0.0) / (PARTS - 1))
