"""Simulations. A residual is the simulated velocity less the observed one, over its rms."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.sparse

from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.observations import Simulation
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Scales, Stresses
from rheoexport.training.sources.blocks import Block, blocks_of
from rheoexport.training.sources.noise import Covariance, Effect, Noise
from rheoexport.training.sources.protocol import Evaluation, Identity, Source
from rheoexport.training.sources.rows import Axis, Rows
from rheoexport.training.sources.simulation.cells import Cells
from rheoexport.training.sources.simulation.landmarks import Landmarks, trained_ranges
from rheoexport.training.sources.simulation.simulator import Simulator
from rheoexport.training.sources.trial import Trial

_TOLERABLE = 0.005  # of the rms speed: a law can absorb a wrong friction and leave little more
_ADVICE = (
    "The law has absorbed part of some other error, so its n is not to be trusted. Check the "
    "friction, the thickness, the boundary values and the mesh, and whether the ice is softer in "
    "places, such as shear margins. Whatever is not known can be fitted as an Unknown."
)
_TOLERABLE_WITH_A_FIELD = 0.03  # what a smooth field leaves of real ice is counted as error
_ADVICE_WITH_A_FIELD = (
    "The intervals count this as correlated error in the data. If it comes from the model, n may "
    "be further off: check the thickness, the boundary values and the mesh, and leave out rifts."
)


class SimulationSource(Source):
    """Simulations that share one law, and perhaps unknowns. Its rows are their `cells`.

    Args:
        simulations: the user's.
        start: a law that gives the learned one its inputs and units.
    """

    costly: ClassVar[bool] = True
    is_exact: ClassVar[bool] = False

    def __init__(self, simulations: list[Simulation], start: Law) -> None:
        names = Counter(each.name for each in simulations)
        simulations = [
            replace(s, name=f"{s.name.removeprefix('the ')} {i}")
            if names[s.name] > 1 or (len(names) > 1 and s.name == Simulation.name)
            else s
            for i, s in enumerate(simulations, 1)
        ]
        self._names = tuple(each.name for each in simulations)
        self.name = self._names[0] if len(simulations) == 1 else "the simulations"
        self._start, self.solves, blocks = start, Counter(), blocks_of(simulations)
        self.unknowns = list(blocks.values())
        self.simulators = [Simulator(each, start, blocks, self.solves) for each in simulations]
        self.cells: list[Cells] = []
        for simulator, name in zip(self.simulators, self._names, strict=True):
            first = sum(len(each.rows) for each in self.cells)
            self.cells.append(Cells(simulator.comparison, name, first))
        self._observations, self.rows = self._rows(averaged=False), self._rows(averaged=True)
        self._noise = Noise([x for cells in self.cells for x in cells.variances()])
        self._correlated = [x for cells in self.cells for x in cells.correlated_errors()]
        self._priors: list[Covariance] = []
        digests = "".join(simulation.observations.digest() for simulation in simulations)
        digests += "".join(block.specification for block in self.unknowns)
        notes = [note for each in self.simulators for note in each.comparison.notes]
        self.identity = Identity(
            hashlib.sha256(digests.encode()).hexdigest(),
            start.units,
            start.thickness,
            {"notes": notes, "loss": "velocity", "problem": "simulation"},
            _fingerprint(np.concatenate([each.start_predictions for each in self.simulators])),
        )

    def _rows(self, averaged: bool) -> Rows:
        """The observations, or their cells."""
        columns = []
        for k, (simulator, cells) in enumerate(zip(self.simulators, self.cells, strict=True)):
            seen = simulator.comparison
            stated = np.nan * seen.observed if seen.deviation is None else seen.deviation
            own = [seen.observed, stated / seen.speed, seen.component, *seen.coordinates.T]
            table = np.column_stack(np.broadcast_arrays(k, seen.speed, *own, 0, 0))[:, :8]
            columns.append(cells.mean @ table if averaged else table)
        part, speed, observed, stated, component, *places = np.vstack(columns).T
        part, component = np.round([part, component]).astype(int)
        dimension = max(each.comparison.coordinates.shape[1] for each in self.simulators)
        has_field = any(block.unknown.is_field for block in self.unknowns)
        return Rows(
            measured=Axis("velocity", "m/s", observed),
            curve=part * (component.max() + 1) + component,
            positions=tuple(
                Axis(n, "m", x) for n, x in zip("xyz"[:dimension], places, strict=False)
            ),
            conditions=(),
            places=np.transpose(places) / (np.ptp(places, axis=1).max() or 1.0),
            number=np.arange(len(part)),
            part=part,
            parts=self._names,
            scale=speed,
            stated=None if np.isnan(stated).any() else stated,
            origins=None,
            tolerable=_TOLERABLE_WITH_A_FIELD if has_field else _TOLERABLE,
            advice=_ADVICE_WITH_A_FIELD if has_field else _ADVICE,
        )

    @property
    def observations(self) -> Rows:
        return self._observations

    @property
    def row_of(self) -> np.ndarray:
        return np.concatenate([cells.rows[cells.cell_of] for cells in self.cells])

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

    def evaluate(
        self, trial: Trial, effects: np.ndarray | None = None, near: Evaluation | None = None
    ) -> Evaluation:
        parts = [
            (each.predict(trial) - each.comparison.observed) / each.comparison.speed
            for each in self.simulators
        ]
        means = [cells.mean @ part for cells, part in zip(self.cells, parts, strict=True)]
        return _Evaluation(trial.law, np.concatenate(means), np.concatenate(parts), trial, self)

    def noise(self, evaluation: Evaluation) -> Noise:
        return self._noise

    def model_errors(self, evaluation: Evaluation) -> list[Effect]:
        return self._correlated

    def priors(self, evaluation: Evaluation) -> list[Covariance]:
        if len(self._priors) < len(self.unknowns):
            by_weight, by_log = evaluation.jacobian(), evaluation.by_unknown()
            self._priors = [x.prior(by_weight, by_log[:, x.columns]) for x in self.unknowns]
        return self._priors

    def log_rates(self, block: Block) -> np.ndarray | None:
        pairs = zip(self.cells, self.simulators, strict=True)
        return next(cells for cells, x in pairs if block in x.blocks.values()).log_rates(block)

    def confirm(self, trial: Trial) -> None:
        for simulator in self.simulators:
            simulator.confirm(trial)


def _fingerprint(predictions: np.ndarray) -> tuple[float, ...]:
    """A few random sums of the start's speeds, which a change of the simulator would change."""
    weights = np.random.default_rng(0).uniform(size=(4, len(predictions))) ** 4
    return tuple((weights @ np.abs(predictions)).tolist())


