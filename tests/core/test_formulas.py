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
        (lambda s: s * np.where(s < 1, 1, 3), FLUID, {}, "Round any kink or jump"),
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
