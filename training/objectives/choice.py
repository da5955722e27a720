"""The objective for whatever `learn` was given."""

import warnings

from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.training.data.observations import Simulation
from rheoexport.training.data.records import StressData, VelocityData
from rheoexport.training.models.protocol import Model
from rheoexport.training.objectives.profiles import ProfileObjective
from rheoexport.training.objectives.protocol import DataObjective
from rheoexport.training.objectives.stress import CONTROLS, StressObjective


def objective_for(
    data: object,
    start: Law | StressData | None,
    solver: str,
    family: type[Model],
    controlled: str | None = None,
) -> DataObjective:
    if controlled not in (None, *CONTROLS):
        raise InputError(f"--controlled is {' or '.join(CONTROLS)}, not {controlled!r}.")
    unused = ["--controlled has no effect on velocities."] if controlled else []
    listed = list(data) if isinstance(data, list | tuple) else [data]
    if simulations := [item for item in listed if isinstance(item, Simulation)]:
        if len(simulations) < len(listed):
            raise InputError(
                "give tables or simulations, not both. A table's law can be the start."
            )
        _warn(*unused)
        return _simulation_objective(simulations, start, family)
    if not isinstance(data, StressData | VelocityData):
        from rheoexport.training.data.tables import read_data  # pandas is slow to import

        data = read_data(data)
        _warn(*data.notes)
    if isinstance(data, VelocityData):
        _warn(*unused)
        return ProfileObjective(data, solver)
    if solver != "batched":
        _warn(f"the solver {solver!r} has no effect: stress data need no solve.")
    return StressObjective.of_data(data, controlled)


def _simulation_objective(
    simulations: list[Simulation], start: Law | StressData | None, family: type[Model]
) -> DataObjective:
    if not isinstance(start, Law):
        raise InputError("a simulation needs a law to start from, such as start='glen'.")
    if not family.has_potential:
        raise InputError(
            "a simulation cannot learn this model, which has no potential until it is exported. "
            "Use the default model."
        )
    from rheoexport.training.objectives.simulation import SimulationObjective  # needs Firedrake

    objective = SimulationObjective(simulations, start)
    _warn(*objective.source.provenance["notes"])
    return objective


def _warn(*notes: str) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=4)
