"""What a law is learned from: records, observations, tables, and synthetic data."""

from .records import StressData, VelocityData

__all__ = ["StressData", "VelocityData"]
