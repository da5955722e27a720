"""The graph of any flow curve: log τ as an expression of log s, or log s as one of log τ.

The potential is a quadrature that is written out, with as few points as its accuracy needs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rheoexport.errors import InputError
from rheoexport.graph.expr import Expr, derivative, evaluate, substitute, total, variable
from rheoexport.graph.inverse import TOLERANCE, best_plane, solve, written_out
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

Graph = tuple[dict[str, Expr], float]
"""The five outputs, and the largest relative error of the stress that the potential gives."""


def from_stress(log_stress: Expr, ranges: Ranges) -> Graph:
    """The graph of τ(s).

    Args:
        log_stress: as an expression of `ARGUMENT`, which is log s, and the parameters.
        ranges: where the law holds.
    """
    curve = _curve(log_stress)
    return _shortest(lambda count, x: CurvePoint(*curve(x), _area(log_stress, x, count)), ranges)


def from_rate(log_rate: Expr, ranges: Ranges, start: Callable[[Expr], Expr] | None = None) -> Graph:
    """The graph of the inverse of s(τ), whose potential is 2 s τ − 2 ∫ s dτ.

    Args:
        log_rate: as an expression of `ARGUMENT`, which is log τ, and the parameters.
        ranges: where the law holds.
        start: gives a guess at log τ from log s. A good one saves steps of Newton's method.
    """
    low, high = ranges[RATE]
    parameters = sample_points({**ranges, RATE: (low * BELOW_RANGE, high * _BEYOND)}, _SAMPLES)
    target, curve = variable(_TARGET), _curve(log_rate)
    points = {_TARGET: np.log(parameters.pop(RATE))} | parameters
    exact = log_stresses(log_rate, points[_TARGET], parameters)

    def numbers(root: Expr) -> np.ndarray:
        return evaluate([root], points)[0]

    inverse = None
    if np.isfinite(exact).all():
        guess = start(target) if start else best_plane(target, parameters, numbers, exact)
        inverse = written_out(curve, target, guess, numbers, exact, TOLERANCE)
    if inverse is None:
        raise InputError(
            "it cannot be inverted: its strain rate must rise smoothly with stress, from zero and "
            "without bound. Write a fluid with a yield stress as stress from strain rate."
        )

    def point(count: int, x: Expr) -> CurvePoint:
        (y,) = substitute([inverse], {_TARGET: x})
        return CurvePoint(y, 1 / curve(y)[1], 2 * (x + y).exp() - _area(log_rate, y, count))

    return _shortest(point, ranges)


def log_stresses(log_rate: Expr, target: np.ndarray, parameters: Points) -> np.ndarray:
    """log τ on numbers.

    Args:
        log_rate: as for `from_rate`.
        target: values of log s.
        parameters: their values there.
    """
    roots = [log_rate, derivative(log_rate, ARGUMENT)]

    def curve(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = evaluate(roots, parameters | {ARGUMENT: y})
        return value, slope

    return solve(curve, target, np.zeros_like(target))[0]


def _curve(logarithm: Expr) -> Callable[[Expr], tuple[Expr, Expr]]:
    roots = [logarithm, derivative(logarithm, ARGUMENT)]

    def at(x: Expr) -> tuple[Expr, Expr]:
        value, slope = substitute(roots, {ARGUMENT: x})
        return value, slope

    return at


def _area(logarithm: Expr, x: Expr, count: int) -> Expr:
    """Twice the area under the curve, from 0 to eˣ."""
    return total(
        2 * weight * (x + substitute([logarithm], {ARGUMENT: x + log_t})[0]).exp()
        for log_t, weight in unit_quadrature(count)
    )


def _shortest(point: Callable[[int, Expr], CurvePoint], ranges: Ranges) -> Graph:
    samples, tried = sample_points(ranges, _SAMPLES), []
    for count in _POINTS:
        graph = regularised(partial(point, count), BELOW_RANGE * ranges[RATE][0])
        slope, stress = evaluate([derivative(graph["potential"], RATE), graph["stress"]], samples)
        tried.append((graph, largest_difference(slope / 2, stress)))
        if tried[-1][1] < _GOOD_ENOUGH:
            break
    return min(tried, key=lambda each: each[1])
