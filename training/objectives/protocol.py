"""What the fitting engine needs of any kind of data."""

import copy
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from rheoexport.aliases import Json
from rheoexport.errors import ConvergenceError
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Stresses
from rheoexport.training.objectives.rows import Rows
from rheoexport.training.problems.solver import Solution


class Evaluation(Protocol):
    """How one law fits. It never changes, whatever is evaluated afterwards."""

    law: TrialLaw
    errors: np.ndarray
    """The relative error of each row."""
    residuals: np.ndarray
    """The errors times the rows' weights."""
    state: Solution | None = None
    """The flow, where another solve can start from it."""

    @property
    def rates(self) -> np.ndarray:
        """The strain rates at which the law enters, by row of `parameters` and column."""

    @property
    def parameters(self) -> np.ndarray:
        """The law's parameters, by row."""

    def response(self, change: np.ndarray) -> np.ndarray:
        """How the residuals follow changes of log ψ at `rates`, with one column per change."""

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        """The range of each input that data with this relative `noise` respond to."""

    def jacobian(self) -> np.ndarray:
        """∂ residuals / ∂ weights."""
        law = self.law
        return self.response(law.model.sensitivities(law.weights, self.rates, self.parameters))

    def gradient(self) -> np.ndarray:
        """Of the sum of squared residuals, by the weights."""
        return np.asarray(2 * self.residuals @ self.jacobian())


class Objective(Protocol):
    """A misfit to be made small."""

    @property
    def size(self) -> int:
        """The number of rows."""

    def evaluate(self, law: TrialLaw, near: Evaluation | None = None) -> Evaluation:
        """Raises `ConvergenceError` if the flow cannot be solved. Solves start from `near`."""


class CannotStartError(ConvergenceError):
    """A simulator does not converge with a law from its own first guess."""


@dataclass(frozen=True)
class Source:
    """What a law's file says of the data that it was learned from."""

    digest: str
    units: dict[str, str]
    thickness: float | None
    provenance: Json
    fingerprint: tuple[float, ...] = ()
    """Numbers that change with whatever the digest cannot see, such as a simulator's code."""


class DataObjective(Objective, Protocol):
    """The misfit to a user's data."""

    source: Source
    rows: Rows
    row_weights: np.ndarray
    """Their geometric mean is one, so that the weighted misfit reads as a relative error."""
    solves: Counter[str]
    """How many forward solves each solver has done so far."""

    measures_stress: ClassVar[bool] = False
    """Whether `rough_stresses` are the data themselves."""
    costly: ClassVar[bool] = False
    """Whether a solve is too dear for a search to try laws on, and keeps all MPI ranks busy."""

    @property
    def size(self) -> int:
        return len(self.row_weights)

    @property
    def has_unknowns(self) -> bool:
        """Whether anything is fitted beside the law."""
        return False

    @property
    def control_is_assumed(self) -> bool:
        """Whether the user has left open which of stress and strain rate was set."""
        return False

    def rough_stresses(self) -> Stresses:
        """A first idea of the flow curves, before anything is fitted."""

    def reweighted(self, factors: np.ndarray) -> Self:
        """The same data, with each row's weight multiplied by a factor."""
        other = copy.copy(self)
        other.row_weights = self.row_weights * factors
        return other

    def sample(self, seed: int) -> "DataObjective":
        """Enough of the rows to choose a model by. Unless there are very many, all of them."""
        return self

    def confirm(self, law: TrialLaw) -> None:
        """Raise `ConvergenceError` if the user could not solve the flow with this law."""
        return None


def normalised(weights: np.ndarray) -> np.ndarray:
    """Row weights with a geometric mean of one."""
    return np.asarray(weights / np.exp(np.log(weights).mean()))
