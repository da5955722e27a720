"""The search for nearest neighbours."""

import numpy as np
from scipy.spatial import KDTree


def tree_of(points: np.ndarray) -> KDTree:
    """A k-d tree that is safe to build in a process that has run Firedrake.

    Firedrake's kernels can make the processor take denormal numbers for zero. scipy's default,
    balanced tree then recurses until the process crashes, if many coordinates are exactly zero.

    Args:
        points: one in each row.
    """
    return KDTree(points, balanced_tree=False)
