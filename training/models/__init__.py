"""The families of laws that can be learned. A new one is one file, and one line in `MODELS`."""

from .convex import Convex
from .mlp import Mlp
from .protocol import Model

MODELS: dict[str, type[Model]] = {"convex": Convex, "mlp": Mlp}
