"""The map projections that grids declare. All must be one, since nothing is reprojected."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyproj

from rheoexport.errors import InputError
from rheoexport.training.shelf.products import Product

_CODES = ("crs_wkt", "spatial_ref", "spatial_epsg", "epsg_code", "epsg", "proj4text", "proj4")
_SAME_PLACE = 250.0  # m: the products' ellipsoids differ by less, and their pixels are larger


def projection_of(product: Product) -> pyproj.CRS | None:
    """From its CF grid mapping, or else from a code in that or among the file's attributes."""
    own = dict(product.projection.attrs) if product.projection is not None else {}
    with suppress(pyproj.exceptions.CRSError, KeyError):
        return pyproj.CRS.from_cf(own)
    stated = {str(name).lower(): x for name, x in {**product.of_the_file, **own}.items()}
    for code in (stated[name] for name in _CODES if name in stated):
        with suppress(pyproj.exceptions.CRSError, ValueError):
            text = str(code).removesuffix(".0").removeprefix("+init=")
            return pyproj.CRS(int(text) if text.isdecimal() else text)
    return None


def common_projection(epochs: Sequence[Mapping[str, Product]]) -> pyproj.CRS | None:
    """That of the first product that declares one. Refuse any that puts its grid elsewhere."""
    pairs = ((product, projection_of(product)) for each in epochs for product in each.values())
    declared = [(product, crs) for product, crs in pairs if crs is not None]
    for product, crs in declared:
        first, ours = declared[0]
        if crs.is_geographic:
            raise InputError(f"{product} is in longitude and latitude. Project it, in m.")
        if crs == ours:
            continue
        corners = np.reshape(np.meshgrid(*product.box), (2, -1))
        moved = pyproj.Transformer.from_crs(crs, ours, always_xy=True).transform(*corners)
        if not np.abs(moved - corners).max() < _SAME_PLACE:
            raise InputError(
                f"{product} and {first} declare different projections, so they cannot be "
                "overlaid. Regrid the thickness to the velocity's projection, as with gdalwarp."
            )
    return declared[0][1] if declared else None


def note_on_scale(crs: pyproj.CRS | None, places: np.ndarray) -> list[str]:
    """How distances on the map differ from true ones, at these `places`."""
    if crs is None:
        return []
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    scales = np.array(pyproj.Proj(crs).get_factors(*to_degrees(*places.T)).areal_scale) ** 0.5
    return [
        f"The map's scale is {scales.min():.3f} to {scales.max():.3f} here, and is not corrected. "
        "If the velocities are true ones, multiply the law's strain rates by that."
    ]
