"""The forms that a law is exported in. A new one is a file here, and a line in the registry."""

from rheoexport.targets.protocol import Options, Target
from rheoexport.targets.registry import TARGETS, export

__all__ = ["TARGETS", "Options", "Target", "export"]
