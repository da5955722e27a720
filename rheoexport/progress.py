"""The progress bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from rheoexport.mpi import is_root

Update = Callable[[str, float | None], None]
_LOG_INTERVAL = 60.0  # seconds


@contextmanager
def progress_bar(shown: bool) -> Iterator[Update]:
    """Yield ``update(text, fraction)``; a fraction of None means that the end is not known.

    The bar goes to standard error, on the first rank. Outside a terminal or a notebook, as in a
    batch job's log, a line is written once a minute instead.

    Args:
        shown: False hides it everywhere.
    """
    console = Console(stderr=True)
    shown, live = shown and is_root(), console.is_terminal or console.is_jupyter
    due = time.monotonic() + _LOG_INTERVAL
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not (shown and live)) as bar:
        task = bar.add_task("Starting", total=None)

        def update(text: str, fraction: float | None) -> None:
            nonlocal due
            if shown and not live and time.monotonic() > due:
                console.out(text, highlight=False)
                due = time.monotonic() + _LOG_INTERVAL
            bar.tasks[0].total = None if fraction is None else 1
            bar.update(task, description=text, completed=fraction or 0)

        yield update
