"""Creep mechanisms whose strain rates add: their stress, their family, and their constants."""

from .family import Mechanisms

__all__ = ["Mechanisms"]
