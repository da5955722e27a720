"""The random effects of studies, samples and loadings.

Each group's law is the common one times exp(b + g(x)). Its offset b is normal, and its smooth
error g is a Gaussian process over the quantity that was set and the parameters, with a
correlation length of its own along each.
"""

from collections.abc import Sequence

import numpy as np

from rheoexport.training.data.holes import members
from rheoexport.training.sources.noise import Covariance, Effect, Size, Sizes, smooth_effect
from rheoexport.training.sources.rows import Rows

_KNOTS = 40  # of one group's smooth error, which varies over no less than a tenth of the data


class Groups:
    """`offsets` and `smooth_errors` have designs for residuals that follow the factor one to one.

    Args:
        rows: those of each source. Rows with one label share their offset across sources.
        in_rate: whether the factor is on the strain rate, or else on the stress.
        spread: the standard deviation of the offsets, if the user knows it.
    """

    def __init__(self, rows: Sequence[Rows], in_rate: bool, spread: float | None = None) -> None:
        self.in_rate, self.spread = in_rate, spread
        self.sizes: dict[str, tuple[Size, Size]] = {}
        """For each way of grouping, the size of the offsets and that of the smooth errors."""
        self.offsets: list[Effect] = []
        self.smooth_errors: list[Effect] = []
        for name in dict.fromkeys(name for each in rows for name in each.groups):
            self._add(name, rows)

    def _add(self, name: str, rows: Sequence[Rows]) -> None:
        offset = Size(f"{name}: offset", 0.1, 1e-4, 10.0)
        offset = Size.given(offset.name, self.spread) if self.spread else offset
        smooth = Size(f"{name}: smooth error", 0.01, 1e-5, 10.0)
        length = Size(f"{name}: length of the smooth error", 0.5, 0.1, 3.0, 0.7)
        self.sizes[name], first = (offset, smooth), 0
        by_label: dict[str, list[np.ndarray]] = {}
        for number, each in enumerate(rows, 1):
            axes = range(each.places.shape[1] if each.places.shape[1] > 1 else 0)
            factors = tuple(Size(f"{length.name}, {number}.{k}", 1.0, 0.2, 5.0, 0.7) for k in axes)
            for own in members(each.groups[name]) if name in each.groups else ():
                label = str(each.groups[name][own[0]])
                prior = Covariance(each.places[own], smooth, length, factors=factors)
                by_label.setdefault(label, []).append(first + own)
                self.smooth_errors.append(smooth_effect(first + own, prior, _KNOTS, label))
            first += len(each)
        for label, parts in by_label.items():
            own, prior = np.concatenate(parts), Covariance.of_a_number(offset)
            self.offsets.append(Effect(own, np.ones((len(own), 1)), prior, label))

    def __bool__(self) -> bool:
        return bool(self.sizes)

    def effects(self, gains: np.ndarray) -> list[Effect]:
        """All of them, for residuals that follow the log of the factor with these `gains`."""
        return [effect.scaled(gains) for effect in (*self.offsets, *self.smooth_errors)]

    def log_factors(self, effects: list[Effect], sizes: Sizes, pull: np.ndarray) -> np.ndarray:
        """In each row, the posterior mean of b + g, summed over the ways of grouping.

        Args:
            effects: those of the linearised problem.
            sizes: its hyperparameters.
            pull: its C⁻¹ residuals.
        """
        own = {effect.covariance: effect for effect in (*self.offsets, *self.smooth_errors)}
        factors = np.zeros(len(pull))
        for effect in (x for x in effects if x.covariance in own):
            factors[effect.rows] += own[effect.covariance].times(effect.mean(sizes, pull))
        return factors
