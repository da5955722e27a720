"""What a form of export must supply."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Protocol

from rheoexport.format.file import LawFile

Options = Mapping[str, str | float]
"""A target's own options, by name. From the command line, each value is text."""


class Target(Protocol):
    """One form of export."""

    @property
    def suffixes(self) -> tuple[str, ...]:
        """Those of its files, in lower case and with the dot, the usual one first."""

    def option_names(self, law: LawFile) -> Collection[str]:
        """The options that `write` reads. Another draws a warning, and is not handed on.

        Args:
            law: the law to be written, whose parameters may be options too.
        """

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        """Write the file, or raise `InputError`.

        Args:
            law: the law to write.
            path: a scratch file with the suffix that the user chose. It is moved into place.
            options: those of `option_names` that the user gave.
        """
