"""A Firedrake mesh of a shelf, from its triangles."""

import firedrake as fd
import numpy as np

from rheoexport.aliases import Mesh

PRESCRIBED, FRONT = 1, 2
"""The labels of the edges with a given velocity, and of the calving front."""


def shelf_mesh(
    vertices: np.ndarray, triangles: np.ndarray, edges: np.ndarray, at_front: np.ndarray
) -> Mesh:
    """Every rank must give the same arrays.

    Args:
        vertices: x and y in m, by row.
        triangles: three numbers of vertices in each row.
        edges: two in each row, for the whole boundary.
        at_front: for each of the edges, whether it faces the ocean.
    """
    plex = fd.mesh.plex_from_cell_list(2, triangles, vertices, fd.COMM_WORLD)
    plex.createLabel("Face Sets")
    if fd.COMM_WORLD.rank == 0:
        first = plex.getDepthStratum(0)[0]
        for pair, front in zip((first + edges).tolist(), at_front, strict=True):
            plex.setLabelValue("Face Sets", plex.getJoin(pair)[0], FRONT if front else PRESCRIBED)
    return fd.Mesh(plex)
