"""What a finer mesh changes in a simulator's prediction, and how far that can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rheoexport.aliases import Json
from rheoexport.training.sources.noise import Covariance, Effect, Size

# With cells half as large, the error that is left is 1/3 of the correction for a method of second
# order, and equal to it for one of first order. This standard deviation puts both inside 95 %.
_LEFT = 0.5


@dataclass(frozen=True, eq=False)
class Correction:
    """δ = fine − coarse prediction at one trial, for each row and in the unit of the residuals.

    The fine mesh has an error too. That is taken to be an unknown multiple of δ, which the data
    can show, plus another of the part of δ that a different law could `mimic`, which they cannot.

    Args:
        shift: δ, which is added to the residuals.
        coarse: the residuals without it, at that trial.
        mimic: the projection of δ on the residuals' derivatives by the weights and the levels of
            the unknowns. It is zero until the correction has settled.
        unsettled: the last change of δ, if the iteration stopped before it had settled.
        solves: how many solves on the fine mesh led to it.
    """

    shift: np.ndarray
    coarse: np.ndarray
    mimic: np.ndarray
    unsettled: np.ndarray
    solves: int

    @cached_property
    def effects(self) -> list[Effect]:
        """The errors that it leaves in the residuals."""
        parts = {
            "error of the fine mesh": (self.shift, _LEFT),
            "error of the fine mesh that a law can mimic": (self.mimic, _LEFT),
            "error of an unsettled correction": (self.unsettled, 1.0),
        }
        return [
            Effect(np.arange(len(x)), x[:, None], Covariance.of_a_number(Size.given(name, size)))
            for name, (x, size) in parts.items()
            if x.any()
        ]

    def provenance(self) -> Json:
        """Its `size` is the rms of δ over the rms speed."""
        size = float(np.sqrt(np.mean(self.shift**2)))
        return {"fine_solves": self.solves, "size": size, "settled": not self.unsettled.any()}
