"""Keep MPI ranks in step when only some of them meet an error."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rheoexport.aliases import Mesh


@contextmanager
def failing_together(mesh: Mesh) -> Iterator[None]:
    """If the block raises on any rank, raise on all. The others would otherwise wait for ever.

    Args:
        mesh: whose ranks all run the block. Nothing collective may follow an error inside it.
    """
    try:
        yield
    except Exception as error:
        mesh.comm.allgather(_portable(error))
        raise
    for failure in mesh.comm.allgather(None):
        if failure is not None:
            raise failure


def on_root(mesh: Mesh, action: Callable[[], object]) -> None:
    """Run `action` on the first rank. The others wait for it, and fail with it.

    Args:
        mesh: whose ranks all make this call.
        action: a function of no arguments.
    """
    with failing_together(mesh):
        if mesh.comm.rank == 0:
            action()


def _portable(error: Exception) -> Exception:
    """The error, or its text if it cannot be sent to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # a user's own class may fail in any way
        return RuntimeError(f"on another rank, {type(error).__name__}: {error}")
