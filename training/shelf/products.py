"""Find velocity, thickness and the rest in files of grids, by the public products' own names."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import xarray

from rheoexport import units
from rheoexport.errors import InputError
from rheoexport.training.shelf.files import FROM_GEOTIFF, opened

_NAMES = {
    "vx": ("vx", "land_ice_surface_x_velocity", "land_ice_x_velocity", "u"),
    "vy": ("vy", "land_ice_surface_y_velocity", "land_ice_y_velocity", "v"),
    "thickness": ("thickness", "land_ice_thickness", "ice_thickness", "thk"),
    "mask": ("mask", "masks"),
    "floating": ("floatingice",),
    "vx_error": ("errx", "vx_error", "vx_err", "ex", "stdx"),
    "vy_error": ("erry", "vy_error", "vy_err", "ey", "stdy"),
    "temperature": ("temperature", "land_ice_temperature", "ice_temperature", "temp"),
    "firn": (),  # only if the user names it: BedMachine has one, which is taken off already
}
"""For each quantity, its names and standard names in lower case, the likeliest first."""
_UNITS = {
    "thickness": "m",
    "mask": None,
    "floating": None,
    "firn": "m",
    "temperature": "K",
}  # the rest are in m/a
_NEEDED = ("vx", "vy", "thickness")
_BESIDE = {"vy": "vx", "vx_error": "vx", "vy_error": "vx", "mask": "thickness"}
_NO_DATA = (-9999, -32767)  # fill values, which a file may not declare
_FASTEST_PER_DAY = 100.0  # m/d: a larger speed with no unit must be in m/a
_PLAUSIBLE = {"firn": (0.0, 200.0), "thickness": (0.0, 6e3), "temperature": (180.0, 280.0)}
_SAMPLED = 1_000_000  # pixels, in which the fastest is sought
_FASTEST = 3e4  # m/a: faster than any glacier, so a fill value that the file does not declare

Box = tuple[tuple[float, float], tuple[float, float]]
"""The ranges of x and y, in m."""


@dataclass(frozen=True)
class Grid:
    """`values` by y and x, which are in m and in the file's order. NaN marks a gap."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray

    @property
    def pixel(self) -> float:
        return float(np.sqrt(np.abs(np.diff(self.x).mean() * np.diff(self.y).mean())))

    @property
    def places(self) -> np.ndarray:
        """By y, x and coordinate."""
        return np.stack(np.meshgrid(self.x, self.y), axis=-1)

    def at(self, places: np.ndarray) -> np.ndarray:
        """The nearest pixel's value, or NaN beyond the grid. The last axis of `places` is x, y."""
        array = xarray.DataArray(self.values, {"y": self.y, "x": self.x}, ("y", "x"))
        flat, indices = places.reshape(-1, 2), []
        for name, wanted in zip("yx", flat.T[::-1], strict=True):
            step = np.abs(np.diff(array[name])).max()
            indices.append(
                array.indexes[name].get_indexer(wanted, "nearest", tolerance=0.51 * step)
            )
        found = np.where(np.minimum(*indices) >= 0, self.values[tuple(indices)], np.nan)
        return found.reshape(places.shape[:-1])


