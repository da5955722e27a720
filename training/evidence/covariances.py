"""The covariances of the errors and of the unknowns, and the sizes and lengths that set them.

Those sizes and lengths are found from the data. Their logarithms form one vector, `sizes`.
"""

import copy
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm, expm_frechet
from scipy.spatial.distance import cdist

from rheoexport.training.evidence.cells import Cells, Group
from rheoexport.training.objectives.simulation.blocks import Block

_LEAST_ERROR = 1e-3  # of the rms speed, in a cell: no solver or mesh is better
_JITTER = 1e-6  # of a variance: keeps a long correlation's matrix regular
_VAGUE_SIZE, _VAGUE_LENGTH = 2.0, 1.5  # deviations of the logarithms, so factors of 7 and 4.5
# Softness lies in streaks along the flow. A prior that could not know so would blame them on n.
_STRETCHES = np.array([[[-1.0, 0.0], [0.0, 1.0]], [[0.0, -1.0], [-1.0, 0.0]]])
_VAGUE_STRETCH = 1.0  # of the log of the longest length over the shortest
_NUMBER_SIZE = 2.0  # of an unknown number's logarithm, unless it is given
_LEVEL_SIZE = 1.0  # of the logarithm of a factor on a whole field
_MIMICKED = 0.02  # what is left of that factor's effect, if the law can do the same


