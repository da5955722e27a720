"""Check a law by itself, and against another."""

from rheoexport.validation.checks import Check
from rheoexport.validation.report import Report, validate
from rheoexport.validation.yield_curve import plot_yield_curve

__all__ = ["Check", "Report", "plot_yield_curve", "validate"]
