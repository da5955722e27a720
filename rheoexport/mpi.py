"""Whether this process is one of several under mpiexec, and how they fail together."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from rheoexport.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Result = TypeVar("Result")

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_GRACE = 10.0  # seconds in which ranks that meet the same error will all have met it


def world() -> "Intracomm | None":
    """MPI's world if there are several ranks, else None. A serial run never loads MPI."""
    if all(os.environ.get(name, "1") == "1" for name in _SIZES):
        return None
    try:
        from mpi4py import MPI
    except ImportError:
        raise InputError("running under mpiexec needs mpi4py: pip install mpi4py") from None
    return MPI.COMM_WORLD


def is_root() -> bool:
    comm = world()
    return comm is None or comm.rank == 0


def on_first_rank(action: Callable[[], Result]) -> Result:
    """Run `action` once. Every rank gets its result, or its error."""
    comm = world()
    if comm is None:
        return action()
    outcome: Result | Exception | None = None
    try:
        outcome = action() if comm.rank == 0 else None
    except Exception as error:
        outcome = error
    shared: Result | Exception = comm.bcast(outcome)
    if isinstance(shared, Exception):
        raise shared
    return shared


@contextmanager
def failing_together() -> Iterator[None]:
    """An error on any rank stops them all.

    Ranks that reach the end of the block raise it too. If some never do, because they wait in a
    solve for the rank that failed, that rank prints its error and ends the whole run.
    """
    everyone = world()
    if everyone is None:
        yield
        return
    comm, failure, leaving = everyone.Dup(), None, None
    try:
        yield
    except SystemExit as request:  # how a command ends, whether well or not
        leaving = request
    except Exception as error:
        failure = error
    arrived, deadline = comm.Ibarrier(), time.monotonic() + _GRACE
    while not arrived.Test():
        if failure is not None and time.monotonic() > deadline:
            print(f"Error on rank {comm.rank}: {failure!r}", file=sys.stderr, flush=True)
            everyone.Abort(1)
        time.sleep(0.01)
    messages = comm.allgather(None if failure is None else str(failure))
    comm.Free()
    if failure is not None:
        raise failure
    for rank, message in enumerate(messages):
        if message is not None:
            raise InputError(f"on rank {rank}: {message}")
    if leaving is not None:
        raise leaving
