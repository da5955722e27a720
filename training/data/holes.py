"""Which rows of a slab are one hole, and the law's parameters between and beyond those rows."""

from collections.abc import Iterable, Mapping

import numpy as np

from rheoexport.errors import InputError

_FEWEST_HEIGHTS = 3  # rows at fewer heights show no profile's shape
_FEW_STRAYS = 0.25  # of the rows: more outside any profile are not just a table's odd rows
_MOST_TRAVEL = 3.0  # a hole's temperature may fall and rise again: it crosses its range so often
_SAME_READING = 0.05  # of a parameter's range: two readings at one height agree to this
_SHORTEST_SWEEP = 4  # rows, on average
_MELTING = 273.15  # K: ice is no warmer, whatever the gradient above it


def numbered(columns: Iterable[np.ndarray]) -> np.ndarray:
    """One number for the rows that agree in all `columns`, from 0 in the order of appearance."""
    first, *others = columns
    key = np.unique(first, return_inverse=True)[1]
    for column in others:
        if (column != column[:1]).any():
            key = key * len(key) + np.unique(column, return_inverse=True)[1]
            key = np.unique(key, return_inverse=True)[1]
    starts = np.unique(key, return_index=True)[1]
    return np.asarray(np.argsort(np.argsort(starts))[key])


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The indices of the rows that have each distinct label, in the order of the `labels`."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, 1 + np.flatnonzero(labels[order][1:] != labels[order][:-1]))


def sweeps(curve: np.ndarray, position: np.ndarray) -> np.ndarray:
    """A number for each `curve`, and a new one wherever its `position` starts a sweep again."""
    order = np.argsort(curve, kind="stable")
    same = curve[order][1:] == curve[order][:-1]
    steps = np.sign(np.diff(position[order])) * same
    back = steps * np.sign(steps.sum()) < 0
    if _SHORTEST_SWEEP * back.sum() > np.count_nonzero(steps):  # the rows are in no order
        return curve
    return np.cumsum([0, *(back | ~same)])[np.argsort(order)]


def varying(hole: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[str]:
    """The names of the `columns` that have several values within one `hole`."""
    _, first, own = np.unique(hole, return_index=True, return_inverse=True)
    return [name for name, x in columns.items() if (x != x[first][own]).any()]


def find_holes(
    group: np.ndarray, y: np.ndarray, parameters: Mapping[str, np.ndarray], named: bool
) -> np.ndarray:
    """Number the profiles. Each `group` of rows is one hole, or several uniform slabs.

    Args:
        group: the same number for rows of one origin, forcing and constants.
        y: each row's height.
        named: whether the user has called each group a hole.
    """
    level = numbered([group, *parameters.values()])
    if not len(y) or level.max() == group.max():
        return level
    whole = np.zeros(len(y), dtype=bool)
    for rows in members(group):
        changing = {name: x[rows] for name, x in parameters.items() if np.ptp(x[rows])}
        if changing:
            whole[rows] = _is_one_hole(y[rows], changing, numbered([level[rows]]), named)
    return numbered([group, np.where(whole, -1, level)])


def _is_one_hole(
    y: np.ndarray, parameters: Mapping[str, np.ndarray], level: np.ndarray, named: bool
) -> bool:
    """Whether the `parameters` follow the height; if not, each `level` of them is a slab."""
    follows, smooth = True, True
    for values in parameters.values():
        heights, means = _by_height(y, values)
        spread = np.abs(values - np.interp(y, heights, means)).max()
        follows &= spread <= _SAME_READING * np.ptp(values)
        smooth &= np.abs(np.diff(means)).sum() <= _MOST_TRAVEL * np.ptp(values)
    if follows and (named or smooth):
        return True
    own = [frozenset(y[rows].tolist()) for rows in members(level)]
    strays = np.array([len(heights) < _FEWEST_HEIGHTS for heights in own])[level]
    in_order = follows and abs(np.sign(np.diff(y)).sum()) == len(y) - 1
    if len(set(own)) == 1 or (strays.mean() <= _FEW_STRAYS and not in_order):
        return False
    names = " and ".join(parameters)
    if follows:
        fault, fix = "jumps about from one depth to the next", "one hole, give --set by_depth=true"
    else:
        fault = "has several values at one depth"
        fix = "several holes or surveys, name each in a column called hole"
    raise InputError(
        f"among rows of one slope, {names} {fault}. If they are {fix}. If each value is a uniform "
        "slab of its own, give --set by_depth=false. (VelocityData takes each row's hole=.)"
    )


def check_uniform(origin: np.ndarray, columns: Mapping[str, np.ndarray], deep: np.ndarray) -> None:
    """Refuse `columns` that must hold for a whole hole, where one `deep` row has its own value.

    Args:
        origin: the same number for rows that could be one hole.
    """
    for name, values in columns.items():
        own = numbered([origin, values])
        alone = deep & (np.bincount(own)[own] == 1) & (np.bincount(origin)[origin] > 1)
        if alone.any():
            raise InputError(
                f"only one row has {name} = {values[alone][0]:g}, and a hole has one {name}. Give "
                "all the rows of a hole its mean value, or name each row's hole in a column "
                "called hole."
            )


def along_hole(name: str, y: np.ndarray, values: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The parameter `name` at some `heights`, from its `values` in one hole's rows at `y`.

    It is linear between the rows, and keeps its last value beyond them. Only the temperature
    keeps its gradient below the lowest row, as conduction from the bed makes it do.
    """
    y, values = _by_height(y, values)
    result = np.interp(heights, y, values)
    if name == "temperature" and len(y) > 1:
        above = np.clip(2 * y[0], y[1], y[-1])  # a gradient over as far as it is continued
        gradient = (np.interp(above, y, values) - values[0]) / (above - y[0])
        result = result + gradient * np.minimum(heights - y[0], 0)
        if values.max() <= _MELTING:
            result = np.minimum(result, _MELTING)
    return np.asarray(result)


def note_on(names: list[str]) -> str:
    """What `along_hole` does with the parameters of these `names`, for the user."""
    beyond = "held beyond them"
    if "temperature" in names:
        beyond += ", except that temperature keeps its gradient down to the bed, up to 0 °C"
    return (
        f"Read as holes with {' and '.join(names)} varying by depth: linear between the rows, and "
        f"{beyond}. If each value is a uniform slab of its own, give --set by_depth=false."
    )


def _by_height(y: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    heights, index = np.unique(y, return_inverse=True)
    return heights, np.bincount(index, values) / np.bincount(index)
