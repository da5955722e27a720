"""Two-dimensional sea-ice momentum and transport, for any law in N/m. Everything is in SI."""

from rheoexport.adapters.sea_ice.closure import Closure
from rheoexport.adapters.sea_ice.mesh import rectangle
from rheoexport.adapters.sea_ice.physics import Physics
from rheoexport.adapters.sea_ice.solver import SeaIceSolver

__all__ = ["Closure", "Physics", "SeaIceSolver", "rectangle"]
