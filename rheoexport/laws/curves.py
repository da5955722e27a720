"""The graph of any flow curve: log τ as an expression of log s, or log s as one of log τ.

The potential is a quadrature that is written out, with as few points as its accuracy needs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from rheoexport.errors import InputError
from rheoexport.graph.activations import larger, smaller
from rheoexport.graph.expr import (
    Expr,
    Scalar,
    clip,
    derivative,
    evaluate,
    lift,
    select,
    substitute,
    total,
    variable,
)
from rheoexport.graph.inverse import TOLERANCE, best_plane, solve, written_out
from rheoexport.graph.kinks import kinks
from rheoexport.graph.regularised import BELOW_RANGE, CurvePoint, regularised, unit_quadrature
from rheoexport.graph.sampling import Points, largest_difference, sample_points
from rheoexport.quantities import RATE, Ranges

ARGUMENT = "log argument"
"""The name of the curve's own input. No parameter's name can hold a space."""
_TARGET = "log target"
_POINTS = (8, 12, 16, 24, 32, 48)  # a power law needs the first, and a sharp bend the last
_GOOD_ENOUGH = 1e-7  # in stress: a solver cannot tell such a potential from an exact one
_BEYOND = 1e3  # the inverse is checked this factor above the range, and down to rest
_SAMPLES = 2000
# The inverse is made to hold over the first of these that a few Newton steps can cover. Each has
# factors on the ends of a positive parameter's range, and one on the highest strain rate.
_WIDENINGS = ((6.0, 1e10), (2.0, 1e6), (1.0, _BEYOND))
_FAILED = 1e-6  # an error in log s, at which the inverse gives NaN in place of a wrong stress
_STEEP = 10.0  # a slope of log s that sends a Newton step well back from a peak
_SCANNED = np.arange(-100.0, 150.0, 0.5)  # log τ, from which the search for a stress starts
_OPEN_POINTS = 24  # enough for a bend as sharp as that of any named formula
_OPEN_STEPS, _OPEN_STEP = 14, 3.0  # of Newton's method, and the longest in log τ

Graph = tuple[dict[str, Expr], float]
"""The five outputs, and the largest relative error of the stress that the potential gives."""


def from_stress(log_stress: Expr, ranges: Ranges) -> Graph:
    """The graph of τ(s).

    Args:
        log_stress: as an expression of `ARGUMENT`, which is log s, and the parameters.
        ranges: where the law holds.
    """
    samples, curve = _samples(ranges), _curve(log_stress)
    area = _area(log_stress, _kinks(log_stress, samples.pop(_TARGET), samples))
    return _shortest(lambda count, x: CurvePoint(*curve(x), area(x, count)), ranges)


def from_rate(log_rate: Expr, ranges: Ranges, start: Callable[[Expr], Expr] | None = None) -> Graph:
    """The graph of the inverse of s(τ), whose potential is 2 s τ − 2 ∫ s dτ.

    Args:
        log_rate: as an expression of `ARGUMENT`, which is log τ, and the parameters.
        ranges: where the law holds.
        start: gives a guess at log τ from log s. A good one saves steps of Newton's method.
    """
    target, curve, points = variable(_TARGET), _curve(log_rate), _samples(ranges)
    parameters = {name: x for name, x in points.items() if name != _TARGET}
    exact, inverse = log_stresses(log_rate, points[_TARGET], parameters), None
    if np.isfinite(exact).all() and start:
        inverse = written_out(curve, target, start(target), _at(points), exact, TOLERANCE)
    elif np.isfinite(exact).all():
        guess = best_plane(target, parameters, _at(points), exact)
        inverse = _widest_inverse(log_rate, guess, ranges)
    if inverse is None:
        raise InputError(
            "it cannot be inverted: its strain rate must rise smoothly with stress, from zero and "
            "without bound. Write a fluid with a yield stress as stress from strain rate."
        )
    return _shortest(_inverted(log_rate, inverse, _kinks(log_rate, exact, parameters)), ranges)


def with_open_constants(
    logarithm: Expr, gives: str, epsilon: float, log_stress: float
) -> dict[str, Expr]:
    """The five outputs of a curve whose constants are further inputs, as while it is fitted.

    Nothing can be checked on numbers, so the quadrature and the inverse have fixed lengths.

    Args:
        logarithm: log τ as for `from_stress`, or log s as for `from_rate`.
        gives: ``"stress"`` or ``"strain_rate"``, whichever that is.
        epsilon: the strain rate below which the law turns Newtonian.
        log_stress: a typical log τ, from which the inverse starts.
    """
    curve = _curve(logarithm)
    if gives == "stress":
        area = _area(logarithm, [])
        return regularised(lambda x: CurvePoint(*curve(x), area(x, _OPEN_POINTS)), epsilon)
    target, y = variable(_TARGET), lift(log_stress)
    for _ in range(_OPEN_STEPS):
        value, slope = curve(y)
        y = y - clip((value - target) / slope, -_OPEN_STEP, _OPEN_STEP)
    return regularised(partial(_inverted(logarithm, y, []), _OPEN_POINTS), epsilon)


def _inverted(
    log_rate: Expr, inverse: Expr, places: Sequence[Scalar]
) -> Callable[[int, Expr], CurvePoint]:
    """Gives the point at log s, by so many points of quadrature between the `places` of kinks."""
    curve, area = _curve(log_rate), _area(log_rate, places)

    def point(count: int, x: Expr) -> CurvePoint:
        (y,) = substitute([inverse], {_TARGET: x})
        return CurvePoint(y, 1 / curve(y)[1], 2 * (x + y).exp() - area(y, count))

    return point


def _samples(ranges: Ranges, wider: float = 1.0, faster: float = _BEYOND) -> Points:
    """Of log s, from rest to so many times `faster` than its range, and of the parameters."""
    ends = {name: (a / wider, b * wider) if a > 0 else (a, b) for name, (a, b) in ranges.items()}
    ends[RATE] = ranges[RATE][0] * BELOW_RANGE, ranges[RATE][1] * faster
    points = sample_points(ends, _SAMPLES)
    return {_TARGET: np.log(points.pop(RATE))} | points


def _at(points: Points) -> Callable[[Expr], np.ndarray]:
    return lambda root: evaluate([root], points)[0]


def _widest_inverse(log_rate: Expr, guess: Expr, ranges: Ranges) -> Expr | None:
    """log τ, by Newton steps from a `guess`. It is NaN wherever they do not converge."""
    target, curve, near = variable(_TARGET), _curve(log_rate), _samples(ranges)
    rising = _curve(_without_its_fall(log_rate, near))
    for widening in _WIDENINGS:
        far = _samples(ranges, *widening)
        points = {name: np.concatenate([near[name], far[name]]) for name in near}
        parameters = {name: x for name, x in points.items() if name != _TARGET}
        exact = log_stresses(log_rate, points[_TARGET], parameters)
        solvable = np.isfinite(exact)
        numbers = _at({name: x[solvable] for name, x in points.items()})
        far_off = widening != _WIDENINGS[-1]
        y = written_out(rising, target, guess, numbers, exact[solvable], TOLERANCE, far_off)
        if y is not None:
            return y + select((curve(y)[0] - target) ** 2, _FAILED**2, 0, -1).sqrt()
    return None


def _without_its_fall(log_rate: Expr, points: Points) -> Expr:
    """The same, but straight from the least stress at which it peaks for any of the `points`."""
    (scanned,) = evaluate([log_rate], points | {ARGUMENT: _SCANNED[:, None]})
    with np.errstate(invalid="ignore"):
        falls = (np.diff(scanned, axis=0) < 0).any(axis=1)
    if not falls.any():
        return log_rate
    x, peak = variable(ARGUMENT), float(_SCANNED[falls.argmax() - 1])
    return substitute([log_rate], {ARGUMENT: smaller(x, peak)})[0] + _STEEP * larger(x - peak, 0)


def log_stresses(log_rate: Expr, target: np.ndarray, parameters: Points) -> np.ndarray:
    """log τ on numbers: the least stress that gives each strain rate.

    Args:
        log_rate: as for `from_rate`.
        target: values of log s.
        parameters: their values there.
    """
    roots = [log_rate, derivative(log_rate, ARGUMENT)]

    def curve(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = evaluate(roots, parameters | {ARGUMENT: y})
        return value, slope

    # A formula may fall again at high stresses, as Peierls creep does beyond its peak.
    (scanned,) = evaluate([log_rate], parameters | {ARGUMENT: _SCANNED[:, None]})
    first = (scanned >= target).argmax(axis=0)
    return solve(curve, target, _SCANNED[first - 1], float(np.diff(_SCANNED)[0]) + 2)[0]


def _curve(logarithm: Expr) -> Callable[[Expr], tuple[Expr, Expr]]:
    roots = [logarithm, derivative(logarithm, ARGUMENT)]

    def at(x: Expr) -> tuple[Expr, Expr]:
        value, slope = substitute(roots, {ARGUMENT: x})
        return value, slope

    return at


def _kinks(logarithm: Expr, reached: np.ndarray, parameters: Points) -> Sequence[Scalar]:
    """Where the curve has kinks, among these samples of its argument and of the `parameters`."""
    return kinks(logarithm, ARGUMENT, (reached.min(), reached.max()), parameters)


def _area(logarithm: Expr, places: Sequence[Scalar]) -> Callable[[Expr, int], Expr]:
    """Gives twice the area under the curve from 0 to eˣ, by so many points between its kinks."""

    def integrand(x: Expr, log_t: float = 0.0) -> Expr:
        return 2 * (x + substitute([logarithm], {ARGUMENT: x + log_t})[0]).exp()

    def area(x: Expr, count: int) -> Expr:
        ends = [*(smaller(x, place) for place in places), x]
        parts = [weight * integrand(ends[0], log_t) for log_t, weight in unit_quadrature(count)]
        nodes, weights = (rule.tolist() for rule in np.polynomial.legendre.leggauss(count))
        for low, high in pairwise(ends):
            half = (high - low) / 2
            points = zip(nodes, weights, strict=True)
            parts.append(half * total(w * integrand(low + half * (1 + t)) for t, w in points))
        return total(parts)

    return area


def _shortest(point: Callable[[int, Expr], CurvePoint], ranges: Ranges) -> Graph:
    samples, tried = sample_points(ranges, _SAMPLES), []
    for count in _POINTS:
        graph = regularised(partial(point, count), BELOW_RANGE * ranges[RATE][0])
        slope, stress = evaluate([derivative(graph["potential"], RATE), graph["stress"]], samples)
        tried.append((graph, largest_difference(slope / 2, stress)))
        if tried[-1][1] < _GOOD_ENOUGH:
            break
    return min(tried, key=lambda each: each[1])
