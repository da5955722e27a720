"""From floe-level sea-ice simulations to the tables that a law is learned from."""

from rheoexport.training.floes.averaging import coarse_grain, pressure_table
from rheoexport.training.floes.engine import simulate

__all__ = ["coarse_grain", "pressure_table", "simulate"]
