"""The convex model: its formula, the ways it grows and shrinks, and the family that joins them."""

from .family import Convex

__all__ = ["Convex"]
