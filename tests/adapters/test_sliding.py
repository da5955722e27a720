"""Sliding laws in the Stokes solver, and in the friction term without icepack."""

import firedrake as fd
import numpy as np
import pytest

import rheoexport
from rheoexport import InputError, sliding
from rheoexport.adapters.icepack import friction, matching_friction, viscosity
from rheoexport.adapters.stokes import Flowline, StokesSolver
from rheoexport.units import YEAR

GLEN = rheoexport.laws.glen(rate_factor=1e-16 / YEAR)
COULOMB = sliding.regularised_coulomb(3, 6e4, 50 / YEAR)
SCHOOF = sliding.schoof(2.5, 0.4, 50 / YEAR / 6e4**2.5)


def slab():
    return Flowline([0, 1e3], [0, -50], [100, 50], columns=4, layers=12, periodic=True)


@pytest.mark.parametrize(
    ("bed", "m", "limit", "given"),
    [
        (COULOMB, 3, 6e4, {}),
        (COULOMB, 3, 4.8e4, {"friction_factor": 0.8}),
        (SCHOOF, 2.5, 6e4, {"parameters": {"effective_pressure": 1.5e5}}),
    ],
    ids=["coulomb", "with a factor", "schoof"],
)
def test_the_exact_slab_on_a_coulomb_bed(bed, m, limit, given):
    angle = np.arctan(0.05)
    height = 100 * np.cos(angle)
    stress = 910 * 9.81 * height * np.sin(angle)
    speed = 1e-16 / 2 * stress**3 * height + 50 / ((limit / stress) ** m - 1)
    solver = StokesSolver(GLEN, slab(), sliding=bed, **given)
    solver.solve()
    error = YEAR * np.hypot(*solver.surface_velocity(500)[0]) / speed - 1
    print(error)
    assert abs(error) < 3e-4


def test_stokes_says_so_when_the_bed_cannot_hold_the_ice():
    with pytest.raises(rheoexport.ConvergenceError):
        StokesSolver(GLEN, slab(), sliding=COULOMB, friction_factor=0.5).solve()


def test_the_wrong_kind_of_law_is_refused():
    for wrong in (
        lambda: friction(GLEN),
        lambda: viscosity(COULOMB),
        lambda: StokesSolver(COULOMB, slab()),
        lambda: StokesSolver(GLEN, slab(), sliding=GLEN),
    ):
        with pytest.raises(InputError, match=r"is a \w+ law, and .* needs a \w+ law"):
            wrong()
    with pytest.raises(InputError, match="or else sliding="):
        StokesSolver(GLEN, slab(), sliding=COULOMB, friction=1e7)


@pytest.fixture
def line():
    mesh = fd.IntervalMesh(10, 1e4)
    return fd.SpatialCoordinate(mesh)[0] / 1e4, fd.FunctionSpace(mesh, "CG", 2)


@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
def test_the_equations_are_smooth_at_rest_and_afloat(line):
    x, space = line
    u = fd.Function(space).interpolate(300 * fd.max_value(0, x - 0.4))
    N = fd.Function(space).interpolate(1e5 * fd.max_value(0, fd.sin(14 * x)))
    for law in (SCHOOF, sliding.budd(3, 5e4, 1e-5, 1e5, q=0.5)):
        residual = fd.derivative(
            friction(law)(velocity=u, effective_pressure=N) * fd.dx(degree=4), u
        )
        matrix = fd.assemble(fd.derivative(residual, u)).M.values
        assert np.isfinite(fd.assemble(residual).dat.data_ro).all()
        assert np.linalg.eigvalsh(matrix).min() > 0


def test_a_friction_field_that_does_not_reach_the_law_gives_a_warning(line, recwarn):
    u, C = (fd.Function(line[1]).assign(value) for value in (100, 0.01))
    for sources in ({"friction": None}, {"friction_factor": "friction"}):
        friction(COULOMB, **sources)(velocity=u, friction=C)
    assert not recwarn.list
    with pytest.warns(UserWarning, match="'friction' has no effect.*matching_friction"):
        friction(COULOMB)(velocity=u, friction=C)


def test_it_says_where_no_friction_factor_matches(line):
    """The old stress is 100 kPa, which the limit of 0.4 N reaches only from x = 5 km on."""
    x, space = line
    old = {"velocity": fd.Function(space).assign(1e6), "friction": 1e-3}
    N = fd.Function(space).interpolate(1e5 + 3e5 * x)
    with pytest.warns(UserWarning, match="above the law's Coulomb limit"):
        assert matching_friction(SCHOOF, **old, effective_pressure=N).dat.data_ro.max() > 2
    with pytest.warns(
        UserWarning, match=r"no friction factor matches .* x = \d+.* to (4[89]|5[01])\d\d"
    ):
        factor = matching_friction(SCHOOF, **old, effective_pressure=N, largest=1)
    assert factor.dat.data_ro.max() == 1
