"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from rheoexport.mpi import is_root

Update = Callable[[str, float | None], None]


@contextmanager
def progress_bar(shown: bool) -> Iterator[Update]:
    """Yield ``update(text, fraction)``; a fraction of None means that the end is not known.

    The bar goes to standard error, on the first rank, and only in a terminal or a notebook.

    Args:
        shown: False hides it everywhere.
    """
    console = Console(stderr=True)
    shown = shown and (console.is_terminal or console.is_jupyter) and is_root()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task("Starting", total=None)

        def update(text: str, fraction: float | None) -> None:
            bar.tasks[0].total = None if fraction is None else 1
            bar.update(task, description=text, completed=fraction or 0)

        yield update
