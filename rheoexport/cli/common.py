"""What the commands share: options, and printing."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from rheoexport.errors import InputError
from rheoexport.mpi import is_root

Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
LawName = Annotated[
    str,
    typer.Argument(
        metavar="LAW",
        help="A .onnx file, or glen, glen-normalised, paterson-budd, paterson-budd-water, "
        "cuffey-paterson, hooke, goldsby-kohlstedt or viscous-plastic.",
    ),
]


def pairs(flag: str, items: Sequence[str] | None) -> dict[str, str]:
    """Read a repeated option's NAME=VALUE items.

    Args:
        flag: the option, for the error.
        items: what was given for it.
    """
    result: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value or result.setdefault(name, value) != value:
            raise InputError(f"{flag} {item}: give NAME=VALUE, once for each name.")
    return result


def inert(text: str) -> str:
    """Escape control characters, so that text from a file cannot steer the terminal.

    Args:
        text: what is to be printed.
    """
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str, error: bool = False) -> None:
    """Print on the first rank.

    Args:
        text: what to print.
        error: whether it goes to standard error.
    """
    if is_root():
        print(inert(text), file=sys.stderr if error else sys.stdout, flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table.

    Args:
        header: the title of each column. If all are empty, there is no header.
        rows: the cells, which are printed as plain text.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    grid = Table(*header, box=box.SIMPLE_HEAD, show_header=any(header), pad_edge=False)
    for column in grid.columns:
        column.overflow = "fold"
    for row in rows:
        grid.add_row(*(inert(str(cell)) for cell in row))
    Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 120
    ).print(grid)
