"""The stress that a shear law and its closure give together, as UFL."""

import warnings
from collections.abc import Mapping

import firedrake as fd

from rheoexport.adapters.common.laws import psi_and_tangent
from rheoexport.adapters.common.newton import EffectiveRate
from rheoexport.adapters.sea_ice.closure import Closure
from rheoexport.aliases import Field, Operand, Ufl
from rheoexport.errors import InputError
from rheoexport.flow_law import FlowLaw
from rheoexport.format.closure import DIVERGENCE, SHEAR, closure_of, number_name
from rheoexport.graph.expr import Expr, derivative, substitute, variable
from rheoexport.graph.to_ufl import to_ufl
from rheoexport.law import Law

RATE_FLOOR = 1e-15
"""In 1/s. It gives the strain a direction at rest, and is far below any Δ_min."""
_SQUARE = "shear squared"


def closure_for(law: FlowLaw, given: Closure | None) -> Closure:
    """The closure to solve with. A law in training is told of it, so that its file can keep it.

    Args:
        law: one that may carry a closure.
        given: the user's. It overrides the law's own, with a warning if they differ.
    """
    closure = Closure.of(law) if given is None else given
    if not isinstance(closure, Closure):
        raise InputError(
            "choose a closure: Closure.hibler(), Closure.viscous_plastic() or your own."
        )
    if not isinstance(law, Law):
        law.note_closure(closure)
    elif given is not None and (own := closure_of(law.file.metadata)):
        try:
            same = own.same_as(closure.whole_graph()[0])
        except InputError:  # one that cannot be stored is not the one that was
            same = False
        if not same:
            warnings.warn(
                f"the law {law.name!r} carries a closure, and this solver was given another. The "
                "given one is used, so this is not the material of the law's file. Give None to "
                "use the law's own.",
                stacklevel=3,
            )
    return closure


class Stress:
    """σ = ∂/∂D of (H / H_law) j(s_eff) − p div u, in N/m.

    Args:
        law: gives j for ice of its own thickness H_law.
        closure: gives s_eff and p.
        thickness: H in m.
        concentration: A.
        parameters: the law's, by name.
    """

    def __init__(
        self,
        law: FlowLaw,
        closure: Closure,
        thickness: Field,
        concentration: Field,
        parameters: Mapping[str, Operand],
    ) -> None:
        self._law, self._closure, self._parameters = law, closure, parameters
        self._scale = thickness / fd.Constant(law.thickness)
        self._given = closure.pressure(thickness, concentration) if closure.pressure else None
        self._graph, objects = closure.yield_graph
        self._numbers = {number_name(label): x for label, x in objects.items()}
        self._kappa = self._number(self._graph.graph["kappa"])

    def _number(self, root: Expr) -> Ufl:
        """A plain number becomes a `Constant`, so that forms compile once for all its values."""
        return fd.Constant(root.value) if root.op == "const" else to_ufl(root, self._numbers)

    def strain(self, velocity: Ufl) -> Ufl:
        """The vector e = (S₁₁, S₁₂, κ div u) of a `velocity`, in 1/s."""
        D = fd.sym(fd.grad(velocity))
        return fd.as_vector([(D[0, 0] - D[1, 1]) / 2, D[0, 1], self._kappa * fd.tr(D)])

    def effective_rate(self, e: Ufl) -> EffectiveRate:
        """s_eff = g(s, x) of a `strain` vector `e`, and the derivatives of g²/2 by that vector."""
        if self._graph.is_elliptic:
            return EffectiveRate.length(e, RATE_FLOOR)
        # As a function of s², it is smooth where the shear vanishes.
        (g,) = substitute([self._graph.graph["shape"]], {SHEAR: variable(_SQUARE).sqrt()})
        inputs = {_SQUARE: e[0] * e[0] + e[1] * e[1] + RATE_FLOOR**2, DIVERGENCE: e[2]}

        def by(*names: str) -> Ufl:
            root = g * g / 2
            for name in names:
                root = derivative(root, name)
            return to_ufl(root, inputs | self._numbers)

        shear, along = fd.as_vector([e[0], e[1], 0]), fd.as_vector([0, 0, 1])
        mixed = fd.outer(shear, along)
        hessian = (
            2 * by(_SQUARE) * fd.diag(fd.as_vector([1, 1, 0]))
            + 4 * by(_SQUARE, _SQUARE) * fd.outer(shear, shear)
            + 2 * by(_SQUARE, DIVERGENCE) * (mixed + mixed.T)
            + by(DIVERGENCE, DIVERGENCE) * fd.outer(along, along)
        )
        gradient = 2 * by(_SQUARE) * shear + by(DIVERGENCE) * along
        return EffectiveRate(to_ufl(g, inputs | self._numbers), gradient, hessian)

    def response(self, rate: Ufl) -> tuple[Ufl, Ufl]:
        """ψ and ∂τ/∂s for this thickness, in N s/m, at an effective strain `rate`."""
        psi, tangent = psi_and_tangent(self._law, rate, self._parameters)
        return self._scale * psi, self._scale * tangent

    def pressure(self, velocity: Ufl) -> Ufl:
        """p in N/m, for a `velocity`."""
        if not self._closure.replacement:
            return self._given
        rate = self.effective_rate(self.strain(velocity)).value
        limit = self._number(self._graph.pressure_over_stress) * self.response(rate)[0] * rate
        return limit if self._given is None else fd.min_value(self._given, limit)

    def tensor(self, velocity: Ufl) -> Ufl:
        """σ in N/m, for a `velocity`."""
        rate = self.effective_rate(self.strain(velocity))
        (a, b, x), psi = rate.gradient, self.response(rate.value)[0]
        normal = 2 * self._kappa * psi * x - self.pressure(velocity)
        return psi * fd.as_matrix([[a, b], [b, -a]]) + normal * fd.Identity(2)
