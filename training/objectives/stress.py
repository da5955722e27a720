"""The misfit to measured stresses: log of the law's stress over the measured one."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.records import StressData, stack
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Scales, Stresses, ranges_of
from rheoexport.training.objectives.protocol import DataObjective, Evaluation, Source, normalised
from rheoexport.training.objectives.tables import source_of

_SAMPLE_ROWS = 4000  # these fix each weight to a fiftieth of the noise, and take seconds to search
_CHUNK = 50_000  # rows at a time, which keeps memory flat in the length of the table


@dataclass(eq=False)
class StressObjective(DataObjective):
    points: Stresses
    row_weights: np.ndarray
    source: Source
    solves: Counter[str] = field(default_factory=Counter)

    measures_stress: ClassVar[bool] = True

    @staticmethod
    def of_data(data: StressData) -> "StressObjective":
        source, rates = source_of(data, "stress"), data.strain_rate
        if np.ptp(rates) == 0:
            raise InputError(
                f"a law needs more than one strain rate; all {len(data)} rows have {rates[0]:g}."
            )
        parameters = stack(data.parameters, len(data))
        ranges = ranges_of((rates.min(), rates.max()), list(data.parameters), parameters)
        scales = Scales(ranges, float(np.log(data.stress).mean()))
        weights = np.ones(len(data)) if data.uncertainty is None else data.stress / data.uncertainty
        points = Stresses(scales, rates, parameters, data.stress)
        return StressObjective(points, normalised(weights), source)

    @staticmethod
    def of_points(points: Stresses) -> "StressObjective":
        """For a model to imitate."""
        return StressObjective(points, np.ones(len(points.rates)), Source("", {}, None, {}))

    def rough_stresses(self) -> Stresses:
        return self.points

    def evaluate(self, law: TrialLaw, near: Evaluation | None = None) -> Evaluation:
        points = self.points
        log_psi = [
            law.log_psi(points.rates[rows, None], points.parameters[rows])[:, 0]
            for rows in _chunks(self.size)
        ]
        errors = np.concatenate(log_psi) - np.log(points.stresses / points.rates)
        return _StressEvaluation(law, errors, self.row_weights * errors, points, self.row_weights)

    def sample(self, seed: int) -> DataObjective:
        """It keeps the extremes of every input."""
        if self.size <= _SAMPLE_ROWS:
            return self
        old = self.points
        drawn = np.random.default_rng([seed, 2]).choice(self.size, _SAMPLE_ROWS, replace=False)
        ends = [find(x) for x in (old.rates, *old.parameters.T) for find in (np.argmin, np.argmax)]
        rows = np.union1d(drawn, ends)
        points = Stresses(old.scales, old.rates[rows], old.parameters[rows], old.stresses[rows])
        return replace(self, points=points, row_weights=self.row_weights[rows])


@dataclass(frozen=True, eq=False)
class _StressEvaluation(Evaluation):
    law: TrialLaw
    errors: np.ndarray
    residuals: np.ndarray
    _points: Stresses
    _row_weights: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        return self._points.rates[:, None]

    @property
    def parameters(self) -> np.ndarray:
        return self._points.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(self._row_weights[:, None] * change[:, 0])

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        return self._points.scales.ranges

    def gradient(self) -> np.ndarray:
        law, seed = self.law, (2 * self._row_weights * self.residuals)[:, None]
        parts = [
            law.model.gradient(law.weights, self.rates[rows], self.parameters[rows], seed[rows])
            for rows in _chunks(len(seed))
        ]
        return np.asarray(np.sum(parts, axis=0))


def _chunks(rows: int) -> list[slice]:
    return [slice(first, first + _CHUNK) for first in range(0, rows, _CHUNK)]
