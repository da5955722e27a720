"""What source files share: their names, their opening comment and their statements."""

import math
import re
import textwrap
from dataclasses import dataclass

from rheoexport.errors import InputError
from rheoexport.format.file import LawFile
from rheoexport.graph.to_source import Language, to_source
from rheoexport.quantities import RATE
from rheoexport.targets.protocol import Options

DEFAULT_PREFIX = "flow_law"
MAX_PREFIX = 40  # leaves room for our endings within Fortran's 63 characters to a name


@dataclass(frozen=True)
class Body:
    """The statements that set the five outputs, their count of temporaries, and unused inputs."""

    statements: list[str]
    temporaries: int
    unused: list[str]


def inert(text: str) -> str:
    """Text that can end no comment or string, splice no line and form no trigraph.

    Args:
        text: a name or a unit from a law's file.
    """
    return re.sub(r"[^A-Za-z0-9 .,:;=+()\[\]^/_%-]", "_", text.replace("**", "^"))


def checked_prefix(options: Options) -> str:
    """What the public names in a source file start with.

    Args:
        options: the target's, which may hold ``prefix``.
    """
    prefix = str(options.get("prefix", DEFAULT_PREFIX))
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix) or len(prefix) > MAX_PREFIX:
        raise InputError(
            f"the prefix {prefix!r} must be a letter and up to {MAX_PREFIX - 1} letters, "
            "digits or _."
        )
    return prefix


def argument_names(law: LawFile) -> dict[str, str]:
    """The argument for each input. Its ending keeps it clear of keywords and other names.

    Args:
        law: the law to write.
    """
    return {RATE: law.metadata.kind.rate} | {name: f"{name}_in" for name in law.metadata.parameters}


def inverse_results(law: LawFile) -> list[str]:
    """The names under which the inverse receives the outputs, since its own argument is a stress.

    Args:
        law: the law to write.
    """
    return ["tau" if name == "stress" else name for name in law.outputs]


def middle_log_rate(law: LawFile) -> float:
    """The log s from which the search for a strain rate starts.

    Args:
        law: the law to write.
    """
    return sum(map(math.log, law.metadata.ranges[RATE])) / 2


def header(law: LawFile, width: int) -> list[str]:
    """The lines of the opening comment, which states units and ranges.

    Args:
        law: the law to write.
        width: the most characters in a line.
    """
    units, kind = law.metadata.units, law.metadata.kind
    lines = [
        f"{kind.name.capitalize()} law {law.metadata.name}, written by rheoexport.",
        "",
        "Inputs, and their trained ranges:",
    ]
    for name, argument in argument_names(law).items():
        low, high = law.metadata.ranges[name]
        meaning = f" {kind.meanings[name]}" if name == RATE else ""
        lines.append(f"  {argument} [{units[name]}], {low:.6g} to {high:.6g}.{meaning}")
    lines += [
        "Outputs:",
        *(f"  {name} [{units[name]}]: {kind.meanings[name]}" for name in kind.outputs),
    ]
    if law.metadata.thickness is not None:
        lines.append(f"Stresses hold for sea ice {law.metadata.thickness:g} m thick.")
    lines.append("Outside its ranges the law extrapolates, with no warning.")
    return [
        part
        for line in lines
        for part in textwrap.wrap(inert(line), width, subsequent_indent="      ") or [""]
    ]


def make_body(law: LawFile, language: Language, assignment: str) -> Body:
    """The law as statements.

    Args:
        law: the law to write.
        language: `C` or `FORTRAN`.
        assignment: the template that sets an output's ``{name}`` to a ``{value}``.
    """
    inputs, outputs = argument_names(law), law.outputs
    lines, results, count = to_source([*outputs.values()], inputs, language)
    words = set(re.findall(r"\w+", " ".join(lines + results)))
    ends = [assignment.format(name=n, value=x) for n, x in zip(outputs, results, strict=True)]
    return Body(lines + ends, count, [a for a in inputs.values() if a not in words])