@dataclass(frozen=True, eq=False)
class Covariance:
    """`fixed` + a Matérn 3/2 matrix + independent variances, for some `rows` of a vector.

    `size`, `length`, `stretch` and the keys of `independent` are indices into `sizes`. In a plane,
    the two of `stretch` lengthen the correlation along the axes and along their diagonals.
    """

    rows: slice
    places: np.ndarray
    size: int
    length: int
    fixed: np.ndarray | float = 0.0
    independent: dict[int, np.ndarray] = field(default_factory=dict)
    stretch: tuple[int, ...] = ()

    def _log_metric(self, sizes: np.ndarray) -> np.ndarray:
        shares = sizes[list(self.stretch)] if self.stretch else np.zeros(2)
        return np.asarray(np.tensordot(shares, _STRETCHES, 1))

    def _matern(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """It, which is (1 + r) decay, and then r and the decay."""
        places = np.sqrt(3) / np.exp(sizes[self.length]) * self.places
        if self.stretch:
            places = places @ expm(self._log_metric(sizes) / 2)
        r = cdist(places, places)
        decay = np.exp(2 * sizes[self.size] - r.clip(max=50))  # denormal numbers are slow
        return (1 + r + _JITTER * np.eye(len(r))) * decay, r, decay

    def matrix(self, sizes: np.ndarray) -> np.ndarray:
        matrix = self._matern(sizes)[0] + self.fixed
        for index, variances in self.independent.items():
            matrix[np.diag_indices_from(matrix)] += np.exp(2 * sizes[index]) * variances
        return np.asarray(matrix)

    def derivatives(self, sizes: np.ndarray) -> dict[int, np.ndarray]:
        """Of the `matrix`, by each of the `sizes` that it depends on."""
        matern, r, decay = self._matern(sizes)
        found = {i: np.diag(2 * np.exp(2 * sizes[i]) * x) for i, x in self.independent.items()}
        for index, way in zip(self.stretch, _STRETCHES, strict=False):
            by_metric = expm_frechet(self._log_metric(sizes), way, compute_expm=False)
            offsets = self.places[:, None] - self.places
            by_square = 3 / np.exp(2 * sizes[self.length]) * (offsets @ by_metric * offsets).sum(-1)
            found[index] = -decay / 2 * by_square
        return found | {self.size: 2 * matern, self.length: r * r * decay}


class Covariances:
    """Of the `errors` of each group of cells, and of the logs of each of the `unknowns`.

    The errors of a simulation have three parts: independent ones, at least as large as stated;
    independent ones in proportion to the speed; and correlated ones. The `sizes` start at `first`,
    have a vague normal prior of `usual` and `vagueness`, and stay between `low` and `high`.

    Args:
        jacobian: of the residuals, by the weights and then the logs.
    """

    def __init__(self, cells: Cells, blocks: list[Block], jacobian: np.ndarray) -> None:
        self._table: list[list[float]] = []
        self.errors = [each for groups in cells.groups for each in self._errors(groups, cells)]
        by_weight, by_log = np.hsplit(jacobian, [-blocks[-1].columns.stop])
        self.unknowns = [self._unknown(x, by_weight, by_log[:, x.columns]) for x in blocks]
        self.first, self.usual, self.low, self.high, self.vagueness = np.array(self._table).T

    def _add(
        self, usual: float, low: float, high: float, vagueness: float, first: float | None = None
    ) -> int:
        centres = np.clip([first or usual, usual], low, high)
        self._table.append([*np.log([*centres, low, high]), vagueness])
        return len(self._table) - 1

    def _given(self, value: float) -> int:
        return self._add(value, value, value, _VAGUE_SIZE)

    def _errors(self, groups: list[Group], cells: Cells) -> list[Covariance]:
        """The errors start large, so that the first steps follow only the flow's broad shape."""
        extent = float(np.linalg.norm(np.ptp(groups[0].places, axis=0))) or 1.0
        if cells.stated:
            independent = self._add(1.0, 1.0, 1e3, _VAGUE_SIZE)
        else:
            independent = self._add(0.01, 1e-4, 10.0, _VAGUE_SIZE, first=0.05)
        proportional = self._add(0.003, 1e-4, 10.0, _VAGUE_SIZE, first=0.05)
        largest = groups[0].largest_correlated
        size = self._add(0.003, min(1e-4, largest), largest, _VAGUE_SIZE, first=0.05)
        length = self._add(extent / 20, extent / 1000, extent / 2, _VAGUE_LENGTH)
        return [
            Covariance(
                group.rows,
                group.places,
                size,
                length,
                _LEAST_ERROR**2 * np.eye(len(group.places)),
                {independent: group.independent, proportional: group.proportional},
            )
            for group in groups
        ]

    def _unknown(self, block: Block, by_weight: np.ndarray, by_log: np.ndarray) -> Covariance:
        """A field may also be off by one factor all over, unless that is the law's to say."""
        size, length = block.unknown.given_size, block.unknown.given_length
        if not block.unknown.is_field:
            return Covariance(
                block.columns, block.knots, self._given(size or _NUMBER_SIZE), self._given(1.0)
            )
        uniform = by_log.sum(axis=1)
        left = uniform - by_weight @ np.linalg.lstsq(by_weight, uniform, rcond=None)[0]
        has_level = size is None and np.linalg.norm(left) > _MIMICKED * np.linalg.norm(uniform)
        in_a_plane = length is None and len(block.axes) == 2
        lengths = block.extent / 5, block.spacing, 2 * block.extent
        return Covariance(
            block.columns,
            block.knots,
            self._given(size) if size else self._add(0.3, 1e-3, 5.0, _VAGUE_SIZE),
            self._given(length) if length else self._add(*lengths, _VAGUE_LENGTH),
            has_level * _LEVEL_SIZE**2,
            stretch=tuple(
                self._add(1.0, 0.02, 50.0, _VAGUE_STRETCH) for _ in range(2 * in_a_plane)
            ),
        )

    def at_a_bound(self, sizes: np.ndarray) -> bool:
        """Whether the correlated errors are as large as the user allows."""
        return any(sizes[x.size] >= self.high[x.size] < 0 for x in self.errors)

    def unbounded(self) -> "Covariances":
        """With correlated errors up to the rms speed."""
        other = copy.copy(self)
        other.high = self.high.copy()
        other.high[[x.size for x in self.errors]] = 0
        return other

    def cost(self, sizes: np.ndarray) -> float:
        """−2 log of the prior of the `sizes`."""
        return float(np.sum(((sizes - self.usual) / self.vagueness) ** 2))
