"""Wrap a user's own feed-forward network as a law."""

from rheoexport.foreign.wrap import import_network

__all__ = ["import_network"]
