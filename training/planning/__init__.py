"""Choose the next measurements, from a law's posterior and a table of those that could be made."""

from .plan import Plan, design

__all__ = ["Plan", "design"]
