"""The inverse of a law: on numbers, as UFL, and in C and Fortran."""

import subprocess

import numpy as np
import pint
import pytest
import ufl
import xarray
from compiled import build

import rheoexport
from rheoexport import ExtrapolationWarning, InputError, laws
from rheoexport.graph.sampling import sample_points
from rheoexport.graph.strain_rate import rate_expression

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
FLUID = {"strain_rate": (1e-3, 1e3)}
LAWS = {
    "glen": laws.glen,
    "goldsby-kohlstedt": laws.goldsby_kohlstedt,
    "hibler": laws.hibler,
    "yield stress": lambda: laws.from_formula(
        lambda s: 20 * s / np.hypot(s, 1e-2) + 0.1 * s, FLUID
    ),
    "sudden thickening": lambda: laws.from_formula(lambda s: s + 99 * s**4 / (1 + s**3), FLUID),
}


@pytest.mark.parametrize("name", [*LAWS, "convex", "mlp"])
def test_the_inverse_gives_the_stress_back_on_numbers_and_written_out(name, learned):
    law = learned.get(name) or LAWS[name]()
    parameters = sample_points(law.ranges, 300)
    stress = law.stress(parameters.pop("strain_rate"), **parameters)
    written = rate_expression(law.graph, law.ranges, law.to_numbers, 1e-10)[0]
    for rates in (
        law.strain_rate(stress, **parameters),
        law.to_numbers(written, parameters | {"stress": stress}),
    ):
        assert law.stress(rates, **parameters) == pytest.approx(stress, rel=1e-9, abs=0)


def test_the_inverse_as_ufl_has_the_right_value_and_derivative_and_is_zero_at_rest():
    import firedrake as fd

    law, mesh = laws.paterson_budd(), fd.UnitIntervalMesh(4)
    (x,) = fd.SpatialCoordinate(mesh)
    stress = ufl.variable(fd.conditional(x < 0.25, 0.0, 2e5 * x))
    rate = law.strain_rate(stress, temperature=fd.Constant(250))
    found = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=3)).interpolate(
        fd.as_vector([stress, rate, ufl.diff(rate, stress)])
    )
    tau, s, slope = found.dat.data_ro[np.argsort(found.dat.data_ro[:, 0])].T
    A = 3.61e-13 * np.exp(-60e3 / 8.31441 / 250)
    assert s == pytest.approx(A * tau**3, rel=1e-9, abs=0)
    assert slope[1:] == pytest.approx(3 * A * tau[1:] ** 2, rel=1e-8, abs=0)
    assert slope[0] > 0


def test_rest_gaps_plateaus_and_units():
    law = laws.viscous_plastic()  # it yields at 1000 N/m
    rates = law.strain_rate([0, np.nan, 600, 1001], concentration=1)
    assert rates == pytest.approx([0, np.nan, 3.75e-6, np.inf], nan_ok=True)
    glen = laws.glen(rate_factor=1e-24)
    assert isinstance(glen.strain_rate(1e5), float)
    assert glen.strain_rate(pint.Quantity(1, "bar")) == pytest.approx(1e-9)
    found = glen.strain_rate(xarray.DataArray([100.0], dims="x", attrs={"units": "kPa"}))
    assert (found.name, found.units, found.item()) == ("strain_rate", "1/s", pytest.approx(1e-9))
    with pytest.warns(ExtrapolationWarning, match="strain_rate is outside"):
        glen.strain_rate(1e8)
    with pytest.raises(InputError, match="cannot be negative"):
        glen.strain_rate(-1.0)
    with pytest.raises(InputError, match="needs temperature"):
        rheoexport.load("glen").strain_rate(1e5)


MAINS = {
    "c": """#include <stdio.h>
        #include "law.c"
        int main(void) {
          double a, b;
          while (scanf("%lf %lf", &a, &b) == 2) printf("%.17g ", flow_law_strain_rate(a, b));
          return 0;
        }""",
    "f90": """program main
        use flow_law_module
        double precision :: a, b
        integer :: status
        do
          read (*, *, iostat=status) a, b
          if (status /= 0) exit
          write (*, '(es26.17e3)') flow_law_strain_rate(a, b)
        end do
        end program""",
}


@pytest.mark.parametrize("suffix", MAINS)
@pytest.mark.parametrize(("name", "value"), [("hooke", 270.0), ("viscous-plastic", 1.0)])
def test_c_and_fortran_have_the_inverse(suffix, name, value, tmp_path):
    law = rheoexport.load(name)
    law.export(tmp_path / f"law.{suffix}")
    (tmp_path / f"main.{suffix}").write_text(MAINS[suffix] + "\n")
    compiler = ["gcc", "-std=c99", "main.c", "-lm"]
    build(
        compiler if suffix == "c" else ["gfortran", "-std=f2003", "law.f90", "main.f90"], tmp_path
    )
    stress = np.array([0, 1e-3, 10, 900, 1e5, 1e7])
    rows = "".join(f"{x} {value}\n" for x in [*stress, -1.0])
    printed = subprocess.check_output([tmp_path / "a.out"], input=rows, text=True)
    *found, negative = np.array(printed.split(), dtype=float).clip(max=1e300)
    expected = law.strain_rate(stress, **{law.parameters[0]: value}).clip(max=1e300)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)
    assert np.isnan(negative)
