"""What the user said about some tables, which of it had an effect, and the reader's notes."""

import warnings
from collections.abc import Collection, Mapping, Sequence

from rheoexport.errors import InputError
from rheoexport.format.metadata import check_parameter_names
from rheoexport.kinds import EFFECTIVE_PRESSURE
from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.stated import GROUP, Where
from rheoexport.training.data.tables.text import SEPARATORS
from rheoexport.training.data.tables.vocabulary import PRESSURES, ROLES
from rheoexport.training.problems import PROBLEMS

CONVENTIONS = ("uniaxial", "octahedral")
NAME_PLACES = ("@file", "@folder", "@block")
_SHORT_NAMES = {"diameter": "tube_diameter", "radius": "tube_radius"} | dict.fromkeys(
    ("speed", "sliding_speed"), "basal_velocity"
)
_MAY_BE_PARAMETERS = (*KNOWN_PARAMETERS, "flow_rate", *PRESSURES)
_DECIMAL_MARKS = {"comma": ",", "point": "."}


class Options:
    """The arguments of `read_data`, checked. Whatever acts on one calls `use`."""

    def __init__(
        self,
        *,
        kind: str | None = None,
        problem: str | None = None,
        parameters: Sequence[str] = (),
        columns: Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
        constants: Mapping[str, object] | None = None,
        convention: str | None = None,
        blocks: Sequence[str] = (),
        decimal: str | None = None,
        separator: str | None = None,
        group: str | Sequence[str] | None = None,
        errors: Mapping[str, str | float] | None = None,
        where: Where = None,
    ) -> None:
        self.group = None if group is None else [x for x in _listed(group) if x != "none"]
        if self.group and "none" in _listed(group or ()):
            raise InputError("--group none pools the rows. Give no other --group with it.")
        self.errors, self.where = dict(errors or {}), where
        self.kind = _choice("--from", kind, ("stress", "velocity"))
        self.problem = _choice("--problem", problem, PROBLEMS)
        self.convention = _choice("--convention", convention, CONVENTIONS)
        self.decimal = _character("--decimal", decimal, _DECIMAL_MARKS)
        self.separator = _character("--separator", separator, SEPARATORS)
        names = [x.lower() if x.lower() in KNOWN_PARAMETERS else x for x in _listed(parameters)]
        flagged = {*(columns or ()), *(units or ()), *(constants or ())} & {EFFECTIVE_PRESSURE}
        self.parameters = list(dict.fromkeys([*names, *flagged]))
        called = {k: x for k, x in _SHORT_NAMES.items() if k not in self.parameters}
        given = {called.get(name, name): str(x) for name, x in (columns or {}).items()}
        self.omitted = {
            name for name, header in given.items() if header == "none" and name in ROLES
        }
        self.columns = {name: x for name, x in given.items() if name not in self.omitted}
        self.units = {called.get(name, name): x for name, x in (units or {}).items()}
        self.constants = {called.get(name, name): x for name, x in (constants or {}).items()}
        self.blocks = _listed(blocks)
        self.notes: dict[str, None] = {}  # a set that keeps its order
        self.overruled: dict[str, str] = {}  # where the data give another value than --set
        self.confirmed: set[str] = set()  # the names for which they give the same one
        self.unitless: set[str] = set()  # the meanings that some column gives no readable unit for
        self._used: set[tuple[str, str]] = set()
        self._warnings: dict[str, None] = {}
        self._check_names()

    def _check_names(self) -> None:
        check_parameter_names(self.parameters)
        for name in self.parameters:
            if ROLES.get(name) and name not in _MAY_BE_PARAMETERS:
                raise InputError(
                    f"{name} has a meaning of its own. Use --parameter NAME --column NAME={name}."
                )
        given = {"--column": {*self.columns}, "--unit": {*self.units}, "--set": {*self.constants}}
        for flag, names in given.items():
            for name in names - {*ROLES, *self.parameters}:
                raise InputError(
                    f"{flag} {name}=...: {name!r} is not known. If it is a parameter of the law, "
                    f"add --parameter {name}. The other names are {', '.join(ROLES)}."
                )
        for name, header in self.columns.items():
            if header in NAME_PLACES and name not in (*KNOWN_PARAMETERS, *self.parameters):
                raise InputError(
                    f"--column {name}={header}: only a parameter can be read from a name. Give "
                    f"--set {name}=VALUE."
                )

    def wanted_columns(self) -> dict[str, str]:
        """The header or number that the user gave for each meaning."""
        own = {name: name for name in self.parameters if name not in KNOWN_PARAMETERS}
        return {name: x for name, x in (own | self.columns).items() if x not in NAME_PLACES}

    def note(self, text: str) -> None:
        """Keep a `text` on what was converted, assumed or left out."""
        self.notes[text] = None

    def warn(self, text: str) -> None:
        """Keep a `text` on a likely mistake, for `finish` to issue."""
        self._warnings[text] = None

    def use(self, flag: str, name: str = "") -> None:
        """Record that a `flag` had an effect; for ``--set`` and the like, its value for `name`."""
        self._used.add((flag, name))

    def was_used(self, flag: str, name: str = "") -> bool:
        """Whether `use` was called with this `flag` and `name`."""
        return (flag, name) in self._used

    def finish(self, place: str) -> None:
        """Refuse or warn of each setting that had no effect on the data from `place`."""
        for name, value in self.constants.items():
            if self.was_used("--set", name):
                continue
            if name in self.overruled:
                raise InputError(
                    f"{self.overruled[name]}: it gives another {name}. Remove --set {name}={value}."
                )
            if name not in self.confirmed:
                raise InputError(
                    f"{place}: {name} does not apply to these data. Remove --set {name}={value}."
                )
        for name in self.group or ():
            if name not in ("@file", "@block") and not self.was_used("--group", name):
                raise InputError(
                    f"{place}: it has no column {name!r}. Give --group a header, a column's "
                    "number, @file, @block or none."
                )
        for name, value in self.errors.items():
            if not self.was_used("--error", name):
                raise InputError(
                    f"{place}: --error {name}={value} does not apply. Before the = give stress, "
                    "strain_rate or a parameter's full name. After it give an amount, such as 5% "
                    "or 0.7K, or a column's header. It is for tables of stress."
                    + " Give the groups' spread to learn."
                    * (name == GROUP)
                )
        given = [("--column", name) for name in self.columns]
        given += [("--unit", name) for name in self.units]
        for flag in ("problem", "convention", "decimal", "separator"):
            given += [(f"--{flag}", "")] if getattr(self, flag) else []
        for flag, name in given:
            if not self.was_used(flag, name):
                self.warn(f"{f'{flag} {name}'.strip()} has no effect on {place}. Remove it.")
        for text in self._warnings:
            warnings.warn(text, stacklevel=4)


def _listed(texts: Sequence[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _choice(flag: str, value: str | None, choices: Collection[str]) -> str | None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} is {' or '.join(choices)}, not {value!r}.")
    return value


def _character(flag: str, value: str | None, names: Mapping[str, str]) -> str | None:
    """A character, given as itself or by its name."""
    if value is None or value in names.values():
        return value
    return names[str(_choice(flag, value, names))]
