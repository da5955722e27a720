"""The 95 % intervals of a law's named constants.

Each form of the posterior that has a constant gives it a Gaussian, and the interval is that of
their mixture. A formula's constants are often far from Gaussian: data that end before a plateau
bound its viscosity from one side only. So their intervals come from the profile likelihood. An
end is where χ², with all other constants fitted again, has risen by 1.96².
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import ndtr

from rheoexport.aliases import Operand
from rheoexport.format.forms import Form
from rheoexport.training.models.arrays import by_weight
from rheoexport.training.models.constants import Definition
from rheoexport.training.models.local import LocalProblem
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.uncertainty import NORMAL_95

_TAIL = 0.025
_STIFFNESS = 200.0  # of the constraint that holds a constant, over that of the data
_OPEN = math.log(1e4)  # a positive constant that may change by so large a factor has no bound
_CLOSE = 0.02  # in the distance of an end from the fit, relative to the one that is sought
_HUGE = 1e9  # a residual that stands for one which is not finite
_MOST_POINTS = 12  # on each side


def gaussians(name: str, forms: Sequence[Form]) -> np.ndarray:
    """The probability, the mean and the deviation of a constant, in each form that has it."""
    parts = []
    for form in (x for x in forms if name in x.constants):
        own = Definition(form.constants[name])
        deviation = float(np.linalg.norm(by_weight(own.at, form.weights) @ form.spread))
        parts.append((form.probability, float(own.at(form.weights)), deviation))
    return np.array([x for x in parts if np.isfinite(x).all()]).reshape(-1, 3)


def of_mixture(parts: np.ndarray) -> tuple[float, float]:
    """The central 95 % of some `gaussians`."""
    shares, means, deviations = parts.T
    deviations = deviations.clip(min=1e-12 * deviations.max())

    def excess(x: float, share: float) -> float:
        return float(shares @ ndtr((x - means) / deviations) / shares.sum() - share)

    ends, exact = (
        (np.min(means - 4 * deviations), np.max(means + 4 * deviations)),
        1e-6 * deviations[0],
    )
    low, high = (brentq(excess, *ends, args=(x,), xtol=exact) for x in (_TAIL, 1 - _TAIL))
    return min(low, means[0]), max(high, means[0])


class Profiler:
    """The profile of χ² along each constant of a fitted `law`, on its `local` problem."""

    def __init__(self, law: TrialLaw, local: LocalProblem) -> None:
        self._law, self._local, model = law, local, law.model
        self._here = law.log_psi(local.rates, local.parameters)
        prior = model.deviations(law.weights)
        self._weak = model.vague_deviations(law.weights)  # the default prior should set no end
        design = np.vstack([self._design(law.weights), np.diag(1 / prior)])
        self._spread = np.linalg.pinv(np.linalg.qr(design, "r"), 1e-30)
        self._least = self._minimum(law.weights, lambda w: 0.0)[0]

    def _design(self, weights: np.ndarray) -> np.ndarray:
        local = self._local
        slopes = self._law.model.sensitivities(weights, local.rates, local.parameters)
        return local.response(np.nan_to_num(slopes, posinf=0, neginf=0))

    def _residuals(self, weights: np.ndarray) -> np.ndarray:
        local = self._local
        change = self._law.at(weights).log_psi(local.rates, local.parameters) - self._here
        change = np.nan_to_num(change, nan=_OPEN).clip(-_OPEN, _OPEN)
        return np.r_[
            local.residuals + local.response(change[..., None])[:, 0], weights / self._weak
        ]

    def _minimum(
        self, start: np.ndarray, constraint: Callable[[np.ndarray], Operand]
    ) -> tuple[float, np.ndarray]:
        """The least χ² from a `start`, with one more residual, and the weights that have it."""

        def further(weights: np.ndarray) -> np.ndarray:
            return np.nan_to_num(np.asarray(constraint(weights)), nan=_HUGE).clip(-_HUGE, _HUGE)

        def jacobian(w: np.ndarray) -> np.ndarray:
            return np.vstack([self._design(w), np.diag(1 / self._weak), by_weight(further, w)])

        exact = _CLOSE / len(self._local.residuals)
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda w: np.r_[self._residuals(w), further(w)],
                start,
                jacobian,
                method="lm",
                x_scale=1.0,  # scaled by the Jacobian, a weight that has no effect takes wild steps
                ftol=exact / 10,
                max_nfev=60,
            )
        return 2 * found.cost, found.x

    def interval(self, constant: Definition, gaussian: tuple[float, float]) -> tuple[float, float]:
        """Where the formula is linear in its weights, this is the `gaussian` interval."""
        value = float(constant.at(self._law.weights))
        along = by_weight(constant.at, self._law.weights) @ self._spread
        way, deviation = self._spread @ along / (along @ along), float(np.linalg.norm(along))
        wanted = max(float(np.ptp(gaussian)) / (2 * deviation), NORMAL_95)
        low, high = (
            value + side * self._reach(constant, side, side * way, deviation, wanted)
            for side in (-1, 1)
        )
        return low, high

    def _reach(
        self, constant: Definition, side: int, way: np.ndarray, deviation: float, wanted: float
    ) -> float:
        """How far the constant moves to one `side` before χ² has risen by the square of `wanted`.

        Args:
            way: the change of the weights with that move, where all is linear.
            deviation: the constant's, in that case.
        """
        fitted, value = self._law.weights, float(constant.at(self._law.weights))
        limit = _OPEN if constant.logarithmic else 100 * wanted * deviation
        size = min(wanted * deviation, limit / 8)
        stiffness = side * _STIFFNESS / size

        def gap(target: float, weights: np.ndarray) -> np.ndarray:
            return stiffness * (constant.at(weights) - target)

        inner, outer = _Tried(0.0, 0.0, fitted), None
        for _ in range(_MOST_POINTS):
            slope = (inner.weights - fitted) / inner.size if inner.size else way
            start = inner.weights + slope * (size - inner.size)
            constraint = partial(gap, value + side * size)
            loss, weights = self._minimum(start, constraint)
            if not loss < self._least + (2 * wanted) ** 2:  # that start may be in another valley
                tried = self._minimum(inner.weights, constraint), (loss, weights)
                loss, weights = min(tried, key=lambda pair: pair[0])
            here = _Tried(size, math.sqrt(max(loss - self._least, 0.0)), weights)
            if abs(here.distance / wanted - 1) < _CLOSE:
                return size * wanted / here.distance
            inner, outer = (inner, here) if here.distance > wanted else (here, outer)
            if outer:
                share = (wanted - inner.distance) / (outer.distance - inner.distance)
                size = inner.size + min(max(share, 0.2), 0.97) * (outer.size - inner.size)
            elif size < limit:
                size = min(size * wanted / max(here.distance, wanted / 2.5), limit)
            else:
                break
        return outer.size if outer else math.inf


class _Tried(NamedTuple):
    """A move of a constant by `size`, the root of the rise of χ², and the best `weights` there."""

    size: float
    distance: float
    weights: np.ndarray
