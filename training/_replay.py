"""One user's simulation on the adjoint's tape: its predictions, and their gradient."""

from typing import Any

import numpy as np
import ufl

from rheoexport import units as unit_parser
from rheoexport.adapters.common.sampling import Points, gathered, local_values
from rheoexport.errors import ConvergenceError, InputError
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training._convex import Convex
from rheoexport.training._taping import adjoint, fd, taping, warm_start
from rheoexport.training._trainable import Trainable, Watched
from rheoexport.training.data.observations import Simulation

_REPLAY_ERROR = 1e-3
_WRONG_UNIT = 1e4  # m/s against m/a is a factor of 3e7, and no usable start is this far off


class Replay:
    """`observed` and `deviation` are flat, in m/s, without gaps or points outside the mesh."""

    def __init__(self, simulation: Simulation, start: Law) -> None:
        self._simulation, self._start = simulation, start
        self._factor = float(unit_parser.convert(1.0, simulation.unit, "m/s"))
        self._mesh: Any = None
        self._points: Any = None
        self._model: Convex | None = None
        self._law = Watched(start)
        name, seen = simulation.name, simulation.observations
        with adjoint.stop_annotating():
            predicted = self._collect(self._run())
        if predicted.shape != seen.velocity.shape:
            raise InputError(
                f"{name} returns {predicted.shape[1]} components and the observations have "
                f"{seen.velocity.shape[1]}. Return just those observed, or fill the others with "
                "NaN."
            )
        known, inside = np.isfinite(seen.velocity), np.isfinite(predicted).all(axis=1)
        self._used = known & inside[:, None]
        self.notes = []
        if not known.all():
            self.notes.append(
                f"{name}: {(~known).sum()} of {known.size} observed values are gaps or have no "
                "positive uncertainty, and are left out."
            )
        if (outside := known.any(axis=1) & ~inside).any():
            first = ", ".join(f"{x:g}" for x in seen.coordinates[outside][0])
            self.notes.append(
                f"{name}: {outside.sum()} of {len(inside)} points lie outside the mesh, such as "
                f"({first}), and are left out."
            )
        if not self._used.any():
            raise InputError(
                f"{name}: no observation lies on the mesh. Give their coordinates in the mesh's, "
                "in m."
            )
        self.observed = seen.velocity[self._used]
        self.speed = float(np.sqrt(np.mean(self.observed**2)))
        self.deviation = None if seen.uncertainty is None else seen.uncertainty[self._used]
        ratio = np.sqrt(np.mean(predicted[self._used] ** 2)) / max(self.speed, 1e-300)
        if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
            raise InputError(
                f"{name}: with the starting law its speeds are {ratio:.1e} times those observed. "
                f"Check its unit ({simulation.unit}) and that of the observations, or start nearer."
            )

    def _run(self) -> Any:
        """Call the user's function, and interpolate its result to the points."""
        simulation = self._simulation
        try:
            velocity = simulation.run(self._law)
        except fd.ConvergenceError as error:
            raise ConvergenceError(f"{simulation.name} did not converge: {error}") from None
        if not isinstance(velocity, ufl.core.expr.Expr) or not self._law.inputs:
            raise InputError(
                f"{simulation.name} must solve with the law it is given, and return a Firedrake "
                "velocity."
            )
        mesh, coordinates = (
            ufl.domain.extract_unique_domain(velocity),
            simulation.observations.coordinates,
        )
        if coordinates.shape[1:] != fd.SpatialCoordinate(mesh).ufl_shape:
            raise InputError(
                f"{simulation.name}: the points have {coordinates.shape[1]} coordinates, which its "
                "mesh has not."
            )
        if mesh is not self._mesh:
            self._mesh, self._points = mesh, Points(mesh, coordinates)
        return self._points.interpolate(velocity)

    def _collect(self, function: Any) -> np.ndarray:
        return np.asarray(
            self._factor * self._points.collect(function).reshape(self._points.count, -1)
        )

    def _record(self, model: Convex, weights: np.ndarray) -> Any:
        """Run the user's function on a new tape, with the model as its law."""
        # Drop the old tape first: a PETSc solver that has failed may go on to report success
        # without moving, so it must never be replayed.
        self._law, self._model = Trainable(self._start, model, weights), None
        with taping() as tape:
            self._output = self._run()
        self._fields, controls = zip(*self._law.fields.values(), strict=True)
        self._reduced = adjoint.ReducedFunctional(self._output, list(controls), tape=tape)
        warm_start(tape)
        self._model, self._weights = model, weights
        return self._output

    def predict(self, model: Convex, weights: np.ndarray) -> np.ndarray:
        """Replay the tape. Where its plain solves fail, the user's own may not, so record anew."""
        if model is not self._model:
            self._result = self._record(model, weights)
        elif not np.array_equal(weights, self._weights):
            values = [fd.Function(field.function_space()) for field in self._fields]
            for value in values:
                value.dat.data[:] = weights
            self._weights = np.full_like(weights, np.nan)
            try:
                with adjoint.set_working_tape(self._reduced.tape):
                    self._result, self._weights = self._reduced(values), weights
            except fd.ConvergenceError:
                self._result = self._record(model, weights)
        return np.asarray(self._collect(self._result)[self._used])

    def confirm(self, model: Convex, weights: np.ndarray) -> None:
        """Run the user's function once more, and check that the replays stood for it."""
        replayed, self._model = self.predict(model, weights), None
        if np.abs(self.predict(model, weights) - replayed).max() > _REPLAY_ERROR * self.speed:
            raise ConvergenceError(
                f"{self._simulation.name} gives another velocity than its tape. It must start from "
                "the same state at every call, converge tightly, and change fields only by "
                "Firedrake's own operations, not through .dat."
            )

    def gradient(self, seed: np.ndarray) -> np.ndarray:
        """By the weights, from a gradient by the latest predictions."""
        full = np.zeros(self._used.shape)
        full[self._used] = self._factor * seed
        dual = fd.Cofunction(self._output.function_space().dual())
        dual.dat.data[:] = full[self._points.index].reshape(dual.dat.data_ro.shape)
        with adjoint.set_working_tape(self._reduced.tape):
            parts = self._reduced.derivative(adj_input=dual)
        return np.sum(
            [
                np.sum(self._mesh.comm.allgather(part.dat.data_ro.sum(axis=0)), axis=0)
                for part in parts
            ],
            axis=0,
        )

    def inputs(self) -> dict[str, np.ndarray]:
        """The law's inputs at the cell centres, as of the latest run of the user's function."""
        columns: dict[str, list[np.ndarray]] = {
            name: [] for name in (RATE, *self._start.parameters)
        }
        for mesh, inputs in self._law.inputs.items():
            centres = fd.FunctionSpace(mesh, "DG", 0).ufl_element()
            for name, parts in columns.items():
                parts.append(gathered(mesh, local_values(inputs[name], mesh, centres)))
        return {name: np.concatenate(parts) for name, parts in columns.items()}
