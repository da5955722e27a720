"""A cheap stand-in for an objective, in which the flow responds linearly to log ψ."""

from dataclasses import dataclass

import numpy as np

from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import Evaluation, Objective

_STEEPNESS = 4  # the barrier's power: it costs under 2e-4 of the misfit up to a third of the radius


class Linearised(Objective):
    """The law itself stays nonlinear in its weights, so any model can be tried on this.

    Further residuals form a barrier that keeps log ψ within about `radius` of the law that was
    evaluated. A change by `radius` everywhere costs as much as the misfit `noise`.
    """

    def __init__(self, about: Evaluation, noise: float, radius: float) -> None:
        self.about, self.radius = about, radius
        self.barrier = noise * np.sqrt(self.size / about.rates.size)
        self._log_psi = about.law.log_psi(about.rates, about.parameters)

    @property
    def size(self) -> int:
        return len(self.about.residuals)

    def change(self, law: TrialLaw) -> np.ndarray:
        """Of log ψ, from the law that was evaluated."""
        return np.asarray(law.log_psi(self.about.rates, self.about.parameters) - self._log_psi)

    def evaluate(self, law: TrialLaw, near: Evaluation | None = None) -> Evaluation:
        change = self.change(law)
        misfit = self.about.residuals + self.about.response(change[..., None])[:, 0]
        reach = change.ravel() / self.radius
        residuals = np.concatenate([misfit, self.barrier * reach**_STEEPNESS])
        slope = self.barrier * _STEEPNESS * reach ** (_STEEPNESS - 1) / self.radius
        return _LinearEvaluation(law, misfit, residuals, self.about, slope)


@dataclass(frozen=True, eq=False)
class _LinearEvaluation(Evaluation):
    law: TrialLaw
    errors: np.ndarray
    residuals: np.ndarray
    _about: Evaluation
    _barrier_slope: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        return self._about.rates

    @property
    def parameters(self) -> np.ndarray:
        return self._about.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        barrier = self._barrier_slope[:, None] * change.reshape(-1, change.shape[-1])
        return np.vstack([self._about.response(change), barrier])

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        return self._about.ranges(noise)
