"""The shallow-ice velocity of any law.

The depth-averaged speed is 2h ∫₀¹ ζ s(ζ τ_b) dζ, for the basal stress τ_b. By parts this is
h s_b (1 − ∫₀¹ (τ(t s_b)/τ_b)² dt), so the law is inverted only once, for the basal rate s_b.
"""

import math

import firedrake as fd
import ufl

from rheoexport.adapters.icepack.fields import Binding, Hook, Source, field
from rheoexport.aliases import Ufl
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.graph.expr import Expr, substitute, total
from rheoexport.graph.regularised import unit_quadrature
from rheoexport.graph.strain_rate import STRESS, rate_expression
from rheoexport.quantities import RATE
from rheoexport.units import YEAR

_STRESS_TOLERANCE = 1e-6  # of the inverse: far below the error of any learned law
_RATE_TOLERANCE = 1e-4  # only on a yield plateau does that leave the strain rate more open
_DEPTH_POINTS = 8  # of Gauss's rule, which then integrates Glen's law to about 1e-9
_TYPICAL_RATE = 0.55  # of the basal one: the geometric mean, by share of the flux, for n = 3
_STRESS_FLOOR = 1e-30  # Pa: keeps the derivative of |τ_b| finite on flat ice


def shallow_ice_gravity(law: FlowLaw | PathLike, /, **sources: Source) -> Hook:
    """The ``gravity=`` hook of `ShallowIce`. Each parameter has one value over the column.

    It gives −ū·u in m²/yr², where ū points down the surface and has the depth-averaged speed
    2h E ∫₀¹ ζ s(ζ τ_b) dζ, for τ_b = ρ g h |∇surface| / (1 − D).

    Args:
        law: a law in Pa, its file or its name.
        sources: where a parameter, `enhancement` or `damage` comes from, if not from the field of
            its name: another field's name, a number, UFL, or a function of the fields.
    """
    binding = Binding(law, sources)
    fluidity, basal_rate = _column_fluidity(binding.law)

    def gravity(**fields: Ufl) -> Ufl:
        from icepack.constants import gravity as g
        from icepack.constants import ice_density

        u, h, surface = (field(fields, name) for name in ("velocity", "thickness", "surface"))
        slope = fd.grad(surface) if u.ufl_shape else surface.dx(0)
        found = binding.inputs(fields, ufl.domain.extract_unique_domain(u), used=())
        stress = 1e6 * ice_density * g * h * slope / (1 - found.factors["damage"])  # Pa
        inputs = {STRESS: fd.sqrt(fd.inner(stress, stress) + _STRESS_FLOOR**2)} | found.parameters
        # The formula does not read this. It tells a law in training which rates the flow rests on.
        inputs[RATE] = _TYPICAL_RATE * binding.law.to_ufl(basal_rate, inputs)
        mean = found.factors["enhancement"] * YEAR * binding.law.to_ufl(fluidity, inputs)
        return h * mean * fd.inner(stress, u)

    return gravity


def _column_fluidity(law: FlowLaw) -> tuple[Expr, Expr]:
    """Depth-averaged speed over h τ_b, and s_b, as expressions of τ_b and the parameters."""

    found = rate_expression(law.graph, law.ranges, law.to_numbers, _STRESS_TOLERANCE)
    if found is None or found[2] > _RATE_TOLERANCE:
        raise InputError(
            f"the law {law.name!r} cannot be inverted for strain rate, as ShallowIce needs: its "
            "stress is too nearly flat. Use HybridModel or the Stokes solver."
        )
    rate, stress, _ = found
    integral = total(
        weight
        * (substitute([law.graph["stress"]], {RATE: math.exp(log_t) * rate})[0] / stress) ** 2
        for log_t, weight in unit_quadrature(_DEPTH_POINTS)
    )
    return rate / stress * (1 - integral), rate
