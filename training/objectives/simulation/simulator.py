"""One user's simulation: its predictions at the observed points, and their derivatives."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import ufl

from rheoexport import units as unit_parser
from rheoexport.adapters.common.sampling import Points
from rheoexport.aliases import Field, Mesh
from rheoexport.errors import ConvergenceError, InputError
from rheoexport.law import Law
from rheoexport.training.data.observations import Simulation
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import CannotStartError
from rheoexport.training.objectives.simulation.comparison import Comparison
from rheoexport.training.objectives.simulation.law_in_training import LawInTraining
from rheoexport.training.objectives.simulation.recording import Recording
from rheoexport.training.taping import adjoint, fd

_REPLAY_ERROR = 1e-3  # of the rms speed: above any sound solver's tolerance, below any data's noise
_OFF_THE_TAPE = (
    "Change fields that depend on the law only by Firedrake's own operations, such as assign, "
    "interpolate and project: not through .dat or floats, as icepack.depth_average, icepack.lift3d "
    "and diagnostic_solver_type='icepack' do."
)


class Simulator:
    """Predictions are flat, in m/s, and match the `observed` values of its `comparison`.

    It holds the recordings of two models, the best so far and one on trial. Whichever law they
    were last solved for, each method answers for the law that it is given.
    """

    def __init__(self, simulation: Simulation, start: Law, solves: Counter[str]) -> None:
        self._simulation, self._start, self._solves = simulation, start, solves
        self._to_si = float(unit_parser.convert(1.0, simulation.unit, "m/s"))
        self._mesh: Mesh = None
        self._recordings: list[tuple[TrialLaw, Recording]] = []
        self._confirmed: TrialLaw | None = None
        recording = self._record(None)
        self.start_inputs = recording.law_inputs()
        everywhere = self._at_points(recording.result)
        self.comparison = Comparison(simulation, everywhere)
        self.start_predictions = everywhere[self.comparison.used]

    def _run(self, law: LawInTraining) -> Field:
        """Call the user's function, and interpolate its result to the points."""
        name, coordinates = self._simulation.name, self._simulation.observations.coordinates
        self._solves["firedrake"] += 1
        try:
            velocity = self._simulation.run(law)
        except fd.ConvergenceError as error:
            raise ConvergenceError(f"{name} did not converge: {error}") from None
        if not isinstance(velocity, ufl.core.expr.Expr) or not law.uses:
            raise InputError(
                f"{name} must solve with the law it is given, and return a Firedrake velocity. "
                "Build the model and its solver inside the function."
            )
        mesh = ufl.domain.extract_unique_domain(velocity)
        if coordinates.shape[1:] != fd.SpatialCoordinate(mesh).ufl_shape:
            raise InputError(
                f"{name}: the points have {coordinates.shape[1]} coordinates, which its mesh "
                "has not."
            )
        if mesh is not self._mesh:
            self._mesh, self._points = mesh, Points(mesh, coordinates)
        return self._points.interpolate(velocity)

    def _record(self, law: TrialLaw | None) -> Recording:
        recording = Recording(self._run, LawInTraining(self._start, law))
        if not recording.follows_law:
            raise InputError(
                f"{self._simulation.name}: Firedrake's tape does not lead from the law to the "
                f"velocity. {_OFF_THE_TAPE}"
            )
        self._confirmed = law
        return recording

    def _at_points(self, result: Field) -> np.ndarray:
        return self._to_si * self._points.collect(result).reshape(self._points.count, -1)

    def _solved(self, law: TrialLaw) -> Recording:
        """Replay the model's recording. Where its plain solves fail, the user's own may not."""
        others = [pair for pair in self._recordings if pair[0].model != law.model][-1:]
        recording = None
        for solved, candidate in self._recordings:
            if solved.model == law.model:
                recording = candidate
                if np.array_equal(solved.weights, law.weights):
                    return recording
        if recording is not None:
            self._recordings = [*others, (law.at(np.nan * law.weights), recording)]
            self._solves["firedrake"] += 1
            try:
                recording.replay(law.weights)
            except (ConvergenceError, fd.ConvergenceError):
                recording = None
        recording = recording or self._record(law)
        self._recordings = [*others, (law, recording)]
        return recording

    def predict(self, law: TrialLaw) -> np.ndarray:
        return np.asarray(self._at_points(self._solved(law).result)[self.comparison.used])

    def confirm(self, law: TrialLaw) -> None:
        """Run the user's function from its own first guess, and check the replay against it."""
        if law is self._confirmed:
            return
        replayed = self.predict(law)
        try:
            with adjoint.stop_annotating():
                real = self._at_points(self._run(LawInTraining(self._start, law)))
        except ConvergenceError as error:
            reason = " ".join(str(error).split())
            raise CannotStartError(f"with this law and its own first guess, {reason}") from None
        difference = np.abs(real[self.comparison.used] - replayed).max() / self.comparison.speed
        if not difference <= _REPLAY_ERROR:
            raise ConvergenceError(
                f"{self._simulation.name} differs from its replay by {difference:.1%} of its "
                "speed. It must start from the same state at every call, and converge tightly. "
                f"{_OFF_THE_TAPE}"
            )
        self._confirmed = law

    def gradient(self, law: TrialLaw, seed: np.ndarray) -> np.ndarray:
        """By the weights, from a gradient by the predictions."""
        recording, full = self._solved(law), np.zeros(self.comparison.used.shape)
        full[self.comparison.used] = self._to_si * seed
        dual = fd.Cofunction(recording.result.function_space().dual())
        dual.dat.data[:] = full[self._points.index].reshape(dual.dat.data_ro.shape)
        return recording.gradient(dual)

    def law_inputs(self, law: TrialLaw) -> np.ndarray:
        """The strain rate and the parameters, by column, at all places and in all solves."""
        return self._solved(law).law_inputs()

    def response(self, law: TrialLaw, changes: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """How the predictions follow changes of log ψ, which are functions of `law_inputs`."""
        tangents = self._solved(law).response(changes)
        return np.column_stack([self._at_points(x)[self.comparison.used] for x in tangents])
