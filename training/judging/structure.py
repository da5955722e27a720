"""Split residuals into scatter and a systematic part.

An analysis of variance finds patterns that span many rows. A cosine series along each curve finds
those that change within a few rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.special import fdtrc

from rheoexport.training.judging.partitions import Partition, partitions, runs
from rheoexport.training.objectives.rows import Rows

_FALSE_ALARM = 0.01  # the chance that pure scatter shows a pattern, by each of the two ways
_HINT = 0.02  # the same chance for one pattern: too weak to report, enough to widen the limits
_MOST_ALIKE = 0.9  # a higher correlation of neighbours is better measured by the partitions
_PLAIN_ENOUGH = 0.5  # the plainest pattern that holds this share of the variance is the one named


@dataclass(frozen=True)
class Pattern:
    """The variance that the cells of a `partition` explain beyond what chance would."""

    partition: Partition
    variance: float
    chance: float
    inflation: float
    """How much more a cell's mean varies than it would if the rows were independent."""


@dataclass(frozen=True)
class Structure:
    """`total`, `systematic` and `scatter` are rms residuals. `pattern` is None if there is none.

    `inflation` is the factor on variances that allows for correlated residuals.
    """

    total: float
    systematic: float
    pattern: Pattern | None
    inflation: float

    @property
    def scatter(self) -> float:
        return float(np.sqrt(max(self.total**2 - self.systematic**2, 0.0)))


def structure_of(residuals: np.ndarray, rows: Rows) -> Structure:
    patterns = [_pattern(residuals, partition) for partition in partitions(rows)]
    real = [each for each in patterns if each.chance < _FALSE_ALARM / len(patterns)]
    if patterns and len(rows.positions) == 1 and runs(rows).max() + 1 < len(rows):
        finest = max((each.partition for each in patterns), key=lambda each: each.cell.max())
        patterns.append(_along_curves(residuals, rows, finest))
        real += patterns[-1:] * (patterns[-1].chance < _FALSE_ALARM)
    variance = max((each.variance for each in real), default=0.0)
    return Structure(
        total=float(np.sqrt(np.mean(residuals**2))),
        systematic=float(np.sqrt(variance)),
        pattern=next((each for each in real if each.variance >= _PLAIN_ENOUGH * variance), None),
        inflation=max([1.0, *(each.inflation for each in patterns if each.chance < _HINT)]),
    )


def _pattern(residuals: np.ndarray, partition: Partition) -> Pattern:
    sizes = np.bincount(partition.cell)
    means, rows, cells = np.bincount(partition.cell, residuals) / sizes, len(residuals), len(sizes)
    total = np.mean(residuals**2) + 1e-300
    between = sizes @ means**2 / cells
    within = np.sum((residuals - means[partition.cell]) ** 2) / (rows - cells) + 1e-12 * total
    chance = float(fdtrc(cells, rows - cells, between / within))
    return Pattern(partition, max(float(total - within), 0.0), chance, float(between / total))


def _along_curves(residuals: np.ndarray, rows: Rows, finest: Partition) -> Pattern:
    """The slower half of each curve's cosine series against the faster half, which is scatter.

    The `finest` cells say where the pattern lies.
    """
    run = runs(rows)
    ordered = residuals[np.lexsort((rows.positions[0].values, run))]
    series = [dct(x, norm="ortho") for x in np.split(ordered, np.bincount(run).cumsum()[:-1])]
    slow = np.concatenate([x[: (len(x) + 1) // 2] for x in series])
    fast = np.concatenate([x[(len(x) + 1) // 2 :] for x in series])
    total = np.mean(residuals**2) + 1e-300
    scatter = np.mean(fast**2) + 1e-12 * total
    chance = float(fdtrc(len(slow), len(fast), np.mean(slow**2) / scatter))
    alike = float(np.clip(np.mean(ordered[1:] * ordered[:-1]) / total, 0, _MOST_ALIKE))
    return Pattern(finest, max(float(total - scatter), 0.0), chance, (1 + alike) / (1 - alike))
