"""One simulation's observations, averaged over square cells, and the errors of those means.

The averaging lets correlated errors fit in a small dense matrix. Speeds are over the simulation's
rms speed.
"""

import numpy as np
import scipy.sparse

from rheoexport.neighbours import tree_of
from rheoexport.training.data.holes import members
from rheoexport.training.sources.blocks import Block
from rheoexport.training.sources.noise import NOISE_FLOOR, Covariance, Effect, Size, Variance
from rheoexport.training.sources.simulation.comparison import Comparison

MOST_CELLS = 800
"""For each component of a simulation: more than a field has knots."""
_NEIGHBOURS = 8  # cells, through which a plane gives the gradient
_AROUND = 5  # cells, whose rms speed scales an error: a blunder in one is not a slow place
_GROWTH = 1.05  # of the cells' side, until there are few enough
_FIRST = 0.05  # errors start large, so that the first steps follow only the flow's broad shape


class Cells:
    """`mean` is the matrix from the observations to the cells, and `cell_of` gives each one's cell.

    Args:
        seen: the observations.
        name: of the simulation.
        first: the index of its first cell among those of all simulations.
    """

    def __init__(self, seen: Comparison, name: str, first: int) -> None:
        self._seen, self._name = seen, name
        self.cell_of, count = np.zeros(len(seen.observed), dtype=int), 0
        for own in members(seen.component):
            self.cell_of[own] = count + _cell_numbers(seen.coordinates[own])
            count = self.cell_of.max() + 1
        weights = np.ones(len(seen.observed)) if seen.deviation is None else seen.deviation**-2.0
        shares = weights / np.bincount(self.cell_of, weights)[self.cell_of]
        self.mean = scipy.sparse.csr_array((shares, (self.cell_of, np.arange(len(shares)))))
        self.places = self.mean @ seen.coordinates
        self.observed = self.mean @ seen.observed / seen.speed
        self.component = np.round(self.mean @ seen.component).astype(int)
        self.rows = first + np.arange(count)

    def variances(self) -> list[Variance]:
        """Errors that are at least as large as stated, and errors in proportion to the speed."""
        seen, squared = self._seen, self.mean.power(2)
        if seen.deviation is None:
            size = Size(f"{self._name}: scatter", 0.01, 1e-4, 10.0, first=_FIRST)
            independent = squared.sum(axis=1)
        else:
            size = Size(f"{self._name}: scatter over the stated", 1.0, 1.0, 1e3)
            independent = squared @ (seen.deviation / seen.speed) ** 2
        speed_squared = np.zeros(len(self.rows))
        for own in members(self.component):
            count = np.arange(min(_AROUND, len(own))) + 1
            nearest = tree_of(self.places[own]).query(self.places, count)[1]
            speed_squared += np.mean(self.observed[own][nearest] ** 2, axis=1)
        relative = Size(f"{self._name}: relative scatter", 0.003, 1e-4, 10.0, first=_FIRST)
        return [
            Variance(self.rows, NOISE_FLOOR**2),
            Variance(self.rows, independent, (size,)),
            Variance(self.rows, squared.sum(axis=1) * speed_squared, (relative,)),
        ]

    def correlated_errors(self) -> list[Effect]:
        """A smooth error of each component, which may be that of the data or of the model."""
        extent = float(np.linalg.norm(np.ptp(self.places, axis=0))) or 1.0
        most = min(self._seen.max_correlated_error / self._seen.speed, 1.0)
        name, least = f"{self._name}: correlated error", min(1e-4, most)
        size = Size(name, 0.003, least, most, first=_FIRST, high_is_assumed=most < 1)
        length = Size(f"{name}'s length", extent / 20, extent / 1000, extent / 2, 1.5)
        return [
            Effect(self.rows[own], np.ones(len(own)), Covariance(self.places[own], size, length))
            for own in members(self.component)
        ]

    def log_rates(self, block: Block) -> np.ndarray | None:
        """At a field's knots, the log of the observed velocity's gradient; None if it has none."""
        squares = np.zeros(len(block.knots))
        for own in (x for x in members(self.component) if len(x) >= _NEIGHBOURS):
            places = self.places[own][:, block.axes]
            nearest = tree_of(places).query(block.knots, _NEIGHBOURS)[1]
            offsets = places[nearest] - places[nearest].mean(axis=1, keepdims=True)
            slopes = np.linalg.pinv(offsets) @ self.observed[own][nearest, None]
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
