"""The network of de Diego and Stadler: its formula, and its start and penalties."""

from .family import Mlp

__all__ = ["Mlp"]
