"""What a form of export must supply."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from rheoexport.errors import InputError
from rheoexport.file_kinds import Kind
from rheoexport.format.file import LawFile
from rheoexport.kinds import FLOW, require

Options = Mapping[str, str | float]
"""A target's own options, by name. From the command line, each value is text."""


@dataclass(frozen=True)
class Extras:
    """What goes with an exported file: further files beside it, by name, and how to use them.

    Users edit such files, so one that differs from what was written is kept. `comment` is the
    template of a comment in them, for a first line that records what was written.
    """

    files: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""
    comment: str = "# {}"


class Target(Protocol):
    """One form of export."""

    kind: Kind | None = None
    """What its file may replace. None allows anything."""

    @property
    def suffixes(self) -> tuple[str, ...]:
        """Those of its files, in lower case and with the dot, the usual one first."""

    def option_names(self, law: LawFile) -> Collection[str]:
        """The options that `write` reads. Another draws a warning, and is not handed on.

        Args:
            law: the law to be written, whose parameters may be options too.
        """

    def with_defaults(self, path: Path, options: Options) -> Options:
        """The options, with any that follow from the file's name. By default, as they are.

        Args:
            path: the file that the user chose.
            options: those of `option_names` that the user gave.
        """
        return options

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        """Write the file, or raise `InputError`.

        Args:
            law: the law to write.
            path: a scratch file with the suffix that the user chose. It is moved into place.
            options: those of `option_names` that the user gave.
        """

    def extras(self, law: LawFile, path: Path, options: Options) -> Extras:
        """By default, none.

        Args:
            law, options: as for `write`.
            path: the file that the user chose.
        """
        return Extras()


def require_a_fluid(law: LawFile, solver: str) -> None:
    """Refuse any but a flow law whose stress is in Pa.

    Args:
        law: the law to write.
        solver: its name, for the error.
    """
    name, unit = law.metadata.name, law.metadata.units["stress"]
    require(FLOW, law.metadata.kind, name, solver)
    if unit == "1":
        raise InputError(
            f"the law {name!r} is dimensionless, and {solver} needs units. In Python, give it its "
            "scales with law.scaled(strain_rate=..., stress=...), and export that."
        )
    if unit != "Pa":
        raise InputError(f"{name!r} is a sea-ice law, in {unit}. {solver} needs one in Pa.")