@dataclass(frozen=True)
class Product:
    """One `quantity` in a file, not yet read. Its `array` has x and y in m.

    `time` counts from 1, if it is one of several times in the file.
    """

    quantity: str
    path: Path
    array: xarray.DataArray
    unit: str | None
    projection: xarray.Variable | None
    time: int | None = None
    of_the_file: Mapping[Hashable, object] = field(default_factory=dict)  # its global attributes
    siblings: tuple[Hashable, ...] = ()  # the names of the file's variables

    def __str__(self) -> str:
        return f"{self.array.name} in {self.path}" + f" at time {self.time}" * bool(self.time)

    @property
    def box(self) -> Box:
        x, y = ((float(self.array[name].min()), float(self.array[name].max())) for name in "xy")
        return x, y

    def within(self, box: Box, most_pixels: int) -> "Product":
        """The part in the `box`, thinned if it is too large."""
        array = self.array
        for name, (low, high) in zip("xy", box, strict=True):
            (inside,) = np.nonzero((array[name].values >= low) & (array[name].values <= high))
            if len(inside) < 3:
                raise InputError(
                    f"{self} covers {in_words(self.box)}, and has next to nothing in "
                    f"{in_words(box)}. The files and the region must overlap, in one projection."
                )
            array = array.isel({name: slice(inside[0], inside[-1] + 1)})
        step = int(np.ceil(np.sqrt(array.sizes["x"] * array.sizes["y"] / most_pixels)))
        return replace(self, array=array.isel(x=slice(None, None, step), y=slice(None, None, step)))

    def read(self) -> Grid:
        """In m, m/a or K. Any other dimension, such as depth, is averaged over, slice by slice."""
        array, others = self.array, [dim for dim in self.array.dims if dim not in ("x", "y")]
        total, count = np.zeros((2, array.sizes["y"], array.sizes["x"]))
        for indices in itertools.product(*(range(array.sizes[dim]) for dim in others)):
            one = array.isel(dict(zip(others, indices, strict=True)))
            try:
                values = one.compute().transpose("y", "x").values.astype(float)
            except (OSError, RuntimeError, ValueError) as error:
                raise InputError(f"{self} cannot be read ({error}). Download it again.") from None
            values = self._converted(np.where(np.isin(values, _NO_DATA), np.nan, values))
            total, count = total + np.nan_to_num(values), count + np.isfinite(values)
        if self._target and not total.any():
            low, high = self._plausible
            raise InputError(
                f"{self} has no value from {low:g} to {high:g} {self._target} in this region, if "
                f"its unit is {self.unit!r}. Check the region, and the unit. {self._fix}"
            )
        return Grid(array.x.values, array.y.values, total / np.where(count, count, np.nan))

    @property
    def _target(self) -> str | None:
        return _UNITS.get(self.quantity, "m/a")

    @property
    def _plausible(self) -> tuple[float, float]:
        return _PLAUSIBLE.get(self.quantity, (-_FASTEST, _FASTEST))

    @property
    def _fix(self) -> str:
        return f"Give it, as in --unit {self.quantity}={self._target}."

    def _converted(self, values: np.ndarray) -> np.ndarray:
        if (target := self._target) is None:
            return values
        fix = self._fix
        if self.unit is None:
            raise InputError(f"{self} has no unit. {fix}")
        try:
            values = np.asarray(units.convert(values, self.unit, target))
        except InputError as error:
            raise InputError(f"{self}: {error} {fix}") from None
        low, high = self._plausible
        return np.where((values >= low) & (values <= high), values, np.nan)


def in_words(box: Box) -> str:
    pairs = zip("xy", box, strict=True)
    return " and ".join(f"{name} from {a / 1e3:.6g} to {b / 1e3:.6g} km" for name, (a, b) in pairs)


@contextmanager
def open_products(
    paths: Sequence[Path], names: Mapping[str, str], given_units: Mapping[str, str]
) -> Iterator[dict[str, Product]]:
    """By quantity, those that the files have.

    Args:
        names, given_units: for some quantities, the variable and the unit that the user says.
    """
    for flag, given in (("--column", names), ("--unit", given_units)):
        for quantity in given.keys() - _NAMES.keys():
            raise InputError(f"{flag} {quantity}=...: a shelf has only {', '.join(_NAMES)}.")
    with ExitStack() as stack:
        files = {path: stack.enter_context(opened(path, _NAMES)) for path in paths}
        products: dict[str, Product] = {}
        for quantity in _NAMES:
            beside = products.get(_BESIDE.get(quantity, ""))
            if found := _find(quantity, files, names.get(quantity), beside):
                unit = found.unit
                if beside and unit in (None, beside.array.attrs.get("units")):
                    unit = beside.unit  # so that one --unit corrects all the velocities
                products[quantity] = replace(found, unit=given_units.get(quantity, unit))
        _assume_units(products)
        yield products


