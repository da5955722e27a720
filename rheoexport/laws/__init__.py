"""The standard laws, and laws from formulas. Each is an ordinary `Law`."""

from collections.abc import Callable
from functools import partial

from rheoexport.law import Law
from rheoexport.laws.composite_creep import goldsby_kohlstedt
from rheoexport.laws.formula import from_formula
from rheoexport.laws.glacier_ice import cuffey_paterson, glen, glen_normalised, hooke, paterson_budd
from rheoexport.laws.sea_ice import hibler, viscous_plastic

__all__ = [
    "cuffey_paterson",
    "from_formula",
    "glen",
    "glen_normalised",
    "goldsby_kohlstedt",
    "hibler",
    "hooke",
    "paterson_budd",
    "viscous_plastic",
]

NAMED: dict[str, Callable[[], Law]] = {
    "glen": glen,
    "glen-normalised": glen_normalised,
    "paterson-budd": paterson_budd,
    "paterson-budd-water": partial(paterson_budd, water=True),
    "cuffey-paterson": cuffey_paterson,
    "hooke": hooke,
    "goldsby-kohlstedt": goldsby_kohlstedt,
    "viscous-plastic": viscous_plastic,
}
"""The laws that `load` and the command line know by name."""
