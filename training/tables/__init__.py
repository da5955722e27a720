"""Read tables as people have them."""

from ._read import read_data

__all__ = ["read_data"]
