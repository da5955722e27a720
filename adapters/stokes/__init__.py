"""Incompressible full-Stokes flow along a flowline, for any law. Everything is in SI."""

from rheoexport.adapters.stokes.flowline import Flowline
from rheoexport.adapters.stokes.solver import StokesSolver

__all__ = ["Flowline", "StokesSolver"]
