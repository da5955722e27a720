"""A fitted shelf's fields on the velocity's own grid, as a CF dataset."""

import warnings
from collections.abc import Sequence
from functools import reduce

import numpy as np
import shapely
import xarray

from rheoexport.adapters.common.sampling import Points
from rheoexport.adapters.shelf.solver import strain_rate
from rheoexport.errors import ExtrapolationWarning
from rheoexport.law import Law
from rheoexport.netcdf import file_attributes
from rheoexport.training.shelf.problem import Epoch, Shelf
from rheoexport.training.shelf.products import Product
from rheoexport.training.shelf.region import MOST_READ
from rheoexport.training.taping import fd

_SPEED = "m julian_year-1"  # UDUNITS' plain year is 11 minutes shorter than ours
_MEANINGS = {
    "vx": ("modelled velocity along x", _SPEED),
    "vy": ("modelled velocity along y", _SPEED),
    "speed": ("modelled speed", _SPEED),
    "residual_x": ("observed less modelled velocity along x", _SPEED),
    "residual_y": ("observed less modelled velocity along y", _SPEED),
    "residual": ("length of the observed less modelled velocity", _SPEED),
    "enhancement": ("softness: factor on the law's strain rate at a given stress", "1"),
    "enhancement_deviation": ("standard deviation of the enhancement", "1"),
    "thickness": ("ice thickness in the model", "m"),
    "thickness_deviation": ("standard deviation of the fitted thickness", "m"),
    "temperature": ("ice temperature in the model", "K"),
    "strain_rate": ("effective strain rate", "s-1"),
    "stress": ("effective deviatoric stress", "Pa"),
    "local_n": ("local stress exponent of the law", "1"),
}
_STANDARD_NAMES = {
    "vx": "land_ice_x_velocity",
    "vy": "land_ice_y_velocity",
    "thickness": "land_ice_thickness",
    "temperature": "land_ice_temperature",
}


_SHARED = ("enhancement", "enhancement_deviation")


def grids_of(shelf: Shelf, law: Law) -> xarray.Dataset:
    """Around one `shelf`, whose unknowns have been fitted along with the `law`.

    There are gaps off its mesh. If it has several epochs, they are a further dimension.
    """
    grid = shelf.epochs[0].region.grids["vx"]
    inside = shapely.contains_xy(shelf.survey.triangles.polygon, grid.x, grid.y[:, None])
    with warnings.catch_warnings():  # the law's range leaves out the slowest and fastest 1 %
        warnings.simplefilter("ignore", ExtrapolationWarning)
        epochs = [_at_pixels(each, law, grid.places[inside]) for each in shelf.epochs]
    dataset = xarray.Dataset(coords={"y": grid.y, "x": grid.x})
    for name in epochs[0]:
        values = np.full((len(epochs), *inside.shape), np.nan, dtype=np.float32)
        values[:, inside] = [columns[name] for columns in epochs]
        varies = len(epochs) > 1 and name not in _SHARED
        dataset[name] = (("epoch", "y", "x"), values) if varies else (("y", "x"), values[0])
    return dataset


def fields_of(grids: Sequence[xarray.Dataset], law: Law, velocity: Product) -> xarray.Dataset:
    """The `grids_of` all shelves as one, on the grid of the `velocity` unless that is too large."""
    dataset = reduce(xarray.Dataset.combine_first, grids).copy()
    dataset.attrs = file_attributes("An ice shelf's softness, fitted along with its law", law.name)
    for name, values in dataset.data_vars.items():
        values.attrs = dict(zip(("long_name", "units"), _MEANINGS[str(name)], strict=True))
        values.attrs |= {"standard_name": _STANDARD_NAMES[name]} if name in _STANDARD_NAMES else {}
        values.attrs |= {"grid_mapping": "mapping"} if velocity.projection is not None else {}
    if "epoch" in dataset.dims:
        numbers = np.arange(dataset.sizes["epoch"], dtype=np.int32) + 1
        dataset["epoch"] = "epoch", numbers, {"long_name": "number of the epoch"}
    if velocity.array.sizes["x"] * velocity.array.sizes["y"] <= MOST_READ:
        dataset = dataset.reindex(x=velocity.array.x.values, y=velocity.array.y.values)
    for axis in "xy":
        name = f"projection_{axis}_coordinate"
        dataset[axis].attrs = {"standard_name": name, "units": "m", "axis": axis.upper()}
    if velocity.projection is not None:
        dataset["mapping"] = (), np.int32(0), velocity.projection.attrs
    if cautions := law.metadata["provenance"]["cautions"]:
        dataset.attrs["comment"] = " ".join(cautions)
    return dataset


def _at_pixels(epoch: Epoch, law: Law, places: np.ndarray) -> dict[str, np.ndarray]:
    grids, mesh = epoch.region.grids, epoch.thickness.function_space().mesh()
    sample = Points(mesh, places).sample
    fitted = {name: unknown.value for name, unknown in epoch.unknowns.items()}
    flow = epoch.run(law, **fitted)
    vx, vy = sample(flow).T
    dx, dy = grids["vx"].at(places) - vx, grids["vy"].at(places) - vy
    columns = {"vx": vx, "vy": vy, "speed": np.hypot(vx, vy)}
    columns |= {"residual_x": dx, "residual_y": dy, "residual": np.hypot(dx, dy)}
    for name, field in ({"thickness": epoch.thickness} | epoch.parameters | fitted).items():
        columns[name] = sample(field)
    for name, unknown in epoch.unknowns.items():
        columns[f"{name}_deviation"] = sample(unknown.deviation)
    for name in {"thickness", "thickness_deviation"} if "thickness" in fitted else ():
        columns[name] *= sample(epoch.own_thickness(fitted["thickness"]) / fitted["thickness"])
    continuous = fd.FunctionSpace(mesh, "CG", 1)
    columns["strain_rate"] = np.exp(sample(fd.project(fd.ln(strain_rate(flow)), continuous)))
    known = np.isfinite(vx)
    rate = (columns["strain_rate"] / columns["enhancement"])[known]
    parameters = {name: columns[name][known] for name in law.parameters}
    for name, values in (
        ("stress", law.stress(rate, **parameters)),
        ("local_n", law.psi(rate, **parameters) / law.tangent(rate, **parameters)),
    ):
        columns[name] = np.full(len(known), np.nan)
        columns[name][known] = values
    return columns
