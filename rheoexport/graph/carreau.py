"""Sums of regularised power laws: the form of the closed-form laws and of the convex model."""

from collections.abc import Iterable

from rheoexport.graph.expr import Expr, Scalar, lift, select, total, variable
from rheoexport.quantities import RATE

_SERIES_BELOW = 0.01  # of s²/ε²: eight terms of the series are exact to rounding below this


def carreau_sum(terms: Iterable[tuple[Scalar, Scalar, Scalar]]) -> dict[str, Expr]:
    """The five outputs of ψ = Σ ψ₀ (1 + s²/ε²)^((m − 1)/2).

    Args:
        terms: ψ₀, ε² and m of each, in the law's units. They may depend on its parameters.
    """
    s = variable(RATE)
    psis, tangents, potentials = [], [], []
    for psi_at_rest, epsilon_squared, m in terms:
        x = s * s / lift(epsilon_squared)
        p = (lift(m) + 1) / 2
        logarithm = (1 + x).log()
        psis.append(psi_at_rest * ((p - 1) * logarithm).exp())
        tangents.append(psis[-1] * ((1 + m * x) / (1 + x)))
        # ((1 + x)^p − 1) / p cancels for small x, so its series stands in there.
        small, series = select(x, _SERIES_BELOW, x, 0.0), lift(1.0)
        for k in range(7, 0, -1):
            series = 1 + (p - k) / (k + 1) * small * series
        integral = select(x, _SERIES_BELOW, small * series, ((p * logarithm).exp() - 1) / p)
        potentials.append(psi_at_rest * epsilon_squared * integral)
    psi = total(psis)
    return {
        "psi": psi,
        "viscosity": psi / 2,
        "stress": psi * s,
        "tangent": total(tangents),
        "potential": total(potentials),
    }
