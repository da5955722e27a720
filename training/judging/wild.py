"""Rows that are far from the law while their neighbours are near it."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from rheoexport.training.judging.partitions import coordinates, runs
from rheoexport.training.objectives.protocol import Evaluation
from rheoexport.training.objectives.rows import Rows

_FALSE_ALARM = 0.01  # the chance that Gaussian noise makes any row of a table look wild
_MEDIAN_TO_DEVIATION = 1.4826
_MEDIAN_EFFICIENCY = 0.37  # a median of N rows is as precise as a variance of this share of them
_FEWEST_ROWS = 12  # with fewer, nothing tells a wild row from a bend in the law
_LEAST_ERROR = 2.5  # times what is tolerable: less cannot harm the law, however clean the rest is
_MOST_WILD = 0.15  # more rows than this are no accidents, and are left to the verdict
_NEIGHBOURS = (4, 16)  # the few show a local misfit, and the many a noisier region
_DENSE_CURVE = 200  # rows: here a local misfit spans many, and wild ones come in threes by chance
_DENSE_NEIGHBOURS = (8, 16)
_ROUGHNESS = 1.5  # so few neighbours overstate the scatter by up to this factor, by chance
_OWN_WEIGHT, _CROWDED = 0.9, 0.3  # leverages: a row that the law follows anywhere; an ordinary row
_ROWS_PER_WEIGHT = 8  # with fewer, any row may have a weight nearly to itself
_LISTED = 10


def wild_rows(errors: np.ndarray, row_weights: np.ndarray, rows: Rows) -> np.ndarray:
    """The indices of the rows that lie further off than noise or a local misfit can explain."""
    count, sizes = len(errors), np.abs(errors * row_weights)
    if count < _FEWEST_ROWS:
        return np.empty(0, dtype=int)
    cut = _MEDIAN_TO_DEVIATION * -stdtrit(_MEDIAN_EFFICIENCY * count, _FALSE_ALARM / (2 * count))
    large = np.abs(errors) > _LEAST_ERROR * rows.tolerable * rows.leniency
    if rows.stated is not None:
        large &= np.abs(errors) > cut / _MEDIAN_TO_DEVIATION * rows.stated
    suspects = np.flatnonzero(large & (sizes > cut * np.median(sizes)))
    if len(suspects):
        axes = coordinates((*rows.positions, *rows.conditions), count)
        points = np.column_stack([axes, runs(rows) * axes.shape[1]])  # other curves are far away
        nearest = KDTree(points).query(points[suspects], min(max(_NEIGHBOURS) + 1, count))[1]
        others = np.array(
            [row[row != i][: len(row) - 1] for i, row in zip(suspects, nearest, strict=True)]
        )
        dense = count >= _DENSE_CURVE * (runs(rows).max() + 1)
        groups = _DENSE_NEIGHBOURS if dense else _NEIGHBOURS
        local = np.max([np.median(sizes[others[:, :k]], axis=1) for k in groups], axis=0)
        suspects = suspects[sizes[suspects] > cut * local / _ROUGHNESS]
    return suspects if len(suspects) <= _MOST_WILD * count else suspects[:0]


def hidden_rows(evaluation: Evaluation, noise: float, rows: Rows) -> np.ndarray:
    """Rows among close neighbours that have a weight of the law to themselves.

    A wild row can hide so, at the end of a curve. Only a fit without it shows whether it is wild.
    """
    law, count = evaluation.law, len(rows)
    if not law.model.least_squares or count < max(
        _ROWS_PER_WEIGHT * len(law.weights), _FEWEST_ROWS
    ):
        return np.empty(0, dtype=int)
    prior = np.diag(1 / law.model.deviations(law.weights))
    by_law = _leverages(np.vstack([evaluation.jacobian() / noise, prior]))[:count]
    axes = coordinates((*rows.positions, *rows.conditions), count)
    by_place = _leverages(np.column_stack([np.ones(count), axes, axes**2]))
    return np.flatnonzero((by_law > _OWN_WEIGHT) & (by_place < _CROWDED))


def _leverages(design: np.ndarray) -> np.ndarray:
    basis, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return np.asarray((basis[:, sizes > 1e-10 * sizes[0]] ** 2).sum(axis=1))


def note_on(wild: np.ndarray, errors: np.ndarray, rows: Rows) -> str:
    """Name the wild rows, by file and line where those are known."""

    def name(row: int) -> str:
        size = (
            f"{np.exp(-errors[row]):.3g} times the law"
            if rows.scale is None
            else f"{-errors[row]:+.0%}"
        )
        if rows.origins:
            file = rows.origins.files[rows.origins.step[row]]
            return f"line {rows.origins.line[row]} of {file} ({size})"
        if len(rows.positions) > 1:
            place = ", ".join(f"{axis.values[row]:.6g}" for axis in rows.positions)
            return f"the point ({place}) ({size})"
        return f"row {row} ({size})"

    shown = wild
    if len(wild) > _LISTED:  # a few of them, from all over the data
        shown = wild[np.linspace(0, len(wild) - 1, _LISTED // 2).astype(int)]
    listed = ", ".join(map(name, shown)) + " and others" * (len(shown) < len(wild))
    return f"{len(wild)} of {len(rows)} rows are wild, and have no weight in the fit: {listed}."
