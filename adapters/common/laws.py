"""What every adapter asks of a law, and the form in which it is compiled."""

import warnings
from collections.abc import Mapping

from rheoexport.adapters.common.expansion import expanded
from rheoexport.aliases import Operand, Ufl
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.format.build import FITTED_POTENTIAL
from rheoexport.graph.expr import Expr, derivative, ordered, variable
from rheoexport.kinds import FLOW, Kind, require
from rheoexport.loading import load
from rheoexport.quantities import RATE

# Operands in the graph of ψ, about one per weight of a network. Up to here a network is solved
# exactly, which covers those that `learn` makes. One of 33 000 takes many minutes to compile.
_MOST_OPERANDS = 2000
_FEW_OPERANDS = 150  # a power law or two, whose derivatives UFL takes quickly enough by itself
# A potential that is further off gives its own slope, or a line search on it would stall.
_CONSISTENT = 1e-6


def physical(source: FlowLaw | PathLike, stress_unit: str, kind: Kind = FLOW) -> FlowLaw:
    """The law, if it has the unit that a model needs.

    Args:
        source: a law, its file or its name.
        stress_unit: ``"Pa"``, or ``"N/m"`` for sea ice.
        kind: the one that it must be of.
    """
    law = load(source)
    require(kind, law.kind, law.name, "the viscosity" if kind is FLOW else "the friction")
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
    ψ = j'(s) / 2s and ∂τ/∂s = j''(s) / 2. The tangent is for a Jacobian, and may have no
    derivative of its own by the strain rate.

    Args:
        law: the law to evaluate.
        rate: s in 1/s, positive everywhere.
        parameters: by name, in the law's units.
    """
    graph = law.graph
    psi, tangent, size = graph["psi"], graph["tangent"], _operands(graph["psi"])
    if size > max(_MOST_OPERANDS, _operands(graph["potential"])):
        warn_of_poor_potential(law)
        stress = derivative(graph["potential"], RATE) / 2
        psi, tangent = stress / variable(RATE), derivative(stress, RATE)
    elif size <= _FEW_OPERANDS:
        return law.psi(rate, **parameters), law.tangent(rate, **parameters)
    known = [psi, (tangent - psi) / variable(RATE)]
    series = expanded(law, known, law.derivatives, rate, parameters)
    return series, expanded(law, [tangent], 0, rate, parameters)


def potential(law: FlowLaw, rate: Ufl, parameters: Mapping[str, Operand]) -> Ufl:
    """j as UFL, in Pa/s, for a simulator that differentiates it.

    Args:
        law: the law to evaluate.
        rate: s in 1/s.
        parameters: by name, in the law's units.
    """
    graph = law.graph
    known = [graph["potential"]]
    if law.potential_error < _CONSISTENT:
        known += [2 * graph["stress"], 2 * graph["tangent"]]
    return expanded(law, known, law.derivatives + 1, rate, parameters)


def warn_of_poor_potential(law: FlowLaw) -> None:
    """Say so if the potential's slope is not the law's stress.

    Args:
        law: one that is about to be solved through its potential.
    """
    error = law.potential_error
    if error > FITTED_POTENTIAL:
        warnings.warn(
            f"the law {law.name!r} is solved through its fitted potential, whose stress is up to "
            f"{100 * error:.2g} % off the law's own. Narrow its ranges to where its stress rises "
            "smoothly.",
            stacklevel=3,
        )


def _operands(root: Expr) -> int:
    return sum(len(node.args) for node in ordered([root]))
