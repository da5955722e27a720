"""A user's outline of the region to fit."""

import csv
import json
from collections.abc import Callable
from functools import reduce
from pathlib import Path

import numpy as np
import pyproj
import shapely

from rheoexport.errors import InputError

_POLAR = {-1: "EPSG:3031", 1: "EPSG:3413"}  # the products' projections, by hemisphere

Rings = list[list[np.ndarray]]
"""For each piece of an outline, the corners of its rings. A ring within another is a hole."""


def read_outline(path: Path, projection: pyproj.CRS | None) -> shapely.Geometry:
    """GeoJSON, or a table of corners, in the grids' `projection` if they declare one."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError):
        raise InputError(f"{path} cannot be read as text. Give GeoJSON, or a CSV table.") from None
    try:
        is_json = text.lstrip().startswith("{")
        pieces, lines = _geojson(text) if is_json else ([[_table(text)]], [])
        corners = np.concatenate([*lines, *(ring for piece in pieces for ring in piece)])
        own = json.loads(text).get("crs") if is_json else None
        project = _projector(corners, own and own["properties"]["name"], projection)
        pieces = [[project(ring) for ring in piece] for piece in pieces]
        pieces += [_joined([project(line) for line in lines])] if lines else []
        shape = shapely.union_all([_enclosed(piece) for piece in pieces])
    except (
        ValueError,
        LookupError,
        TypeError,
        shapely.errors.ShapelyError,
        pyproj.exceptions.ProjError,
    ):
        shape = shapely.Polygon()
    if not shape.area:
        raise InputError(
            f"{path} outlines no area. Give a GeoJSON polygon, or a table with a row of x and y "
            "for each corner: in m, or as longitude and latitude."
        )
    return shape


def _projector(
    corners: np.ndarray, declared: str | None, projection: pyproj.CRS | None
) -> Callable[[np.ndarray], np.ndarray]:
    """Gives a line in the grids' coordinates. In degrees, each edge goes the short way round."""
    in_degrees = (np.abs(corners) <= (360, 90)).all()
    if not in_degrees and not (declared and projection and pyproj.CRS(declared).is_projected):
        return lambda line: line
    target = projection or _POLAR[1 if corners[:, 1].mean() > 0 else -1]
    source = "EPSG:4326" if in_degrees else declared
    transform = pyproj.Transformer.from_crs(source, target, always_xy=True).transform

    def project(line: np.ndarray) -> np.ndarray:
        if in_degrees:
            line = np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]])
            line = shapely.get_coordinates(shapely.LineString(line).segmentize(0.1))
        return np.column_stack(transform(*line.T))

    return project


def _enclosed(rings: list[np.ndarray]) -> shapely.Geometry:
    shapes = (shapely.make_valid(shapely.Polygon(x)).buffer(0) for x in rings if len(x) > 2)
    return reduce(shapely.symmetric_difference, shapes, shapely.Polygon())


def _joined(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Rings from lines in any order and direction, as in icepack's outlines.

    The nearest two ends are joined first, and so on. They need not touch.
    """
    ends = np.array([line[k] for line in lines for k in (0, -1)])
    first, second = np.triu_indices(len(ends), 1)
    partner: dict[int, int] = {}
    for k in np.argsort(np.linalg.norm(ends[first] - ends[second], axis=1), kind="stable"):
        if (a := int(first[k])) not in partner and (b := int(second[k])) not in partner:
            partner |= {a: b, b: a}
    rings, left = [], set(range(len(lines)))
    while left:
        parts, end = [], 2 * min(left)
        while end // 2 in left:
            left.remove(end // 2)
            parts.append(lines[end // 2][:: -1 if end % 2 else 1])
            end = partner[end ^ 1]
        rings.append(np.concatenate(parts))
    return rings


def _geojson(text: str) -> tuple[Rings, list[np.ndarray]]:
    """Its polygons, and its lines."""
    parts = shapely.get_parts(shapely.get_parts(shapely.from_geojson(text)))
    pieces = [list(map(shapely.get_coordinates, shapely.get_rings(x))) for x in parts]
    lines = [shapely.get_coordinates(x) for x in parts if isinstance(x, shapely.LineString)]
    return [piece for piece in pieces if piece], lines


def _table(text: str) -> np.ndarray:
    lines = [line.replace(";", ",") for line in text.splitlines() if line.strip()]
    rows = [row if len(row) > 1 else row[0].split() for row in csv.reader(lines)]
    header = (
        [] if any(c.isdigit() for c in rows[0][0]) else [x.strip().lower() for x in rows.pop(0)]
    )
    corners = np.array([row[:2] for row in [*rows, rows[0]]], dtype=float)
    if not np.isfinite(corners).all():
        raise ValueError
    return corners[:, ::-1] if header and header[0].startswith(("y", "lat")) else corners
