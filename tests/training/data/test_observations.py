"""Gridded velocities, in the units that products give them."""

import numpy as np
import pytest
import xarray

from rheoexport import InputError
from rheoexport.training import Observations
from rheoexport.units import YEAR

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def grid(unit, length="Meter", error=(1.0, 1.0)):
    speed = ("x", [3.0, 4.0], {"units": unit})
    variables = {"vx": speed, "vy": speed, "error": ("x", list(error), {"units": unit})}
    return xarray.Dataset(variables, {"x": ("x", [0, 1], {"units": length}), "y": 0.0})


@pytest.mark.parametrize("unit", ["m/y", "meter/year", "m a-1", "meters per year", "m yr^-1"])
def test_the_units_of_velocity_products(unit):
    seen = Observations.from_grid(grid(unit), uncertainty="error", unit="m/a")
    assert seen.velocity[:, 0] * YEAR == pytest.approx([3, 4], rel=1e-12)
    assert Observations.from_grid(grid(unit)).velocity == pytest.approx(seen.velocity, abs=0)


def test_unit_overrides_the_attribute():
    with pytest.raises(InputError, match=r"vx: .* give unit="):
        Observations.from_grid(grid("Meter pro Jahr"))
    seen = Observations.from_grid(grid("Meter pro Jahr"), uncertainty="error", unit="m/a")
    assert seen.uncertainty * YEAR == pytest.approx(1)
    with pytest.warns(UserWarning, match="is read in 'm/d' as asked"):
        seen = Observations.from_grid(grid("m/a"), unit="m/d")
    assert seen.velocity[0] * 86400 == pytest.approx(3)


def test_nothing_is_dropped_in_silence():
    with pytest.warns(UserWarning, match="2 of 4 velocities are left out"):
        Observations.from_grid(grid("m/a", error=(np.nan, 1)), uncertainty="error")
    with pytest.raises(InputError, match="one uncertainty, or one for each"):
        Observations.from_grid(grid("m/a"), uncertainty=["error"] * 3)
