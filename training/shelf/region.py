"""Choose one shelf in the products, and read what they hold of it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import ndimage

from rheoexport.errors import InputError
from rheoexport.training.shelf.files import FROM_GEOTIFF
from rheoexport.training.shelf.masks import FLOATING, OCEAN, mask_of
from rheoexport.training.shelf.options import GAPS, ShelfOptions
from rheoexport.training.shelf.products import Box, Grid, Product, in_words

_MOST_SEARCHED = 10_000_000  # pixels of the mask, in which the shelf is sought
MOST_READ = 4_000_000
"""Pixels of each product. A larger one is thinned."""
_MARGIN = 0.02  # of the shelf's extent, so that what lies around it is seen
_REACH = 3  # pixels: the mesh goes no further than this beyond the outermost velocities
_FEWEST_PIXELS = 100
_LEAST_SPEED = 0.1  # m/a: no shelf is slower


@dataclass(frozen=True)
class Region:
    """The `grids` by quantity. On the `mask`'s own grid: the `shelf` to mesh, and the `ocean`."""

    grids: dict[str, Grid]
    mask: Grid
    shelf: np.ndarray
    ocean: np.ndarray
    notes: list[str]

    @property
    def area(self) -> float:
        """In m²."""
        return float(self.shelf.sum() * self.mask.pixel**2)

    def on_shelf(self, quantity: str) -> Grid:
        """With gaps everywhere else."""
        grid = self.grids[quantity]
        inside = replace(self.mask, values=self.shelf).at(grid.places) == 1
        return replace(grid, values=np.where(inside, grid.values, np.nan))


def read_region(
    products: Mapping[str, Product], options: ShelfOptions, outline: shapely.Geometry | None
) -> Region:
    """The largest piece of floating ice within the `outline` and the options' x and y."""
    asked: Box = (options.x, options.y)
    if outline is not None:
        left, bottom, right, top = outline.bounds
        asked = _overlap(asked, ((left, right), (bottom, top)))
    seen = products["vx"].within(asked, _MOST_SEARCHED).box
    rough = mask_of(products, seen, _MOST_SEARCHED, options.front == GAPS)
    floating, pieces = _largest(_afloat(rough, asked, outline), products, seen)
    rows, columns = np.nonzero(floating)
    margin = 2 * _REACH * rough.pixel + _MARGIN * np.ptp(rough.x[columns])
    x, y = ((v.min() - margin, v.max() + margin) for v in (rough.x[columns], rough.y[rows]))

    mask, notes = mask_of(products, (x, y), MOST_READ, options.front == GAPS), []
    if pieces > 1:
        notes.append(
            f"Of {pieces} pieces of floating ice, the largest is fitted: {in_words((x, y))}. "
            "Choose another with --set x=FROM,TO --set y=FROM,TO, or with --outline."
        )
    wanted = {name: each for name, each in products.items() if name not in ("mask", "floating")}
    grids = {name: each.within((x, y), MOST_READ).read() for name, each in wanted.items()}
    thickness = grids["thickness"]
    air = grids.pop("firn").at(thickness.places) if "firn" in grids else options.firn or 0.0
    grids["thickness"] = replace(thickness, values=thickness.values - air)
    vx = grids["vx"]
    for name in {"vy", "vx_error", "vy_error"} & grids.keys():
        grids[name] = replace(vx, values=grids[name].at(vx.places))
    speed = np.hypot(vx.values, grids["vy"].values)
    for name in ("vx", "vy"):  # some products mark a gap by zeros
        grids[name] = replace(vx, values=np.where(speed > 0, grids[name].values, np.nan))
    known = replace(vx, values=speed).at(mask.places) > 0
    known &= grids["thickness"].at(mask.places) > 0
    floating = _afloat(mask, asked, outline)
    near = ndimage.distance_transform_edt(~known) * mask.pixel <= _REACH * max(mask.pixel, vx.pixel)
    # Gaps and rifts within the shelf are bridged. Ice rises are kept.
    enclosed = ndimage.binary_fill_holes(floating & near & known.any())
    chosen = _inside(mask, asked, outline) & np.isin(mask.values, (OCEAN, FLOATING))
    shelf = _largest(enclosed & chosen, products, (x, y))[0]
    grids["thickness"] = _positive(grids["thickness"])
    region = Region(grids, mask, shelf, (mask.values == OCEAN) & ~shelf, notes)
    _check_speeds(region, products["vx"])
    return region


