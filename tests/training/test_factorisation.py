"""The sparse factorisation of a saddle-point system. As a script, it runs on several ranks."""

import numpy as np
import pytest
import scipy.sparse


def errors():
    """Of the log determinant and of a solution, where every third state has no observation."""
    from rheoexport.training.sources.factorisation import Factoriser, fd

    count = 30
    observed = np.diag(np.where(np.arange(count) % 3, 1.0, 0.0))
    equations = 3 * np.eye(count) - np.eye(count, k=1) - 0.5 * np.eye(count, k=-1)
    dense = np.block([[observed, equations.T], [equations, np.zeros((count, count))]])
    dense = np.kron(np.eye(2), dense)  # so that each rank has both states and multipliers
    factors = Factoriser(fd.COMM_WORLD).of("key", lambda: scipy.sparse.csr_array(dense))
    exact = np.arange(4.0 * count)[:, None]
    gaps = (
        factors.log_determinant - np.linalg.slogdet(dense)[1],
        factors.solve(dense @ exact) - exact,
    )
    return [float(np.abs(gap).max()) for gap in gaps]


def test_two_ranks_factorise_a_matrix_with_gaps_in_its_diagonal(mpiexec):
    printed = mpiexec(__file__).split()
    assert [float(x) for x in printed] == pytest.approx([0, 0], abs=1e-9)


if __name__ == "__main__":
    from rheoexport.mpi import is_root

    found = errors()
    if is_root():
        print(*found)
