"""Whether this process is one of several under mpiexec."""

import os
from typing import Any

from rheoexport.errors import InputError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def world() -> Any:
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
