"""Independent jobs on the local cores, or on the ranks under mpiexec."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import joblib
import torch
from threadpoolctl import threadpool_limits

from rheoexport.mpi import world

T = TypeVar("T")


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


def _run(function: Callable[[T], Any], item: T) -> tuple[T, Any]:
    with one_thread():
        return item, function(item)


def spread(
    function: Callable[[T], Any], items: Sequence[T], jobs: int | None = None
) -> Iterator[tuple[T, Any]]:
    """Yield each item with its result, as they finish. Under MPI every rank gets them all."""
    comm = world()
    if comm is not None:
        for start in range(0, len(items), comm.size):
            mine = items[start + comm.rank : start + comm.size][:1]
            try:
                outcome: Any = [_run(function, item) for item in mine]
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
