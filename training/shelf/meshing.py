"""Triangles over a shelf, by Shewchuk's Triangle."""

from dataclasses import dataclass

import contourpy
import numpy as np
import shapely
from meshpy import triangle
from scipy import ndimage
from scipy.spatial import KDTree

from rheoexport.errors import InputError
from rheoexport.training.shelf.region import Region

_USUAL_CELLS, _FEWEST_CELLS, _MOST_CELLS = 3000, 30, 200_000
_CELL_AREA = 0.433  # of an equilateral triangle, over its side squared
_LARGEST_AREA = 1.5  # times the mean area, as Triangle makes them
_LEAST_ANGLE = 25.0  # degrees
_FEWEST_PIXELS = 2.0  # along a cell's side, by default


@dataclass(frozen=True)
class Triangles:
    """As `shelf_mesh` takes them. The `polygon` is their union, and `spacing` their side in m."""

    vertices: np.ndarray
    triangles: np.ndarray
    edges: np.ndarray
    at_front: np.ndarray
    polygon: shapely.Polygon
    spacing: float


def triangulate(region: Region, spacing: float | None) -> Triangles:
    usual = np.sqrt(region.area / (_CELL_AREA * _USUAL_CELLS))
    usual = float(f"{max(usual, _FEWEST_PIXELS * region.grids['vx'].pixel):.2g}")
    spacing = spacing or usual
    cells = region.area / (_CELL_AREA * spacing**2)
    polygon = _polygon(region, spacing) if _FEWEST_CELLS <= cells <= _MOST_CELLS else None
    if polygon is None:
        raise InputError(
            f"a spacing of {spacing:g} m does not suit this shelf of {region.area / 1e6:.0f} km², "
            f"which would have {cells:.0f} cells. Try --set spacing={usual / 1e3:g}km."
        )
    points: list[np.ndarray] = []
    segments = []
    for ring in (polygon.exterior, *polygon.interiors):
        first, corners = len(points), np.array(ring.coords)[:-1]
        points += list(corners)
        segments += [(first + i, first + (i + 1) % len(corners)) for i in range(len(corners))]
    outline = triangle.MeshInfo()
    outline.set_points(points)
    outline.set_facets(segments)
    outline.set_holes(
        [shapely.Polygon(x).representative_point().coords[0] for x in polygon.interiors]
    )
    area = _LARGEST_AREA * _CELL_AREA * spacing**2
    mesh = triangle.build(outline, max_volume=area, min_angle=_LEAST_ANGLE)
    vertices, edges = np.array(mesh.points), np.array(mesh.facets)
    at_front = _faces_ocean(region, vertices[edges].mean(axis=1))
    if at_front.all():
        raise InputError(
            "this ice has ocean on all sides, so nothing holds it. Add a mask that shows the "
            "grounded ice, or cut the region short of the coast with --outline."
        )
    return Triangles(vertices, np.array(mesh.elements), edges, at_front, polygon, spacing)


def _polygon(region: Region, spacing: float) -> shapely.Polygon | None:
    """The shelf, without details that are smaller than a cell. No ice rise is lost."""
    mask = region.mask
    x, y = (np.pad(v, 1, "reflect", reflect_type="odd") for v in (mask.x, mask.y))
    lines = contourpy.contour_generator(x, y, np.pad(region.shelf, 1).astype(float)).lines(0.5)
    coast, *rises = sorted(map(shapely.Polygon, lines), key=lambda ring: -ring.area)
    shape = coast.buffer(0).difference(shapely.union_all([x.buffer(spacing / 3) for x in rises]))
    # Shrinking it and growing it back removes inlets that are narrower than a cell.
    shape = shape.buffer(-spacing / 2).buffer(spacing / 2 - min(spacing / 4, mask.pixel / 2))
    if shape.is_empty:
        return None
    shape = max(shapely.get_parts(shape), key=lambda part: part.area)
    return shape.simplify(spacing / 6).segmentize(1.2 * spacing)


def _faces_ocean(region: Region, places: np.ndarray) -> np.ndarray:
    """Whether the nearest pixel off the shelf is ocean. What lies beyond the grid is not."""
    rim = ndimage.binary_dilation(region.shelf) & ~region.shelf
    rim[[0, -1]] |= region.shelf[[0, -1]]
    rim[:, [0, -1]] |= region.shelf[:, [0, -1]]
    return np.asarray(region.ocean[rim][KDTree(region.mask.places[rim]).query(places)[1]])
