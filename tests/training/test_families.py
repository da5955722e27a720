"""The default chooses among families. All data here are made by formulas and bisection."""

import creep
import numpy as np
import pytest
from creep import RANGES, errors, mechanisms, rms, stress_of, table

import rheoexport
from rheoexport import MisfitWarning
from rheoexport.training import Slab, StressData, VelocityData, learn
from rheoexport.training.inference import fit

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
FLUID = {"strain_rate": (1e-2, 1e3)}
TWO = mechanisms((1.8, 49e3, 0, 1e-10), (4, 120e3, 0, 1e-10))


def model_of(law):
    return law.metadata["provenance"]["model"]


@pytest.fixture(scope="module")
def invented(seed):
    """Three mechanisms' constants, their stress, and the law learned from it."""
    constants = creep.invented(seed)
    stress = stress_of(mechanisms(*constants))
    return constants, stress, learn(table(stress, seed=seed))


def test_composite_creep_is_recovered_with_each_mechanisms_constants(invented):
    constants, stress, law = invented
    assert (model_of(law), rms(errors(law, stress)) < 0.005) == ("mechanisms", True)
    assert rheoexport.validate(law).passed
    found = law.metadata["provenance"]["mechanisms"]["each"]
    for n, energy, p, _ in constants:
        best = max(
            found,
            key=lambda m: m["rules"] * (abs(m["process"]["constants"]["n"]["value"] - n) < 0.2),
        )
        own = best["process"]["constants"]
        true = {"n": n, "activation_energy": energy, "grain_size_exponent": p}
        for name, scale in zip(true, (1, 1e5, 1), strict=True):
            each = own.get(name) or own[f"cold_{name}"]
            width = each["high"] - each["low"]  # four deviations, so that any seed passes
            assert abs(each["value"] - true[name]) < width < 0.5 * scale


@pytest.mark.long
def test_the_published_creep_of_ice_is_recovered_with_its_limit_and_two_energies(seed):
    stress = stress_of(creep.published("kink"))
    law = learn(table(stress, seed=seed))
    assert rms(errors(law, stress)) < 0.01
    found = law.metadata["provenance"]["mechanisms"]["each"]
    dislocation = found[-1]["process"]["constants"]
    assert dislocation["cold_activation_energy"]["value"] == pytest.approx(60e3, rel=0.15)
    assert dislocation["warm_activation_energy"]["value"] == pytest.approx(180e3, rel=0.15)
    assert any(mechanism["limit"] for mechanism in found)


@pytest.mark.long
def test_a_jump_in_temperature_is_followed(seed):
    ranges = {name: RANGES[name] for name in ("strain_rate", "temperature")}
    stress = stress_of(
        lambda x, temperature: TWO(x, temperature) * np.where(temperature > 258, 0.2, 1)
    )
    law = learn(table(stress, ranges, rows=300, seed=seed))
    # Between the two rows on either side of it, nothing says where the jump is.
    assert np.quantile(np.abs(errors(law, stress, ranges)), 0.95) < 0.01


def test_mechanisms_predict_two_decades_below_their_data(seed):
    stress, ranges = stress_of(TWO), {"strain_rate": (1e-11, 1e-7), "temperature": (243, 271)}
    law = learn(table(stress, ranges, rows=200, seed=seed))
    below = errors(law, stress, ranges | {"strain_rate": (1e-13, 1.01e-13)})
    assert np.abs(below).max() < 0.15


def test_mechanisms_are_found_in_velocities_too(seed):
    slopes, heights = (x.ravel() for x in np.meshgrid([0.01, 0.03, 0.09], np.linspace(20, 400, 20)))
    weight = 917 * 9.81 * np.sin(slopes) / 1e5
    speed = sum(
        2e-10 * weight**n * (400 ** (n + 1) - (400 - heights) ** (n + 1)) / (n + 1)
        for n in (1.8, 4)
    )
    speed *= 1 + 0.002 * np.random.default_rng(seed).standard_normal(len(speed))
    law = learn(VelocityData(Slab(400, 917), heights, speed, forcing={"slope": slopes}))
    s = np.geomspace(3e-12, 5e-9, 9)
    assert law.stress(s) == pytest.approx(stress_of(TWO)(s), rel=0.01)
    assert model_of(law) == "mechanisms"


