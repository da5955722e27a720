"""Formulas with named constants, as models: the published ones, and a user's own."""

from .family import FormulaFamily
from .formula import Formula
from .known import Known, known_constants
from .model import FormulaModel
from .named import NAMED, suited_to

__all__ = [
    "NAMED",
    "Formula",
    "FormulaFamily",
    "FormulaModel",
    "Known",
    "known_constants",
    "suited_to",
]
