"""Training data, in SI or dimensionless, and in this project's conventions."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Json, Operand
from rheoexport.errors import InputError
from rheoexport.files import PathLike, atomic
from rheoexport.format.metadata import check_parameter_names
from rheoexport.quantities import output_units
from rheoexport.training.data.origins import Origins
from rheoexport.training.problems import OceanShear, Problem

KNOWN_PARAMETERS = {"temperature": "K", "concentration": "1"}
AT_BED = 1e-6  # of the thickness: a row this low is at the bed, but for rounding
_CURRENT_POINTS = 501  # besides the nodes, so that a saved current also serves a finer mesh


@dataclass(frozen=True, kw_only=True, eq=False)
class _Data:
    parameters: Mapping[str, Operand] = field(default_factory=dict)
    uncertainty: Operand = None
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    origins: Origins | None = field(default=None, repr=False)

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

    def _second_table(self) -> dict[str, np.ndarray]:
        return {}

    def constants(self) -> Json:
        """What holds for every row: the problem and its constants, in SI."""
        raise NotImplementedError

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _finish(self, rows: int, stress_unit: str) -> None:
        check_parameter_names(list(self.parameters))
        defaults = {name: KNOWN_PARAMETERS.get(name, "1") for name in self.parameters}
        units = {name: self.units.get(name, unit) for name, unit in defaults.items()}
        self._set(
            parameters={name: _column(name, x, rows) for name, x in self.parameters.items()},
            units=units | output_units(stress_unit),
        )
        if self.origins and len(self.origins.line) != rows:  # the rows were changed since reading
            self._set(origins=None)
        if self.uncertainty is not None:
            self._set(uncertainty=_column("uncertainty", self.uncertainty, rows, positive=True))

    def __len__(self) -> int:
        return len(next(iter(self._own_columns().values()))[0])

    def digest(self) -> str:
        """A SHA-256 of the numbers and units, by which a checkpoint knows its data."""
        digest = hashlib.sha256(repr(self.constants()).encode())
        for name, (values, unit) in self.columns().items():
            digest.update(f"{name} [{unit}]".encode() + values.tobytes())
        return digest.hexdigest()

    def save(self, path: PathLike) -> None:
        """Write a CSV table to `path`, which `read_data` reads back exactly and with no flags."""
        import pandas as pd

        columns = self.columns()
        table = {n if unit == "1" else f"{n} [{unit}]": x for n, (x, unit) in columns.items()}
        with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            pd.DataFrame(table).assign(**self._settings()).to_csv(file, index=False)
            if second := self._second_table():
                file.write(os.linesep)
                pd.DataFrame(second).to_csv(file, index=False)


def _column(name: str, values: ArrayLike, rows: int, positive: bool = False) -> np.ndarray:
    try:
        column = np.broadcast_to(np.asarray(values, dtype=float), (rows,)).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or one for each of {rows} rows.") from None
    bad = ~np.isfinite(column) | (positive & (column <= 0))
    if bad.any():
        wanted = "positive" if positive else "finite"
        raise InputError(f"{name}[{bad.argmax()}] is {column[bad][0]}, and must be {wanted}.")
    return column


@dataclass(frozen=True, eq=False)
class StressData(_Data):
    """Stress τ against strain rate s, which is half a rheometer's shear rate.

    `units` names that of ``stress`` (``"Pa"``, ``"N/m"`` or by default ``"1"``) and of any
    parameter. `uncertainty` is a standard deviation of stress. Stresses in N/m need the ice
    `thickness` (m) that they hold for.
    """

    strain_rate: Operand
    stress: Operand
    thickness: float | None = None

    def __post_init__(self) -> None:
        rows = np.size(self.strain_rate)
        self._set(
            strain_rate=_column("strain_rate", self.strain_rate, rows, positive=True),
            stress=_column("stress", self.stress, rows, positive=True),
        )
        self._finish(rows, self.units.get("stress", "1"))
        if (self.units["stress"] == "N/m") != (self.thickness is not None):
            raise InputError("a thickness goes with stresses in N/m, and only with those.")

    def _own_columns(self) -> dict[str, tuple[np.ndarray, str]]:
        columns = {"strain_rate": (self.strain_rate, self.units["strain_rate"])}
        if self.thickness is not None:
            columns["thickness"] = np.full(len(self.stress), self.thickness), "m"
        return columns | {"stress": (self.stress, self.units["stress"])}

    def constants(self) -> Json:
        return {}


@dataclass(frozen=True, eq=False)
class VelocityData(_Data):
    """Velocities at heights `y` in a `problem`, with the `forcing` of each row by name.

    Rows with the same forcing and parameters are one case. `uncertainty` is a standard deviation
    of velocity; without it each case is weighted by its own largest speed.
    """

    problem: Problem
    y: Operand
    velocity: Operand
    forcing: Mapping[str, Operand]

    def __post_init__(self) -> None:
        rows, problem = np.size(self.y), self.problem
        if problem.forcing[0] not in self.forcing or set(self.forcing) - set(problem.forcing):
            raise InputError(f"the forcing of {problem.name} is {' and '.join(problem.forcing)}.")
        self._set(
            y=_column("y", self.y, rows),
            velocity=_column("velocity", self.velocity, rows),
            forcing={n: _column(n, self.forcing.get(n, 0.0), rows) for n in problem.forcing},
        )
        self._finish(rows, problem.stress_unit)
        outside = np.abs(self.y / problem.length - 0.5) > 0.5 + 1e-9
        if outside.any():
            size = "length" if problem.periodic else "thickness"
            raise InputError(
                f"y = {self.y[outside][0]:g} is outside the {problem.name}, which runs from 0 to "
                f"{problem.length:g}. Give its size with --set {size}=VALUE."
            )

    @property
    def thickness(self) -> float | None:
        """The sea-ice thickness that a law learned from this holds for."""
        return self.problem.thickness if self.problem.periodic else None

    def _own_columns(self) -> dict[str, tuple[np.ndarray, str]]:
        length, speed = ("1", "1") if self.units["stress"] == "1" else ("m", "m/s")
        columns = {"y": (self.y, length)}
        for name, values in self.forcing.items():
            if values.any():
                columns[name] = values, "rad" if name == "slope" else speed
        for constant in fields(self.problem):  # so that a saved table stands alone
            name, value = constant.name, getattr(self.problem, constant.name)
            unit = "1" if length == "1" else CONSTANT_UNITS.get(name, "1")
            if name in CONSTANT_UNITS and (value != constant.default or unit == "m"):
                columns[name] = np.full(len(self.y), value), unit
        return columns | {"velocity": (self.velocity, speed)}

    def _settings(self) -> dict[str, object]:
        # The reader takes a moving bed for sliding unless it is told.
        moves = (
            not self.problem.periodic
            and self.velocity[self.y <= AT_BED * self.problem.length].any()
        )
        told = {"sliding": int(self.problem.sliding)} if self.problem.sliding or moves else {}
        return super()._settings() | told

    def _second_table(self) -> dict[str, np.ndarray]:
        problem = self.problem
        if not isinstance(problem, OceanShear) or problem.current is OceanShear().current:
            return {}
        nodes = np.linspace(0, 1, problem.cells + 1)
        y = np.union1d(nodes, np.linspace(0, 1, _CURRENT_POINTS))
        return {"y": y, "current": problem.current(y)}

    def constants(self) -> Json:
        constants = {f.name: getattr(self.problem, f.name) for f in fields(self.problem)}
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
}

Data = StressData | VelocityData


def stack(columns: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    """The `columns` side by side, each with so many `rows`; there may be none."""
    return np.array(list(columns.values()), dtype=float).reshape(len(columns), rows).T
