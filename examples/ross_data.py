"""The EISMINT Ross Ice Shelf data (MacAyeal et al. 1996) as an icepack problem.

The files 111by147Grid.dat, kbc.dat, inlets.dat and riggs_clean.dat are published in the CISM
repository, https://github.com/ESCOMP/CISM, under tests/ross/data.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

SPACING = 6822.0  # m
COAST, FRONT = 1, 2


@dataclass
class Ross:
    fields: dict[str, Any]  # in icepack's units; `velocity` holds the boundary values
    stations: np.ndarray  # m
    observed: np.ndarray  # m/a


def vectors(speed, bearing):
    return np.stack(
        [speed * np.sin(np.radians(bearing)), speed * np.cos(np.radians(bearing))], axis=-1
    )


def read(folder: Path, coarsen: int = 1) -> Ross:
    """`coarsen` keeps every so many grid points, for a quick look."""
    blocks = (folder / "111by147Grid.dat").read_text(encoding="latin-1").split("#")[2:]
    rows, columns, *grids = (np.array(block.split("\n", 1)[1].split(), float) for block in blocks)
    exists, bearing, speed, thickness, _, _, fake, _, _, celsius = (
        g.reshape(111, 147) for g in grids
    )

    # The coast is at rest, except where ice streams and outlet glaciers come in.
    gridded, shelf = vectors(speed, bearing), (exists > 0) & (fake == 0)
    velocity = np.where(shelf[..., None], gridded, 0.0)
    streams = tuple(np.loadtxt(folder / "kbc.dat", dtype=int).T)
    velocity[streams] = gridded[streams]
    inlets = np.loadtxt(folder / "inlets.dat")
    velocity[tuple(inlets[:, :2].astype(int).T)] = vectors(inlets[:, 3], inlets[:, 2])
    shelf[streams] = shelf[tuple(inlets[:, :2].astype(int).T)] = False

    mesh = triangulate(
        shelf[::coarsen, ::coarsen], fake[::coarsen, ::coarsen] > 0, SPACING * coarsen
    )
    j, i = (mesh.coordinates.dat.data_ro / SPACING).round().astype(int).T
    Q, V = fd.FunctionSpace(mesh, "CG", 1), fd.VectorFunctionSpace(mesh, "CG", 1)
    values = {
        "velocity": (V, velocity),
        "thickness": (Q, thickness),
        "temperature": (Q, celsius + 273.15),
    }
    fields = {name: fd.Function(space, val=grid[i, j]) for name, (space, grid) in values.items()}

    # Stations are given in degrees of the RIGGS grid, as are the edges of the rows and columns.
    table = np.loadtxt(folder / "riggs_clean.dat")
    degrees = np.array([1, 1 / 60, 1 / 3600])
    x = np.interp(-table[:, 9] * (table[:, 6:9] @ degrees), columns, np.arange(148) - 0.5, -9, 999)
    y = np.interp(-table[:, 3:6] @ degrees, rows, np.arange(112) - 0.5, -9, 999)
    i, j = y.round().astype(int), x.round().astype(int)
    afloat = (i >= 0) & (i < 111) & (j >= 0) & (j < 147) & shelf[i.clip(0, 110), j.clip(0, 146)]
    stations = SPACING * np.column_stack([x, y])
    afloat &= [mesh.locate_cell(point, tolerance=1e-6) is not None for point in stations]
    return Ross(fields, stations[afloat], vectors(table[:, 10], table[:, 12])[afloat])


def triangulate(shelf, sea, spacing):
    """The grid's triangles that touch the shelf and not the open sea."""
    n = np.arange(shelf.size).reshape(shelf.shape)
    a, b, c, d = n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[1:, :-1]
    cells = np.concatenate([np.stack(t, axis=-1).reshape(-1, 3) for t in ((a, b, c), (a, c, d))])
    cells = cells[shelf.ravel()[cells].any(axis=1) & ~sea.ravel()[cells].any(axis=1)]
    used, cells = np.unique(cells, return_inverse=True)
    points = spacing * np.column_stack(np.divmod(used, shelf.shape[1])[::-1])
    plex = fd.mesh.plex_from_cell_list(2, cells.reshape(-1, 3), points, fd.COMM_SELF)
    first, aground = plex.getDepthStratum(0)[0], ~shelf.ravel()[used]
    for edge in range(*plex.getDepthStratum(1)):
        if aground[plex.getCone(edge) - first].all():
            plex.setLabelValue("Face Sets", edge, COAST)
        elif plex.getSupportSize(edge) == 1:
            plex.setLabelValue("Face Sets", edge, FRONT)
    return fd.Mesh(plex, comm=fd.COMM_SELF)
