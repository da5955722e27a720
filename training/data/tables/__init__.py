"""Read tables as people have them."""

from rheoexport.training.data.tables.read import read_data

__all__ = ["read_data"]
