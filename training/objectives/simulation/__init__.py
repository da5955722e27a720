"""The misfit of a user's own Firedrake or icepack model. This needs Firedrake."""

from .objective import SimulationObjective

__all__ = ["SimulationObjective"]
