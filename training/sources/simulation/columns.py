"""Many directions of a derivative at once: arrays with a column for each, and this rank's rows."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from rheoexport.aliases import Field, FiredrakeObject, Space
from rheoexport.training.taping import fd


def own_values(field: Field) -> np.ndarray:
    """This rank's rows of a field. A number's one row belongs to the first rank."""
    with field.dat.vec_ro as values:
        return np.array(values.array_r)


def field_of(space: Space, column: np.ndarray) -> Field:
    """The inverse of `own_values`."""
    field = fd.Function(space)
    with field.dat.vec_wo as values:
        values.array[:] = column
    return field


def is_number(field: Field) -> bool:
    """Whether it has one value for the whole mesh."""
    return bool(field.ufl_element().family() == "Real")


def solved(ksp: FiredrakeObject, loads: np.ndarray) -> np.ndarray:
    """The solution for each load, from one factorisation."""
    arrays = np.asfortranarray(loads), np.empty(loads.shape, order="F")
    sizes = (len(loads), None), (None, loads.shape[1])
    matrices = [
        fd.PETSc.Mat().createDense(sizes, array=x.ravel("F"), comm=ksp.comm) for x in arrays
    ]
    ksp.matSolve(*matrices)
    for matrix in matrices:
        matrix.destroy()
    return arrays[1]


class Derivative:
    """Of one field by another, `by`.

    Args:
        along: assembles the derivative in a direction, which is a trial function or a number.
    """

    def __init__(self, by: Field, along: Callable[[Field], FiredrakeObject]) -> None:
        space, self._comm = by.function_space(), by.comm
        if is_number(by):  # Firedrake has no sparse matrix with such a column
            self._rows = own_values(along(fd.Function(space, val=1.0)))[:, None]
        else:
            matrix = along(fd.TrialFunction(space)).petscmat
            starts, indices, values = matrix.getValuesCSR()
            shape = len(starts) - 1, matrix.size[1]
            self._rows = scipy.sparse.csr_array((values, indices, starts), shape)

    def _whole(self, columns: np.ndarray) -> np.ndarray:
        """The rows of all ranks."""
        return columns if self._comm.size == 1 else np.concatenate(self._comm.allgather(columns))

    def times(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self._rows @ self._whole(columns))

    def summarised(self, summary: scipy.sparse.sparray, columns: np.ndarray) -> np.ndarray:
        """The sum over ranks of `summary` @ `times`, without forming that large product."""
        return np.asarray(self._comm.allreduce((summary @ self._rows) @ self._whole(columns)))
