"""The depth-averaged adapter without icepack, on a floating shelf that has an exact solution."""

import firedrake as fd
import numpy as np
import pytest

import rheoexport
from rheoexport import ExtrapolationWarning, InputError
from rheoexport.adapters.icepack import coverage, membrane_stress, strain_heating, viscosity

YEAR, LENGTH = 365.25 * 86400, 20e3
BUOYANCY = 917 * 9.81 * (1 - 917 / 1024) / 1e6  # MPa/m
FLUIDITY = 3.985e-13 * np.exp(-60e3 / 8.3144621 / 255) * 1e18 * YEAR  # at 255 K


def shelf(hook, cells=8, plan=False, **fields):
    """The error against Glen's exact solution, as a function of a factor on the fluidity."""
    mesh = fd.RectangleMesh(cells, 2, LENGTH, 5e3) if plan else fd.IntervalMesh(cells, LENGTH)
    x = fd.SpatialCoordinate(mesh)[0]
    V = (fd.VectorFunctionSpace if plan else fd.FunctionSpace)(mesh, "CG", 2)
    h = 500 - x / 200

    def exact(factor):
        speed = factor * FLUIDITY * (BUOYANCY / 4) ** 3 * 50 * (500**4 - h**4)
        return fd.as_vector([speed, 0]) if plan else speed

    u = fd.Function(V).interpolate(exact(1.3))
    spreading = fd.div(u) if plan else u.dx(0)
    energy = (
        hook(velocity=u, thickness=h, strain_rate_min=fd.Constant(1e-9), **fields)
        - BUOYANCY * h**2 / 2 * spreading
    )
    bcs = [fd.DirichletBC(V, 0, 1)] + ([fd.DirichletBC(V.sub(1), 0, (3, 4))] if plan else [])
    options = {"snes_linesearch_type": "cp", "snes_rtol": 1e-11}
    fd.solve(fd.derivative(energy * fd.dx(degree=6), u) == 0, u, bcs, solver_parameters=options)
    return lambda factor=1.0: fd.errornorm(exact(factor), u) / fd.norm(u)


def test_the_shelf_converges_at_third_order():
    errors = [shelf(viscosity("glen"), cells, temperature=255.0)() for cells in (4, 8, 16)]
    assert -np.diff(np.log2(errors)) == pytest.approx(3, abs=0.05)
    assert shelf(viscosity("glen"), plan=True, temperature=255.0)() < 1e-5


def test_enhancement_damage_and_other_names():
    mapped = viscosity("glen", temperature="T", enhancement=lambda fields: 2 * fields["E"])
    assert (
        shelf(mapped, T=fd.Constant(255), E=fd.Constant(1.5), damage=fd.Constant(0.2))(3 / 0.8**3)
        < 1e-5
    )
    assert (
        shelf(viscosity("glen", temperature=255.0, damage=None), damage=fd.Constant(0.2))() < 1e-5
    )


@pytest.mark.parametrize("model", ["convex", "mlp"])
def test_a_dimensionless_law_runs_once_it_has_scales(learned, model):
    with pytest.raises(InputError, match=r"dimensionless.*law\.scaled"):
        viscosity(learned[model])
    # At 273 K it is s = τ³, which these scales turn into the fluidity above.
    law = learned[model].scaled(strain_rate=FLUIDITY * 10**3 / YEAR, stress=10e6)
    # The noise in its data leaves the law a little softer or stiffer than that.
    stress = BUOYANCY * 470 / 4 / 10
    softness = learned[model].strain_rate(stress, temperature=273.0) / stress**3
    assert shelf(viscosity(law, temperature=273.0))(float(softness)) < 0.01


def test_stress_heating_and_coverage_of_uniform_stretching():
    mesh = fd.IntervalMesh(10, LENGTH)
    x, Q = fd.SpatialCoordinate(mesh)[0], fd.FunctionSpace(mesh, "CG", 1)
    fields = {"velocity": fd.Function(Q).interpolate(0.01 * x), "temperature": 255.0}
    tau = (0.01 / FLUIDITY) ** (1 / 3)
    assert fd.assemble(membrane_stress("glen")(**fields) * fd.dx) / LENGTH == pytest.approx(2 * tau)
    assert fd.assemble(strain_heating("glen")(**fields) * fd.dx) / LENGTH == pytest.approx(
        2 * tau * 0.01
    )
    with pytest.warns(ExtrapolationWarning):
        report = coverage("glen")(
            **fields | {"temperature": fd.Function(Q).interpolate(266.15 + 10 * x / LENGTH)}
        )
    assert report.fraction == pytest.approx(0.3)
    assert report.by_input == pytest.approx({"strain_rate": 0, "temperature": 0.3})
    assert sorted(report.field.dat.data_ro) == pytest.approx([0] * 7 + [1] * 3)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="field 'temperature' is missing"):
        shelf(viscosity("glen"))
    with pytest.raises(InputError, match="kelvin"):
        shelf(viscosity("glen"), temperature=fd.Constant(-18))
    with pytest.raises(InputError, match="'temprature' is not a parameter"):
        viscosity("glen", temprature="T")
    with pytest.raises(InputError, match="sea ice"):
        viscosity(rheoexport.laws.hibler())
    with pytest.warns(UserWarning, match="'fluidity' has no effect"):
        shelf(viscosity("glen"), temperature=255.0, fluidity=fd.Constant(3))
