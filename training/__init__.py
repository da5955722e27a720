"""From data to a law. Fitting needs PyTorch: install the ``train`` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rheoexport.errors import InputError

if TYPE_CHECKING:
    from ._learn import learn
    from .data import StressData, VelocityData
    from .observations import Observations, Simulation
    from .problems import OceanShear, Slab
    from .synthetic import predict, synthesize
    from .tables import read_data

__all__ = [
    "Observations",
    "OceanShear",
    "Simulation",
    "Slab",
    "StressData",
    "VelocityData",
    "learn",
    "predict",
    "read_data",
    "synthesize",
]

_HOMES = {
    "._learn": ("learn",),
    ".data": ("StressData", "VelocityData"),
    ".observations": ("Observations", "Simulation"),
    ".problems": ("OceanShear", "Slab"),
    ".synthetic": ("predict", "synthesize"),
    ".tables": ("read_data",),
}
_EXTRA = {"torch", "pandas", "joblib", "threadpoolctl", "python_calamine"}


class _MissingExtra(InputError, ImportError):
    pass


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            try:
                return getattr(import_module(module, __name__), name)
            except ModuleNotFoundError as error:
                if error.name not in _EXTRA:
                    raise
                raise _MissingExtra(
                    f"training needs {error.name}, which comes with the extra rheoexport[train]. "
                    "In the checkout, run: pip install '.[train]'"
                ) from None
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
