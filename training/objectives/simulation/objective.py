"""The misfit of simulations: their velocity less the observed one, over each one's rms speed."""

import copy
import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy.sparse

from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.observations import Simulation
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Scales, Stresses
from rheoexport.training.objectives.protocol import DataObjective, Evaluation, Source, normalised
from rheoexport.training.objectives.rows import Axis, Rows
from rheoexport.training.objectives.simulation.blocks import blocks_of
from rheoexport.training.objectives.simulation.comparison import Comparison
from rheoexport.training.objectives.simulation.landmarks import (
    AtLandmarks,
    Landmarks,
    trained_ranges,
)
from rheoexport.training.objectives.simulation.simulator import Simulator
from rheoexport.training.objectives.trial import Trial

_TOLERABLE = 0.005  # of the rms speed: a law can absorb a wrong friction and leave little more
_ADVICE = (
    "The law has absorbed part of some other error, so its n is not to be trusted. Check the "
    "friction, the thickness, the boundary values and the mesh, and whether the ice is softer in "
    "places, such as shear margins. Whatever is not known can be fitted as an Unknown."
)
_TOLERABLE_WITH_A_FIELD = 0.03  # what a smooth field leaves of real ice is counted as error
_ADVICE_WITH_A_FIELD = (
    "The limits count this as correlated error in the data. If it comes from the model, n may "
    "be further off: check the thickness, the boundary values and the mesh, and leave out rifts."
)


class SimulationObjective(DataObjective):
    """Simulations that share one law. `start` gives it its inputs and units.

    Their unknowns, which have the `blocks`, are held at `logs`: at first, at their starts.
    """

    costly: ClassVar[bool] = True

    def __init__(self, simulations: list[Simulation], start: Law) -> None:
        if len({s.observations.uncertainty is None for s in simulations}) > 1:
            raise InputError(
                "give uncertainties with the observations of every simulation, or of none."
            )
        if len(simulations) > 1:
            simulations = [
                replace(s, name=f"simulation {i}") if s.name == Simulation.name else s
                for i, s in enumerate(simulations, 1)
            ]
        self._start, self.solves = start, Counter()
        blocks = blocks_of(simulations)
        self.blocks = list(blocks.values())
        self.logs = np.zeros(sum(len(block.knots) for block in self.blocks))
        self.simulators = [Simulator(each, start, blocks, self.solves) for each in simulations]
        parts = [simulator.comparison for simulator in self.simulators]
        self._observed = np.concatenate([part.observed for part in parts])
        self._speed = np.concatenate([np.full(len(part.observed), part.speed) for part in parts])
        given = [part.deviation for part in parts if part.deviation is not None]
        self.row_weights = normalised(
            self._speed / (np.concatenate(given) if given else self._speed)
        )
        self.rows = self._rows(parts, np.concatenate(given) / self._speed if given else None)
        digests = "".join(simulation.observations.digest() for simulation in simulations)
        digests += "".join(block.specification for block in self.blocks)
        notes = [note for part in parts for note in part.notes]
        self.source = Source(
            hashlib.sha256(digests.encode()).hexdigest(),
            start.units,
            start.thickness,
            {"notes": notes, "loss": "velocity", "problem": "simulation"},
            _fingerprint(np.concatenate([each.start_predictions for each in self.simulators])),
        )

    def _rows(self, parts: list[Comparison], stated: np.ndarray | None) -> Rows:
        dimension = max(part.coordinates.shape[1] for part in parts)
        places = [
            np.pad(x.coordinates, ((0, 0), (0, dimension - len(x.coordinates.T)))) for x in parts
        ]
        number = np.concatenate([np.full(len(part.observed), i) for i, part in enumerate(parts, 1)])
        component = np.concatenate([part.component for part in parts])
        has_field = any(block.unknown.is_field for block in self.blocks)
        return Rows(
            measured=Axis("velocity", "m/s", self._observed),
            curve=(number - 1) * (component.max() + 1) + component,
            positions=tuple(
                Axis(n, "m", x) for n, x in zip("xyz", np.vstack(places).T, strict=False)
            ),
            conditions=(Axis("simulation", "1", number),),
            scale=self._speed,
            stated=stated,
            origins=None,
            tolerable=_TOLERABLE_WITH_A_FIELD if has_field else _TOLERABLE,
            advice=_ADVICE_WITH_A_FIELD if has_field else _ADVICE,
        )

    def rough_stresses(self) -> Stresses:
        """The start's, over the flow that it gives."""
        names = list(self._start.parameters)
        inputs = np.concatenate([simulator.start_inputs for simulator in self.simulators])
        scales = Scales.of_data(trained_ranges(inputs, names), 0.0, self._start.units)
        rates, parameters = scales.spread_rates(inputs[:, 1:])
        columns = dict(zip(names, parameters.T, strict=True))
        stresses = self._start.file.run("stress", {RATE: rates} | columns)
        scales = replace(scales, log_stress=float(np.log(stresses).mean()))
        return Stresses(scales, rates, parameters, stresses)

    @property
    def has_unknowns(self) -> bool:
        return bool(self.blocks)

    def holding(self, logs: np.ndarray) -> Self:
        """The same data, with the unknowns held at other values."""
        other = copy.copy(self)
        other.logs = logs
        return other

    def evaluate(self, law: TrialLaw, near: Evaluation | None = None) -> Evaluation:
        trial = Trial(law, self.logs)
        predicted = np.concatenate([simulator.predict(trial) for simulator in self.simulators])
        errors = (predicted - self._observed) / self._speed
        residuals, scale = self.row_weights * errors, self.row_weights / self._speed
        return _SimulatedEvaluation(law, errors, residuals, trial, self.simulators, scale)

    def confirm(self, law: TrialLaw) -> None:
        for simulator in self.simulators:
            simulator.confirm(Trial(law, self.logs))


def landmarks_of(simulators: list[Simulator], trial: Trial) -> Landmarks:
    inputs = np.concatenate([simulator.law_inputs(trial) for simulator in simulators])
    return Landmarks(inputs, trial.law.model.scales.parameters)


def _fingerprint(predictions: np.ndarray) -> tuple[float, ...]:
    """A few random sums of the start's speeds, which a change of the simulator would change."""
    weights = np.random.default_rng(0).uniform(size=(4, len(predictions))) ** 4
    return tuple((weights @ np.abs(predictions)).tolist())


@dataclass(frozen=True, eq=False)
class _SimulatedEvaluation(AtLandmarks):
    """The landmarks and the response are worked out when first asked for."""

    law: TrialLaw
    errors: np.ndarray
    residuals: np.ndarray
    _trial: Trial
    _simulators: list[Simulator]
    _scale: np.ndarray  # from m/s to a residual

    @cached_property
    def landmarks(self) -> Landmarks:  # type: ignore[override]
        return landmarks_of(self._simulators, self._trial)

    @cached_property
    def by_landmark(self) -> np.ndarray:  # type: ignore[override]
        parts = []
        for simulator in self._simulators:
            every = scipy.sparse.eye_array(len(simulator.comparison.observed), format="csr")
            parts.append(simulator.response(self._trial, self.landmarks.shapes, every))
        return np.asarray(self._scale[:, None] * np.concatenate(parts))

    def gradient(self) -> np.ndarray:
        """By the weights and then the unknowns' logs, from one adjoint solve."""
        ends = np.cumsum([len(simulator.comparison.observed) for simulator in self._simulators])
        seeds = np.split(2 * self._scale * self.residuals, ends[:-1])
        pairs = zip(self._simulators, seeds, strict=True)
        return np.asarray(sum(each.gradient(self._trial, seed) for each, seed in pairs))
