"""One parser of units: it respects case, takes UDUNITS' spellings, and refuses look-alikes."""

import subprocess
import sys

import cf_units
import numpy as np
import pint
import pytest
import xarray

import rheoexport
from rheoexport import ExtrapolationWarning, InputError
from rheoexport.units import YEAR, convert, si_unit


@pytest.mark.parametrize(
    ("units", "target", "value"),
    [
        ("1/Ma|1/Myr|Ma-1|My^-1|per Myr", "1/s", 1e-6 / YEAR),
        ("m/y|m/Year|M/YR|m a-1|m.a-1|ma-1|m a^{-1}|meters per year|m·yr⁻¹", "m/s", 1 / YEAR),
        ("Mbar|1e5 MPa|10¹¹ Pa", "Pa", 1e11),
        ("mbar|hPa|HPA|mBar", "Pa", 100),
        ("mPas|mPa·s|mPa.s|mPa-s|cP|cps|CP|centipoise", "Pa s", 1e-3),
        ("lbf/100ft2|lbf/(100 ft^2)", "Pa", 0.47880259),
        ("degree_C|deg_C|°C|℃|C|degrees Celsius|K @ 273.15", "K", 274.15),
        ("degF|degree_F|°F", "K", 255.927778),
        ("°C/min|degree_C min-1", "K/s", 1 / 60),
        ("1e-3|‰|permille|g/kg|10-3", "1", 1e-3),
        ("%|wt%|% w/w|percent", "1", 0.01),
        ("pH|-||1|psu", "1", 1),
        ("MPa m^0.5|MPa m^(1/2)", "Pa m**0.5", 1e6),
        ("mM", "mol/m^3", 1),
    ],
)
def test_spellings(units, target, value):
    for unit in units.split("|"):
        assert convert(1.0, unit, target) / value == pytest.approx(1), unit


@pytest.mark.parametrize(
    "unit",
    [
        "Kelvin",
        "Meter",
        "METERS",
        "kg m-2 s-1",
        "m2.s-1",
        "0.001 m",
        "mdegC",
        "degrees_north",
        "dyne/cm2",
        "N/(m s)",
        "Pa-3 s-1",
        "knot",
        "W m-1 K-1",
        "kilopascals",
        "m PER s",
        "inch_H2O_39F",
    ],
)
def test_what_udunits_takes_means_the_same(unit):
    target = si_unit(unit)
    assert convert(3.0, unit, target) == pytest.approx(
        cf_units.Unit(unit).convert(3.0, target), rel=1e-4
    )


@pytest.mark.parametrize(
    ("units", "target", "message"),
    [
        ("MPA|mpa|MBAR", "Pa", "milli or mega"),
        ("1/MA|1/ma|1/myr|1/MYR", "1/s", "milli or mega"),
        ("rpm|RPM|rad/s|deg/s|revolution/minute", "1/s", "no shear rate"),
        ("ppt", "1", "per thousand or per trillion"),
        ("phr|days since 2000-01-01|unknown", "s", "not a known unit"),
        ("m s -1|m 2|-1 m|0 m|m/0|9^9^9|m^999|(((9^9)^9)^9)^9|m+m|m/|(m", "m", "not a known unit"),
        ("Pa|m/s", "m", "cannot be converted"),
    ],
)
def test_what_only_looks_right_is_refused(units, target, message):
    for unit in units.split("|"):
        with pytest.raises(InputError, match=message):
            convert(1.0, unit, target)


def test_a_law_takes_the_same_units_from_xarray_and_pint():
    glen = rheoexport.load("glen")
    rate = xarray.DataArray([1e-9 * YEAR * 1e6], attrs={"units": "1/Ma"})
    cold = xarray.DataArray([-10.0], attrs={"units": "degree_C"})
    expected = glen.stress(1e-9, temperature=263.15)
    assert glen.stress(rate, temperature=cold).item() == pytest.approx(expected)
    quantity = pint.Quantity
    found = glen.stress(quantity(1e-9 * YEAR, "1/year"), temperature=quantity(-10, "degC"))
    assert found == pytest.approx(expected)
    with pytest.raises(InputError, match="no shear rate"):
        glen.stress(quantity(3, "rpm"), temperature=260)


def test_the_range_warning_says_that_a_unit_was_converted():
    glen = rheoexport.load("glen")
    stale = xarray.DataArray(np.array([1e-3]) / YEAR, attrs={"units": "1/yr"})
    with pytest.warns(ExtrapolationWarning, match="converted from the unit '1/yr'"):
        glen.stress(stale, temperature=260)
    with pytest.warns(ExtrapolationWarning, match=r"extrapolated there\.$"):
        glen.stress(xarray.DataArray([1e-30], attrs={"units": "s-1"}), temperature=260)


def test_the_public_products_units_need_no_udunits():
    script = """
import sys
sys.modules["cf_units"] = None
from rheoexport.units import YEAR, convert
for unit in ("meter/year", "m/y", "m a-1", "meters per year", "m julian_year-1", "Meter/Year"):
    assert abs(convert(YEAR, unit, "m/s") - 1) < 1e-12, unit
assert convert(0.0, "degree_Celsius", "K") == 273.15 and convert(2.0, "metres", "m") == 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)
