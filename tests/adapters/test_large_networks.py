"""A large network reaches the form compiler as its short potential, and gives its own flow."""

import firedrake as fd
import made_up_laws
import numpy as np
import pytest
from ufl.corealg.traversal import unique_pre_traversal

from rheoexport.adapters.common.laws import psi_and_tangent
from rheoexport.adapters.icepack import membrane_stress, viscosity
from rheoexport.adapters.sea_ice import Closure, SeaIceSolver, rectangle
from rheoexport.adapters.stokes import Flowline, StokesSolver
from rheoexport.units import YEAR

WIDTH = 40
WEIGHTS = 2 * WIDTH**2
ICE = {"stress": 2e4, "rates": (1e-15, 1e-7)}


def size(form):
    """How many UFL nodes the compiler is given. The network itself takes three per weight."""
    integrals = form.integrals()
    return sum(1 for integral in integrals for _ in unique_pre_traversal(integral.integrand()))


def test_a_stokes_slab(tmp_path):
    law = made_up_laws.network(tmp_path / "net.onnx", WIDTH, **ICE)
    flowline = Flowline([0, 1e3], [0, -50], [100, 50], columns=3, layers=12, periodic=True)
    solver = StokesSolver(law, flowline)
    assert size(solver._newton.residual) < WEIGHTS
    solver.solve()
    angle, rates = np.arctan(0.05), np.geomspace(*ICE["rates"], 4000)
    height = 100 * np.cos(angle)
    stresses = 910 * 9.81 * np.sin(angle) * height * (np.arange(1000) + 0.5) / 1000
    speed = 2 * height * np.interp(stresses, law.stress(rates), rates).mean()
    assert np.hypot(*solver.surface_velocity(500)[0]) / speed == pytest.approx(1, abs=3e-3)


def test_sea_ice_in_simple_shear(tmp_path):
    law = made_up_laws.network(
        tmp_path / "net.onnx", WIDTH, stress=1e3, rates=(1e-9, 1e-4), thickness=2.0
    )
    mesh = rectangle(4e4, 4e4, 1e4)
    solver = SeaIceSolver(
        law, Closure.viscous_plastic(), mesh, thickness=2, concentration=1, wind=(10.0, 0.0)
    )
    assert size(solver._newton.residual) < WEIGHTS
    assert solver.solve_steady().dat.data_ro[:, 0].max() > 1e-5
    solver.velocity.interpolate(fd.as_vector([2e-6 * fd.SpatialCoordinate(mesh)[1], 0]))
    stress = fd.assemble(solver.stress[0, 1] * fd.dx(degree=1)) / 4e4**2
    assert stress == pytest.approx(law.stress(1e-6), rel=1e-3)


def test_the_membrane_stress_for_icepack(tmp_path):
    law, mesh = made_up_laws.network(tmp_path / "net.onnx", WIDTH, **ICE), fd.UnitIntervalMesh(1)
    stretching = 0.01 * fd.SpatialCoordinate(mesh)[0]
    form = membrane_stress(law)(velocity=stretching) * fd.dx(degree=1)
    assert size(form) < WEIGHTS
    assert 1e6 * fd.assemble(form) == pytest.approx(2 * law.stress(0.01 / YEAR), rel=1e-3)


def test_a_small_network_is_used_as_it_is(tmp_path):
    law = made_up_laws.network(tmp_path / "net.onnx", 8, **ICE)
    psi, tangent = psi_and_tangent(law, fd.Constant(1e-10), {})
    assert (psi(()), tangent(())) == pytest.approx((law.psi(1e-10), law.tangent(1e-10)), rel=1e-9)


def test_a_potential_that_misses_the_network_draws_a_warning(tmp_path):
    law = made_up_laws.network(tmp_path / "net.onnx", WIDTH, **ICE, ripple=30)
    rates = np.geomspace(*ICE["rates"], 50)
    assert (np.diff(law.stress(rates)) < 0).any()
    with pytest.warns(UserWarning, match="fitted potential"):
        psi_and_tangent(law, fd.Constant(1e-10), {})
    with pytest.warns(UserWarning, match="fitted potential"):
        viscosity(law)
