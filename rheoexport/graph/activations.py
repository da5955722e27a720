"""Activation functions and their like, as expressions that neither overflow nor lose digits."""

from rheoexport.graph.expr import Expr, Scalar, select

_SERIES_BELOW = 1e-3  # log(1 + x) loses digits below this, and four terms of its series do not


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
