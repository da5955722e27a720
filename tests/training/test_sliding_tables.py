"""Learn sliding laws from tables of speed and stress."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import rheoexport
from rheoexport import InputError
from rheoexport.training import Formula, StressData, learn, read_data
from rheoexport.units import YEAR

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")


def coulomb(u, m=3.0, limit=1e5, threshold=100.0):
    return limit * (u / (u + threshold)) ** (1 / m)


def measured(speed, stress, generator, **others):
    """With 2 % noise. The speed is in m/a."""
    noisy = stress * np.exp(0.02 * generator.standard_normal(len(speed)))
    return StressData(speed / YEAR, noisy, units={"speed": "m/s"}, **others)


def near(constant, truth):
    """Within twice the reach of its interval, which is 4 standard deviations."""
    low, value, high = np.log([constant.low, constant.value, constant.high])
    return 2 * low - value < np.log(truth) < 2 * high - value


@pytest.mark.parametrize(
    ("headers", "factors"),
    [
        ("sliding speed [m/a],basal shear stress [MPa]", (1 / YEAR, 1e6)),
        ("Basal velocity (m/d),Basal drag (kPa)", (1 / 86400, 1e3)),
        ("u_b [m/s],tau_b [Pa]", (1, 1)),
        ("slip velocity [mm/s],shear stress [kPa]", (1e-3, 1e3)),
    ],
)
def test_a_table_is_recognised_by_its_headers(tmp_path, headers, factors):
    (tmp_path / "bed.csv").write_text(f"{headers}\n1,2\n2,3\n4,4\n8,5\n")
    data = read_data(tmp_path / "bed.csv")
    assert data.strain_rate == pytest.approx(factors[0] * np.array([1, 2, 4, 8]), abs=0, rel=1e-9)
    assert data.stress == pytest.approx(factors[1] * np.array([2, 3, 4, 5]))
    assert learn(data, model="weertman").units["speed"] == "m/s"


def test_the_commands_find_schoofs_law(cli, seed):
    generator = np.random.default_rng(seed)
    m, C = generator.uniform([2, 0.2], [4, 0.6])
    u, N = np.exp(generator.uniform(np.log([2, 50]), np.log([3000, 800]), (80, 2))).T
    stress = coulomb(u, m, C * N, 100 * (N / 200) ** m) * generator.normal(1, 0.02, 80)
    columns = {
        "sliding speed [m/a]": u,
        "effective pressure [kPa]": N,
        "basal stress [kPa]": stress,
    }
    pd.DataFrame(columns).to_csv("bed.csv", index=False)
    status, text = cli("learn", "bed.csv", "--model", "schoof", "-o", "bed.onnx", "--plot", "a.png")
    assert status == 0 and "strain" not in text and "weaken with speed" in text
    constants = rheoexport.load("bed.onnx").constants
    assert near(constants["m"], m) and near(constants["coulomb_coefficient"], C)
    assert cli("validate", "bed.onnx")[0] == 0
    status, text = cli("compare", "bed.csv", "--json")
    ranked = [x["model"] for x in json.loads(text[text.index("[") :])]
    assert ranked[0] == "schoof" and "budd" in ranked and "carreau" not in ranked


def test_the_default_and_a_free_fit_approach_a_coulomb_limit(seed):
    generator, u = np.random.default_rng(seed), np.geomspace(2, 2000, 60)
    data = measured(u, coulomb(u), generator)
    for model, beyond in (("auto", 0.06), ("convex", 0.2)):
        law = learn(data, model=model)
        assert law.stress(u / YEAR) == pytest.approx(coulomb(u), rel=0.05)
        assert law.stress(2e4 / YEAR) == pytest.approx(1e5, rel=beyond)
    assert learn(data, model="weertman", accept_misfit=True).stress(2e4 / YEAR) > 1.4e5


def test_each_site_has_its_own_factors_in_stress_and_in_speed(seed):
    """One site is far weaker than the rest, which no normal distribution of the factors gives."""
    generator = np.random.default_rng(seed)
    limits, thresholds = generator.lognormal(np.log([1e5, 40]), [0.15, 0.8], (8, 2)).T
    limits[0] /= 3
    site, u = np.repeat(np.arange(8), 20), np.tile(np.geomspace(5, 200, 20), 8)
    data = measured(u, coulomb(u, 3, limits[site], thresholds[site]), generator)
    law = learn(data, model="regularised-coulomb", group=[f"site {k}" for k in site])
    speeds = np.array([5, 30, 400])
    errors = [
        law.for_group(f"site {k}").stress(speeds / YEAR)
        / coulomb(speeds, 3, limits[k], thresholds[k])
        for k in range(8)
    ]
    assert np.sqrt(np.mean(np.log(errors) ** 2)) < 0.03
    assert near(law.constants["m"], 3)


def test_a_users_formula_is_fitted(seed):
    u = np.geomspace(2, 2000, 40)
    data = measured(u, 9e4 * np.tanh(u / 150) ** 0.4, np.random.default_rng(seed))

    def till(speed, limit, threshold):
        return limit * np.tanh(speed / threshold) ** 0.4

    constants = learn(data, model=Formula(till, {"limit": 5e4, "threshold": 1e-6})).constants
    assert near(constants["limit"], 9e4) and near(constants["threshold"], 150 / YEAR)


def test_a_bed_that_weakens_with_speed_gives_a_warning(seed):
    u = np.geomspace(2, 2000, 60)
    data = measured(
        u, 1e5 * (u / 50 / (1 + (u / 100) ** 2)) ** (1 / 3), np.random.default_rng(seed)
    )
    with pytest.warns(rheoexport.MisfitWarning, match="weaken with speed are not covered"):
        learn(data, model="regularised-coulomb")


def test_the_kinds_do_not_mix():
    u = np.geomspace(2, 2000, 20)
    bed, ice = (
        measured(u, coulomb(u), np.random.default_rng(0)),
        StressData(u, u, units={"stress": "Pa"}),
    )
    for data, options in [
        (bed, {"model": "carreau"}),
        (ice, {"model": "weertman"}),
        (bed, {"start": "glen"}),
        ([bed, ice], {}),
    ]:
        with pytest.raises(InputError, match="sliding"):
            learn(data, **options)


def test_the_alps_stakes_are_predicted_beyond_their_speeds(shared_data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from alpine_stakes import fastest_third, learned

    table = pd.read_csv(shared_data / "alps_sliding" / "stakes.csv")
    held = fastest_third(table)
    assert np.sqrt(np.mean(learned(table, held, "auto")[1][held] ** 2)) < 0.075


@pytest.mark.parametrize(
    "header", ["effective stress [kPa]", "Effective normal stress (kPa)", "N_kPa", "Pe [kPa]"]
)
def test_an_effective_stress_is_never_taken_for_the_shear_stress(tmp_path, header):
    path, rows = tmp_path / "till.csv", "1,2,10\n2,3,20\n4,4,30\n8,5,40\n9,1,0\n"
    path.write_text(f"slip velocity [m/a],shear stress [kPa],{header}\n{rows}")
    data = read_data(path)
    assert data.parameters["effective_pressure"] == pytest.approx([1e4, 2e4, 3e4, 4e4])
    assert "non-positive effective_pressure" in " ".join(data.notes)
    path.write_text(f"slip velocity [m/a],strength [kPa],{header}\n{rows}")
    with pytest.raises(InputError, match="--column basal_stress=HEADER"):
        read_data(path)
    assert read_data(path, columns={"basal_stress": 2}).stress == pytest.approx(data.stress)


def test_the_advice_on_other_headers_works(cli):
    Path("bed.csv").write_text("Velocity (m/yr),Shear stress (kPa)\n1,2\n2,3\n4,4\n8,5\n")
    assert "--column sliding_speed=HEADER" in cli("read", "bed.csv")[1]
    flags = "--column", "sliding_speed=1", "--set", "effective_pressure=200kPa"
    status, text = cli("read", "bed.csv", *flags)
    assert status == 0 and "sliding law" in text and "effective_pressure" in text


def test_arrays_that_carry_units_are_converted():
    speed, stress = (xarray.DataArray([1.0, 2], attrs={"units": x}) for x in ("m/a", "kPa"))
    data = StressData(
        speed, stress, parameters={"effective_pressure": stress}, units={"speed": "m/s"}
    )
    assert YEAR * data.strain_rate == pytest.approx([1, 2])
    assert [*data.stress, *data.parameters["effective_pressure"]] == pytest.approx([1e3, 2e3] * 2)
    with pytest.raises(InputError, match="strain_rate"):
        StressData(speed, stress, units={"stress": "Pa"})
    with pytest.raises(InputError, match=r"effective_pressure\[1\] is 0"):
        StressData(speed, stress, parameters={"effective_pressure": [1, 0]}, units={"speed": "m/s"})
