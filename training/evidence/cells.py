"""Observations averaged over square cells, so that their errors fit in a small dense matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from rheoexport.training.objectives.simulation.blocks import Block
from rheoexport.training.objectives.simulation.comparison import Comparison
from rheoexport.training.objectives.simulation.landmarks import Landmarks
from rheoexport.training.objectives.simulation.objective import SimulationObjective, landmarks_of
from rheoexport.training.objectives.trial import Trial

MOST_CELLS = 800
"""For each component of a simulation: more than a field has knots."""
_NEIGHBOURS = 8  # cells, through which a plane gives the gradient
_AROUND = 5  # cells, whose rms speed scales an error: a blunder in one is not a slow place
_GROWTH = 1.05  # of the cells' side, until there are few enough


@dataclass(frozen=True, eq=False)
class Group:
    """The cells of one velocity component. Speeds are over the simulation's rms speed."""

    rows: slice
    places: np.ndarray
    independent: np.ndarray
    """The variance of a cell's mean, from the stated errors or else from errors of one."""
    proportional: np.ndarray
    """That variance, if each point's error were the speed there."""
    largest_correlated: float
    """A bound on the deviation of the correlated errors."""


class Cells:
    """`groups` has those of each simulation. Residuals are over the simulation's rms speed."""

    def __init__(self, objective: SimulationObjective) -> None:
        self._simulators = objective.simulators
        self.stated = objective.rows.stated is not None
        self.groups: list[list[Group]] = []
        self._summaries: list[scipy.sparse.sparray] = []
        observed: list[np.ndarray] = []
        ends = np.cumsum([len(each.comparison.observed) for each in self._simulators])
        for simulator, weights in zip(
            self._simulators, np.split(objective.row_weights**2, ends[:-1]), strict=True
        ):
            seen = simulator.comparison
            means = _means(seen, weights)
            self.groups.append(_groups(seen, means, first=sum(map(len, observed))))
            self._summaries.append(scipy.sparse.vstack(means, format="csr") / seen.speed)
            observed.append(self._summaries[-1] @ seen.observed)
        self._observed = np.concatenate(observed)
        self._pairs = list(zip(self._simulators, self._summaries, strict=True))

    def residuals(self, trial: Trial) -> np.ndarray:
        """Raises `ConvergenceError` if the flow cannot be solved."""
        predicted = [summary @ simulator.predict(trial) for simulator, summary in self._pairs]
        return np.asarray(np.concatenate(predicted) - self._observed)

    def jacobian(self, trial: Trial) -> np.ndarray:
        """Of the residuals, by the trial's vector."""
        return np.vstack([simulator.jacobian(trial, summary) for simulator, summary in self._pairs])

    def response(self, trial: Trial) -> tuple[Landmarks, np.ndarray]:
        """Landmarks of the flow, and how the residuals follow log ψ at each of them."""
        landmarks = landmarks_of(self._simulators, trial)
        parts = [each.response(trial, landmarks.shapes, summary) for each, summary in self._pairs]
        return landmarks, np.vstack(parts)

    def rows_in(self, cells: np.ndarray) -> np.ndarray:
        """The objective's rows that are averaged into the `cells`, which are marked."""
        return np.flatnonzero(cells @ scipy.sparse.block_diag(self._summaries, format="csr"))

    def log_rates(self, block: Block) -> np.ndarray | None:
        """At a field's knots, the log of the observed velocity's gradient; None if it has none."""
        groups = next(
            groups
            for groups, simulator in zip(self.groups, self._simulators, strict=True)
            if block in simulator.blocks.values()
        )
        squares = np.zeros(len(block.knots))
        for group in (x for x in groups if len(x.places) >= _NEIGHBOURS):
            places = group.places[:, block.axes]
            nearest = KDTree(places).query(block.knots, _NEIGHBOURS)[1]
            offsets = places[nearest] - places[nearest].mean(axis=1, keepdims=True)
            slopes = np.linalg.pinv(offsets) @ self._observed[group.rows][nearest, None]
            squares += (slopes**2).sum(axis=(1, 2))
        return np.log(squares + 1e-6 * squares.mean()) / 2 if squares.any() else None


def _cell_numbers(points: np.ndarray) -> np.ndarray:
    """Each place has its own cell, unless there are too many."""
    if len(points) <= MOST_CELLS:
        return np.arange(len(points))
    offsets = points - points.min(axis=0)
    side = offsets.max() / MOST_CELLS or 1.0
    while True:
        indices = (offsets // side).astype(int)
        flat = np.ravel_multi_index(tuple(indices.T), indices.max(axis=0) + 1)
        cells, numbers = np.unique(flat, return_inverse=True)
        if len(cells) <= MOST_CELLS:
            return numbers
        side *= max(_GROWTH, (len(cells) / MOST_CELLS) ** (1 / points.shape[1]))


def _means(seen: Comparison, weights: np.ndarray) -> list[scipy.sparse.sparray]:
    """For each component, the matrix that takes weighted means over its cells."""
    matrices = []
    for component in np.unique(seen.component[weights > 0]):
        (own,) = np.nonzero((seen.component == component) & (weights > 0))
        cell = _cell_numbers(seen.coordinates[own])
        shares = weights[own] / np.bincount(cell, weights[own])[cell]
        shape = cell.max() + 1, len(weights)
        matrices.append(scipy.sparse.csr_array((shares, (cell, own)), shape))
    return matrices


def _groups(seen: Comparison, means: list[scipy.sparse.sparray], first: int) -> list[Group]:
    variances = np.ones(len(seen.observed))
    if seen.deviation is not None:
        variances = (seen.deviation / seen.speed) ** 2
    places = [mean @ seen.coordinates for mean in means]
    squares = [(mean @ seen.observed / seen.speed) ** 2 for mean in means]
    groups, largest = [], min(seen.max_correlated_error / seen.speed, 1.0)
    for mean, own in zip(means, places, strict=True):
        speed_squared = sum(
            square[KDTree(other).query(own, np.arange(min(_AROUND, len(other))) + 1)[1]].mean(
                axis=1
            )
            for other, square in zip(places, squares, strict=True)
        )
        squared, rows = mean.power(2), slice(first, first + len(own))
        proportional = squared.sum(axis=1) * speed_squared
        groups.append(Group(rows, own, squared @ variances, proportional, largest))
        first = rows.stop
    return groups
