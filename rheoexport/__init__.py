"""Learn a fluid's flow law from data, export it as ONNX, and run it in a simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ConvergenceError, ConvergenceWarning, ExtrapolationWarning, InputError

if TYPE_CHECKING:
    from . import laws
    from .foreign import import_network
    from .law import Law, load
    from .validation import validate

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "InputError",
    "Law",
    "import_network",
    "laws",
    "load",
    "validate",
]

# Imported on first use, so that the command line answers at once.
_HOMES = {"Law": ".law", "load": ".law", "validate": ".validation", "import_network": ".foreign"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in ("laws", "training", "adapters"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
