"""The distinct cases among the rows of velocity data."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from rheoexport.training.data.bed import NEAR_BED
from rheoexport.training.data.holes import along_hole, members, varying
from rheoexport.training.data.records import VelocityData, stack
from rheoexport.training.problems.grid import Grid
from rheoexport.training.problems.solver import Curve

_UNSEEN_SHARE = (1e-3, 0.1)  # bounds on the share of a profile's deformation that noise hides


class Cases:
    """A case is one flow to solve: a hole, or else the rows of one forcing and parameters.

    `parameters` has a row for each case or, if they vary `by_depth`, for each cell of each case.
    `sampling` takes the flattened nodal velocities of all cases to what the rows measure.
    """

    def __init__(self, data: VelocityData) -> None:
        self._data = data
        holes = {} if data.hole is None else {"hole": data.hole}
        keys = stack(holes or {**data.forcing, **data.parameters}, len(data))
        _, first, case = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.of_row = case.ravel()
        self.grid = Grid(data.problem, {name: x[first] for name, x in data.forcing.items()})
        rows = np.arange(len(data))
        self._sum = scipy.sparse.csr_array((np.ones(len(data)), (self.of_row, rows)))
        self.by_depth = bool(holes and varying(self.of_row, data.parameters))
        if self.by_depth:
            self.parameters = self._along(self.grid.centres).reshape(-1, len(data.parameters))
        else:
            self.parameters = stack(data.parameters, len(data))[first]
        self.sampling = self._sampling()
        self._spanned = self._cells_spanned()

    def _along(self, fractions: np.ndarray) -> np.ndarray:
        """The parameters by case, by these `fractions` of its thickness, and by name."""
        data, height = self._data, self._data.relative_y
        profiles = [
            [along_hole(n, height[rows], x[rows], fractions) for n, x in data.parameters.items()]
            for rows in members(self.of_row)
        ]
        return np.array(profiles).transpose(0, 2, 1)

    def _sampling(self) -> scipy.sparse.csr_array:
        data, case = self._data, self.of_row
        if data.tilt_rate is not None:  # each hole keeps its own sign convention
            agreement = self._sum @ (data.tilt_rate * data.forcing["slope"])
            signs = np.where(agreement < 0, -1.0, 1.0)[case, None]
            gradient = self.grid.smooth_sampling(case, data.y, gradient=True)
            return scipy.sparse.csr_array(gradient.multiply(signs))
        if self.by_depth:  # a warm base bends the profile too sharply for straight pieces
            return self.grid.smooth_sampling(case, data.y, gradient=False)
        return self.grid.sampling(case, data.y)

    def _cells_spanned(self) -> np.ndarray:
        """By case and cell. Only a speed over a bed at rest says anything of ice below its row."""
        data, grid = self._data, self.grid
        if not data.problem.sliding and data.tilt_rate is None:
            return np.ones((grid.cases, grid.cells), dtype=bool)
        low, high = self.extent(data.relative_y)
        low = np.where(low > NEAR_BED, low - 1 / grid.cells, 0)
        high = high + max(NEAR_BED, 1 / grid.cells)
        return np.asarray((grid.centres >= low[:, None]) & (grid.centres <= high[:, None]))

    def extent(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest of the rows' `values` in each case."""
        low, high = np.full(self.grid.cases, np.inf), np.full(self.grid.cases, -np.inf)
        np.minimum.at(low, self.of_row, values)
        np.maximum.at(high, self.of_row, values)
        return low, high

    def curve(self, law: Callable[[np.ndarray], Curve]) -> Curve:
        """What a solver takes, from a `law` that gives the curve for rows of parameters."""
        by_row = law(self.parameters)

        def by_cell(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            log_psi, slope = by_row(rates.reshape(-1, 1))
            return log_psi.reshape(rates.shape), slope.reshape(rates.shape)

        return by_cell if self.by_depth else by_row

    def seen(self, rates: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The strain rates, and the rows of parameters, that data with this `noise` respond to.

        That leaves out the cells beyond the rows, and the slowest ones, whose share of a case's
        deformation is lost in the relative noise. The `rates` are by case and cell.
        """
        spanned = np.where(self._spanned, rates, 0.0)
        ordered = np.sort(spanned, axis=1)
        share = ordered.cumsum(axis=1) / ordered.sum(axis=1, keepdims=True)
        least = np.where(share >= np.clip(noise, *_UNSEEN_SHARE), ordered, np.inf).min(axis=1)
        cells = spanned >= least[:, None]
        if not self.by_depth:
            return rates[cells], self.parameters
        at_nodes = self._along(np.linspace(0, 1, self.grid.nodes))
        within = self.parameters[cells.ravel()]
        return rates[cells], np.vstack([at_nodes[:, :-1][cells], within, at_nodes[:, 1:][cells]])

    def means(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each row, the weighted mean of each column over that row's case."""
        total = self._sum @ weights[:, None] + 1e-300  # a resample may leave a case no weight
        return np.asarray((self._sum @ (weights[:, None] * columns) / total)[self.of_row])
