"""A parameter that a compilation gives as text: each cell with its own unit, or as a range."""

import math
import re
from collections import Counter

import numpy as np

from rheoexport import units
from rheoexport.errors import InputError
from rheoexport.training.data.tables.numbers import Row, is_gap
from rheoexport.training.data.tables.options import Options

_NUMBER = r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
_CELL = re.compile(rf"[\[(]?{_NUMBER}(?:(?: ?[-–] ?| to |[,;] ){_NUMBER})?[\])]? ?([^\W\d]\S*)")


def mixed_cells(
    name: str, cells: Row, place: str, options: Options
) -> tuple[np.ndarray, str] | None:
    """The values in SI and their unit, if most `cells` have a unit but they are not all alike.

    A range becomes its geometric mean. A cell in words, or in a unit of another kind than most
    have, becomes a gap.

    Args:
        name: of the parameter.
        place: of the column, for the notes.
    """
    texts = [units.tidy(str(cell)) for cell in cells]
    counts = Counter(text for text in texts if not is_gap(text))
    matches = {text: match for text in counts if (match := _CELL.fullmatch(text))}
    alike = len(matches) == len(counts) and len({(not x[2], x[3]) for x in matches.values()}) == 1
    if 2 * sum(counts[x] for x in matches) <= counts.total() or (
        alike and not any(x[2] for x in matches.values())
    ):
        return None
    read = {text: found for text, match in matches.items() if (found := _in_si(match))}
    kinds = Counter[str]()
    for text, (_, unit) in read.items():
        kinds[unit] += counts[text]
    if not kinds:
        return None
    ((unit, _),) = kinds.most_common(1)
    values = {text: value for text, (value, own) in read.items() if own == unit}
    if ranges := [text for text in values if matches[text][2]]:
        options.note(f"A range of {name}, such as {ranges[0]!r}, is taken as its geometric mean.")
    if others := [text for text in counts if text not in values]:
        options.note(
            f"{place}: {sum(counts[x] for x in others)} cells give no {name} in a unit like "
            f"[{unit}], and count as gaps: {', '.join(map(repr, others[:3]))}"
            + ", ..."
            * (len(others) > 3)
        )
    options.note(f"{name} is converted to [{unit}].")
    return np.array([values.get(text, np.nan) for text in texts]), unit


def _in_si(match: re.Match[str]) -> tuple[float, str] | None:
    ends = [x for x in match.groups()[:2] if x]
    if any(re.fullmatch(r"[1-9]\d{0,2},\d{3}", x) for x in ends):  # 1,250 could be either
        return None
    try:
        unit = units.si_unit(match[3])
        values = [units.convert(float(x.replace(",", ".")), match[3], unit) for x in ends]
    except InputError:
        return None
    return math.prod(values) ** (1 / len(values)), unit
