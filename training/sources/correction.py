"""What a finer mesh changes in a simulator's prediction, and how far that can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rheoexport.aliases import Json
from rheoexport.training.sources.noise import Covariance, Effect, Size

LEFT = 0.5
"""The standard deviation of the fine mesh's own error, over the correction.

With cells half as large, that error is 1/3 of the correction for a method of second order, and
equal to it for one of first order. Both then lie inside the 95 % interval.
"""


@dataclass(frozen=True, eq=False)
class Correction:
    """δ = fine − coarse prediction at one trial, for each row and in the unit of the residuals.

    Args:
        shift: δ, which is added to the residuals.
        coarse: the residuals without it, at that trial.
        solves: how many solves on the fine mesh have been made.
        unsettled: how far δ at the final fit differs from this one, if that matters.
    """

    shift: np.ndarray
    coarse: np.ndarray
    solves: int
    unsettled: np.ndarray | None = None

    @cached_property
    def effect(self) -> Effect:
        """An unknown multiple of δ, by which the data can show that the fine mesh is off too."""
        prior = Covariance.of_a_number(Size.given("error of the fine mesh", LEFT))
        return Effect(np.arange(len(self.shift)), self.shift[:, None], prior)

    @property
    def doubts(self) -> list[np.ndarray]:
        """Changes of the residuals whose effect on the fit counts as one standard deviation."""
        return [LEFT * self.shift, *([] if self.unsettled is None else [self.unsettled])]

    def provenance(self, converged: bool) -> Json:
        """For a fit that has `converged` or not. Its `size` is the rms of δ over the rms speed."""
        size = float(np.sqrt(np.mean(self.shift**2)))
        settled = converged and self.unsettled is None
        return {"fine_solves": self.solves, "size": size, "settled": settled}
