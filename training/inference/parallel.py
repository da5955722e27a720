"""Independent jobs on the local cores, or on the ranks under mpiexec."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import joblib
import torch
from threadpoolctl import threadpool_limits

from rheoexport.mpi import world

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def one_thread() -> Iterator[None]:
    """Our arrays are too small to gain from threads, and sums then have one fixed order."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


def _run(function: Callable[[Item], Result], item: Item) -> tuple[Item, Result]:
    with one_thread():
        return item, function(item)


def spread(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int | None = None
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with its result, as they finish. Under MPI every rank gets them all."""
    comm = world()
    if comm is not None:
        for start in range(0, len(items), comm.size):
            mine = items[start + comm.rank : start + comm.size][:1]
            outcome: list[tuple[Item, Result]] | Exception
            try:
                outcome = [_run(function, item) for item in mine]
            except Exception as error:  # raised on every rank below, so that none waits for ever
                outcome = error
            for part in comm.allgather(outcome):
                if isinstance(part, Exception):
                    raise part
                yield from part
    elif (workers := min(jobs or joblib.cpu_count(), len(items))) <= 1:
        yield from (_run(function, item) for item in items)
    else:
        pool = joblib.Parallel(workers, return_as="generator_unordered", max_nbytes=None)
        yield from pool(joblib.delayed(_run)(function, item) for item in items)
