"""What the adapters refuse or warn of: temperatures in Celsius, and inputs that have no effect."""

import warnings
from contextlib import contextmanager

import firedrake as fd
import made_up_laws
import numpy as np
import pint
import pytest
import xarray

import rheoexport
from rheoexport import ExtrapolationWarning, InputError
from rheoexport.adapters.icepack import coverage, membrane_stress, strain_heating, viscosity
from rheoexport.adapters.sea_ice import Closure, SeaIceSolver, rectangle
from rheoexport.adapters.stokes import Flowline, StokesSolver

GLEN = rheoexport.load("glen")
ISOTHERMAL = rheoexport.laws.glen(rate_factor=1e-24)


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture(scope="module")
def flowline():
    return Flowline([0, 1e3], [0, -50], [100, 50], columns=3, layers=2, periodic=True)


@pytest.fixture(scope="module")
def shelf():
    mesh = fd.UnitIntervalMesh(4)
    return {"velocity": field(mesh, fd.SpatialCoordinate(mesh)[0] / 100), "thickness": 500.0}


def field(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(value)


def mesh_of(fields):
    return fields["velocity"].function_space().mesh()


def floe(**options):
    defaults = {"thickness": 1.0, "concentration": 1.0, "mesh": rectangle(3e4, 3e4, 1e4)}
    return SeaIceSolver("viscous-plastic", Closure.viscous_plastic(), **defaults | options)


CELSIUS = {
    "number": lambda mesh, t: 0.0,
    "constant": lambda mesh, t: fd.Constant(1.0),
    "constants": lambda mesh, t: fd.Constant(255.0) - 273.15,
    "coordinates": lambda mesh, t: -20 + 10 * t,
    "field of 0 to 2": lambda mesh, t: field(mesh, 2 * t),
    "field, converted": lambda mesh, t: field(mesh, 250 + t) - 273.15,
    "in one part only": lambda mesh, t: fd.conditional(t < 0.7, 260.0, -13.0),
}


@pytest.mark.parametrize("form", CELSIUS)
def test_celsius_in_any_form_is_refused(form, shelf, flowline):
    mesh = mesh_of(shelf)
    temperature = CELSIUS[form](mesh, fd.SpatialCoordinate(mesh)[0])
    for hook in (viscosity, membrane_stress, strain_heating, coverage):
        with pytest.raises(InputError, match="kelvin"):
            hook(GLEN)(**shelf, temperature=temperature)
    with pytest.raises(InputError, match="kelvin"):
        viscosity(GLEN, temperature=lambda fields: fields["T"])(**shelf, T=temperature)
    temperature = CELSIUS[form](flowline.mesh, fd.SpatialCoordinate(flowline.mesh)[0] / 1e3)
    with pytest.raises(InputError, match="kelvin"):
        StokesSolver(GLEN, flowline, parameters={"temperature": temperature})


def test_celsius_is_told_by_the_laws_own_range_and_unit(shelf):
    melt = made_up_laws.newtonian("T_wall", "K", 420.0, 500.0)
    with pytest.raises(InputError, match=r"T_wall runs from 180.*kelvin"):
        viscosity(melt)(**shelf, T_wall=180.0)
    with no_warning():
        viscosity(made_up_laws.newtonian("anomaly", "K", -5.0, 5.0))(**shelf, anomaly=-3.0)
    with pytest.warns(ExtrapolationWarning):  # an icy moon
        viscosity(GLEN)(**shelf, temperature=100 + fd.SpatialCoordinate(mesh_of(shelf))[0])


def test_celsius_that_carries_its_unit_is_converted(shelf):
    def stress(temperature):
        return fd.assemble(membrane_stress(GLEN, temperature=temperature)(**shelf) * fd.dx)

    for celsius in (pint.Quantity(-18.0, "degC"), xarray.DataArray(-18.0, attrs={"units": "degC"})):
        assert stress(celsius) == pytest.approx(stress(255.15))
    with pytest.raises(InputError, match="kelvin"):
        stress(pint.Quantity(-18.0, "K"))


def test_celsius_assigned_after_the_solver_was_made_is_refused(flowline):
    temperature = fd.Constant(260.0)
    solver = StokesSolver(GLEN, flowline, parameters={"temperature": temperature})
    temperature.assign(-13.0)
    with pytest.raises(InputError, match="kelvin"):
        solver.solve()


def test_gaps_and_impossible_factors_are_refused(shelf, flowline):
    temperature = field(mesh_of(shelf), fd.Constant(260.0))
    temperature.dat.data[1] = np.nan
    with pytest.raises(InputError, match="temperature is not finite"):
        viscosity(GLEN)(**shelf, temperature=temperature)
    with pytest.raises(InputError, match="damage is 20"):
        viscosity(ISOTHERMAL)(**shelf, damage=fd.Constant(20))
    masked = {"temperature": lambda x, z: np.ma.masked_where(x > 500, 260 + 0 * x)}
    with pytest.raises(InputError, match="temperature must be a finite"):
        StokesSolver(GLEN, flowline, parameters=masked)


@pytest.mark.parametrize(
    ("law", "sources", "unused"),
    [
        (GLEN, {"temperature": "T"}, "fluidity"),
        (GLEN, {"temperature": lambda fields: fields["T"]}, "fluidity"),
        (GLEN, {"temperature": "T"}, "flow_law_exponent"),
        (GLEN, {"temperature": "T"}, "temperature"),
        (ISOTHERMAL, {}, "temperature"),
        (ISOTHERMAL, {}, "log_fluidity"),
        (ISOTHERMAL, {}, "enhancment"),
        (ISOTHERMAL, {}, "enhancement_factor"),
        (ISOTHERMAL, {"enhancement": 3.0}, "enhancement"),
    ],
)
def test_a_field_that_does_not_reach_the_law_draws_a_warning(shelf, law, sources, unused):
    with pytest.warns(UserWarning, match=f"'{unused}' has no effect") as caught:
        viscosity(law, **sources)(**shelf, T=fd.Constant(255), **{unused: fd.Constant(3)})
    assert len(caught) == 1


@pytest.mark.parametrize(
    "sources",
    [
        {"enhancement": "fluidity"},
        {"enhancement": lambda fields: fields["fluidity"] / 3},
        {"enhancement": lambda fields: float(fields.get("fluidity"))},
        {"enhancement": lambda fields: (lambda fluidity, **_: 2 * fluidity)(**fields)},
        {"fluidity": None},
    ],
)
def test_a_field_that_is_read_or_is_not_for_the_law_draws_none(shelf, sources):
    others = ("surface", "friction", "log_friction", "sliding_exponent", "strain_rate_min")
    fields = {name: fd.Constant(3) for name in (*others, "fluidity")}
    with no_warning():
        viscosity(ISOTHERMAL, **sources)(**shelf, **fields)


def test_a_field_that_the_users_own_hook_passes_on_draws_none(shelf):
    fluidity = fd.Constant(3)
    with no_warning():
        viscosity(ISOTHERMAL)(**shelf, fluidity=fluidity, enhancement=fluidity / 2)


def test_the_solvers_warn_of_arguments_with_no_effect(flowline):
    with pytest.warns(UserWarning, match="friction_exponent has no effect"):
        StokesSolver(ISOTHERMAL, flowline, friction_exponent=1)
    with pytest.raises(InputError, match="not on this mesh"):
        floe(walls=(1, 7))
    with no_warning():
        solver = floe(walls=(1, 2))
    with pytest.warns(UserWarning, match="every has no effect"):
        solver.run(0, 600, every=600)


def test_one_dataset_may_hold_both_the_ocean_and_the_wind():
    both = xarray.Dataset({"uo": 0.1, "vo": 0.0, "u10": 0.0, "v10": 10.0})
    with no_warning():
        drift = floe(ocean=both, wind=both, thickness=0.0, walls=()).solve_steady().dat.data_ro
    assert drift == pytest.approx(np.tile([0.1, 10 * (1.2 / 1027 / 3) ** 0.5], (16, 1)), rel=1e-6)
    with pytest.warns(UserWarning, match=r"\('u10', 'v10'\) has no effect"):
        floe(wind=both.assign(u=1.0, v=1.0))
