"""Floe simulations and their coarse-graining."""

from pathlib import Path

import numpy as np
import pytest
import xarray

from rheoexport import InputError
from rheoexport.training import read_data
from rheoexport.training.floes import coarse_grain, pressure_table, simulate
from rheoexport.training.floes.balance import stress_balance
from rheoexport.training.floes.elastic import ElasticContacts
from rheoexport.training.floes.pack import Floes
from rheoexport.training.problems import OceanShear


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
    with pytest.raises(InputError, match="run 1: it has no variable 'stress_xx'"):
        pressure_table(run)
    run["stress_xx"], run["stress_yy"] = -0.3 + 0 * run.u, -100 + 0 * run.u
    run["stress_xx"].attrs["units"] = "kN/m"
    table = pressure_table(run)
    assert np.abs((table.pressure - 0.8 * 200) / table.pressure_error).max() < 4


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
    table = pressure_table(run, strips=4, spin_up=0)
    assert table.stress_yy.to_numpy() == pytest.approx(table.stress_yy.mean(), rel=0.3)
    assert (table.pressure > table.stress).all()


def test_elastic_floes_balance_the_drag_and_jam_only_if_they_are_stiff(seed):
    """Rigid floes would give one profile at any modulus."""
    shear = {}
    for modulus in (1e4, "subzero"):
        run = simulate(0.92, 1.5, floes=100, crossings=2, seed=seed, elasticity=modulus)
        found, needed = stress_balance(run, OceanShear(), strips=4)
        assert np.linalg.norm(found - needed) < 0.3 * np.linalg.norm(needed)  # a strip is 2 floes
        across = pressure_table(run, strips=4).stress_yy.to_numpy()
        assert across.max() < 0 and across == pytest.approx(across.mean(), rel=0.3)
        shear[modulus] = np.ptp(coarse_grain(run, strips=4)[1].velocity) / 1.5
    assert shear["subzero"] < 0.1 < 0.25 < shear[1e4]


def test_a_squeezed_row_of_hexagons_has_subzeros_stiffness():
    """It is a ring, so one contact crosses the edge, where floes are lighter and so softer."""
    count, overlap, modulus = 50, 5.0, 1e7
    pack = Floes(OceanShear(), 0.9, 1.0, count, 0)
    edge = (1e5 / count + overlap) / np.sqrt(3)
    angles = np.pi / 6 + np.pi / 3 * np.arange(6)
    pack.shapes = [edge * np.column_stack([np.cos(angles), np.sin(angles)])] * count
    pack.area[:], pack.gyration[:] = 1.5 * np.sqrt(3) * edge**2, np.sqrt(5 / 12) * edge
    pack.mass, pack.diameter = 1800 * pack.area, np.sqrt(pack.area[0])
    pack.state[:] = 0
    pack.state[:, 1], pack.state[:, 2] = 1e5 * (np.arange(count) + 0.5) / count, 5e4
    contacts = ElasticContacts(pack, 50.0, modulus, 1)
    contacts.update_images()
    for _ in range(200):
        contacts.advance(np.zeros((count, 3)))
    force = -contacts.stress()[:, 0] * pack.area / (1e5 / count)
    assert force == pytest.approx(modulus * 2 / (2 * pack.diameter) * edge * overlap, rel=0.1)


@pytest.mark.parametrize("options", [{"elasticity": -1}, {"elasticity": "soft"}, {"refinement": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate(0.9, 1.0, floes=50, **options)


def test_the_tables_thicken_when_loose_and_thin_when_packed():
    """The slope through the fastest decade and a half of the rows, with no model."""
    data = read_data(Path(__file__).parents[1] / "examples/data/floes_hat_stress.csv")
    slopes = []
    for cover in (0.8, 0.85, 0.9):
        rates = np.where(data.parameters["concentration"] == cover, data.strain_rate, 0)
        fast = rates > rates.max() / 30
        slopes.append(np.polyfit(np.log(rates[fast]), np.log(data.stress[fast]), 1)[0])
    assert slopes[0] > 1.2 and max(slopes[1:]) < 0.8
