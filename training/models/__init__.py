"""The families of laws that can be learned. A new one is one file, and one line in `MODELS`."""

from .convex import Convex
from .free_form import FreeForm
from .mechanisms import Mechanisms
from .mlp import Mlp
from .protocol import Model

MODELS: dict[str, type[Model]] = {
    "convex": Convex,
    "mechanisms": Mechanisms,
    "free-form": FreeForm,
    "mlp": Mlp,
}

AUTO = "auto"
FALLBACK = "free-form"
CONTENDERS = ("convex", "mechanisms", FALLBACK)
"""The families among which ``auto`` chooses. Of two that fit alike, it keeps the earlier."""


def name_of(model: Model) -> str:
    return next(name for name, family in MODELS.items() if type(model) is family)
