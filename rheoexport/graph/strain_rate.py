"""A law's strain rate at a given stress."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.graph.activations import larger
from rheoexport.graph.expr import Expr, substitute, variable
from rheoexport.graph.inverse import best_plane, solve, written_out
from rheoexport.graph.sampling import sample_points
from rheoexport.quantities import RATE, Ranges

STRESS = "stress"
_BEYOND = 1e3  # the written inverse is checked this factor beyond the trained strain rates
_SAMPLES = 1000

Numbers: TypeAlias = Callable[[Expr, Mapping[str, ArrayLike]], np.ndarray]
"""Evaluates an expression of a law on arrays."""


def rate_on_numbers(
    output: Callable[[str, Mapping[str, ArrayLike]], np.ndarray],
    ranges: Ranges,
    inputs: Mapping[str, ArrayLike],
) -> np.ndarray:
    """s, to rounding. It is infinite for a stress that the law never reaches.

    Args:
        output: evaluates one of the law's five outputs.
        ranges: the law's.
        inputs: the ``stress``, which is not negative, and the parameters. They broadcast.
    """
    arrays = dict(zip(inputs, np.broadcast_arrays(*inputs.values()), strict=True))
    gaps = np.isnan(list(arrays.values())).any(axis=0)
    flowing = (arrays[STRESS] > 0) & ~gaps
    parameters = {name: x[flowing] for name, x in arrays.items()}
    target = np.log(parameters.pop(STRESS))

    def curve(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        psi, tangent = (output(name, {RATE: np.exp(x)} | parameters) for name in ("psi", "tangent"))
        return np.log(psi) + x, tangent / psi

    rates = np.where(gaps, np.nan, 0.0)
    rates[flowing] = np.exp(
        solve(curve, target, np.full_like(target, np.log(ranges[RATE]).mean()))[0]
    )
    return rates


def rate_expression(
    graph: Mapping[str, Expr], ranges: Ranges, numbers: Numbers, tolerance: float
) -> tuple[Expr, Expr, float] | None:
    """s and τ as expressions of the input ``stress``, and the largest error of log s.

    τ is that input, but no less than the law gives three decades below its range. There the flow
    counts as Newtonian, which keeps everything finite at rest. None if the law cannot be inverted.

    Args:
        graph: the law's five outputs.
        ranges: the law's.
        numbers: evaluates them.
        tolerance: of the stress that the law gives at s, relative.
    """
    low, high = ranges[RATE]
    parameters = sample_points({**ranges, RATE: (low / _BEYOND, high * _BEYOND)}, _SAMPLES)
    rates = parameters.pop(RATE)
    points = parameters | {STRESS: numbers(graph["stress"], parameters | {RATE: rates})}
    (least,) = substitute([graph["stress"]], {RATE: low / _BEYOND})
    stress, exact = larger(variable(STRESS), least), np.log(rates)

    def curve(x: Expr) -> tuple[Expr, Expr]:
        psi, tangent = substitute([graph["psi"], graph["tangent"]], {RATE: x.exp()})
        return psi.log() + x, tangent / psi

    def at_samples(root: Expr) -> np.ndarray:
        return numbers(root, points)

    if not (points[STRESS] > 0).all():
        return None
    start = best_plane(stress.log(), parameters, at_samples, exact)
    x = written_out(curve, stress.log(), start, at_samples, exact, tolerance)
    return None if x is None else (x.exp(), stress, float(np.abs(at_samples(x) - exact).max()))
