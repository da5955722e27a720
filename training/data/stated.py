"""What the user says about a data set beyond its numbers: groups, errors and controls."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rheoexport import units
from rheoexport.aliases import Json, Operand
from rheoexport.errors import InputError
from rheoexport.training.data.holes import numbered, sweeps
from rheoexport.training.data.records import CONTROLS, UNSTATED, Data, StressData
from rheoexport.values import NUMBER_AND_UNIT

GROUP = "group"
"""The name under which `errors` states the spread of the groups."""
Where = str | Sequence[str] | Mapping[str, object] | None
_FEWEST_LABELS = 4  # a shorter list of different texts is one of columns, and no table's labels
_RATES = {
    "shear_rate": 0.5,
    "rate": 1.0,
    "speed": 1.0,
}  # other names of the strain rate, and their factors


@dataclass(frozen=True)
class Stated:
    """The arguments of `learn` of the same names."""

    group: Operand = None
    errors: Mapping[str, Operand] = field(default_factory=dict)
    controlled: str | None = None
    where: Where = None

    def __post_init__(self) -> None:
        if self.controlled not in (None, *CONTROLS):
            raise InputError(f"--controlled is {' or '.join(CONTROLS)}, not {self.controlled!r}.")
        if not isinstance(self.errors, Mapping):
            raise InputError('give errors as a dictionary, such as {"stress": "6%"}.')
        if not isinstance(self.where, str | Mapping | list | tuple | None):
            raise InputError(
                'give where as text, such as "Regime=Secondary creep", or select the rows first.'
            )

    @property
    def _names(self) -> list[str] | None:
        """The `group` as names of columns, or None if it is the labels themselves."""
        names = [self.group] if isinstance(self.group, str) else self.group
        listed = isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)
        return list(names) if listed and len(set(names)) == len(names) < _FEWEST_LABELS else None

    @property
    def _amounts(self) -> dict[str, Operand]:
        return {name: x for name, x in self.errors.items() if name != GROUP}

    @property
    def reading(self) -> Json:
        """The arguments that the reader of files takes care of."""
        errors = {name: x for name, x in self._amounts.items() if not np.ndim(x)}
        return {"group": self._names, "errors": errors, "where": self.where}

    def applied_to(self, read: list[Data], made: list[Data]) -> tuple[list[Data], float | None]:
        """The tables with all that is stated, and the spread of the groups if that is.

        Args:
            read: those that came from the reader, which was given `reading`.
            made: those that the user gave as they are.
        """
        stresses = any(isinstance(table, StressData) for table in (*read, *made))
        spread = _spread_of(self.errors[GROUP]) if GROUP in self.errors else None
        if spread and self._names == ["none"]:
            raise InputError("--error group=... needs groups. Remove it, or --group none.")
        if self.where and not read:
            raise InputError("where selects the rows of a file. Give it to read_data instead.")
        if self.controlled and not stresses:
            warnings.warn("--controlled has no effect on velocities.", stacklevel=4)
        if self._amounts and not stresses:
            raise InputError(
                f"--error {next(iter(self._amounts))}=... is for a table of stresses and strain "
                "rates. Velocities take an uncertainty."
            )
        if (self.group is not None or spread) and not (read or made):
            raise InputError("groups are for tables. Give a simulation an Unknown instead.")
        by_row = {name: x for name, x in self._amounts.items() if np.ndim(x)}
        tables = [self._completed(table, by_row) for table in read]
        tables += [self._completed(x, self._amounts) for x in self._named(made, bool(read))]
        if self.group is not None and self._names is None:
            tables = _labelled(tables, self.group)
        if spread and not any(table.groups for table in tables):
            tables = [_by_curve(table) for table in tables]
        return tables, spread

    def _completed(self, table: Data, errors: Mapping[str, Operand]) -> Data:
        """With the `errors`, and with the control of each row that does not say its own."""
        if not isinstance(table, StressData):
            return table
        found, own = dict(table.errors), table.controlled
        for called, given in errors.items():
            name, place = (
                "strain_rate" if called in _RATES.keys() - table.parameters.keys() else called,
                f"errors[{called!r}]",
            )
            if name not in table.measurements:
                known = ", ".join([*table.measurements, GROUP])
                raise InputError(f"{place}: the data have no {called}. Choose from {known}.")
            (amount, unit), x = amount_of(called, given), table.measurements[name]
            amount = amount * (1 if unit == "%" else _RATES.get(called, 1))
            found[name] = deviation_of(name, amount, unit, x, table.units[name], place)
        if self.controlled and own is not None:
            if not np.isin(own, (*UNSTATED, self.controlled)).all():
                message = f"--controlled {self.controlled} yields to rows that say otherwise."
                warnings.warn(message, stacklevel=5)
            own = np.where(np.isin(own, UNSTATED), self.controlled, own)
        controlled = self.controlled if own is None else own
        return replace(table, errors=found, controlled=controlled)

    def _named(self, made: list[Data], others_were_read: bool) -> list[Data]:
        """With only the groups that `group` names."""
        if self._names is None:
            return made
        if "@file" in self._names:
            made = [_by_file(table, number) for number, table in enumerate(made, 1)]
        wanted = {name.removeprefix("@").casefold() for name in self._names} - {"none"}
        missing = wanted - {name.casefold() for table in made for name in table.groups}
        if missing and not others_were_read:
            raise InputError(
                f"the data have no group {missing.pop()!r}. Give group= to read_data, groups= to "
                "the data, or give learn a label for each row."
            )
        return [
            replace(x, groups={k: v for k, v in x.groups.items() if k.casefold() in wanted})
            for x in made
        ]


def _labelled(tables: list[Data], labels: Operand) -> list[Data]:
    ends = np.cumsum([len(table) for table in tables])
    if np.shape(labels) != (ends[-1],):
        raise InputError(
            f"group is a column's name, or a label for each of the {ends[-1]} rows that are read."
        )
    parts = np.split(np.asarray(labels), ends[:-1])
    return [replace(t, groups={GROUP: x}) for t, x in zip(tables, parts, strict=True)]


def is_amount(text: str) -> bool:
    """Whether `text` is a number with or without a unit, and not the name of a column."""
    return NUMBER_AND_UNIT.fullmatch(text) is not None


def _by_file(table: Data, number: int) -> Data:
    if "file" in table.groups:
        return table
    origins = table.origins
    labels = np.array(origins.files)[origins.step] if origins else f"data set {number}"
    return replace(table, groups={**table.groups, "file": labels})


def _by_curve(table: Data) -> Data:
    """With each flow curve or profile as a group."""
    if isinstance(table, StressData):
        step = table.origins.step if table.origins else np.zeros(len(table))
        curve = sweeps(numbered([step, *table.parameters.values()]), table.strain_rate)
    else:
        curve = table.profile
    note = f"No column names the groups, so each of the {curve.max() + 1} curves is one."
    return replace(table, groups={"curve": curve + 1}, notes=(*table.notes, note))


def amount_of(name: str, given: Operand) -> tuple[Operand, str]:
    """The number and the unit in ``--error name=given``. A number that is no text is in SI."""
    if not isinstance(given, str):
        return np.asarray(given, dtype=float), "SI"
    match = NUMBER_AND_UNIT.fullmatch(given)
    if not match:
        raise InputError(f"--error {name}={given}: give a standard deviation, such as 6% or 0.7K.")
    return float(match[1]), match[2]


def _spread_of(given: Operand) -> float:
    """The standard deviation of the groups' offsets, from ``7%`` or 0.07."""
    value, unit = amount_of(GROUP, given)
    spread = value / 100 if unit == "%" else value
    if unit not in ("", "SI", "%") or np.ndim(value) or not 0 < spread <= 3:
        raise InputError(f"--error group={given}: give the groups' spread in per cent, such as 7%.")
    return float(spread)


def deviation_of(
    name: str, amount: Operand, unit: str, values: np.ndarray, own: str, place: str
) -> np.ndarray:
    """The standard deviation of some `values` of `name`, in their `own` unit.

    Args:
        amount, unit: as the user gave them. The unit may be ``%``, or ``SI`` for their own.
        place: for a message.
    """
    if unit == "%" and name == "temperature":
        raise InputError(f"{place}: give the error of a temperature in kelvin, such as 0.7K.")
    if not unit and own not in ("1", "K"):
        raise InputError(f"{place}: add its unit, or give it in %.")
    if unit == "SI" and own in ("Pa", "N/m") and 0 < np.max(amount) < min(1, np.min(values) / 1e4):
        raise InputError(f'{place}: a plain number is in {own}. For a share, write it as "5%".')
    if np.any(amount < 0):
        raise InputError(f"{place}: a standard deviation cannot be negative.")
    if unit == "%":
        return np.asarray(amount / 100 * np.abs(values))
    try:
        ends = units.convert(np.array([0.0, 1.0]), own if unit in ("", "SI") else unit, own)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return np.asarray(amount * (ends[1] - ends[0]))
