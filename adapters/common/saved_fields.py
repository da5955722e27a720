"""Fitted numbers and fields, with their draws, as a NetCDF file keeps them.

docs/file_format.md describes the layout. Nothing here needs Firedrake.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray

from rheoexport.adapters.common.simplices import Simplices
from rheoexport.errors import InputError
from rheoexport.files import PathLike

_VERSION, _VERSION_KEY = 1, "rheoexport_fields_version"


@dataclass(frozen=True, eq=False)
class SavedField:
    """A field that is linear in each of its cells. A number has one node, without coordinates.

    Args:
        name: the keyword by which the simulation got it, such as ``enhancement``.
        label: the name, with that of its simulation if another unknown has that name too.
        nodes: one row of coordinates for each.
        cells: one row of indices of nodes for each interval, triangle or tetrahedron.
        values: at the nodes. The first row is the fit, and row k + 1 is draw k.
    """

    name: str
    label: str
    nodes: np.ndarray
    cells: np.ndarray
    values: np.ndarray

    def at(self, points: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray]:
        """One `row` of the values at some `points`, and how far each point lies outside.

        A point outside the cells gets the value at the nearby edge. Its distance is in units of
        the nearest cell's diameter.
        """
        if not (self.nodes.shape[1] and len(points)):
            return np.full(len(points), self.values[row, 0]), np.zeros(len(points))
        mesh = Simplices(self.nodes, self.cells)
        cells, shares, gaps = mesh.locate(points)
        return (shares * self.values[row, self.cells[cells]]).sum(axis=1), gaps


def as_dataset(fields: Sequence[SavedField]) -> xarray.Dataset:
    """The variables that hold these `fields`, which all have the same number of draws."""
    dataset = xarray.Dataset(attrs={_VERSION_KEY: np.int32(_VERSION)})
    for number, each in enumerate(fields, 1):
        key = f"unknown{number}_{re.sub('[^A-Za-z0-9]+', '_', each.name)}"
        node, about = f"{key}_node", {"unknown": each.name, "label": each.label}
        dataset[key] = node, each.values[0], {"long_name": f"fitted {each.label}"} | about
        parts = {"draws": (("draw", node), each.values[1:])}
        if each.nodes.shape[1]:
            parts["nodes"] = (node, f"{key}_axis"), each.nodes
            parts["cells"] = (f"{key}_cell", f"{key}_corner"), each.cells.astype(np.int32)
        for part, (dims, values) in parts.items():
            if values.size:
                dataset[f"{key}_{part}"] = dims, values, {"long_name": f"{part} of {each.label}"}
    return dataset


def with_laws(dataset: xarray.Dataset, laws: Mapping[str, Sequence[bytes]]) -> xarray.Dataset:
    """The `dataset` with some unknown `laws` by name: the file of the fit, and of each draw.

    A draw that did not converge has no bytes.
    """
    for number, (name, files) in enumerate(laws.items(), 1):
        key, joined = f"law{number}", np.frombuffer(b"".join(files), np.int8)
        about = {
            "long_name": f"files of {name}",
            "law": name,
            "sizes": np.array([*map(len, files)], np.int32),
        }
        dataset[key] = f"{key}_byte", joined, about
        dataset[key].encoding["_FillValue"] = None
    return dataset


def read_fields(path: PathLike) -> tuple[list[SavedField], dict[str, list[bytes]]]:
    """All that a file holds: its numbers and fields, and its laws as `with_laws` has them."""
    try:
        with xarray.open_dataset(path, engine="netcdf4") as dataset:
            if dataset.attrs.get(_VERSION_KEY, 0) > _VERSION:
                raise InputError(f"{path} is from a newer rheoexport. Upgrade, to open it.")
            keys = [str(key) for key, x in dataset.data_vars.items() if "unknown" in x.attrs]
            laws = {
                x.attrs["law"]: _files(x) for x in dataset.data_vars.values() if "law" in x.attrs
            }
            return [_field(dataset, key) for key in keys] if keys or laws else _from_grids(
                dataset
            ), laws
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name.") from None
    except InputError:
        raise
    except (OSError, ValueError, LookupError, RuntimeError):
        raise InputError(
            f"{path} is not a whole file of fitted fields. Give the one that learn wrote, with "
            "--fields or fields=."
        ) from None


def _files(joined: xarray.DataArray) -> list[bytes]:
    ends = np.cumsum(np.atleast_1d(joined.attrs["sizes"]))
    return [part.tobytes() for part in np.split(joined.values.astype(np.int8), ends[:-1])]


def _field(dataset: xarray.Dataset, key: str) -> SavedField:
    fit, count = dataset[key], dataset[key].size
    defaults = {"nodes": np.zeros((1, 0)), "cells": np.zeros((1, 1)), "draws": np.zeros((0, count))}
    nodes, cells, draws = (np.asarray(dataset.get(f"{key}_{x}", y)) for x, y in defaults.items())
    whole = np.isfinite(nodes).all() and np.isfinite(fit).all()
    if not (whole and len(nodes) == count and 0 <= cells.min() <= cells.max() < count):
        raise ValueError
    values = np.vstack([fit.values, draws])
    return SavedField(fit.attrs["unknown"], fit.attrs["label"], nodes, cells.astype(int), values)


def _from_grids(dataset: xarray.Dataset) -> list[SavedField]:
    """A shelf's file from before there were versions has only grids, and no draws.

    Each pixel on the shelf becomes two triangles.
    """
    known = np.isfinite(dataset["enhancement"].transpose("y", "x").values)
    number = np.where(known, np.cumsum(known).reshape(known.shape) - 1, -1)
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:]
    cells = np.vstack([np.stack(x, axis=-1).reshape(-1, 3) for x in ((a, b, c), (b, c, d))])
    nodes = np.stack(np.meshgrid(dataset["x"], dataset["y"]), axis=-1)[known]
    return [
        SavedField(x, x, nodes, cells[cells.min(axis=1) >= 0], dataset[x].values[known][None])
        for x in ("enhancement", "thickness")
        if f"{x}_deviation" in dataset
    ]
