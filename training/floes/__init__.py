"""From floe-level sea-ice simulations to the tables that a law is learned from."""

from ._coarse import coarse_grain
from ._simulate import simulate

__all__ = ["coarse_grain", "simulate"]
