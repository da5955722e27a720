"""Complete a law of which only ψ is known: continue it, and fit it a closed-form potential."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.fft import dctn

from rheoexport.errors import InputError
from rheoexport.graph.expr import (
    Expr,
    clip,
    derivative,
    evaluate,
    lift,
    linear,
    select,
    substitute,
    total,
    variable,
)
from rheoexport.graph.sampling import Points, along, largest_difference, sample_points
from rheoexport.quantities import RATE, Ranges, spans_decades

_TARGET = 6e-4  # below the 1e-3 that validation asks for, which it measures at other points
_ROUNDING = 5e-11  # safely below what is asked of an exact potential
_RATE_NODES = 96  # several to a decade, over the widest ranges of strain rate
_PARAMETER_NODES = 1500  # over all parameters together, so that many of them cost no more
_MAX_NODES_EACH = 64  # a smooth dependence on one parameter needs far fewer
_MAX_COEFFICIENTS = 2500  # a longer series would slow a simulator's form compiler too much
_TAPER = 55  # a degree: leaves the last of the nodes' degrees nothing, and the first forty whole
_WORTHWHILE = 0.8  # a longer series that misses the target must cut the error to this share
_LEAST_SLOPES = (-np.inf, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0)  # from no change to Newtonian
_BLURS = (16, 8, 4, 2, 1, 0.1)  # degrees: the last leaves a power law, which is convex
_BLURRED_SLOPE = 0.1


def complete(psi: Expr, ranges: Ranges, domain: Ranges) -> tuple[dict[str, Expr], float]:
    """The five outputs, and the potential's largest relative stress error over `ranges`.

    Outside `domain`, which contains `ranges`, each input is held at the domain's edge. So ψ is
    constant there, and stress rises in proportion to the strain rate.

    Args:
        psi: ψ as an expression of the strain rate and the parameters, in the law's units.
        ranges: where the potential must match it.
        domain: where ψ may be evaluated.
    """
    s = variable(RATE)
    (psi,) = substitute([psi], {name: clip(variable(name), *domain[name]) for name in domain})
    stress = psi * s
    potential, error = _fit(stress, ranges, domain)
    graph = {"psi": psi, "viscosity": psi / 2, "stress": stress, "potential": potential}
    return graph | {"tangent": derivative(stress, RATE)}, error


def quadrature_error(graph: Mapping[str, Expr], ranges: Ranges) -> float | None:
    """The largest relative error of the stress that a potential gives; None if it is rounding.

    Args:
        graph: the five outputs.
        ranges: where to compare them.
    """
    roots = [derivative(graph["potential"], RATE), graph["stress"]]
    slope, stress = evaluate(roots, sample_points(ranges, 2000))
    error = largest_difference(slope / 2, stress)
    return error if error > _ROUNDING else None


@dataclass(frozen=True)
class _Series:
    """log j as a Chebyshev series in log s and the parameters, each mapped to [-1, 1]."""

    coefficients: np.ndarray
    domain: Ranges

    @property
    def half_width(self) -> float:
        return math.log(self.domain[RATE][1] / self.domain[RATE][0]) / 2

    def potential(self) -> Expr:
        s = variable(RATE)
        low, high = self.domain[RATE]
        q, top = s * s / low**2, (high / low) ** 2
        x = clip(q, 1.0, top).log() / (2 * self.half_width) - 1
        zs = [_position(name, ends) for name, ends in self.domain.items() if name != RATE]
        # Polynomials in s² continue j with its slope: down to j(0) = 0, and upwards for ever.
        slope = chebyshev.chebder(self.coefficients) / self.half_width
        first, last = (_polynomial(chebyshev.chebval(end, slope), zs) for end in (-1.0, 1.0))
        below = select(q, 1.0, q, 1.0)
        above = select(top, q, q / top - 1, 0.0)
        ends = below * (2 - first / 2 + (first / 2 - 1) * below) * (1 + last / 2 * above)
        return _polynomial(self.coefficients, [x, *zs]).exp() * ends


def _position(name: str, ends: tuple[float, float]) -> Expr:
    """Where a parameter lies along its axis, from −1 to 1."""
    x, (a, b) = clip(variable(name), *ends), ends
    if spans_decades(ends):
        x, a, b = x.log(), math.log(a), math.log(b)
    return (x - (a + b) / 2) / ((b - a) / 2) if b > a else lift(0.0)


def _polynomial(coefficients: ArrayLike, variables: list[Expr]) -> Expr:
    @cache
    def basis(axis: int, k: int) -> Expr:
        """Chebyshev's T_k by doubling, which keeps the graph shallow."""
        if k < 2:
            return variables[axis] if k else lift(1.0)
        return 2 * basis(axis, k // 2) * basis(axis, k - k // 2) - basis(axis, k % 2)

    def nested(c: np.ndarray, axis: int) -> Expr:
        if c.ndim == 0:
            return lift(float(c))
        used = [k for k in range(len(c)) if np.any(c[k])]
        if c.ndim == 1:
            return linear(c[used], [basis(axis, k) for k in used])
        return total(basis(axis, k) * nested(c[k], axis + 1) for k in used)

    return nested(np.asarray(coefficients), 0)


def _fit(stress: Expr, ranges: Ranges, domain: Ranges) -> tuple[Expr, float]:
    """The shortest convex series that meets the target, or else the best convex one.

    Where stress is flat or falls, no convex potential matches it closely. The stress is then made
    to rise with a least slope, which grows until the series is convex; the error shows the cost.
    """
    domain = {RATE: domain[RATE], **domain}
    trained, everywhere = sample_points(ranges, 4000), sample_points(domain, 8000)
    (target,) = evaluate([stress], trained)
    for least_slope in _LEAST_SLOPES:
        full = _interpolate(stress, domain, least_slope)
        best: tuple[Expr, float] | None = None
        for series in _shortened(full):
            potential = series.potential()
            slope = derivative(potential, RATE)
            error = largest_difference(evaluate([slope], trained)[0] / 2, target)
            better = best is None or error < _WORTHWHILE * best[1] or error < _TARGET
            if better and _rises(slope, everywhere):
                best = potential, error
                if error < _TARGET:
                    break
        if best is not None and (
            best[1] < _TARGET or least_slope > 0 or _rises(stress, everywhere)
        ):
            return best
    # A law that all but jumps has no close series. A blurred one lets its exact ψ be kept.
    full = _interpolate(stress, domain, _BLURRED_SLOPE)
    for degree in _BLURS:
        potential = _blurred(full, degree).potential()
        slope = derivative(potential, RATE)
        if _rises(slope, everywhere):
            return potential, largest_difference(evaluate([slope], trained)[0] / 2, target)
    raise InputError("no convex potential fits this law. Narrow its ranges to where it is smooth.")


def _shortened(full: _Series) -> Iterator[_Series]:
    """Ever longer parts of a series; and then of the same with its high degrees tapered off.

    A series that is cut off ripples at its ends, which spoils convexity on a plateau of stress.
    """
    degrees = np.arange(len(full.coefficients)).reshape(-1, *[1] * (len(full.domain) - 1))
    by_slope = 1 + degrees / full.half_width
    tapered = full.coefficients * np.exp(-((degrees / _TAPER) ** 6))
    for coefficients, effect, thresholds in (
        (full.coefficients, by_slope, np.geomspace(1e-2, 1e-7, 16)),
        (tapered, by_slope**2, np.geomspace(1e-4, 1e-6, 3)),
    ):
        for threshold in thresholds:
            kept = np.abs(coefficients) * effect > threshold
            if kept.sum() <= _MAX_COEFFICIENTS:
                yield _Series(coefficients * kept, full.domain)


def _blurred(full: _Series, degree: float) -> _Series:
    """With the degrees above this one faded out along every axis, but not the trend in log s."""
    degrees = np.indices(full.coefficients.shape)
    degrees[0] = np.maximum(degrees[0] - 1, 0)
    coefficients = full.coefficients * np.exp(-(degrees**2).sum(axis=0) / degree**2)
    least = np.sort(np.abs(coefficients), axis=None)[-_MAX_COEFFICIENTS:][0]
    return _Series(coefficients * (np.abs(coefficients) > max(least, 1e-7)), full.domain)


def _rises(function: Expr, points: Points) -> bool:
    return bool((evaluate([derivative(function, RATE)], points)[0] > 0).all())


def _interpolate(stress: Expr, domain: Ranges, least_slope: float) -> _Series:
    """Integrate the stress between Chebyshev nodes, and transform log j to its series."""

    def nodes(count: int, low: float, high: float) -> np.ndarray:
        return (low + high) / 2 - (high - low) / 2 * np.cos(
            np.pi * (np.arange(count) + 0.5) / count
        )

    names = list(domain)[1:]
    count = min(_MAX_NODES_EACH, max(2, int(_PARAMETER_NODES ** (1 / max(len(names), 1)))))
    axes = [along(n, domain[n], nodes(count if np.ptp(domain[n]) else 1, 0, 1)) for n in names]
    low, high = np.log(domain[RATE])
    edges = np.concatenate([[low], nodes(_RATE_NODES, low, high)])
    abscissae, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(edges)[:, None]
    x = np.concatenate([[low], (edges[:-1, None] + widths * (abscissae + 1) / 2).ravel()])
    grid = np.meshgrid(np.exp(x), *axes, indexing="ij", sparse=True)
    (values,) = evaluate([stress], dict(zip(domain, grid, strict=True)))
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError("the law's stress is not positive and finite over all of its ranges.")

    tau, s = values.reshape(len(x), -1), np.exp(x)[:, None]
    if np.isfinite(least_slope):
        rise = (s / s[0]) ** least_slope
        floor = np.maximum.accumulate(tau / rise)
        ceiling = np.minimum.accumulate((tau / rise)[::-1])[::-1]
        tau = np.sqrt(floor * ceiling) * rise
    pieces = (2 * tau * s)[1:].reshape(_RATE_NODES, len(weights), -1)
    j = tau[0] * s[0] + np.cumsum(np.einsum("igk,g->ik", pieces, weights) * widths / 2, axis=0)
    logarithm = np.log(j).reshape(_RATE_NODES, *map(len, axes))
    coefficients = dctn(np.flip(logarithm)) / logarithm.size
    for axis in range(coefficients.ndim):
        np.moveaxis(coefficients, axis, 0)[0] /= 2
    return _Series(coefficients, domain)
