"""Training data, in SI or dimensionless, and in this project's conventions."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Json, Operand
from rheoexport.errors import InputError
from rheoexport.file_kinds import SAVED_TABLE
from rheoexport.files import PathLike, atomic
from rheoexport.format.metadata import check_parameter_names
from rheoexport.kinds import EFFECTIVE_PRESSURE, FLOW, SLIDING, SPEED_UNIT, Kind, kind_for
from rheoexport.training.data import holes
from rheoexport.training.data.bed import AT_BED, NEAR_BED, reason_to_slide
from rheoexport.training.data.origins import Origins
from rheoexport.training.problems import OceanShear, Problem
from rheoexport.units import in_unit

KNOWN_PARAMETERS = {"temperature": "K", "concentration": "1"}
CONTROLS = ("rate", "stress")
PROBABLY_STRESS = "probably stress"
"""The control of a creep test that does not state its own. `learn` may be told otherwise."""
UNSTATED = ("", PROBABLY_STRESS)
NOMINAL_RATE = 0.5
"""The strain rate, in 1/s, of a row that has a viscosity and no rate."""
_CURRENT_POINTS = 501  # besides the nodes, so that a saved current also serves a finer mesh


@dataclass(frozen=True, kw_only=True, eq=False)
class _Data:
    parameters: Mapping[str, Operand] = field(default_factory=dict)
    uncertainty: Operand = None
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    origins: Origins | None = field(default=None, repr=False)
    groups: Mapping[str, Operand] = field(default_factory=dict)

    def columns(self) -> dict[str, tuple[np.ndarray, str]]:
        """The values and the unit of each column, by name."""
        columns = {name: (x, self.units[name]) for name, x in self.parameters.items()}
        own = self._own_columns()
        if self.uncertainty is not None:
            columns["uncertainty"] = self.uncertainty, [*own.values()][-1][1]
        return own | columns

    def _own_columns(self) -> dict[str, tuple[np.ndarray, str]]:
        """The columns of this kind of data, the measured one last."""
        raise NotImplementedError

    def _settings(self) -> dict[str, object]:
        """Columns of one value, which a saved table needs in order to stand alone."""
        others = [name for name in self.parameters if name not in KNOWN_PARAMETERS]
        return {"law_parameters": " ".join(others)} if others else {}

    def _error_columns(self) -> dict[str, np.ndarray]:
        """The columns that describe the errors, by the headers that a saved table gives them."""
        return {f"group: {name}": labels for name, labels in self.groups.items()}

    def _second_table(self) -> dict[str, np.ndarray]:
        return {}

    def constants(self) -> Json:
        """What holds for every row: the problem and its constants, in SI."""
        raise NotImplementedError

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _finish(self, rows: int, stress_unit: str, kind: Kind = FLOW) -> None:
        check_parameter_names(list(self.parameters))
        known = KNOWN_PARAMETERS | ({} if kind is FLOW else {EFFECTIVE_PRESSURE: "Pa"})
        defaults = {name: known.get(name, "1") for name in self.parameters}
        units = {name: self.units.get(name, unit) for name, unit in defaults.items()}
        self._set(
            parameters={
                name: _column(
                    name, x, rows, kind is SLIDING and name == EFFECTIVE_PRESSURE, units[name]
                )
                for name, x in self.parameters.items()
            },
            units=units | kind.units(stress_unit),
            groups={name: _labels(f"the group {name}", x, rows) for name, x in self.groups.items()},
        )
        if self.origins and len(self.origins.line) != rows:  # the rows were changed since reading
            self._set(origins=None)
        if self.uncertainty is not None:
            measured = stress_unit if isinstance(self, StressData) else "1"
            self._set(uncertainty=_column("uncertainty", self.uncertainty, rows, True, measured))

    def __len__(self) -> int:
        return len(next(iter(self._own_columns().values()))[0])

    def digest(self) -> str:
        """A SHA-256 of the numbers and units, by which a checkpoint knows its data."""
        digest = hashlib.sha256(repr(self.constants()).encode())
        for name, (values, unit) in self.columns().items():
            digest.update(f"{name} [{unit}]".encode() + values.tobytes())
        return digest.hexdigest()

    def errors_digest(self) -> str:
        """A SHA-256 of the groups, errors and controls; empty if there are none."""
        columns = [(name, x.tolist()) for name, x in self._error_columns().items()]
        return hashlib.sha256(repr(columns).encode()).hexdigest() if columns else ""

    def save(self, path: PathLike) -> None:
        """Write a CSV table to `path`, which `read_data` reads back exactly and with no flags."""
        import pandas as pd

        columns = self.columns()
        table = {n if unit == "1" else f"{n} [{unit}]": x for n, (x, unit) in columns.items()}
        table |= self._error_columns()
        with (
            atomic(path, SAVED_TABLE, f"{len(self)} rows") as scratch,
            scratch.open("w", encoding="utf-8", newline="") as file,
        ):
            pd.DataFrame(table).assign(**self._settings()).to_csv(file, index=False)
            if second := self._second_table():
                file.write(os.linesep)
                pd.DataFrame(second).to_csv(file, index=False)


def _column(
    name: str, values: Operand, rows: int, positive: bool = False, unit: str = "1"
) -> np.ndarray:
    """Values that carry a unit of their own are converted to `unit`, unless that is 1."""
    try:
        values = values if unit == "1" else in_unit(values, unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    try:
        column = np.broadcast_to(np.asarray(values, dtype=float), (rows,)).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or one for each of {rows} rows.") from None
    bad = ~np.isfinite(column) | (positive & (column <= 0))
    if bad.any():
        wanted = "positive" if positive else "finite"
        raise InputError(f"{name}[{bad.argmax()}] is {column[bad][0]}, and must be {wanted}.")
    return column


def _labels(name: str, values: ArrayLike, rows: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values).astype(str), (rows,)).copy()
    except ValueError:
        raise InputError(f"{name} must be one label, or one for each of {rows} rows.") from None


@dataclass(frozen=True, eq=False)
class StressData(_Data):
    """A table of measured stresses τ against strain rates s, for `learn` to fit.

    With ``units={"speed": "m/s"}`` these are basal stresses in Pa against sliding speeds, which
    then take the place of the strain rates.

    Args:
        strain_rate: s in each row, which is half a rheometer's shear rate. It is in 1/s, unless the
            data are dimensionless.
        stress: τ in each row, in the unit that `units` gives.
        thickness: the thickness of sea ice that the stresses hold for, in m. It is needed for
            stresses in N/m, and only for those.
        parameters: the values of the law's parameters by name, such as ``temperature`` in K: once,
            or for each row.
        uncertainty: the standard deviation of the stress, in its unit: once, or for each row.
        units: the unit of ``stress`` (``"Pa"``, ``"N/m"`` or by default ``"1"``) and of any
            parameter.
        groups: for each way of grouping the rows, such as ``"study"``, the label of each row.
        controlled: ``"rate"`` or ``"stress"``, whichever was set: once, or for each row. An empty
            text, or ``"probably stress"``, leaves a row to `learn`.
        errors: standard deviations of the measured ``stress``, ``strain_rate`` or parameters, in
            their units: once, or for each row.
        newtonian: whether the viscosity, stress / (2 s), is taken to hold at any rate.
    """

    strain_rate: Operand
    stress: Operand
    thickness: float | None = None
    controlled: Operand = field(default=None, kw_only=True)
    errors: Mapping[str, Operand] = field(default_factory=dict, kw_only=True)
    newtonian: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        rows = np.size(self.strain_rate)
        stated = None if SLIDING.rate in self.parameters else self.units.get(SLIDING.rate)
        if stated not in (None, SPEED_UNIT):
            raise InputError(f"a sliding speed is in {SPEED_UNIT}, not in {stated}. Convert it.")
        kind = SLIDING if stated else kind_for(self.units)
        units = kind.units(self.units.get("stress", "1" if kind is FLOW else "Pa"))
        self._set(
            strain_rate=_column(kind.rate, self.strain_rate, rows, True, units["strain_rate"]),
            stress=_column("stress", self.stress, rows, True, units["stress"]),
        )
        self._finish(rows, units["stress"], kind)
        if (self.units["stress"] == "N/m") != (self.thickness is not None):
            raise InputError("a thickness goes with stresses in N/m, and only with those.")
        if self.controlled is not None:
            self._set(controlled=_labels("controlled", self.controlled, rows))
            for other in set(self.controlled.tolist()) - {*CONTROLS, *UNSTATED}:
                raise InputError(f"--controlled is {' or '.join(CONTROLS)}, not {other!r}.")
        errors = {name: _column(f"the error of {name}", x, rows) for name, x in self.errors.items()}
        for name, x in errors.items():
            if name not in self.measurements:
                known = ", ".join(self.measurements)
                raise InputError(f"an error is given for {name}, and the data have only {known}.")
            if (x < 0).any():
                raise InputError(f"the error of {name} is a standard deviation, and not negative.")
        self._set(errors=errors)

    @property
    def measurements(self) -> dict[str, np.ndarray]:
        """The columns that may have `errors`, by name."""
        return {"strain_rate": self.strain_rate, "stress": self.stress, **self.parameters}

    def _error_columns(self) -> dict[str, np.ndarray]:
        columns = super()._error_columns()
        for name, x in self.errors.items():
            columns[f"error of {name} [{self.units[name]}]"] = x
        if self.controlled is not None:
            columns["controlled"] = np.where(self.controlled == "", "not stated", self.controlled)
        return columns

    def _own_columns(self) -> dict[str, tuple[np.ndarray, str]]:
        if self.newtonian:
            return {"viscosity": (self.stress / (2 * self.strain_rate), self.units["viscosity"])}
        if kind_for(self.units) is SLIDING:
            return {
                "sliding_speed": (self.strain_rate, SPEED_UNIT),
                "basal_stress": (self.stress, "Pa"),
            }
        columns = {"strain_rate": (self.strain_rate, self.units["strain_rate"])}
        if self.thickness is not None:
            columns["thickness"] = np.full(len(self.stress), self.thickness), "m"
        return columns | {"stress": (self.stress, self.units["stress"])}

    def constants(self) -> Json:
        return {}


@dataclass(frozen=True, eq=False)
class VelocityData(_Data):
    """A table of velocity profiles, measured in a slab or a strip of sea ice, for `learn` to fit.

    Rows with the same forcing and parameters are one case, unless the parameters follow the height,
    as in a borehole.

    Args:
        problem: the flow in which they were measured: a `Slab` or an `OceanShear`.
        y: the position of each row, in m. In a `Slab` it is the height above the bed.
        velocity: the velocity in each row, in m/s. If the slab is `sliding`, it may be relative to
            any point of its hole.
        forcing: the problem's forcing by name: ``slope`` in radians, or ``ocean_speed`` and
            ``wind_speed`` in m/s. A slab's may also hold each row's ``thickness``, ``density`` and
            ``shape_factor``, which then replace the problem's.
        tilt_rate: du/dy in 1/s, with either sign in each hole, in place of a slab's `velocity`.
        hole: a name or number for each row's borehole, within which parameters may vary with depth.
            Afterwards it numbers the holes from 1, or is None if they are the plain cases.
        parameters: the values of the law's parameters by name, such as ``temperature`` in K: once,
            or for each row.
        uncertainty: the standard deviation of the velocity or the tilt rate, in its unit. Without
            it, each case is weighted by its own largest value.
        units: the unit of any parameter, by name.
        groups: for each way of grouping the rows, such as ``"site"``, the label of each row.
    """

    problem: Problem
    y: Operand
    velocity: Operand = None
    forcing: Mapping[str, Operand] = field(default_factory=dict)
    tilt_rate: Operand = field(default=None, kw_only=True)
    hole: Operand = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        rows, problem = np.size(self.y), self.problem
        if problem.periodic and (self.tilt_rate is not None or self.hole is not None):
            raise InputError(f"tilt_rate and hole go with a slab, not with {problem.name}.")
        if (self.velocity is None) == (self.tilt_rate is None):
            raise InputError("give either velocity or tilt_rate.")
        self._set(y=_column("y", self.y, rows))
        self._set(**{self.quantity: _column(self.quantity, getattr(self, self.quantity), rows)})
        self._settle_forcing(rows)
        self._finish(rows, self.problem.stress_unit)
        outside = np.abs(self.relative_y - 0.5) > 0.5 + 1e-9
        if outside.any():
            size = "length" if problem.periodic else "thickness"
            fix = f"Give its size with --set {size}=VALUE."
            raise InputError(
                f"y = {self.y[outside][0]:g} is outside the {problem.name}, which runs from 0 to "
                f"{(self.y[outside] / self.relative_y[outside])[0]:g}. "
                + ("Correct that row's thickness." if size in self.forcing else fix)
            )
        if not problem.periodic:
            self._settle_holes(rows)

    def _settle_forcing(self, rows: int) -> None:
        """A constant stays in the forcing only if it varies; the problem then has its largest."""
        problem, given = self.problem, self.forcing
        if problem.forcing[0] not in given or set(given) - {*problem.forcing, *problem.by_case}:
            others = f" It may also hold {', '.join(problem.by_case)}." * bool(problem.by_case)
            raise InputError(
                f"the forcing of {problem.name} is {' and '.join(problem.forcing)}.{others}"
            )
        forcing = {n: _column(n, given.get(n, 0.0), rows) for n in problem.forcing}
        own = {n: _column(n, given[n], rows, positive=True) for n in problem.by_case if n in given}
        changes: Json = {name: float(x.max()) for name, x in own.items() if rows}
        if self.tilt_rate is not None:  # it says nothing of the speed at the bed
            changes["sliding"] = False
        self._set(
            problem=replace(problem, **changes) if changes else problem,
            forcing=forcing | {name: x for name, x in own.items() if (x != x[:1]).any()},
        )

    def _settle_holes(self, rows: int) -> None:
        named = self.hole is not None
        try:
            labels = np.broadcast_to(np.asarray(self.hole).astype(str) if named else 0, rows)
        except ValueError:
            raise InputError(f"hole must be one name, or one for each of {rows} rows.") from None
        origin = holes.numbered([labels])
        constants = {n: x for n, x in self.forcing.items() if named or n != "slope"}
        holes.check_uniform(origin, constants, self.relative_y < 1 - NEAR_BED)
        group = holes.numbered([origin, *self.forcing.values()])
        hole = holes.find_holes(group, self.y, self.parameters, named)
        plain = np.array_equal(hole, self._plain_cases()) and (not named or self._needs_no_names())
        self._set(hole=None if plain else hole + 1)
        if (names := holes.varying(hole, self.parameters)) and holes.note_on(
            names
        ) not in self.notes:
            self._set(notes=(*self.notes, holes.note_on(names)))

    def _plain_cases(self) -> np.ndarray:
        return holes.numbered([*self.forcing.values(), *self.parameters.values()])

    def _needs_no_names(self) -> bool:
        """Whether the rows would be taken for the plain cases if their holes had no names."""
        try:
            return replace(self, hole=None).hole is None
        except InputError:
            return False

    @property
    def quantity(self) -> str:
        """The name of what was measured: ``"velocity"`` or ``"tilt_rate"``."""
        return "velocity" if self.tilt_rate is None else "tilt_rate"

    @property
    def measured(self) -> np.ndarray:
        """The velocities, or else the tilt rates."""
        return np.asarray(getattr(self, self.quantity))

    @property
    def relative_y(self) -> np.ndarray:
        """Each row's `y` over its slab's thickness, or over the strip's length."""
        return np.asarray(self.y / self.forcing.get("thickness", self.problem.length))

    @property
    def profile(self) -> np.ndarray:
        """The number of each row's hole or case, from 0 in the order of appearance."""
        return self._plain_cases() if self.hole is None else np.asarray(self.hole - 1)

    def label(self, row: int) -> str:
        """What tells the case of a `row` from the others, for a message."""
        own = self.parameters if self.hole is None else {"hole": self.hole}
        return ", ".join(f"{name} = {x[row]:g}" for name, x in {**self.forcing, **own}.items())

    @property
    def thickness(self) -> float | None:
        """The sea-ice thickness that a law learned from this holds for."""
        return self.problem.thickness if self.problem.periodic else None

    def _own_columns(self) -> dict[str, tuple[np.ndarray, str]]:
        length, speed = ("1", "1") if self.units["stress"] == "1" else ("m", "m/s")
        columns = {"y": (self.y, length)}
        if self.hole is not None:
            columns["hole"] = self.hole, "1"
        for name in self.problem.forcing:
            if self.forcing[name].any():
                columns[name] = self.forcing[name], "rad" if name == "slope" else speed
        for constant in fields(self.problem):  # so that a saved table stands alone
            name, value = constant.name, getattr(self.problem, constant.name)
            unit = "1" if length == "1" else CONSTANT_UNITS.get(name, "1")
            if name in self.forcing:
                columns[name] = self.forcing[name], unit
            elif name in CONSTANT_UNITS and (value != constant.default or unit == "m"):
                columns[name] = np.full(len(self.y), value), unit
        unit = speed if self.tilt_rate is None else self.units["strain_rate"]
        return columns | {self.quantity: (self.measured, unit)}

    def _settings(self) -> dict[str, object]:
        settings = super()._settings()
        if self.problem.periodic or self.tilt_rate is not None or not len(self):
            return settings
        # The reader decides from the rows whether the bed slides, unless it is told.
        moves = self.velocity[self.relative_y <= AT_BED].any()
        doubt = moves or reason_to_slide(self.relative_y, self.velocity, self.profile)
        sliding = self.problem.sliding
        return settings | ({"sliding": int(sliding)} if sliding or doubt else {})

    def _second_table(self) -> dict[str, np.ndarray]:
        problem = self.problem
        if not isinstance(problem, OceanShear) or problem.current is OceanShear().current:
            return {}
        nodes = np.linspace(0, 1, problem.cells + 1)
        y = np.union1d(nodes, np.linspace(0, 1, _CURRENT_POINTS))
        return {"y": y, "current": problem.current(y)}

    def constants(self) -> Json:
        constants = {f.name: getattr(self.problem, f.name) for f in fields(self.problem)}
        if constants.get("shape_factor") == 1:  # a plain slab keeps the digest that it always had
            del constants["shape_factor"]
        for name in self.forcing.keys() & constants.keys():
            constants[name] = np.unique(self.forcing[name]).tolist()
        if "current" in constants:
            positions = np.linspace(0, 1, self.problem.cells + 1)
            constants["current"] = np.asarray(constants["current"](positions)).tolist()
        return {"problem": self.problem.name} | constants


CONSTANT_UNITS = {
    "thickness": "m",
    "length": "m",
    "density": "kg/m^3",
    "gravity": "m/s^2",
    "water_density": "kg/m^3",
    "water_drag": "1",
    "air_density": "kg/m^3",
    "air_drag": "1",
    "cells": "1",
    "shape_factor": "1",
}

Data = StressData | VelocityData


def stack(columns: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    """The `columns` side by side, each with so many `rows`; there may be none."""
    return np.array(list(columns.values()), dtype=float).reshape(len(columns), rows).T
