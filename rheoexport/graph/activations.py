"""Activation functions and their like, as expressions that neither overflow nor lose digits."""

import math
from functools import cache

import numpy as np

from rheoexport.graph.expr import Expr, Scalar, lift, select

_SERIES_BELOW = 1e-3  # log(1 + x) loses digits below this, and four terms of its series do not
_ERFC_DEGREE = 16


def larger(a: Scalar, b: Scalar) -> Expr:
    """max(a, b).

    Args:
        a, b: numbers or expressions.
    """
    return select(a, b, b, a)


def smaller(a: Scalar, b: Scalar) -> Expr:
    """min(a, b).

    Args:
        a, b: numbers or expressions.
    """
    return select(b, a, b, a)


def sigmoid(x: Expr) -> Expr:
    """1 / (1 + e⁻ˣ).

    Args:
        x: a neuron's input.
    """
    small = (-abs(x)).exp()
    return select(x, 0, small, 1) / (1 + small)


def softplus(x: Expr) -> Expr:
    """log(1 + eˣ).

    Args:
        x: a neuron's input.
    """
    return larger(x, 0) + log1p((-abs(x)).exp())


def log1p(x: Expr) -> Expr:
    """log(1 + x).

    Args:
        x: above −1.
    """
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x / 4)))
    return select(x * x, _SERIES_BELOW**2, series, (1 + x).log())


def expm1(x: Expr) -> Expr:
    """eˣ − 1.

    Args:
        x: the exponent.
    """
    series = x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4)))
    return select(x * x, _SERIES_BELOW**2, series, x.exp() - 1)


@cache
def _erfc_polynomial() -> list[float]:
    """The coefficients of p in erfc(x) = t exp(p(2t − 1) − x²), for t = 2 / (2 + x) and x ≥ 0."""
    from scipy.special import erfcx  # slow to import

    chebyshev = np.polynomial.chebyshev
    u = chebyshev.chebpts1(_ERFC_DEGREE + 1)
    p = np.log(erfcx(4 / (u + 1) - 2) * 2 / (u + 1))
    return list(chebyshev.cheb2poly(chebyshev.chebfit(u, p, _ERFC_DEGREE)))


def erfc(x: Expr) -> Expr:
    """1 − erf(x), to a relative error of 1e-10.

    Args:
        x: any number.
    """
    t, p = 2 / (2 + abs(x)), lift(0.0)
    for coefficient in reversed(_erfc_polynomial()):
        p = p * (2 * t - 1) + coefficient
    tail = t * (p - x * x).exp()
    return select(x, 0, 2 - tail, tail)


def gelu(x: Expr, approximate: bytes = b"none") -> Expr:
    """x Φ(x), for the normal distribution Φ.

    Args:
        x: a neuron's input.
        approximate: ``b"tanh"`` for the usual approximation of Φ.
    """
    if approximate == b"tanh":
        return x * sigmoid(math.sqrt(8 / math.pi) * (x + 0.044715 * x * x * x))
    return x * erfc(-x / math.sqrt(2)) / 2


def elu(x: Expr, alpha: Scalar = 1.0) -> Expr:
    """α (eˣ − 1) for x < 0, otherwise x.

    Args:
        x: a neuron's input.
        alpha: α.
    """
    return select(x, 0, alpha * (smaller(x, 0).exp() - 1), x)


def selu(x: Expr, alpha: Scalar = 1.6732631921768188, gamma: Scalar = 1.0507010221481323) -> Expr:
    """γ elu(x, α).

    Args:
        x: a neuron's input.
        alpha, gamma: α and γ, by default ONNX's.
    """
    return gamma * elu(x, alpha)
