"""Columns of words that say something about each row: its group, its control and its loading."""

from collections.abc import Sequence

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.records import CONTROLS, PROBABLY_STRESS
from rheoexport.training.data.tables.meanings import columns_called, is_sliding
from rheoexport.training.data.tables.numbers import is_gap
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.values import Values
from rheoexport.training.data.tables.vocabulary import says
from rheoexport.units import tidy

LOADINGS = ("uniaxial", "octahedral", "shear")
_SAVED_GROUP = "group:"  # starts the header of a group in a saved table
_SAVED_CONTROLS = {"not stated": [""], PROBABLY_STRESS: [PROBABLY_STRESS]}
_WHOLE = {"@file": "file", "@block": "step"}


def labels_in(values: Values, column: int) -> list[str]:
    """The text in each row of a `column`. An empty cell repeats the label above.

    Labels that differ only in case, spacing or a full stop are one, and get its first spelling.
    """
    step, spellings = values.step, dict[str, str]()

    def first_spelling(cell: object) -> str:
        text = tidy(str(cell)).removesuffix(".0")
        found = spellings.setdefault(text.casefold().replace(" ", "").strip(".,;:"), text)
        if found != text:
            values.options.note(f"{text!r} is taken for the same label as {found!r}.")
        return found

    known = {cell: first_spelling(cell) for cell in step.table.distinct(column)}
    labels, label = [], ""
    for cell in step.cells(column):
        label = known.get(str(cell)) or label
        labels.append(label)
    return labels


def _meanings(values: Values, role: str, topics: Sequence[str], telling: str) -> np.ndarray | None:
    """Which one of the `topics` each row names, in the column of this `role` if there is one.

    A column of unknown meaning has that role if its first label is `telling`.
    """
    step = values.step
    column = step.column(role)
    for i in (i for i in step.filled if column is None and step.headers[i].role is None):
        first = next(str(cell) for cell in step.cells(i) if not is_gap(cell))
        if says(step.headers[i].name, f"{role}_header") and says(first, telling):
            column = i
    if column is None:
        return None
    values.used.add(column)
    values.options.use("--column", role)
    labels, header = labels_in(values, column), step.headers[column].text
    known = {x: [y for y in topics if says(x, f"{role}_{y}")] for x in dict.fromkeys(labels)}
    known |= _SAVED_CONTROLS if role == "controlled" else {}
    for label, named in known.items():
        if len(named) != 1:
            raise InputError(
                f"{step.place}, line {step.lines[labels.index(label)]}: {label!r} in the column "
                f"{header!r} is not one of {', '.join(topics)}. Correct it, or leave such rows out "
                f"with --where '{header}!={label}'."
            )
    return np.array([known[label][0] for label in labels])


def controls_of(values: Values) -> np.ndarray | None:
    """For each row of a step, ``"rate"`` or ``"stress"``, if a column says which was set."""
    found = _meanings(values, "controlled", CONTROLS, "names_a_control")
    if found is not None and np.isin(found, CONTROLS).any():
        values.options.note("Whether the stress or the rate was set is read from each row.")
    return found


def loadings_of(values: Values) -> np.ndarray | None:
    """For each row of a creep test, one of the `LOADINGS`, if a column says which."""
    return _meanings(values, "convention", LOADINGS, "names_a_loading")


def groups_of(
    chosen: Sequence[Values], kept: np.ndarray, options: Options
) -> dict[str, np.ndarray]:
    """For each way of grouping the rows, the label of each row that is `kept`.

    By default these are the unused columns with a name such as study or sample. Rows of a step
    that lacks such a column have their file's name.
    """
    columns = [_group_columns(values, options) for values in chosen]
    names = [*dict.fromkeys(name for own in columns for name in own)]
    names += [_WHOLE[x] for x in options.group or () if x in _WHOLE]
    names.sort(key=lambda name: not (name == "file" or says(name, "study")))
    groups: dict[str, np.ndarray] = {}
    for name in names:
        labels: list[str] = []
        for values, own in zip(chosen, columns, strict=True):
            step = values.step
            whole = step.label if name == "step" else step.file_name
            labels += labels_in(values, own[name]) if name in own else [whole] * len(step.rows)
        found, within = np.array(labels)[kept], ""
        if groups and _recur(found, outer := [*groups.values()][-1]):
            found, within = np.char.add(np.char.add(outer, "/"), found), f" within {[*groups][-1]}"
        count = len(np.unique(found))
        saved = any(
            v.step.headers[c[name]].text.startswith(_SAVED_GROUP)
            for v, c in zip(chosen, columns, strict=True)
            if name in c
        )
        if options.group is None and not saved and not 1 < count < len(found):
            continue
        groups[name] = found
        for values, own in zip(chosen, columns, strict=True):
            values.used.update([own[name]] if name in own else [])
        default = " To pool them instead, give --group none." * (options.group is None)
        into = f", into {count} groups" * (count > 1)
        options.note(
            f"Rows are grouped by {name}{within}{into}. Each group has an offset and a smooth "
            f"error of its own.{default}"
        )
    return groups


def _recur(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether labels recur across the `outer` groups, as sample 1 may in every study."""
    pairs = len(set(zip(inner, outer, strict=True)))
    return pairs > max(len(set(inner)), len(set(outer)))


def _group_columns(values: Values, options: Options) -> dict[str, int]:
    """The columns of one step that name groups."""
    step, found = values.step, {}
    for given in options.group or ():
        for i in [i for i in columns_called(step.headers, given) if i in step.filled][:1]:
            found[(step.headers[i].name or given).casefold()] = i
            options.use("--group", given)
    for i in step.filled if options.group is None else ():
        header, name = step.headers[i], step.headers[i].name.casefold()
        named = says(name, "group") or (is_sliding(step.roles) and says(name, "site"))
        if header.role is None and i not in values.used and not header.unit and named:
            found[name.removeprefix(_SAVED_GROUP).strip()] = i
    return found
