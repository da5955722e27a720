"""The law's parameters for every row: from columns, labels, names or ``--set``."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.tables.headers import parse_header
from rheoexport.training.data.tables.names import value_in
from rheoexport.training.data.tables.numbers import are_labels, is_gap, is_number
from rheoexport.training.data.tables.options import NAME_PLACES, Options
from rheoexport.training.data.tables.quantities import Quantity
from rheoexport.training.data.tables.values import Values
from rheoexport.training.data.tables.vocabulary import key

THERMOSTAT = 0.5  # K: a rheometer's readings within this of each other are one temperature
_Found = list[Quantity | None]  # for each step


def parameters_of(
    chosen: list[Values], options: Options, kind: str
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Each parameter in the rows of the `chosen` steps, NaN where one lacks it; and its SI unit."""
    names = [
        x
        for x in dict.fromkeys([*KNOWN_PARAMETERS, *options.parameters])
        if x not in options.omitted
    ]
    every = {name: _parameter(name, chosen, options) for name in names}
    if "label" not in every:
        every["label"] = _curve_labels(chosen, options, every)
    table, units = {}, {}
    for name, found in every.items():
        known = {quantity[1] or KNOWN_PARAMETERS.get(name, "1") for quantity in found if quantity}
        if len(known) > 1:
            raise InputError(
                f"{chosen[0].step.source}: {name} comes in {sorted(known)}. Give --unit "
                f"{name}=UNIT."
            )
        if not known:
            continue
        having = {values.step.source for values, x in zip(chosen, found, strict=True) if x}
        parts = []
        for values, quantity in zip(chosen, found, strict=True):
            step = values.step
            if step.source not in having:
                raise InputError(
                    f"{step.source}: it has no {name}, as the others do. Give --set {name}=VALUE."
                )
            if not quantity:
                options.note(f"{step.label} has no {name}; supply it with --set {name}=VALUE.")
            parts.append(np.broadcast_to(quantity[0] if quantity else np.nan, len(step.rows)))
        table[name], units[name] = np.concatenate(parts), known.pop()
        if (name, kind) == ("temperature", "stress"):
            table[name] = _steadied(np.concatenate([_steadied(x, options) for x in parts]), options)
    return table, units


def _steadied(temperature: np.ndarray, options: Options) -> np.ndarray:
    finite = temperature[np.isfinite(temperature)]
    if not len(finite) or not 0 < np.ptp(finite) < THERMOSTAT:
        return temperature
    options.note(
        f"Temperatures within {THERMOSTAT} K of each other in a step are taken as their mean."
    )
    return np.where(np.isfinite(temperature), round(finite.mean(), 2), np.nan)


def _parameter(name: str, chosen: list[Values], options: Options) -> _Found:
    """From columns; else from the first kind of name that has it; else from ``--set``."""
    asked = name in options.parameters or name in options.columns
    lacking = [values for values in chosen if name not in values.step.roles]
    named = dict(zip(lacking, _from_names(name, lacking, chosen, options), strict=True))
    found = [named.get(values) or values.get(name) for values in chosen]
    if asked and not any(found):
        tried = options.columns.get(name)
        working = [x for x in NAME_PLACES if x != tried and _is_in_names(name, x[1:], chosen)]
        by_name = f"put it in the files' names, as in gel_{name}=1.5.csv"
        if working:
            by_name = "read it from a name with " + " or ".join(
                f"--column {name}={x}" for x in working
            )
        raise InputError(
            f"{chosen[0].step.source}: found no {name}"
            + (f" in the {tried[1:]}'s name" if tried in NAME_PLACES else "")
            + f". Name its column with --column {name}=HEADER, give --set {name}=VALUE, or "
            f"{by_name}."
        )
    return found


def _is_in_names(name: str, place: str, chosen: list[Values]) -> bool:
    """Whether every step has a name of that kind with a value in it."""
    return all(
        any(value_in(text, name, anywhere=True, hyphen_separates=True) for text in texts)
        for texts in _texts(name, place, chosen, chosen)
    )


def _from_names(name: str, lacking: list[Values], chosen: list[Values], options: Options) -> _Found:
    results = []
    for place, anywhere in _searches(name, chosen, options) if lacking else ():
        texts = _texts(name, place, lacking, chosen)
        found = [_first(name, *pair, place, anywhere) for pair in zip(lacking, texts, strict=True)]
        if any(found):
            seen = np.unique(np.concatenate([x[0] for x in found if x]))
            results.append((seen[np.isfinite(seen)], place, found))
            if len(results[-1][0]) > 1 or options.columns.get(name) not in NAME_PLACES:
                break
    if not results:
        return [None] * len(lacking)
    # Of run1.csv in the folders 0.6 and 0.8, it is the folders that tell the files apart.
    seen, place, found = results[-1] if len(results[-1][0]) > 1 else results[0]
    unit = next(x[1] for x in found if x)
    listed = ", ".join(f"{x:g}" for x in seen[:20]) + (f" [{unit}]" if unit else "")
    where = "lines above each table" if place == "entry" else f"{place} names"
    options.note(f"{name} is read from the {where}: {listed}.")
    options.use("--column", name)
    for values, quantity in zip(lacking, found, strict=True):
        if quantity:
            values.compare_with_setting(name, quantity, f"{values.step.place}, {place} name")
    if not unit:
        _check_one_unit(name, lacking)
    return found


