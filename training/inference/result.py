"""What a fit has reached."""

from collections import Counter
from dataclasses import dataclass, field

from rheoexport.training.inference.problem import Estimate
from rheoexport.training.inference.profile import Point, Profile
from rheoexport.training.models.protocol import TrialLaw


@dataclass(frozen=True)
class Fit:
    """An estimate, and how it was reached.

    Args:
        estimate: for a long table, its outliers and effects are those of the table's sample.
        evaluations: of the loss, by method.
        failure: why the fit has not converged, or None once it has.
        notes: sentences for the user on how the form was chosen.
        rivals: other forms that are nearly as probable.
        profile: with unknowns, the evidence by n. `point` is then the estimate's own.
    """

    estimate: Estimate
    evaluations: Counter[str] = field(default_factory=Counter)
    failure: str | None = "it was not finished"
    notes: tuple[str, ...] = ()
    rivals: tuple[Estimate, ...] = ()
    profile: Profile | None = None
    point: Point | None = None

    @property
    def law(self) -> TrialLaw:
        return self.estimate.law
