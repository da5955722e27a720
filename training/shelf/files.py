"""Open a file of grids, NetCDF or GeoTIFF, without reading its values."""

import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import xarray

from rheoexport.errors import InputError

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
FROM_GEOTIFF = "from_geotiff"
"""The attribute that marks a GeoTIFF's variables. Few of those state a unit."""


def opened(path: Path, names: Mapping[str, Sequence[str]]) -> xarray.Dataset:
    """Its variables, with the fill values as NaN.

    Args:
        names: for each quantity, the words by which a GeoTIFF's name may say that it holds it.
    """
    try:
        with path.open("rb") as file:
            is_tiff = file.read(4) in _TIFF
        if is_tiff:
            return _geotiff(path, names)
        dataset = xarray.open_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name.") from None
    except InputError:
        raise
    except (OSError, ValueError):
        raise InputError(
            f"{path} is not a whole NetCDF or GeoTIFF file, and a shelf needs such grids. Download "
            "it again."
        ) from None
    return _with_coordinates(dataset)


def _with_coordinates(dataset: xarray.Dataset) -> xarray.Dataset:
    """Some products have the variables x and y along dimensions of other names, such as nx."""
    loose = (x for x in dataset.variables if str(x).lower() in ("x", "y") and dataset[x].ndim == 1)
    swaps = {dataset[x].dims[0]: x for x in loose if dataset[x].dims[0] not in dataset.coords}
    found = dataset.swap_dims(swaps)
    found.set_close(dataset.close)
    return found


def _geotiff(path: Path, names: Mapping[str, Sequence[str]]) -> xarray.Dataset:
    """A band is named by its description. A lone one is also named by a word in the file's name."""
    import rasterio
    import rioxarray

    with warnings.catch_warnings(action="ignore"):
        with rasterio.open(path) as raster:
            descriptions, units, transform = raster.descriptions, raster.units, raster.transform
            tags = [raster.tags() | raster.tags(k) for k in raster.indexes]
        whole = rioxarray.open_rasterio(path, mask_and_scale=True, cache=False)
    if transform.is_identity or transform.b or transform.d:
        raise InputError(f"{path} has no map coordinates along its rows. Regrid it with gdalwarp.")
    assert isinstance(whole, xarray.DataArray)
    words = re.split(r"[^a-z0-9]+", path.stem.lower())
    words += map("_".join, list(pairwise(words)))
    # Of vx_error.tif, the longest word tells.
    known = sorted((x for own in names.values() for x in own if x in words and len(x) > 1), key=len)
    dataset = xarray.Dataset({"mapping": ((), 0, whole.spatial_ref.attrs)})
    for k, description in enumerate(descriptions):
        band = whole.isel(band=k).reset_coords(drop=True)
        name = description or (path.stem if len(descriptions) == 1 else f"{path.stem}:{k + 1}")
        band.attrs = {FROM_GEOTIFF: True, "grid_mapping": "mapping"}
        band.attrs |= {
            x: tags[k][x] for x in ("units", "flag_values", "flag_meanings") if x in tags[k]
        }
        band.attrs |= {"units": units[k]} if units[k] else {}
        band.attrs |= {"standard_name": known[-1]} if known and len(descriptions) == 1 else {}
        dataset[name] = band
    dataset.set_close(whole.close)
    return dataset