def common_region(epochs: Sequence[Region]) -> Region:
    """The ice that floats in all `epochs`. Only what is ocean in all of them counts as ocean."""
    first = epochs[0]
    shelf, ocean = first.shelf.copy(), first.ocean.copy()
    for each in epochs[1:]:
        shelf &= replace(each.mask, values=each.shelf).at(first.mask.places) == 1
        ocean &= replace(each.mask, values=each.ocean).at(first.mask.places) == 1
    labels = ndimage.label(shelf)[0]
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    if sizes.max() < _FEWEST_PIXELS:
        raise InputError(
            "the epochs have next to no floating ice in common. Check that their files cover one "
            "shelf, in one projection, and choose it with --outline."
        )
    return replace(first, shelf=labels == 1 + sizes.argmax(), ocean=ocean)


def _overlap(a: Box, b: Box) -> Box:
    x, y = ((max(p[0], q[0]), min(p[1], q[1])) for p, q in zip(a, b, strict=True))
    return x, y


def _positive(grid: Grid) -> Grid:
    return replace(grid, values=np.where(grid.values > 0, grid.values, np.nan))


def _inside(grid: Grid, box: Box, outline: shapely.Geometry | None) -> np.ndarray:
    (left, right), (bottom, top) = box
    inside = np.outer((grid.y >= bottom) & (grid.y <= top), (grid.x >= left) & (grid.x <= right))
    if outline is not None:
        inside &= shapely.contains_xy(outline, grid.x, grid.y[:, None])
    return inside


def _afloat(mask: Grid, box: Box, outline: shapely.Geometry | None) -> np.ndarray:
    return np.asarray((mask.values == FLOATING) & _inside(mask, box, outline))


def _largest(
    pixels: np.ndarray, products: Mapping[str, Product], box: Box
) -> tuple[np.ndarray, int]:
    """The largest connected piece, and the number of those that could be fitted."""
    labels = ndimage.label(pixels)[0]
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    if sizes.max() < _FEWEST_PIXELS:
        raise InputError(
            f"by {products.get('mask', products['thickness'])}, there is next to no floating ice "
            f"with a velocity and a thickness in {in_words(box)}. Choose another region, or check "
            f"the mask: as in BedMachine, {FLOATING} is floating ice and {OCEAN} is ocean."
        )
    return labels == 1 + sizes.argmax(), int((sizes >= _FEWEST_PIXELS).sum())


def _check_speeds(region: Region, vx: Product) -> None:
    speeds = np.hypot(region.on_shelf("vx").values, region.grids["vy"].values)
    speeds = speeds[np.isfinite(speeds)]
    if len(speeds) < _FEWEST_PIXELS or speeds.max() < _LEAST_SPEED:
        raise InputError(
            f"{vx} has {len(speeds)} pixels on the shelf, up to {speeds.max(initial=0):.2g} "
            "m/a. Choose a region with more, or correct the unit, as in --unit vx=m/a."
        )


def notes_on(products: Mapping[str, Product], options: ShelfOptions) -> list[str]:
    """What is read, and what is assumed."""
    notes = ["Read " + ", ".join(map(str, products.values())) + "."]
    for product in products.values():
        for dim, size in product.array.sizes.items():
            if dim not in ("x", "y") and size > 1:
                notes.append(f"{product} is averaged over its {size} values of {dim}.")
        if (
            FROM_GEOTIFF in product.array.attrs
            and product.unit
            and "units" not in product.array.attrs
        ):
            notes.append(f"{product} has no unit, and is read in {product.unit}.")
    thickness = products["thickness"]
    if options.firn is not None or "firn" in products:
        notes.append("The firn's air content is taken off the thickness.")
    elif "firn" not in thickness.siblings:
        called = f"{thickness.path.name} {thickness.of_the_file} {thickness.array.name}".lower()
        has = "may include firn, and"
        if re.search("bedmap|bm3| ice_thickness$", called):
            has = "is laid out as Bedmap's, which includes firn. It"
        notes.append(
            f"{thickness} {has} is taken as solid ice. To take off the firn's air content, give "
            "--set firn=15m or --column firn=NAME."
        )
    if not products.keys() & {"mask", "floating"}:
        notes.append(
            "There is no mask, so all the ice is taken to float, and a thickness of zero to be "
            "ocean. If some is grounded, add a mask or an --outline."
        )
    return notes
