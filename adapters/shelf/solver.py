"""The velocity of a floating shelf, on quadratic elements."""

from collections.abc import Mapping, Sequence

import firedrake as fd

from rheoexport.adapters.common.laws import physical, psi_and_tangent
from rheoexport.adapters.common.newton import EffectiveRate, Newton
from rheoexport.adapters.common.parameters import parameter_fields
from rheoexport.adapters.common.sampling import discontinuous
from rheoexport.aliases import Field, Operand, Ufl
from rheoexport.flow_law import FlowLaw
from rheoexport.units import YEAR

_ICE, _SEA, _GRAVITY = 917.0, 1024.0, 9.81  # kg/m³ and m/s², as in icepack
_FLOOR = 1e-5  # of the strain rate, in 1/a, as in icepack
_MPA = 1e6  # with years and metres, it keeps the matrix's entries moderate
_TOLERANCE = 1e-8  # of the residual, over that of the given velocity
_DEGREE = 4


def _strain(velocity: Ufl) -> Ufl:
    """The vector whose length is the effective strain rate, vertical thinning included."""
    D = fd.sym(fd.grad(velocity))
    return fd.as_vector([3**0.5 / 2 * fd.tr(D), (D[0, 0] - D[1, 1]) / 2, D[0, 1]])


def strain_rate(velocity: Ufl) -> Ufl:
    """The effective strain rate in 1/s.

    Args:
        velocity: in m/a.
    """
    e = _strain(velocity)
    return fd.sqrt(fd.inner(e, e) + _FLOOR**2) / YEAR


def solve_shelf(
    law: FlowLaw,
    given: Field,
    thickness: Ufl,
    prescribed: Sequence[int],
    enhancement: Operand = 1.0,
    parameters: Mapping[str, Ufl] | None = None,
) -> Field:
    """The velocity in m/a, from div(h ψ (D + tr D)) = ρg (1 − ρ/ρ_sea) h grad h.

    Args:
        law: in Pa.
        given: a velocity in m/a: the first guess, and the boundary values.
        thickness: h in m.
        prescribed: the labels of the edges that keep the given velocity. The rest face the sea.
        enhancement: the factor on the strain rate at a given stress.
        parameters: the law's, in its units.
    """
    law, space = physical(law, "Pa"), given.function_space()
    fields = parameter_fields(law, parameters or {}, space.mesh(), discontinuous(space.mesh(), 1))

    def response(rate: Ufl) -> tuple[Ufl, Ufl]:
        factor = enhancement * YEAR
        psi, tangent = psi_and_tangent(law, rate / factor, fields)
        return thickness * psi / (factor * _MPA), thickness * tangent / (factor * _MPA)

    spreading = _ICE * _GRAVITY * (1 - _ICE / _SEA) / (2 * _MPA) * thickness**2
    change = fd.Function(space)
    Newton(
        change,
        _strain,
        response,
        -spreading * fd.div(fd.TestFunction(space)) * fd.dx(degree=_DEGREE),
        [fd.DirichletBC(space, 0, list(prescribed))],
        effective_rate=lambda e: EffectiveRate.length(e, _FLOOR),
        degree=_DEGREE,
        tolerance=_TOLERANCE,
        max_iterations=100,
        lift=given,
    ).solve()
    return fd.Function(space, name="velocity").assign(given + change)
