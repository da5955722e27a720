"""Ocean and wind velocities, from constants, functions, datasets or UFL."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
import xarray

from rheoexport import units as unit_parser
from rheoexport.adapters.common.sampling import gathered, local_values
from rheoexport.errors import InputError

_COMPONENTS = (("u", "v"), ("uo", "vo"), ("u10", "v10"), ("uas", "vas"))


class Forcing:
    """`field` is the velocity at the time of the latest `update`."""

    def __init__(self, name: str, source: Any, space: Any, start: np.datetime64 | None) -> None:
        self._name, self._mesh = name, space.mesh()
        self._function: Callable[..., Any] | None = None
        if isinstance(source, ufl.core.expr.Expr):
            self.field = source
            return
        self.field = fd.Function(space, name=name)
        element = space.ufl_element().sub_elements[0]
        self._x, self._y = local_values(fd.SpatialCoordinate(self._mesh), self._mesh, element).T
        if isinstance(source, xarray.Dataset):
            try:
                self._function = _interpolator(source, start)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        else:
            self._function = source if callable(source) else lambda x, y, t: source

    def update(self, time: float) -> None:
        if self._function is None:
            return
        result = self._function(self._x, self._y, time)
        try:
            u, v = result
            values = np.array(np.broadcast_arrays(u, v, self._x)[:2], dtype=float).T
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name} must give the pair (u, v) in m/s, as numbers or arrays."
            ) from None
        missing = ~np.isfinite(values).all(axis=1)
        places = gathered(self._mesh, np.column_stack([self._x, self._y])[missing])
        if len(places):
            raise InputError(
                f"{self._name} has no value at {len(places)} nodes at t = {time:g} s, such as "
                f"x = {places[0, 0]:g}, y = {places[0, 1]:g} m. It must cover the mesh and the "
                "whole run; fill its gaps, for instance with fillna(0)."
            )
        self.field.dat.data[:] = values
        self.field.create_block_variable()


def _interpolator(dataset: xarray.Dataset, start: np.datetime64 | None) -> Callable[..., Any]:
    """Linear in x, y and time, and NaN outside. Values with no ``units`` are in SI."""
    names = next((pair for pair in _COMPONENTS if set(pair) <= set(dataset.data_vars)), None)
    if names is None:
        raise InputError(
            "the dataset needs the variables u and v. Rename them with Dataset.rename."
        )
    data = dataset[list(names)]
    if unknown := set(data.dims) - ({"x", "y", "time"} & set(data.coords)):
        raise InputError(
            f"its dimensions must be coordinates x, y and time, not {unknown.pop()!r}."
        )
    factors = [
        float(unit_parser.convert(1.0, data[n].attrs.get("units", "m/s"), "m/s")) for n in names
    ]
    for dim in data.dims:
        values, unit = data[dim].values, "s" if dim == "time" else "m"
        if values.dtype.kind == "M":
            if start is None:
                raise InputError("its times are dates, so give the solver a start_date.")
            values = values - start
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        else:
            values = unit_parser.convert(values, data[dim].attrs.get("units", unit), unit)
        data = data.assign_coords({dim: values})

    def velocity(x: np.ndarray, y: np.ndarray, time: float) -> list[np.ndarray]:
        now, places = data, {}
        for dim, at in (("time", np.array(time)), ("x", x), ("y", y)):
            if dim in data.dims:
                low, high = float(data[dim].min()), float(data[dim].max())
                rounded = np.where(
                    np.abs(at - at.clip(low, high)) < 1e-9 * (high - low), at.clip(low, high), at
                )
                places[dim] = xarray.DataArray(rounded, dims=["node"] * at.ndim)
        if "time" in places:
            now = now.interp(time=places.pop("time"))
        now = now.interp(places) if places else now
        return [factor * now[name].values for factor, name in zip(factors, names, strict=True)]

    return velocity
