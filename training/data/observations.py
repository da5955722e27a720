"""Velocity observations in two dimensions, and the simulator that should reproduce them."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rheoexport import units as unit_parser
from rheoexport.errors import InputError
from rheoexport.flow_law import FlowLaw


class Observations:
    """Velocities at points, held in m and m/s.

    Args:
        coordinates: one point per row, in the mesh's coordinates (m).
        velocity: one row per point, with one column per component. NaN marks a gap.
        unit: of `velocity` and `uncertainty`, such as ``"m/a"``.
        uncertainty: a standard deviation: one number, one per point, or one per component.
    """

    def __init__(
        self, coordinates: Any, velocity: Any, *, unit: str, uncertainty: Any = None
    ) -> None:
        try:
            self.coordinates = _table(coordinates)
            values = _table(velocity)
            deviation = np.broadcast_to(
                _table(1.0 if uncertainty is None else uncertainty), values.shape
            )
        except (TypeError, ValueError):
            raise InputError(
                "observations must be arrays of numbers, with one row per point."
            ) from None
        if len(values) != len(self.coordinates) or not np.isfinite(self.coordinates).all():
            raise InputError("each row of velocity needs one row of finite coordinates.")
        factor = float(unit_parser.convert(1.0, unit, "m/s"))
        usable = np.isfinite(values) & np.isfinite(deviation) & (deviation > 0)
        if not usable.any():
            raise InputError("no observation has a finite velocity and a positive uncertainty.")
        self.velocity = np.where(usable, factor * values, np.nan)
        self.uncertainty = None if uncertainty is None else factor * deviation

    @staticmethod
    def from_grid(
        dataset: Any,
        velocity: Sequence[str] = ("vx", "vy"),
        *,
        uncertainty: str | Sequence[str] | None = None,
        coordinates: Sequence[str] = ("x", "y"),
        unit: str | None = None,
    ) -> "Observations":
        """From the named variables of an xarray dataset, by their ``units``.

        `unit` serves for velocities that have none. Coordinates that have none are in metres.
        """
        import xarray

        errors = [uncertainty] if isinstance(uncertainty, str) else list(uncertainty or ())
        speeds = [velocity] if isinstance(velocity, str) else list(velocity)
        names = [*coordinates, *speeds, *errors]
        if missing := [name for name in names if name not in dataset.variables]:
            raise InputError(
                f"the dataset has no {missing[0]!r}; it has {list(dataset.variables)}."
            )
        arrays = dict(zip(names, xarray.broadcast(*(dataset[name] for name in names)), strict=True))
        dims = arrays[names[0]].dims

        def columns(wanted: Sequence[str], default: str | None, target: str) -> np.ndarray:
            result = []
            for name in wanted:
                given = dataset[name].attrs.get("units", default)
                if given is None:
                    raise InputError(
                        f"{name} has no units attribute. Give unit='m/a' or unit='m/s'."
                    )
                try:
                    result.append(
                        unit_parser.convert(
                            arrays[name].transpose(*dims).values.ravel(), given, target
                        )
                    )
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
            return np.column_stack(result)

        inherited = dataset[speeds[0]].attrs.get("units", unit)
        return Observations(
            columns(coordinates, "m", "m"),
            columns(speeds, unit, "m/s"),
            unit="m/s",
            uncertainty=columns(errors, inherited, "m/s") if errors else None,
        )

    def digest(self) -> str:
        arrays = (self.coordinates, self.velocity, self.uncertainty)
        return hashlib.sha256(
            b"".join(np.ascontiguousarray(x).tobytes() for x in arrays if x is not None)
        ).hexdigest()


def _table(values: Any) -> np.ndarray:
    array: np.ndarray = np.atleast_1d(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    if array.ndim > 2:
        raise ValueError
    return np.asarray(array.reshape(len(array), -1))


@dataclass(frozen=True)
class Simulation:
    """A Firedrake or icepack model, and what was observed of it.

    `run` takes a law, builds and solves the model with it, and returns the velocity: a function
    or UFL expression with the components that the `observations` have. `unit` is that velocity's:
    ``"m/a"`` from icepack, ``"m/s"`` from the Stokes and sea-ice adapters. `run` is called only a
    few times; in between, Firedrake's adjoint replays what it did.
    """

    run: Callable[[FlowLaw], Any]
    observations: Observations
    unit: str
    name: str = "the simulation"

    def __post_init__(self) -> None:
        unit_parser.convert(1.0, self.unit, "m/s")
