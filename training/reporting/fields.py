"""The fitted unknowns of some simulations, and draws of them, as a dataset to save."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray
from scipy.spatial import Delaunay

from rheoexport.adapters.common.sampling import gathered, node_places, simplices_of
from rheoexport.adapters.common.saved_fields import SavedField, as_dataset, with_laws
from rheoexport.aliases import Field, Space
from rheoexport.errors import ConvergenceError, ConvergenceWarning
from rheoexport.law import Law
from rheoexport.neighbours import tree_of
from rheoexport.netcdf import file_attributes
from rheoexport.progress import Update
from rheoexport.training.data.observations import Simulation, named_unknowns
from rheoexport.training.data.unknown import Unknown


def fitted_fields(
    simulations: Sequence[Simulation],
    law: Law,
    draws: int,
    update: Update,
) -> xarray.Dataset:
    """What `load_fields` reads.

    Args:
        simulations: whose unknowns have been fitted along with the `law`.
        draws: how many to make. A fit that did not converge gets none.
        update: shows the progress.
    """
    names = named_unknowns(simulations)
    values: dict[Unknown, list[Field]] = {unknown: [unknown.value] for unknown in names}
    for seed in range(draws * law.file.metadata.provenance["converged"]):
        update(f"Drawing the fields: {seed} of {draws}", seed / draws)
        try:
            drawn = [unknown.draw(seed) for unknown in names]
        except ConvergenceError:
            message = f"the fields of draw {seed} did not converge, and are left out of the file."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
            drawn = [None] * len(names)
        for own, value in zip(values.values(), drawn, strict=True):
            own.append(value)
    fields = [SavedField(*names[x], *_on_cells(x, values[x])) for x in names if not x.is_law]
    laws = {
        names[x][1]: [each.file.data if each else b"" for each in values[x]]
        for x in names
        if x.is_law
    }
    attributes = file_attributes("Fields that were fitted along with a flow law", law.name)
    return with_laws(as_dataset(fields), laws).assign_attrs(
        attributes, flow_law_digest=law.metadata["digest"]
    )


def _on_cells(unknown: Unknown, values: list[Field]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, cells and values of a `SavedField`, in an order that the ranks do not change.

    Nodes in one place, as in a column of an extruded mesh, get their mean.
    """
    if not unknown.is_field:
        return np.zeros((1, 0)), np.zeros((1, 1), int), np.array(values, dtype=float)[:, None]
    space = unknown.start.function_space()
    places = gathered(space.mesh(), node_places(space))
    keys = ((places - places.min(axis=0)) / np.ptp(places)).round(9)
    _, first, node = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    gap, node = np.full(len(places), np.nan), node.ravel()
    rows = [gap if x is None else gathered(space.mesh(), x.dat.data_ro) for x in values]
    means = np.array([np.bincount(node, row) for row in rows]) / np.bincount(node)
    return places[first], _cells(space, places[first]), means


def _cells(space: Space, nodes: np.ndarray) -> np.ndarray:
    """The mesh's own if the `nodes` are its vertices, and else those of Delaunay."""
    if nodes.shape[1] == 1:
        return np.column_stack([np.arange(len(nodes) - 1), np.arange(1, len(nodes))])
    mesh = simplices_of(space.mesh())
    gaps, numbers = tree_of(nodes).query(mesh.vertices)
    if len(nodes) != len(numbers) or gaps.max() > 1e-6 * mesh.extent:
        return np.asarray(Delaunay(nodes).simplices)
    return np.asarray(numbers[mesh.cells])
