"""Floe simulations and their coarse-graining."""

import numpy as np
import pytest
import xarray

from rheoexport import InputError
from rheoexport.training.floes import coarse_grain, simulate


def test_a_known_profile_and_stress_come_back(tmp_path):
    generator = np.random.default_rng(0)
    y = generator.uniform(0, 100, (40, 2000))
    u = 0.4 * (1 - np.abs(1 - y / 50)) + 0.002 * generator.standard_normal(y.shape)
    y[:, 0] = np.nan  # a floe that has melted
    dims = ("time", "id")
    run = xarray.Dataset(
        {
            "y": (dims, y, {"units": "km"}),
            "u": (dims, u),
            "area": ("id", np.full(2000, 4.0), {"units": "km2"}),
            "stress_xy": (dims, 50 * np.sign(50 - y)),
        },
        attrs={"ocean_speed": 0.5},
    )
    run.to_netcdf(tmp_path / "run.nc")
    stress, velocity = coarse_grain(tmp_path / "run.nc")
    assert stress.strain_rate == pytest.approx(4e-6, rel=0.01)  # half of du/dy
    assert np.abs((stress.stress - 0.8 * 50) / stress.uncertainty).max() < 4
    assert stress.parameters["concentration"] == pytest.approx(0.8, rel=1e-3)
    scores = (velocity.velocity - 0.4 * (1 - np.abs(1 - velocity.y / 50e3))) / velocity.uncertainty
    assert 0.4 < scores.std() < 2.5
    with pytest.raises(InputError, match="run 1: it has no variable 'area'"):
        coarse_grain(run.drop_vars("area"))


def test_the_contact_stress_balances_the_ocean_drag():
    run = simulate(0.9, 0.5, floes=150, crossings=4, seed=1).isel(time=slice(20, None))
    stress, velocity = coarse_grain(run, strips=4, spin_up=0)
    slip = 0.5 * (1 - np.abs(1 - run.y / 50e3)) - run.u
    drag = 1027 * 3e-3 * run.area * np.hypot(slip, run.v) * slip
    # Summed over floes, drag × a periodic weight equals stress × the weight's slope.
    k = 2 * np.pi / 1e5
    assert float((drag * np.cos(k * run.y)).sum()) == pytest.approx(
        float((-run.area * run.stress_xy * k * np.sin(k * run.y)).sum()), rel=0.25
    )
    assert float(run.stress_xx.mean()) < 0
    assert len(stress) == len(velocity) == 4