@dataclass(frozen=True, eq=False)
class _Evaluation(Evaluation):
    """Its `rates` are landmarks. They and the derivatives are worked out when first asked for."""

    law: TrialLaw
    residuals: np.ndarray
    _of_observations: np.ndarray
    _trial: Trial
    _source: SimulationSource

    @property
    def _summaries(self) -> list[tuple[Simulator, scipy.sparse.sparray]]:
        """Each simulator, and the matrix from its predictions to its residuals."""
        pairs = zip(self._source.simulators, self._source.cells, strict=True)
        return [(each, cells.mean / each.comparison.speed) for each, cells in pairs]

    @cached_property
    def _landmarks(self) -> Landmarks:
        inputs = [each.law_inputs(self._trial) for each in self._source.simulators]
        return Landmarks(np.concatenate(inputs), self.law.model.scales.parameters)

    @cached_property
    def _by_landmark(self) -> np.ndarray:
        shapes = self._landmarks.shapes
        return np.vstack([x.response(self._trial, shapes, mean) for x, mean in self._summaries])

    @cached_property
    def _by_vector(self) -> np.ndarray:
        return np.vstack([x.jacobian(self._trial, mean) for x, mean in self._summaries])

    @property
    def rates(self) -> np.ndarray:
        return self._landmarks.rates

    @property
    def parameters(self) -> np.ndarray:
        return self._landmarks.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(self._by_landmark @ change[:, 0])

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        return self._landmarks.ranges

    def jacobian(self) -> np.ndarray:
        return self._by_vector[:, : len(self.law.weights)]

    def by_unknown(self) -> np.ndarray:
        if not self._source.unknowns:
            return super().by_unknown()
        return self._by_vector[:, len(self.law.weights) :]

    def at_observations(self) -> np.ndarray:
        return self._of_observations

    def gradient(self, seed: np.ndarray) -> np.ndarray:
        """By the weights and then the unknowns' logs, from one adjoint solve."""
        pairs = zip(self._summaries, self._source.cells, strict=True)
        parts = (x.gradient(self._trial, seed[cells.rows] @ mean) for (x, mean), cells in pairs)
        return np.asarray(sum(parts))
