"""The misfit to a table of stresses and strain rates, in whichever of the two was measured."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from rheoexport.errors import InputError
from rheoexport.quantities import RATE
from rheoexport.training.data.records import StressData, stack
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Scales, Stresses, ranges_of
from rheoexport.training.objectives.protocol import DataObjective, Evaluation, Source, normalised
from rheoexport.training.objectives.rows import Axis, Rows
from rheoexport.training.objectives.tables import source_of
from rheoexport.training.problems.inverse import rates_at

CONTROLS = ("rate", "stress")
_SAMPLE_ROWS = 4000  # these fix each weight to a fiftieth of the noise, and take seconds to search
_CHUNK = 50_000  # rows at a time, which keeps memory flat in the length of the table
_ONE_VALUE = 1.1  # a controller, and rounding in a table, keep one setting within this factor
_ROWS_PER_CURVE = 4  # with fewer at each value of the parameters, they are scattered
_TOLERABLE = 0.025  # two loadings of a rheometer differ by about this much
_CREEP_EXPONENTS = (2.0, 5.0)  # bounds on how many times more a rate scatters than a stress
_ADVICE = (
    "Check those rows for slip, an instrument's limit or a change of the sample, or add what else "
    "varies with --parameter NAME. Only the default model, or free-form, can thicken and then thin."
)


@dataclass(eq=False)
class StressObjective(DataObjective):
    """Errors are log of the law's stress over the measured one, at each row's strain rate.

    If the stress was `controlled`, they are log of the law's strain rate over the measured one.
    """

    points: Stresses
    row_weights: np.ndarray
    source: Source
    rows: Rows
    controlled: str | None = None
    solves: Counter[str] = field(default_factory=Counter)

    measures_stress: ClassVar[bool] = True

    @staticmethod
    def of_data(data: StressData, controlled: str | None = None) -> "StressObjective":
        source, rates = source_of(data, "stress"), data.strain_rate
        name, set_to = ("stress", data.stress) if controlled == "stress" else ("strain rate", rates)
        if set_to.max() < _ONE_VALUE * set_to.min():
            raise InputError(
                f"all {len(data)} rows have nearly one {name}, {np.median(set_to):.3g}, and one "
                f"{name} fixes no exponent. A law needs more than one {name}: add such rows."
            )
        parameters = stack(data.parameters, len(data))
        ranges = ranges_of((rates.min(), rates.max()), list(data.parameters), parameters)
        scales = Scales.of_data(ranges, float(np.log(data.stress).mean()), data.units)
        weights = np.ones(len(data)) if data.uncertainty is None else data.stress / data.uncertainty
        source = replace(source, provenance=source.provenance | {"controlled": controlled})
        points, rows = Stresses(scales, rates, parameters, data.stress), _rows(data, controlled)
        return StressObjective(points, normalised(weights), source, rows, controlled)

    @staticmethod
    def of_points(points: Stresses) -> "StressObjective":
        """For a model to imitate."""
        rows = _rows(StressData(points.rates, points.stresses), None)
        return StressObjective(points, np.ones(len(points.rates)), Source("", {}, None, {}), rows)

    @property
    def control_is_assumed(self) -> bool:
        return self.controlled is None

    def rough_stresses(self) -> Stresses:
        return self.points

    def evaluate(self, law: TrialLaw, near: Evaluation | None = None) -> Evaluation:
        points, parts = self.points, []
        for rows in _chunks(self.size):
            curve = law.model.curve(law.weights, points.parameters[rows])
            rates, stresses = points.rates[rows, None], points.stresses[rows, None]
            if self.controlled == "stress":
                fitted, slope = rates_at(stresses, curve, near.rates[rows] if near else rates)
                parts.append((np.log(fitted / rates), fitted, -1 / slope))
            else:
                parts.append(
                    (curve(rates)[0] - np.log(stresses / rates), rates, np.ones_like(rates))
                )
        errors, rates, gain = (np.concatenate(part) for part in zip(*parts, strict=True))
        residuals, gain = self.row_weights * errors[:, 0], self.row_weights[:, None] * gain
        return _StressEvaluation(law, errors[:, 0], residuals, rates, points, gain)

    def sample(self, seed: int) -> DataObjective:
        """It keeps the extremes of every input."""
        if self.size <= _SAMPLE_ROWS:
            return self
        old = self.points
        drawn = np.random.default_rng([seed, 2]).choice(self.size, _SAMPLE_ROWS, replace=False)
        ends = [find(x) for x in (old.rates, *old.parameters.T) for find in (np.argmin, np.argmax)]
        kept = np.union1d(drawn, ends)
        points = Stresses(old.scales, old.rates[kept], old.parameters[kept], old.stresses[kept])
        return replace(
            self, points=points, row_weights=self.row_weights[kept], rows=self.rows.of(kept)
        )


def _rows(data: StressData, controlled: str | None) -> Rows:
    rate = Axis(RATE, data.units[RATE], data.strain_rate, logarithmic=True)
    stress = Axis("stress", data.units["stress"], data.stress, logarithmic=True)
    step = data.origins.step if data.origins else np.zeros(len(data), dtype=int)
    curve = step
    for values in data.parameters.values():
        level = np.unique(values, return_inverse=True)[1]
        curve = np.unique(curve * len(data) + level, return_inverse=True)[1]
    exponent = leniency = 1.0
    if controlled == "stress":
        design = np.column_stack(
            [np.log(data.stress), np.ones(len(data)), *data.parameters.values()]
        )
        exponent = np.linalg.lstsq(design, np.log(data.strain_rate), rcond=None)[0][0]
        leniency = float(np.clip(exponent, *_CREEP_EXPONENTS))
    return Rows(
        measured=rate if controlled == "stress" else stress,
        curve=curve if _ROWS_PER_CURVE * (curve.max() + 1) <= len(data) else step,
        positions=(stress if controlled == "stress" else rate,),
        conditions=tuple(Axis(name, data.units[name], x) for name, x in data.parameters.items()),
        scale=None,
        stated=None if data.uncertainty is None else abs(exponent) * data.uncertainty / data.stress,
        origins=data.origins,
        tolerable=_TOLERABLE,
        advice=_ADVICE,
        leniency=leniency,
    )


@dataclass(frozen=True, eq=False)
class _StressEvaluation(Evaluation):
    law: TrialLaw
    errors: np.ndarray
    residuals: np.ndarray
    _rates: np.ndarray
    _points: Stresses
    _gain: np.ndarray  # ∂ residual / ∂ log ψ

    @property
    def rates(self) -> np.ndarray:
        return self._rates

    @property
    def parameters(self) -> np.ndarray:
        return self._points.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(self._gain * change[:, 0])

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        rates = self._rates[self._gain != 0]
        return self._points.scales.ranges | {RATE: (float(rates.min()), float(rates.max()))}

    def gradient(self) -> np.ndarray:
        law, seed = self.law, 2 * self._gain * self.residuals[:, None]
        parts = [
            law.model.gradient(law.weights, self.rates[rows], self.parameters[rows], seed[rows])
            for rows in _chunks(len(seed))
        ]
        return np.asarray(np.sum(parts, axis=0))


def _chunks(rows: int) -> list[slice]:
    return [slice(first, first + _CHUNK) for first in range(0, rows, _CHUNK)]
