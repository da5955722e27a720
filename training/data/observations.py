"""Velocity observations in two dimensions, and the simulator that should reproduce them."""

import hashlib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rheoexport import units as unit_parser
from rheoexport.aliases import Ufl
from rheoexport.errors import InputError
from rheoexport.training.data.unknown import Unknown

if TYPE_CHECKING:
    import xarray


class Observations:
    """Velocities at points, held in m and m/s.

    Args:
        coordinates: one point per row, in the mesh's coordinates (m).
        velocity: one row per point, with one column per component. NaN marks a gap.
        unit: of `velocity` and `uncertainty`, such as ``"m/a"``.
        uncertainty: a standard deviation: one number, one per point, or one per component.
        max_correlated_error: the largest deviation, in `unit`, of the errors that neighbouring
            points share. The fit finds their size from the data, and with no bound it counts
            any smooth misfit among them.
    """

    def __init__(
        self,
        coordinates: ArrayLike,
        velocity: ArrayLike,
        *,
        unit: str,
        uncertainty: ArrayLike | None = None,
        max_correlated_error: float = math.inf,
    ) -> None:
        if not max_correlated_error > 0:
            raise InputError("max_correlated_error must be positive.")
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
        if lost := (np.isfinite(values) & ~usable).sum():
            warnings.warn(
                f"{lost} of {np.isfinite(values).sum()} velocities are left out, because their "
                "uncertainty is missing or not positive. Fill it in to use them.",
                stacklevel=2,
            )
        self.velocity = np.where(usable, factor * values, np.nan)
        self.uncertainty = None if uncertainty is None else factor * deviation
        self.max_correlated_error = factor * max_correlated_error

    @staticmethod
    def from_grid(
        dataset: "xarray.Dataset",
        velocity: Sequence[str] = ("vx", "vy"),
        *,
        uncertainty: str | Sequence[str] | None = None,
        coordinates: Sequence[str] = ("x", "y"),
        unit: str | None = None,
    ) -> "Observations":
        """Read observations from the named variables of an xarray dataset, using their ``units``.

        Args:
            dataset: the dataset that holds the positions and the velocities.
            velocity: the name of the variable for each component.
            uncertainty: the name of a standard deviation, or one name for each component. With no
                unit of its own, it has the velocity's.
            coordinates: the names of the variables of the position. With no unit, they are in
                metres.
            unit: the unit of the velocities. It overrides their ``units``, with a warning if the
                two differ.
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
        if len(errors) not in (0, 1, len(speeds)):
            raise InputError(f"give one uncertainty, or one for each of {speeds}, not {errors}.")
        units = {name: dataset[name].attrs.get("units") for name in names}
        first = units[speeds[0]]
        for name in speeds:
            units[name] = _velocity_unit(name, units[name], unit)
        for name in errors:  # a unit that was wrong for the velocity is wrong for its error too
            units[name] = units[speeds[0]] if units[name] in (None, first) else units[name]

        def columns(wanted: Sequence[str], target: str) -> np.ndarray:
            result = []
            for name in wanted:
                values = arrays[name].transpose(*dims).values.ravel()
                given = target if units[name] is None else str(units[name])
                try:
                    result.append(unit_parser.convert(values, given, target))
                except InputError as error:
                    fix = "give unit='m/a' or the like" if name in speeds else "correct its units"
                    raise InputError(f"{name}: {error} To read it, {fix}.") from None
            return np.column_stack(result)

        return Observations(
            columns(coordinates, "m"),
            columns(speeds, "m/s"),
            unit="m/s",
            uncertainty=columns(errors, "m/s") if errors else None,
        )

    def digest(self) -> str:
        """A SHA-256 of the numbers, by which a checkpoint knows its data."""
        bound = self.max_correlated_error if self.max_correlated_error < math.inf else None
        arrays = (self.coordinates, self.velocity, self.uncertainty, bound)
        return hashlib.sha256(
            b"".join(np.ascontiguousarray(x).tobytes() for x in arrays if x is not None)
        ).hexdigest()


def _velocity_unit(name: str, own: object, given: str | None) -> str:
    if given is None:
        if own is None:
            raise InputError(f"{name} has no units attribute. Give unit='m/a' or unit='m/s'.")
        return str(own)
    with suppress(InputError):  # an attribute that cannot be read is what `unit` is for
        if not math.isclose(unit_parser.convert(1.0, str(own or given), given), 1):
            warnings.warn(
                f"{name} is read in {given!r} as asked, though its units attribute says {own!r}.",
                stacklevel=3,
            )
    return given


def _table(values: ArrayLike) -> np.ndarray:
    array: np.ndarray = np.atleast_1d(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    if array.ndim > 2:
        raise ValueError
    return np.asarray(array.reshape(len(array), -1))


@dataclass(frozen=True)
class Simulation:
    """A Firedrake or icepack model, paired with the observations that it should reproduce.

    Args:
        run: a function that takes a law, builds and solves the model with it, and returns the
            velocity: a function or UFL expression with the components that the observations have.
            It is called only a few times; in between, Firedrake's adjoint replays what it did.
        observations: the measured velocities.
        unit: the unit of the velocity that `run` returns: ``"m/a"`` from icepack, and ``"m/s"``
            from the Stokes and sea-ice adapters.
        name: what messages call this simulation.
        unknowns: the quantities to fit along with the law, by name. `run` gets each as a keyword,
            and as a Firedrake `Function`, which for a number is the same all over the mesh.
        fine: the same model on a finer mesh, best with cells and time steps half as large. It is
            solved a few times and never differentiated. Its difference from `run` corrects the
            prediction, and what that correction may still miss widens the intervals. It gets each
            unknown number as a `Constant`, and each unknown field on the coarse mesh, so it must
            interpolate those to its own.
    """

    run: Callable[..., Ufl]
    observations: Observations
    unit: str
    name: str = "the simulation"
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    fine: Callable[..., Ufl] | None = None

    def __post_init__(self) -> None:
        unit_parser.convert(1.0, self.unit, "m/s")
        if not isinstance(self.unknowns, Mapping) or not all(
            isinstance(x, Unknown) for x in self.unknowns.values()
        ):
            raise InputError("give unknowns as a dictionary, such as {'friction': Unknown(start)}.")
        if len(set(self.unknowns.values())) < len(self.unknowns):
            raise InputError("one Unknown has two names in a simulation. Pass it once.")
        for name in ["run", *["fine"] * (self.fine is not None)]:
            try:
                inspect.signature(getattr(self, name)).bind("law", **self.unknowns)
            except TypeError as error:
                call = f"{name}(law{''.join(f', {x}=...' for x in self.unknowns)})"
                raise InputError(f"{self.name} is called as {call}: {error}.") from None


def named_unknowns(simulations: Iterable[Simulation]) -> dict[Unknown, tuple[str, str]]:
    """Each one's keyword, and a label that adds its simulation's name if the keyword is taken."""
    names: dict[Unknown, tuple[str, str]] = {}
    for number, simulation in enumerate(simulations, 1):
        for name, unknown in simulation.unknowns.items():
            labels = name, f"{name} of {simulation.name}", f"{name} of simulation {number}"
            taken = {label for _, label in names.values()}
            names.setdefault(unknown, (name, next((x for x in labels if x not in taken), name)))
    return names