def _assume_units(products: dict[str, Product]) -> None:
    """A GeoTIFF with no unit has lengths in m. Its speeds are in m/a, if none could be in m/d."""
    bare = [k for k, x in products.items() if x.unit is None and FROM_GEOTIFF in x.array.attrs]
    fastest = 0.0
    for product in (products[name] for name in ("vx", "vy") if name in bare):
        values = np.abs(product.within(product.box, _SAMPLED).array.values)
        fastest = max(fastest, values[values < -_NO_DATA[0]].max(initial=0))
    for name in bare:
        unit = _UNITS.get(name, "m/a" if fastest > _FASTEST_PER_DAY else None)
        products[name] = replace(products[name], unit=None if unit == "K" else unit)


def _find(
    quantity: str, files: Mapping[Path, xarray.Dataset], name: str | None, beside: Product | None
) -> Product | None:
    """Of several files that have it, that of the product which it goes `beside` is taken."""
    for wanted in (name.lower(),) if name else _NAMES[quantity]:
        found = [
            (path, array)
            for path, dataset in files.items()
            for own, array in dataset.data_vars.items()
            if array.ndim >= 2
            and wanted
            in (str(own).lower(), array.attrs.get("standard_name"), _as_a_file(path, array))
        ]
        found = [x for x in found if beside and x[0] == beside.path] or found
        if len({path for path, _ in found}) > 1:
            raise InputError(
                f"both {found[0][0]} and {found[-1][0]} have {quantity}. Give one of them. To fit "
                "two epochs, give --epoch VELOCITY,THICKNESS for each."
            )
        if found:
            path, array = found[0]
            mappings = (x for x in files[path].variables.values() if "grid_mapping_name" in x.attrs)
            projection = files[path].variables.get(array.attrs.get("grid_mapping", "mapping"))
            projection = next(mappings, None) if projection is None else projection
            own = _on_x_and_y(array, path), array.attrs.get("units"), projection
            return Product(quantity, path, *own, None, files[path].attrs, tuple(files[path]))
    if name or quantity in _NEEDED:
        held = "; ".join(
            f"{path} has {', '.join(map(str, x.data_vars))}" for path, x in files.items()
        )
        raise InputError(
            f"found no grid of {name or quantity}: {held}. Add the file that has it, or name its "
            f"variable with --column {quantity}=NAME."
        )
    return None


def _as_a_file(path: Path, array: xarray.DataArray) -> str | None:
    """A GeoTIFF's lone band may be named by its file."""
    return path.name.lower() if array.name == path.stem else None


def _on_x_and_y(array: xarray.DataArray, path: Path) -> xarray.DataArray:
    for axis in "xy":
        names = (axis, f"{axis}1", f"projection_{axis}_coordinate")
        dims = [
            dim
            for dim in array.dims
            if dim in array.coords
            and (str(dim).lower() in names or array[dim].attrs.get("standard_name") in names)
        ]
        if not dims:
            raise InputError(
                f"{array.name} in {path} has the dimensions {', '.join(map(str, array.dims))}, and "
                f"no coordinate {axis}. A shelf needs a regular grid in a map projection, such as "
                "the polar stereographic one."
            )
        coordinate = array[dims[0]]
        try:
            metres = units.convert(
                coordinate.values.astype(float), coordinate.attrs.get("units") or "m", "m"
            )
        except InputError as error:
            raise InputError(
                f"{dims[0]} in {path}: {error} Project the grid, in m or km."
            ) from None
        steps = np.diff(metres)
        if len(steps) < 2 or not np.allclose(steps, steps.mean(), rtol=0.05, atol=0):
            raise InputError(f"{dims[0]} in {path} is not evenly spaced. Regrid the file.")
        array = (
            array.reset_coords(drop=True).assign_coords({dims[0]: metres}).rename({dims[0]: axis})
        )
    return array
