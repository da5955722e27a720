"""Triangles over a shelf, by Netgen. They are smaller where the strain rate changes fast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import contourpy
import numpy as np
import shapely
from netgen import geom2d, meshing
from scipy import ndimage

from rheoexport.errors import InputError
from rheoexport.neighbours import tree_of
from rheoexport.training.shelf.products import Grid
from rheoexport.training.shelf.region import Region

_USUAL_CELLS, _FEWEST_CELLS, _MOST_CELLS = 3000, 30, 200_000
_CELL_AREA = 0.433  # of an equilateral triangle, over its side squared
_FEWEST_PIXELS = 2.0  # along a cell's side, by default
_SIDES = (1 / 3, 2.0)  # the shortest and the longest side of a cell, over the spacing
_GRADING = 0.4  # how much a side may grow from one cell to the next
_ATTEMPTS = 6  # at a mesh that has nearly the number of cells that it may have


@dataclass(frozen=True)
class Triangles:
    """As `shelf_mesh` takes them. The `polygon` is their union, and lengths are in m.

    `spacing` is the side of a cell in a uniform mesh that has as many cells as this one may.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    edges: np.ndarray
    at_front: np.ndarray
    polygon: shapely.Polygon
    spacing: float

    @property
    def front_length(self) -> float:
        ends = self.vertices[self.edges[self.at_front]]
        return float(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum())

    @property
    def sides(self) -> np.ndarray:
        """The mean side of each triangle."""
        corners = self.vertices[self.triangles]
        return np.asarray(np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).mean(axis=1))

    def side_at(self, places: np.ndarray) -> np.ndarray:
        """That of the nearest triangle."""
        centres = self.vertices[self.triangles].mean(axis=1)
        return np.asarray(self.sides[tree_of(centres).query(places)[1]])


def triangulate(region: Region, epochs: Sequence[Region], spacing: float | None) -> Triangles:
    """A mesh of the `region`, with about as many cells as a uniform one of this `spacing`.

    Args:
        epochs: their velocities say where the cells are small.
        spacing: in m. By default, that for about 3000 cells, but at least two pixels.
    """
    usual = np.sqrt(region.area / (_CELL_AREA * _USUAL_CELLS))
    usual = float(f"{max(usual, _FEWEST_PIXELS * region.grids['vx'].pixel):.2g}")
    spacing = spacing or usual
    budget = region.area / (_CELL_AREA * spacing**2)
    polygon = _polygon(region, spacing) if _FEWEST_CELLS <= budget <= _MOST_CELLS else None
    if polygon is None:
        raise InputError(
            f"a spacing of {spacing:g} m does not suit this shelf of {region.area / 1e6:.0f} km², "
            f"which would have {budget:.0f} cells. Try --set spacing={usual / 1e3:g}km."
        )
    left, bottom, right, top = polygon.bounds
    step = spacing * _SIDES[0]
    places = np.mgrid[left : right + step : step, bottom : top + step : step].reshape(2, -1).T
    places = places[shapely.contains_xy(polygon, *places.T)]
    need = np.fmax.reduce([_change_of_strain_rate(x, spacing).at(places) for x in epochs])
    need = np.nan_to_num(need)
    density = need + np.median(need) + 1e-12  # cells per area: even smooth flow needs some
    sides, scale, meshes = np.sqrt(density.mean() / density).clip(*_SIDES), spacing, []
    for _ in range(_ATTEMPTS):
        meshes.append(_netgen(polygon, places, scale * sides))
        if 0.9 <= (share := len(meshes[-1][1]) / budget) <= 1:
            break
        scale *= np.sqrt(share / 0.95)
    # The outline alone may need more cells than the budget. The coarsest mesh is then taken.
    within = [mesh for mesh in meshes if len(mesh[1]) <= budget]
    vertices, triangles, edges = min(within or meshes, key=lambda x: abs(len(x[1]) - budget))
    at_front = _faces_ocean(region, vertices[edges].mean(axis=1))
    if at_front.all():
        raise InputError(
            "this ice has ocean on all sides, so nothing holds it. Add a mask that shows the "
            "grounded ice, or cut the region short of the coast with --outline."
        )
    return Triangles(vertices, triangles, edges, at_front, polygon, spacing)


def _change_of_strain_rate(region: Region, spacing: float) -> Grid:
    """|∇∇u|, for the velocity u smoothed over a quarter of the `spacing`, or over a pixel."""
    grid = region.on_shelf("vx")
    known, width = np.isfinite(grid.values), max(spacing / 4 / grid.pixel, 1.0)

    def slopes(values: np.ndarray) -> list[np.ndarray]:
        """Smoothed, from the pixels whose neighbours are all on the shelf."""
        found = []
        for slope in np.gradient(np.where(known, values, np.nan), grid.y, grid.x):
            parts = np.nan_to_num(slope), np.isfinite(slope).astype(float)
            total, weight = (ndimage.gaussian_filter(x, width) for x in parts)
            found.append(total / np.maximum(weight, 1e-12))
        return found

    first = [x for name in ("vx", "vy") for x in slopes(region.grids[name].values)]
    second = [x for each in first for x in np.gradient(each, grid.y, grid.x)]
    return replace(grid, values=np.where(known, np.linalg.norm(second, axis=0), np.nan))


def _netgen(
    polygon: shapely.Polygon, places: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices, triangles and boundary edges, with these `sides` at these `places`."""
    corner, unit = np.array(polygon.bounds[:2]), float(sides.max())
    polygon, geometry = shapely.geometry.polygon.orient(polygon), geom2d.SplineGeometry()
    for ring in (polygon.exterior, *polygon.interiors):  # the shelf is on the left of each
        points = [geometry.AppendPoint(*x) for x in (np.array(ring.coords)[:-1] - corner) / unit]
        for pair in zip(points, np.roll(points, -1).tolist(), strict=True):
            geometry.Append(["line", *pair])
    options = meshing.MeshingParameters(maxh=1.0, grading=_GRADING)
    for (x, y), side in zip((places - corner) / unit, sides / unit, strict=True):
        options.RestrictH(x, y, 0.0, side)
    mesh = geometry.GenerateMesh(mp=options)
    triangles = np.array(mesh.Elements2D().NumPy()["nodes"][:, :3], dtype=int) - 1
    pairs = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1).reshape(-1, 2))
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    return corner + unit * np.array(mesh.Coordinates())[:, :2], triangles, pairs[counts == 1]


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
    return shape.simplify(spacing / 12)


def _faces_ocean(region: Region, places: np.ndarray) -> np.ndarray:
    """Whether the nearest pixel off the shelf is ocean. What lies beyond the grid is not."""
    rim = ndimage.binary_dilation(region.shelf) & ~region.shelf
    rim[[0, -1]] |= region.shelf[[0, -1]]
    rim[:, [0, -1]] |= region.shelf[:, [0, -1]]
    return np.asarray(region.ocean[rim][tree_of(region.mask.places[rim]).query(places)[1]])