@pytest.mark.parametrize(
    ("stress", "ranges", "rows"),
    [
        (creep.thickens_then_thins, FLUID | {"concentration": (0.4, 0.6)}, 300),
        (creep.thins_thickens_thins, FLUID, 80),
    ],
)
def test_a_fluid_that_thickens_and_then_thins_is_recovered(stress, ranges, rows, seed):
    law = learn(table(stress, ranges, rows, seed=seed))
    assert (model_of(law), rms(errors(law, stress, ranges)) < 0.01) == ("free-form", True)
    assert rheoexport.validate(law).passed


@pytest.mark.long
def test_convex_keeps_its_meaning_and_the_network_follows_a_sudden_thickening(seed):
    shear = np.geomspace(0.1, 630, 20)
    viscosity = (1 + 49 * shear**4 / (shear**4 + 1e4)) * (1 + (shear / 50) ** 2) ** -0.3
    data = StressData(shear / 2, viscosity * shear)
    with pytest.warns(MisfitWarning):
        assert model_of(learn(data, model="convex")) == "convex"
    assert learn(data).stress(2.0) == pytest.approx(8.88, rel=0.03)
    assert learn(data, model="mlp", seed=seed).stress(2.0) == pytest.approx(8.88, rel=0.01)


@pytest.mark.parametrize(
    ("name", "ends", "factor", "written"),
    [
        ("temperature", (250, 400), lambda x: np.exp(3000 / x), "1/temperature"),
        ("temperature", (250, 400), lambda x: np.exp(-x / 30), "(temperature - "),
        ("size", (1e-3, 10), lambda x: x**0.4, "(size / "),
        ("size", (1e-3, 10), lambda x: np.exp(x / 3), "(size - "),
        ("size", (1, 6), lambda x: x**2, "(size / "),
    ],
    ids=["1/T", "T", "a power over decades", "an exponential over decades", "a power"],
)
def test_how_a_parameter_enters_is_found_from_the_data(name, ends, factor, written, seed):
    def stress(s, **parameter):
        return s**0.4 * factor(parameter[name])

    law = learn(table(stress, FLUID | {name: ends}, rows=100, seed=seed))
    far = FLUID | {name: (ends[1], 1.3 * ends[1])}
    assert np.median(np.abs(errors(law, stress, far))) < 0.1
    assert written in " ".join(law.metadata["provenance"]["equation"])


def test_draws_and_scaled_laws_keep_no_constants_that_are_not_theirs(invented, cli):
    law = invented[2]
    drawn, point = law.draw(1), {"temperature": 255, "grain_size": 1e-3}
    assert rheoexport.validate(drawn).passed
    assert 0 < abs(drawn.stress(1e-9, **point) / law.stress(1e-9, **point) - 1) < 0.02
    assert not {"equation", "mechanisms"} & set(drawn.metadata["provenance"])
    plain = learn(StressData([1, 8, 27, 64, 125], [1, 2, 3, 4, 5]))
    plain.scaled(strain_rate=2, stress=3).save("scaled.onnx")
    assert "over its scale here: strain_rate 2, stress 3" in cli("inspect", "scaled.onnx")[1]


def test_inspect_shows_the_mechanisms_and_draws_their_map(invented, cli, tmp_path):
    invented[2].save("ice.onnx")
    status, text = cli("inspect", "ice.onnx", "--plot", "map.png")
    assert status == 0
    for words in ("s = s1 + s2 + s3", "activation_energy", "grain_size_exponent", "95 % interval"):
        assert words in text
    assert (tmp_path / "map.png").stat().st_size > 20_000
    status, text = cli("inspect", "glen", "--plot", "none.png")
    assert (status, "no map" in text) == (2, True)


def test_a_fit_resumes_in_the_family_that_it_chose(tmp_path, monkeypatch, seed):
    data = table(
        stress_of(TWO), {"strain_rate": (1e-13, 1e-7), "temperature": (243, 271)}, 100, seed=seed
    )
    whole = learn(data)

    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fit, "minimise", interrupt)
        learn(data, checkpoint=tmp_path / "fit")
    resumed = learn(data, checkpoint=tmp_path / "fit")
    assert model_of(resumed) == model_of(whole) == "mechanisms"
    assert resumed.stress(1e-9, temperature=250) == pytest.approx(
        whole.stress(1e-9, temperature=250), rel=3e-3
    )
