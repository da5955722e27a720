"""Two-dimensional sea-ice momentum and transport, for any law in N/m. Everything is in SI."""

from ._physics import Closure, Physics
from ._solver import SeaIceSolver, rectangle

__all__ = ["Closure", "Physics", "SeaIceSolver", "rectangle"]
