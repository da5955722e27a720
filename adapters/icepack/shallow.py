"""The shallow-ice velocity of any law.

The depth-averaged speed is 2h ∫₀¹ ζ s(ζ τ_b) dζ, for the basal stress τ_b. By parts this is
h s_b (1 − ∫₀¹ (τ(t s_b)/τ_b)² dt), so the law is inverted only once, for the basal rate s_b.
"""

import firedrake as fd
import numpy as np
import ufl

from rheoexport.adapters.icepack.fields import Binding, Hook, Source, field
from rheoexport.aliases import Ufl
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.graph.expr import Expr, clip, linear, select, substitute, variable
from rheoexport.graph.sampling import sample_points
from rheoexport.quantities import RATE
from rheoexport.units import YEAR

_STRESS = "_basal_stress"
_BEYOND = 100.0  # the inverse is checked this factor beyond the trained strain rates
_TOLERANCE = 1e-5  # of the inverse, in log s: far below the error of any learned law
_MAX_STEPS = 12  # each copies the law into the form; only a yield plateau needs more
_LONGEST_STEP = 5.0  # in log s, so that a step off a flat stretch does not overshoot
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
        stress = 1e6 * ice_density * g * h * slope / found.intact  # Pa
        inputs = {_STRESS: fd.sqrt(fd.inner(stress, stress) + _STRESS_FLOOR**2)} | found.parameters
        # The formula does not read this. It tells a law in training which rates the flow rests on.
        inputs[RATE] = _TYPICAL_RATE * binding.law.to_ufl(basal_rate, inputs)
        mean = found.enhancement * YEAR * binding.law.to_ufl(fluidity, inputs)
        return h * mean * fd.inner(stress, u)

    return gravity


def _column_fluidity(law: FlowLaw) -> tuple[Expr, Expr]:
    """Depth-averaged speed over h τ_b, and s_b, as expressions of τ_b and the parameters."""

    def at(output: str, rate: Expr | float) -> Expr:
        return substitute([law.graph[output]], {RATE: rate})[0]

    low, high = law.ranges[RATE]
    points = sample_points(law.ranges | {RATE: (low / _BEYOND, high * _BEYOND)}, 1000)
    rates = points.pop(RATE)
    points[_STRESS] = law.to_numbers(law.graph["stress"], points | {RATE: rates})
    # Slower than that, the ice counts as Newtonian; this keeps the logarithm finite on flat ice.
    least = at("stress", low / _BEYOND)
    stress = select(variable(_STRESS), least, least, variable(_STRESS))

    # Newton's method in log–log, written out, from the best power law.
    features = [stress.log(), *map(variable, law.parameters)]
    design = np.column_stack([np.ones(len(rates)), *(law.to_numbers(x, points) for x in features)])
    bias, *weights = np.linalg.lstsq(design, np.log(rates), rcond=None)[0]
    x = linear(weights, features, bias)
    for steps in range(1, _MAX_STEPS + 1):
        excess = (at("stress", x.exp()) / stress).log()
        x = x - clip(
            excess * at("psi", x.exp()) / at("tangent", x.exp()), -_LONGEST_STEP, _LONGEST_STEP
        )
        if steps > 1 and np.abs(law.to_numbers(x, points) - np.log(rates)).max() < _TOLERANCE:
            break
    else:
        raise InputError(
            f"the law {law.name!r} cannot be inverted for strain rate, as ShallowIce needs: its "
            "stress is too nearly flat. Use HybridModel or the Stokes solver."
        )
    # t = r⁴ smooths the integrand at the surface.
    nodes, widths = np.polynomial.legendre.leggauss(_DEPTH_POINTS)
    r = (nodes + 1) / 2
    squares = [(at("stress", t * x.exp()) / stress) ** 2 for t in r**4]
    return x.exp() / stress * linear(-2 * r**3 * widths, squares, 1.0), x.exp()
