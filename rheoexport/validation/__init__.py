"""Check a law by itself, and against another."""

from rheoexport.validation.checks import Check
from rheoexport.validation.report import Report, validate

__all__ = ["Check", "Report", "validate"]
