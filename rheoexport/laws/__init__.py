"""The closed-form laws. Each is an ordinary `Law`."""

from collections.abc import Callable

from rheoexport.law import Law
from rheoexport.laws.glacier_ice import glen, glen_normalised
from rheoexport.laws.sea_ice import hibler, viscous_plastic

__all__ = ["glen", "glen_normalised", "hibler", "viscous_plastic"]

NAMED: dict[str, Callable[[], Law]] = {
    "glen": glen,
    "glen-normalised": glen_normalised,
    "viscous-plastic": viscous_plastic,
}
"""The laws that `load` and the command line know by name."""
