"""From floe-level sea-ice simulations to the tables that a law is learned from."""

from rheoexport.training.floes.averaging import coarse_grain
from rheoexport.training.floes.engine import simulate

__all__ = ["coarse_grain", "simulate"]
