"""Laws from users' formulas."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import rheoexport
from rheoexport import InputError
from rheoexport.laws import from_formula

ICE = {"strain_rate": (1e-13, 1e-6), "temperature": (240, 273)}
FLUID = {"strain_rate": (1e-3, 1e3)}


def cross(strain_rate):
    return 2 * strain_rate * (0.01 + 30 / (1 + (4 * strain_rate) ** 0.8))


def papanastasiou(s):
    return 20 * -np.expm1(-500 * s) + 3 * s**0.5


def two_mechanisms(stress, temperature, n=4):
    energy = np.where(temperature < 260, 60e3, 140e3)
    rate = 1e-10 * ((stress / 1e5) ** 1.8 + (stress / 1e5) ** n)
    rate *= np.exp(-energy / 8.314 * (1 / temperature - 1 / 260))
    return rate


def garofalo(tau, temperature):
    return 1e-10 * np.sinh(tau / 2e5) ** 3 * np.exp(np.clip(temperature - 260, -10, 10) / 8)


@pytest.mark.parametrize("function", [cross, papanastasiou])
def test_stress_from_strain_rate(function, tmp_path):
    from_formula(function, FLUID).save(tmp_path / "law.onnx")
    law, s = rheoexport.load(tmp_path / "law.onnx"), np.geomspace(1e-3, 1e3, 13)
    assert law.stress(s) == pytest.approx(function(s), rel=1e-10)
    assert law.tangent(s) == pytest.approx(function(s * (1 + 1e-9j)).imag / (1e-9 * s), rel=1e-7)
    integral = quad(lambda x: function(np.exp(x)) * np.exp(x), -40, np.log(7), epsrel=1e-10)[0]
    assert law.potential(7.0) == pytest.approx(2 * integral, rel=1e-6)
    assert rheoexport.validate(law).passed


@pytest.mark.parametrize("function", [two_mechanisms, garofalo])
def test_strain_rate_from_stress(function):
    law = from_formula(function, ICE, name="mine")
    s, T = np.geomspace(1e-13, 1e-6, 15), np.linspace(240, 273, 15)
    assert function(law.stress(s, temperature=T), T) == pytest.approx(s, rel=1e-10, abs=0)
    complement = quad(function, 0, 2e5, args=(265.0,), epsabs=0)[0]
    rate = function(2e5, 265.0)
    assert law.potential(rate, temperature=265) == pytest.approx(2 * (2e5 * rate - complement))
    assert (law.name, law.units["temperature"], law.units["stress"]) == ("mine", "K", "Pa")
    assert rheoexport.validate(law).passed


def test_a_direction_and_units_can_be_given():
    ranges = FLUID | {"salt": (1, 9)}
    law = from_formula(
        lambda x, salt: salt * x**2,
        ranges,
        gives="strain_rate",
        units={"salt": "kg/m^3"},
        thickness=2,
    )
    assert law.stress(16.0, salt=4) == pytest.approx(2)
    assert (law.units["salt"], law.units["stress"], law.thickness) == ("kg/m^3", "N/m", 2)


@pytest.mark.parametrize(
    ("function", "ranges", "options", "advice"),
    [
        (lambda s: math.exp(s), FLUID, {}, "Use np.exp"),
        (lambda s: s if s < 1 else s**2, FLUID, {}, "np.where"),
        (lambda s: np.sin(s), FLUID, {}, "np.sin .* These work"),
        (lambda s: s / (1 + s**2), FLUID, {}, "does not rise .* at strain_rate ="),
        (lambda s: s - 1, FLUID, {}, "not positive .* at strain_rate ="),
        (lambda s: s * np.where(s < 1, 1, 3), FLUID, {}, "Round any jump"),
        (lambda s: s * np.random.default_rng().uniform(1, 2), FLUID, {}, "other values"),
        (lambda s: (s, s), FLUID, {}, "must return one value"),
        (lambda stress: np.tanh(stress), FLUID, {}, "no stress gives the strain rate"),
        (lambda x: x, FLUID, {}, "gives="),
        (lambda stress: stress, FLUID, {"gives": "stress"}, "gives="),
        (lambda shear_rate: shear_rate, FLUID, {}, "half the shear rate"),
        (lambda s, temperature: s, FLUID, {}, "not those of `ranges`"),
        (lambda s: s, {"stress": (1, 2)}, {}, "needs the law's strain rates"),
        (lambda s: s, {"strain_rate": (0, 1)}, {}, "two positive numbers"),
        (two_mechanisms, ICE, {"units": {"temperature": "degC"}}, r"is in \[K\]"),
        (cross, FLUID, {"units": {"stress": "MPa"}}, "'Pa', 'N/m' or '1'"),
        ("2 * s", FLUID, {}, "no function"),
    ],
)
def test_a_bad_formula_is_refused_with_advice(function, ranges, options, advice):
    with pytest.raises(InputError, match=f"the formula .*{advice}"):
        from_formula(function, ranges, **options)


def olivine(stress, temperature):
    dislocation = 2e-16 * stress**3.5 * np.exp(-5e5 / 8.314 / temperature)
    return dislocation + 1e-9 * stress * np.exp(-3.6e5 / 8.314 / temperature)


def peierls(stress, temperature, limit=4e9):
    barrier = 5.5e5 / 8.314 / temperature * (1 - (stress / limit) ** 0.5) ** 2
    return 1e6 * np.tanh(stress / 1e6) * np.exp(-barrier) + olivine(stress, temperature)


MANTLE = {"strain_rate": (1e-18, 1e-12), "temperature": (1200, 1900)}


@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
@pytest.mark.parametrize(
    ("function", "ranges", "far_off"),
    [(olivine, MANTLE, [273, 600, 4000]), (two_mechanisms, ICE, [90, 150, 400])],
)
def test_the_inverse_holds_far_outside_the_ranges(function, ranges, far_off):
    s, T = np.geomspace(1e-15, 1e-5, 5)[:, None], np.array(far_off)
    stress = from_formula(function, ranges).stress(s, temperature=T)
    assert function(stress, T) / s == pytest.approx(1, rel=1e-6)


@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
@pytest.mark.parametrize("limit", [4e9, 9e9])
def test_a_rate_that_falls_again_gives_the_lowest_stress_or_none(limit):
    def creep(stress, temperature):
        return peierls(stress, temperature, limit)

    law = from_formula(creep, {"strain_rate": (1e-18, 1e-10), "temperature": (600, 1100)})
    s, T = np.geomspace(1e-18, 1e-10, 9), np.linspace(1100, 600, 9)
    assert creep(law.stress(s, temperature=T), T) / s == pytest.approx(1, rel=1e-9)
    assert law.stress(s, temperature=T).max() < limit
    s, T = np.geomspace(1e-25, 1e12, 40)[:, None], np.geomspace(100, 3000, 20)
    ratios = creep(law.stress(np.hypot(s, 1e-18), temperature=T), T) / np.hypot(s, 1e-18)
    assert np.isnan(ratios).any() and ratios[np.isfinite(ratios)] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("warming", [0.0, 9e3])
def test_a_clipped_viscosity_has_its_potential(warming):
    def clipped(strain_rate, temperature):
        shift = np.exp(warming / temperature - warming / 1500)
        viscosity = 1e21 * (strain_rate / 1e-15) ** -0.7 * shift
        return 2 * strain_rate * np.clip(viscosity, 1e19, 1e23)

    law = from_formula(clipped, MANTLE | {"strain_rate": (1e-20, 1e-10)})
    s = np.geomspace(1e-20, 1e-10, 11)
    assert law.stress(s, temperature=1300) == pytest.approx(clipped(s, 1300))
    area = quad(lambda x: clipped(np.exp(x), 1300) * np.exp(x), -70, np.log(1e-11), limit=200)[0]
    assert law.potential(1e-11, temperature=1300) == pytest.approx(2 * area, rel=1e-5)
    assert rheoexport.validate(law).passed
