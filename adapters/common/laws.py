"""What every adapter asks of a law, and the form in which it is compiled."""

import warnings
from collections.abc import Mapping

from rheoexport.aliases import Operand, Ufl
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.graph.expr import Expr, derivative, ordered, variable
from rheoexport.loading import load
from rheoexport.quantities import RATE

# Operands in the graph of ψ, about one per weight of a network. Up to here a network is solved
# exactly, which covers those that `learn` makes. One of 33 000 takes many minutes to compile.
_MOST_OPERANDS = 2000
_POTENTIAL_ERROR = 1e-3  # relative, in stress: the most that `validate` allows


def physical(source: FlowLaw | PathLike, stress_unit: str) -> FlowLaw:
    """The law, if it has the unit that a model needs.

    Args:
        source: a law, its file or its name.
        stress_unit: ``"Pa"``, or ``"N/m"`` for sea ice.
    """
    law = load(source)
    if law.dimensionless:
        extra = ", thickness=... m" if stress_unit == "N/m" else ""
        raise InputError(
            f"the law {law.name!r} is dimensionless. Give its scales, the values that 1 stands "
            f"for: law.scaled(strain_rate=... 1/s, stress=... {stress_unit}{extra})."
        )
    if law.units["stress"] != stress_unit:
        raise InputError(
            f"the law {law.name!r} has stress in {law.units['stress']}, and this model needs "
            f"{stress_unit}. Laws in N/m are for sea ice; laws in Pa for icepack and Stokes."
        )
    return law


def psi_and_tangent(law: FlowLaw, rate: Ufl, parameters: Mapping[str, Operand]) -> tuple[Ufl, Ufl]:
    """ψ and ∂τ/∂s as UFL, in Pa s, or N s/m for sea ice.

    A large network enters by its potential j, a short series, as it does in icepack:
    ψ = j'(s) / 2s and ∂τ/∂s = j''(s) / 2.

    Args:
        law: the law to evaluate.
        rate: s in 1/s, positive everywhere.
        parameters: by name, in the law's units.
    """
    size = _operands(law.graph["psi"])
    if size <= _MOST_OPERANDS or size <= _operands(law.graph["potential"]):
        return law.psi(rate, **parameters), law.tangent(rate, **parameters)
    warn_of_poor_potential(law)
    stress, inputs = derivative(law.graph["potential"], RATE) / 2, {RATE: rate, **parameters}
    return law.to_ufl(stress / variable(RATE), inputs), law.to_ufl(derivative(stress, RATE), inputs)


def warn_of_poor_potential(law: FlowLaw) -> None:
    """Say so if the potential's slope is not the law's stress.

    Args:
        law: one that is about to be solved through its potential.
    """
    error = law.file.metadata.potential_error or 0.0
    if error > _POTENTIAL_ERROR:
        warnings.warn(
            f"the law {law.name!r} is solved through its fitted potential, whose stress is up to "
            f"{100 * error:.2g} % off the law's own. Narrow its ranges to where its stress rises "
            "smoothly.",
            stacklevel=3,
        )


def _operands(root: Expr) -> int:
    return sum(len(node.args) for node in ordered([root]))
