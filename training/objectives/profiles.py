"""The misfit to velocity profiles: the law's velocity less the measured one, over a typical speed.

That speed is each case's largest, since speeds span decades between cases. Tilt rates are compared
in the same way, over each hole's largest.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.cases import Cases
from rheoexport.training.data.records import VelocityData
from rheoexport.training.data.signs import check_signs
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.models.scales import Scales, Stresses, ranges_of
from rheoexport.training.objectives.protocol import DataObjective, Evaluation, normalised
from rheoexport.training.objectives.rows import Axis, Rows
from rheoexport.training.objectives.tables import source_of
from rheoexport.training.problems.batched import batched_solver
from rheoexport.training.problems.grid import Grid
from rheoexport.training.problems.solver import ProfileSolver, Solution

_RATE_SPAN = (0.1, 2.0)  # a profile's rates reach this far below and above its mean one
_LEAST_SPREAD = 1e-3  # of a case's speed: ice in rigid drift still gets a strain rate to start from
_TOLERABLE = 0.01  # of a profile's speed: a bend this small in it already moves n by several %
_ADVICE = (
    "Check each profile's forcing, thickness and sliding, or add a parameter that differs between "
    "them with --parameter NAME."
)


def _firedrake_solver(grid: Grid) -> ProfileSolver:
    from rheoexport.training.problems.firedrake_solver import FiredrakeSolver

    return FiredrakeSolver(grid)


SOLVERS: dict[str, Callable[[Grid], ProfileSolver]] = {
    "batched": batched_solver,
    "firedrake": _firedrake_solver,
}


class ProfileObjective(DataObjective):
    """Every solve and every derivative comes from the named `solver`."""

    def __init__(self, data: VelocityData, solver: str = "batched") -> None:
        self.source, self.solves = source_of(data, "velocity"), Counter()
        self.data, self.cases = data, Cases(data)
        low, high = self.cases.extent(data.measured)
        self._spread = high - low
        self._speed = self._spread if data.problem.sliding else np.maximum(high, -low)
        self.row_speed = self._speed[self.cases.of_row]
        for row in np.flatnonzero(self.row_speed == 0):
            raise InputError(
                f"the case with {data.label(int(row))} shows no deformation. Leave it out."
            )
        check_signs(data, self.cases)
        deviation = self.row_speed if data.uncertainty is None else data.uncertainty
        self.row_weights = normalised(self.row_speed / deviation)
        self._solver_name, self._solver = solver, SOLVERS[solver](self.cases.grid)
        self.rows = self._rows()

    def _rows(self) -> Rows:
        data = self.data
        columns = {name: Axis(name, unit, x) for name, (x, unit) in data.columns().items()}
        return Rows(
            measured=columns[data.quantity],
            curve=self.cases.of_row,
            positions=(columns["y"],),
            conditions=tuple(columns[n] for n in (*data.forcing, *data.parameters) if n in columns),
            scale=self.row_speed,
            stated=None if data.uncertainty is None else data.uncertainty / self.row_speed,
            origins=data.origins,
            tolerable=_TOLERABLE,
            advice=_ADVICE,
        )

    def relative(self, difference: np.ndarray) -> np.ndarray:
        """Scale columns of velocity differences, less the best basal speed if the bed slides."""
        if self.data.problem.sliding:
            difference = difference - self.cases.means(difference, self.row_weights**2)
        return np.asarray(difference / self.row_speed[:, None])

    def evaluate(self, law: TrialLaw, near: Evaluation | None = None) -> Evaluation:
        self.solves[self._solver_name] += 1
        curve = self.cases.curve(partial(law.model.curve, law.weights))
        flow = self._solver.solve(curve, near.state if near else None)
        difference = self.cases.sampling @ flow.velocity.ravel() - self.data.measured
        errors = self.relative(difference[:, None])[:, 0]
        return _ProfileEvaluation(law, errors, self.row_weights * errors, self, flow)

    def rough_stresses(self) -> Stresses:
        """Rates from the spread of each profile; stresses from the force that it leaves."""
        data, problem, cases = self.data, self.data.problem, self.cases
        length = data.forcing.get("thickness", problem.length)
        length = cases.extent(np.broadcast_to(length, len(data)))[1]
        spread = np.maximum(self._spread, _LEAST_SPREAD * self._speed)
        rates = (spread if problem.periodic else self._speed) / length
        if data.tilt_rate is not None:
            rates = self._speed / 2
        at_rows = cases.grid.sampling(cases.of_row, data.y)
        drives = [at_rows @ drive.ravel() for drive in cases.grid.drives]
        by_row = np.abs(problem.force(data.velocity, drives))
        force = np.bincount(cases.of_row, by_row) / np.bincount(cases.of_row)
        span = length / (4 if problem.periodic else 1)  # from no stress to the most
        stresses = span * np.maximum(force, 1e-9 * force.max() + 1e-300)
        extent = _RATE_SPAN[0] * rates.min(), _RATE_SPAN[1] * rates.max()
        ranges = ranges_of(extent, list(self.data.parameters), cases.parameters)
        scales = Scales.of_data(ranges, float(np.log(stresses).mean()), data.units)
        each = len(cases.parameters) // len(rates)  # rows of parameters per case
        return Stresses(scales, rates.repeat(each), cases.parameters, stresses.repeat(each))


@dataclass(frozen=True, eq=False)
class _ProfileEvaluation(Evaluation):
    law: TrialLaw
    errors: np.ndarray
    residuals: np.ndarray
    _objective: ProfileObjective
    state: Solution = field()

    @property
    def rates(self) -> np.ndarray:
        return self.state.rates.reshape(len(self.parameters), -1)

    @property
    def parameters(self) -> np.ndarray:
        return self._objective.cases.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        objective = self._objective
        nodal = self.state.response(change.reshape(*self.state.rates.shape, -1))
        at_rows = objective.cases.sampling @ nodal.reshape(-1, change.shape[-1])
        return np.asarray(objective.row_weights[:, None] * objective.relative(at_rows))

    def gradient(self) -> np.ndarray:
        """By the solver's adjoint. Basal speeds are at their optimum, so they add nothing."""
        objective, law = self._objective, self.law
        by_row = 2 * objective.row_weights * self.residuals / objective.row_speed
        by_node = (by_row @ objective.cases.sampling).reshape(self.state.velocity.shape)
        seed = self.state.adjoint(by_node).reshape(self.rates.shape)
        return law.model.gradient(law.weights, self.rates, self.parameters, seed)

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        """Without the ice that the rows do not reach, or whose deformation is lost in the noise."""
        rates, parameters = self._objective.cases.seen(self.state.rates, noise)
        names = list(self._objective.data.parameters)
        return ranges_of((rates.min(), rates.max()), names, parameters)
