"""Give a dimensionless graph units."""

from collections.abc import Mapping

from rheoexport.graph.expr import Expr, Scalar, substitute, variable
from rheoexport.quantities import OUTPUTS, RATE


def rescale(graph: Mapping[str, Expr], strain_rate: Scalar, stress: Scalar) -> dict[str, Expr]:
    """The five outputs of a dimensionless graph, in units: τ(s) = τ₀ τ̂(s / s₀).

    Args:
        graph: the five outputs as expressions.
        strain_rate: s₀, what a strain rate of 1 stands for.
        stress: τ₀, what a stress of 1 stands for.
    """
    roots = substitute([graph[name] for name in OUTPUTS], {RATE: variable(RATE) / strain_rate})
    factors = {"stress": stress, "potential": stress * strain_rate}
    return {
        name: factors.get(name, stress / strain_rate) * root
        for name, root in zip(OUTPUTS, roots, strict=True)
    }