def _searches(name: str, chosen: list[Values], options: Options) -> list[tuple[str, bool]]:
    """Where to look in turn, and whether a lone number there needs nothing to mark it."""
    given = options.columns.get(name, "")
    if given in NAME_PLACES:
        places = {"@file": ["file", "folder"], "@block": ["block", "entry"]}.get(given, ["folder"])
        return [(place, anywhere) for anywhere in (False, True) for place in places]
    # A name is read if it tells steps or files apart, or if the value is wanted and not given.
    unset = name not in options.constants
    wanted = unset and name in (*options.parameters, *options.columns, *options.units)
    steps = {(values.step.table, values.step.name) for values in chosen}
    tested = unset and chosen[0].step.titles.from_rheometer
    places = ["label"] + ["block"] * (wanted or tested or len(steps) > 1)
    places += ["entry"] * (wanted or len(steps) > 1)
    places += ["file", "folder"] * (wanted or len({v.step.source for v in chosen}) > 1)
    return [(place, False) for place in places]


def _texts(name: str, place: str, lacking: list[Values], chosen: list[Values]) -> list[list[str]]:
    """For each of the `lacking` steps, its names of one kind."""
    steps = [values.step for values in lacking]
    if place == "block":  # a marker's count is no value
        return [[x for x in step.names if not re.fullmatch(r"step [\d ]+", x)] for step in steps]
    if place == "file":
        return [[Path(step.source).stem] for step in steps]
    if place == "folder":
        paths = {v.step.source: Path(v.step.source).absolute().parent.parts for v in chosen}
        common = set.intersection(*map(set, paths.values()))
        own = ([x for x in paths[step.source][::-1] if x not in common] for step in steps)
        return [*own] if len(paths) > 1 else [[*paths[step.source][-1:]] for step in steps]
    if place == "entry":
        entries = [values.step.titles.entries for values in chosen]
        changing = {k for own in entries for k, x in own.items() if entries[0].get(k) != x}
        return [_entries(name, values, changing) for values in lacking]
    return [[] for _ in steps]


def _entries(name: str, values: Values, changing: set[str]) -> list[str]:
    """The "key: value" lines above a step that give `name`, or that differ by a temperature."""
    keyed, varying = [], []
    for title, value in values.step.titles.entries.items():
        header = parse_header(title)
        if header.role == name or key(header.name) == key(name):
            keyed.append(f"{name}={value}{header.unit or ''}" if is_number(value) else value)
        elif name == "temperature" and not header.role and not is_number(value):
            found = value_in(value, name, anywhere=False, hyphen_separates=True)
            if found and found[1] and title in changing:
                varying.append(value)
    return keyed + varying


def _first(
    name: str, values: Values, texts: list[str], place: str, anywhere: bool
) -> Quantity | None:
    if place == "label":
        return _from_label_column(name, values)
    where = f"{values.step.place}, {place} name"
    return next(filter(None, (values.from_texts(name, [x], where, anywhere) for x in texts)), None)


def _from_label_column(name: str, values: Values) -> Quantity | None:
    step = values.step
    for i in step.filled:
        if step.headers[i].role in (None, "step", "hole") and are_labels(cells := step.cells(i)):
            texts = [str(cell) for cell in cells]
            # Among the labels 3A, 3B and 3C, the last is no temperature.
            labels = (x for x in step.table.distinct(i) if not is_gap(x))
            if all(value_in(x, name, anywhere=False, hyphen_separates=True) for x in labels):
                values.used.add(i)
                place = f"{step.place}, column {step.headers[i].text!r}"
                return values.from_texts(name, texts, place, anywhere=False)
    return None


def _check_one_unit(name: str, steps: Sequence[Values]) -> None:
    """A name's number is taken as it is typed, so 2mm and 500um cannot be mixed."""
    texts = sorted({text for values in steps for text in values.names_used})
    units = {x for text in texts for x in re.findall(r"\d ?([nuµμmc]m|[kMG]Pa)(?![a-z])", text)}
    if len(units) > 1:
        raise InputError(
            f"{steps[0].step.source}: the names give {name} in {' and '.join(sorted(units))}. "
            "Rename them to one unit."
        )


def _curve_labels(chosen: list[Values], options: Options, others: dict[str, _Found]) -> _Found:
    """Labels that tell curves apart, and that no other parameter came from.

    A curve's label stands over its columns in a wide table, or is a bare number above its table.
    """
    captions = [values.step.titles.caption for values in chosen]
    labels = [v.step.curve or x * is_number(x) for v, x in zip(chosen, captions, strict=True)]
    distinct = list(dict.fromkeys(labels))
    unused = all(labels) and not any(x in v.names_used for v, x in zip(chosen, labels, strict=True))
    levels = [{float(np.nanmean(x[0])) for x in found if x} for found in others.values()]
    if len(distinct) < 2 or not unused or any(len(level) > 1 for level in levels):
        return [None] * len(chosen)
    source = chosen[0].step.source
    found = {x: value_in(x, "label", anywhere=True, hyphen_separates=True) for x in distinct}
    numbers = {x: y[0] for x, y in found.items() if y and (is_number(x) or "=" in x)}
    counted = sorted(numbers.values()) == list(range(1, len(distinct) + 1))
    if len(numbers) < len(distinct) or counted:
        by_label = (
            ", or read a parameter from their labels with --parameter NAME --column NAME=@block"
        )
        if "@block" not in (options.group or ()):
            options.warn(
                f"{source}: its {len(distinct)} curves are pooled as one material. Choose among "
                f"them with --block NAME, or let each have an offset with --group @block"
                f"{by_label * all(found.values())}."
            )
        return [None] * len(chosen)
    options.note(
        f"The curves' labels ({', '.join(distinct)}) are the parameter label. Give it its own name "
        "with --column concentration=@block, or --parameter NAME --column NAME=@block."
    )
    return [(np.array([numbers[label]]), None) for label in labels]
