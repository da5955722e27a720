"""A cheap stand-in for a costly source, in which the flow responds linearly to log ψ."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Stresses
from rheoexport.training.sources.noise import Covariance, Effect, Noise
from rheoexport.training.sources.protocol import Evaluation, Source
from rheoexport.training.sources.trial import Trial


class Linearised(Source):
    """The law itself stays nonlinear in its weights, so any form can be tried on this.

    Args:
        source: the costly one.
        about: its evaluation, with its unknowns at `logs`.
        radius: the change of log ψ up to which the stand-in is believed.
    """

    is_exact: ClassVar[bool] = False

    def __init__(self, source: Source, about: Evaluation, logs: np.ndarray, radius: float) -> None:
        self.radius = radius
        self._source, self.about, self._logs, self.solves = source, about, logs, Counter()
        self.name, self.identity, self.rows = source.name, source.identity, source.rows
        self.unknowns = source.unknowns
        self._log_psi = about.law.log_psi(about.rates, about.parameters)

    @cached_property
    def by_rate(self) -> np.ndarray:
        """∂ residuals / ∂ log ψ at each rate, made exact for the present weights.

        A field can mimic most of any change of the law, so the small remainder must be exact.
        """
        about, law, count = self.about, self.about.law, self.about.rates.size
        response = about.response(np.eye(count).reshape(*about.rates.shape, count))
        slopes = law.model.sensitivities(law.weights, about.rates, about.parameters)
        slopes = slopes.reshape(count, -1)
        missing = about.jacobian() - response @ slopes
        return np.asarray(response + missing @ np.linalg.pinv(slopes, 1e-6))

    def change(self, law: TrialLaw) -> np.ndarray:
        """That of log ψ, from the law that was evaluated."""
        return np.ravel(law.log_psi(self.about.rates, self.about.parameters) - self._log_psi)

    def evaluate(
        self, trial: Trial, effects: np.ndarray | None = None, near: Evaluation | None = None
    ) -> Evaluation:
        residuals = self.about.residuals + self.by_rate @ self.change(trial.law)
        if (moved := trial.logs - self._logs).any():
            residuals += self.about.by_unknown() @ moved
        return _Evaluation(trial.law, residuals, self)

    def noise(self, evaluation: Evaluation) -> Noise:
        return self._source.noise(self.about)

    def model_errors(self, evaluation: Evaluation) -> list[Effect]:
        return self._source.model_errors(self.about)

    def priors(self, evaluation: Evaluation) -> list[Covariance]:
        return self._source.priors(self.about)

    def rough_stresses(self) -> Stresses:
        return self._source.rough_stresses()


@dataclass(frozen=True, eq=False)
class _Evaluation(Evaluation):
    law: TrialLaw
    residuals: np.ndarray
    _source: Linearised

    @property
    def rates(self) -> np.ndarray:
        return self._source.about.rates

    @property
    def parameters(self) -> np.ndarray:
        return self._source.about.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(self._source.by_rate @ change.reshape(-1, change.shape[-1]))

    def by_unknown(self) -> np.ndarray:
        return self._source.about.by_unknown()

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        return self._source.about.ranges(noise)
