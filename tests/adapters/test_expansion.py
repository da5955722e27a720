"""A law's series about its own strain rate has the law's derivatives."""

import firedrake as fd
import numpy as np
import pytest
from ufl.algorithms import estimate_total_polynomial_degree

import rheoexport
from rheoexport.adapters.common.laws import potential

LAW = rheoexport.laws.from_formula(
    lambda s, temperature: 1e8 * np.exp(-temperature / 50) * (s ** (1 / 3) + 1e3 * s**0.7),
    {"strain_rate": (1e-12, 1e-6), "temperature": (240, 273)},
)


def test_every_derivative_that_a_hessian_needs_is_the_laws_own():
    mesh = fd.UnitIntervalMesh(3)
    space, generator = fd.FunctionSpace(mesh, "DG", 0), np.random.default_rng(0)
    u, T = (fd.Function(space, val=generator.uniform(*ends, 3)) for ends in ((1, 2), (250, 260)))
    rate, one = fd.sqrt(1e-18 * (u * u + 0.1)), fd.Function(space).assign(1)

    def derivatives(j):
        first = fd.derivative(j * fd.dx(degree=0), u, one)
        second = fd.derivative(first, u, one)
        forms = [
            j * fd.dx(degree=0),
            first,
            second,
            *(fd.derivative(second, x, one) for x in (u, T)),
        ]
        return [fd.assemble(form) for form in forms]

    exact = 2e8 * fd.exp(-T / 50) * (0.75 * rate ** (4 / 3) + 1e3 / 1.7 * rate**1.7)
    found = derivatives(potential(LAW, rate, {"temperature": T}))
    assert found == pytest.approx(derivatives(exact), rel=1e-6, abs=0)


def test_a_rich_law_needs_no_stated_degree():
    """UFL's estimate for the Newton steps in such a law would run to millions."""
    law, mesh = rheoexport.load("goldsby-kohlstedt"), fd.UnitIntervalMesh(2)
    rate = fd.sqrt(1e-18 * (1 + fd.SpatialCoordinate(mesh)[0]))
    held = {"temperature": 250.0, "grain_size": 1e-3, "pressure": 0.0}
    j = potential(law, rate, held)
    for each in (j, law.psi(rate, **held), law.tangent(rate, **held)):
        assert estimate_total_polynomial_degree(each) < 40
    s = 1e-9 * np.sqrt(1 + np.linspace(0.0005, 0.9995, 1000))
    assert fd.assemble(j * fd.dx) == pytest.approx(law.potential(s, **held).mean(), rel=1e-6)


def test_ice_at_rest_has_a_finite_jacobian_with_no_regularisation():
    space = fd.FunctionSpace(fd.UnitIntervalMesh(1), "DG", 0)
    u, one = fd.Function(space), fd.Function(space).assign(1)
    law = rheoexport.laws.glen(rate_factor=1e-24)
    energy = potential(law, fd.sqrt(u * u), {}) * fd.dx(degree=0)
    second = fd.assemble(fd.derivative(fd.derivative(energy, u, one), u, one))
    with pytest.warns(rheoexport.ExtrapolationWarning):
        assert second == pytest.approx(2 * law.psi(0.0))
