"""Incompressible full-Stokes flow along a flowline, for any law. Everything is in SI."""

from ._flowline import Flowline
from ._solver import StokesSolver

__all__ = ["Flowline", "StokesSolver"]
