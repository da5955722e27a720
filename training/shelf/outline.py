"""A user's outline of the region to fit."""

import csv
from pathlib import Path

import numpy as np
import pyproj
import shapely

from rheoexport.errors import InputError
from rheoexport.training.shelf.products import Product

_POLAR = {-1: "EPSG:3031", 1: "EPSG:3413"}  # the products' projections, by hemisphere


def read_outline(path: Path, grid: Product) -> shapely.Geometry:
    """GeoJSON, or a table of x and y in m. Longitude and latitude are projected like the `grid`."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError):
        raise InputError(f"{path} cannot be read as text. Give GeoJSON, or a CSV table.") from None
    try:
        shape = _geojson(text) if text.lstrip().startswith("{") else _table(text)
    except (ValueError, IndexError, shapely.errors.ShapelyError):
        shape = shapely.Polygon()
    shape = shapely.make_valid(shape).buffer(0)
    if not shape.area:
        raise InputError(
            f"{path} outlines no area. Give a GeoJSON polygon, or a table with a row of x and y "
            "for each corner: in m, or as longitude and latitude."
        )
    corners = shapely.get_coordinates(shape)
    if not (np.abs(corners) <= (360, 90)).all():
        return shape
    try:
        projection = pyproj.CRS.from_cf(
            dict(grid.projection.attrs if grid.projection is not None else {})
        )
    except (pyproj.exceptions.CRSError, KeyError):
        projection = pyproj.CRS(_POLAR[1 if corners[:, 1].mean() > 0 else -1])
    project = pyproj.Transformer.from_crs("EPSG:4326", projection, always_xy=True).transform
    projected = shapely.transform(shape.segmentize(0.1), lambda x: np.column_stack(project(*x.T)))
    return shapely.make_valid(projected)


def _geojson(text: str) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.from_geojson(text))
    lines = [x for x in parts if not x.area]  # icepack's outlines are lines that meet
    joined = [shapely.Polygon(shapely.get_coordinates(lines))] if lines else []
    return shapely.union_all([shapely.make_valid(x) for x in (*parts, *joined)])


def _table(text: str) -> shapely.Geometry:
    lines = [line.replace(";", ",") for line in text.splitlines() if line.strip()]
    rows = [row if len(row) > 1 else row[0].split() for row in csv.reader(lines)]
    header = (
        [] if any(c.isdigit() for c in rows[0][0]) else [x.strip().lower() for x in rows.pop(0)]
    )
    corners = np.array([row[:2] for row in rows], dtype=float)
    if not np.isfinite(corners).all():
        raise ValueError
    return shapely.Polygon(
        corners[:, ::-1] if header and header[0].startswith(("y", "lat")) else corners
    )
