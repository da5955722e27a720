"""Bounds on an expression over boxes of its inputs, by interval and affine arithmetic.

Intervals alone show that a sum or a product of positive terms is positive, on a box of any size.
They cannot see terms cancel, as a network's do. Affine forms can, and their error falls with the
square of a box's size. So each node gets both, and the tighter bound counts. Rounding is not
allowed for.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from rheoexport.graph.expr import Expr, translate

Condition: TypeAlias = tuple[Expr, ...]
"""The a and b of a ``select``, which asks whether a < b."""

OPEN = -1
"""Stands for a condition that is neither true (1) nor false (0) all over a box."""

_TINY = 1e-300  # the lower bound of a positive number that would underflow to zero
_TANH_BEND = math.atanh(3**-0.5)  # where tanh is most curved


class Enclosure(NamedTuple):
    """For each box: low ≤ f ≤ high, and |f − centre − Σ slopes tᵢ| ≤ Σ errors.

    Each tᵢ runs from −1 to 1 along one side of the box. `slopes` and `errors` have a row for each
    side. An error is listed under the sides that caused it, which says where to split a box.
    """

    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray

    @property
    def spreads(self) -> np.ndarray:
        """How much each side adds to the half-width of the affine form."""
        return np.asarray(np.abs(self.slopes) + self.errors)


class Enclosed(NamedTuple):
    """The `roots`, the truth of each condition, and which boxes contradict what was assumed."""

    roots: list[Enclosure]
    truths: dict[Condition, np.ndarray]
    impossible: np.ndarray


def enclose(
    roots: Sequence[Expr],
    names: Sequence[str],
    low: np.ndarray,
    high: np.ndarray,
    assumed: Mapping[Condition, np.ndarray],
) -> Enclosed:
    """Bound some expressions on many boxes at once.

    Args:
        roots: the expressions.
        names: of their inputs.
        low, high: the corners of the boxes, with a row for each input and a column for each box.
        assumed: for some conditions, 1, 0 or `OPEN` in each box. The bounds then hold on the
            part of the box where the conditions are as assumed.
    """
    truths, impossible = dict[Condition, np.ndarray](), np.zeros(low.shape[1], dtype=bool)
    sides, none = np.eye(len(names))[..., None], np.zeros((len(names), 1))

    def rule(node: Expr, args: list[Enclosure]) -> Enclosure:
        if node.op == "const":
            value = np.array([node.value])
            return Enclosure(value, value, value, none, none)
        if node.op == "input":
            k = names.index(node.name)
            half = (high[k] - low[k]) / 2
            return Enclosure(low[k], high[k], low[k] + half, sides[k] * half, none)
        if node.op == "linear":
            return _linear(node.weights, args, node.value)
        if node.op == "select":
            gap, condition = _linear((1.0, -1.0), args[:2], 0.0), node.args[:2]
            found = np.where(gap.high < 0, 1, np.where(gap.low >= 0, 0, OPEN))
            given = assumed.get(condition, OPEN)
            impossible[:] |= (found + given == 1) & (found * given == 0)
            truths[condition] = np.broadcast_to(np.maximum(found, given), impossible.shape)
            return _select(truths[condition], gap, args[2], args[3])
        if node.op == "mul" and node.args[0] is node.args[1]:
            return _power(args[0], 2.0)
        if node.op == "pow" and node.args[1].op == "const":
            return _power(args[0], node.args[1].value)
        return _RULES[node.op](*args)

    with np.errstate(all="ignore"):
        return Enclosed(translate(roots, rule), truths, impossible)


def _tightest(
    low: np.ndarray, high: np.ndarray, centre: np.ndarray, slopes: np.ndarray, errors: np.ndarray
) -> Enclosure:
    """An affine form that is no number, or too wide to be computed well, bounds nothing."""
    radius = (np.abs(slopes) + errors).sum(axis=0) * (1 + 1e-12)
    low = np.fmax(np.fmax(low, centre - radius), -np.inf)
    high = np.fmin(np.fmin(high, centre + radius), np.inf)
    return Enclosure(low, high, centre, slopes, errors)


def _shares(x: Enclosure) -> np.ndarray:
    spreads = x.spreads + _TINY
    return np.asarray(spreads / spreads.sum(axis=0))


def _linear(weights: Sequence[float], args: Sequence[Enclosure], bias: float) -> Enclosure:
    low = high = centre = np.array([bias])
    slopes = errors = np.zeros((1, 1))
    for weight, x in zip(weights, args, strict=True):
        least, most = (x.low, x.high) if weight > 0 else (x.high, x.low)
        least = weight * least
        low = low + (np.where(x.low > 0, least.clip(_TINY), least) if weight > 0 else least)
        high, centre = high + weight * most, centre + weight * x.centre
        slopes, errors = slopes + weight * x.slopes, errors + abs(weight) * x.errors
    return _tightest(low, high, centre, slopes, errors)


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    ends = [np.where((x == 0) | (y == 0), 0.0, x * y) for x in a[:2] for y in b[:2]]
    low, high = reduce(np.minimum, ends), reduce(np.maximum, ends)
    of_a, of_b = a.spreads, b.spreads
    errors = np.abs(a.centre) * b.errors + np.abs(b.centre) * a.errors
    errors = errors + (of_a * of_b.sum(axis=0) + of_b * of_a.sum(axis=0)) / 2
    slopes = a.centre * b.slopes + b.centre * a.slopes
    low = np.where((a.low > 0) & (b.low > 0), low.clip(_TINY, 1 / _TINY), low)
    return _tightest(low, high, a.centre * b.centre, slopes, errors)


def _through(
    x: Enclosure,
    function: Callable[[np.ndarray], np.ndarray],
    curvature: Callable[[np.ndarray], np.ndarray],
    turning: Sequence[float] = (),
) -> Enclosure:
    """A function of x is its chord from x.low to x.high, less f″ (x − low) (high − x) / 2.

    Args:
        x: the argument.
        function, curvature: f and f″.
        turning: where either of them has a maximum or a minimum.
    """
    # Adding zero turns −0.0 into 0.0, whose reciprocal has the right sign.
    places = [x.low + 0.0, x.high, *(np.clip(place, x.low, x.high) for place in turning)]
    values, bends = ([f(place) for place in places] for f in (function, curvature))
    low, high, width = reduce(np.minimum, values), reduce(np.maximum, values), x.high - x.low
    chord = np.where(width > 0, (values[1] - values[0]) / width, 0.0)
    below = np.fmin(reduce(np.maximum, bends).clip(0) * width**2 / 8, high - low)
    above = np.fmin((-reduce(np.minimum, bends)).clip(0) * width**2 / 8, high - low)
    centre = values[0] + chord * (x.centre - x.low) + (above - below) / 2
    errors = np.abs(chord) * x.errors + (above + below) / 2 * _shares(x)
    found = _tightest(low, high, centre, chord * x.slopes, errors)
    return found._replace(low=np.fmax(low, -np.inf), high=np.fmin(high, np.inf))


def _exp(x: Enclosure) -> Enclosure:
    found = _through(x, np.exp, np.exp)
    return found._replace(low=found.low.clip(_TINY, 1 / _TINY), high=found.high.clip(_TINY))


def _not_negative(x: Enclosure) -> Enclosure:
    """The part of an argument for which a root or a logarithm is a number."""
    return x._replace(low=x.low.clip(0.0), high=x.high.clip(0.0))


def _log(x: Enclosure) -> Enclosure:
    return _through(_not_negative(x), np.log, lambda y: -(y**-2.0))


def _tanh(x: Enclosure) -> Enclosure:
    def curvature(y: np.ndarray) -> np.ndarray:
        return np.asarray(-2 * np.tanh(y) / np.cosh(y) ** 2)

    return _through(x, np.tanh, curvature, (-_TANH_BEND, _TANH_BEND))


def _power(x: Enclosure, p: float) -> Enclosure:
    x = x if p.is_integer() else _not_negative(x)
    found = _through(x, lambda y: y**p, lambda y: p * (p - 1) * y ** (p - 2), (0.0,))
    low = np.where(x.low > 0, found.low.clip(_TINY, 1 / _TINY), found.low)
    pole = (p < 0) & (x.low < 0) & (x.high >= 0)
    return found._replace(
        low=np.where(pole, -np.inf, low),
        high=np.where(pole, np.inf, np.maximum(found.high, low)),
        centre=np.where(pole, np.nan, found.centre),
    )


def _select(truth: np.ndarray, gap: Enclosure, yes: Enclosure, no: Enclosure) -> Enclosure:
    """Where the condition is open, the result lies within half their difference of their mean."""
    if (truth == 1).all() or (truth == 0).all():
        return yes if truth.all() else no
    mean, apart = (_linear((0.5, weight), (yes, no), 0.0) for weight in (0.5, -0.5))
    either = _tightest(
        np.minimum(yes.low, no.low),
        np.maximum(yes.high, no.high),
        mean.centre,
        mean.slopes,
        mean.errors + np.maximum(-apart.low, apart.high) * _shares(gap),
    )
    parts = zip(yes, no, either, strict=True)
    return Enclosure(*(np.where(truth == 1, a, np.where(truth == 0, b, c)) for a, b, c in parts))


_RULES: dict[str, Callable[..., Enclosure]] = {
    "mul": _product,
    "div": lambda a, b: _product(a, _power(b, -1.0)),
    "pow": lambda a, b: _exp(_product(b, _log(a))),
    "exp": _exp,
    "log": _log,
    "sqrt": lambda x: _power(x, 0.5),
    "tanh": _tanh,
}
