"""Ways to deal rows into cells. Pure scatter has a mean near zero in every cell of each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rheoexport.training.objectives.rows import Axis, Rows

_BINS = (3, 8)  # along one axis: a broad trend, and a bump
_SMALLEST_CELL = 2  # rows, on average; with fewer no scatter is left to compare the means with


@dataclass(frozen=True, eq=False)
class Partition:
    """`cell` numbers each row's cell, from 0.

    The cells are those of files or steps, of curves, of bins along one `axis`, or of patches of
    neighbouring rows.
    """

    kind: str
    cell: np.ndarray
    axis: Axis | None = None


def coordinates(axes: tuple[Axis, ...], rows: int) -> np.ndarray:
    """The axes that vary, as columns from 0 to 1."""
    columns = [np.log(axis.values) if axis.logarithmic else axis.values for axis in axes]
    columns = [(x - x.min()) / np.ptp(x) for x in columns if np.ptp(x) > 0]
    return np.array(columns).reshape(-1, rows).T


def runs(rows: Rows) -> np.ndarray:
    """A number for each curve, and a new one for each step in which it was measured again."""
    step = rows.origins.step if rows.origins else 0
    return np.unique(rows.curve * (np.max(step) + 1) + step, return_inverse=True)[1]


def partitions(rows: Rows) -> list[Partition]:
    """The plainest ones first."""
    found = []
    if rows.origins:
        files = np.unique(rows.origins.files, return_inverse=True)[1][rows.origins.step]
        found += [Partition("file", files), Partition("step", rows.origins.step)]
    axes = (*rows.positions, *rows.conditions)
    for count in _BINS:
        for axis in axes:
            edges = np.quantile(axis.values, np.arange(1, count) / count, method="lower")
            found.append(Partition("axis", np.searchsorted(edges, axis.values), axis))
    found.append(Partition("curve", runs(rows)))
    found += [
        Partition("patch", cell) for cell in _patches(runs(rows), coordinates(axes, len(rows)))
    ]
    distinct: dict[bytes, Partition] = {}
    for each in found:
        cell = np.unique(each.cell, return_inverse=True)[1]
        if 1 < cell.max() + 1 <= len(rows) / _SMALLEST_CELL:
            distinct.setdefault(cell.tobytes(), Partition(each.kind, cell, each.axis))
    return list(distinct.values())


def _patches(cell: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
    """Halve every cell across its widest axis, again and again."""
    while points.size:
        _, cell, sizes = np.unique(cell, return_inverse=True, return_counts=True)
        if sizes.max() < 2 * _SMALLEST_CELL:
            return
        means = np.column_stack([np.bincount(cell, x) / sizes for x in points.T])
        spreads = [np.bincount(cell, x) for x in ((points - means[cell]) ** 2).T]
        along = points[np.arange(len(cell)), np.argmax(spreads, axis=0)[cell]]
        rank = np.empty(len(cell), dtype=int)
        rank[np.lexsort((along, cell))] = np.arange(len(cell))
        rank -= (sizes.cumsum() - sizes)[cell]
        cell = 2 * cell + ((rank >= sizes[cell] // 2) & (sizes[cell] >= 2 * _SMALLEST_CELL))
        yield cell
