"""A user's own Firedrake or icepack model as a source of data. This needs Firedrake."""

from .source import SimulationSource

__all__ = ["SimulationSource"]
