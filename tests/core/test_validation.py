"""A law against another, with parameters that one of them lacks or that are held."""

import json
from pathlib import Path

import numpy as np
import pytest

import rheoexport
from rheoexport import ExtrapolationWarning, InputError, Law, laws
from rheoexport.format.file import encode, make_metadata
from rheoexport.graph.expr import substitute

GLEN = rheoexport.load("glen")


def rate_factor(kelvin):
    prefactor, energy = (3.985e-13, 60e3) if kelvin < 263.15 else (1.916e3, 139e3)
    return prefactor * np.exp(-energy / 8.3144621 / kelvin)


def without(law, name, value):
    """The law at one value of its only parameter, which it then lacks."""
    graph = dict(zip(law.graph, substitute(list(law.graph.values()), {name: value}), strict=True))
    ranges = {"strain_rate": law.ranges["strain_rate"]}
    return Law(encode(graph, make_metadata(law.metadata | {"parameters": [], "ranges": ranges})))


COLD = laws.glen(rate_factor=rate_factor(253.15))


@pytest.mark.parametrize("kelvin", [253.15, 268.0, 273.15])
def test_a_law_with_no_temperature_gets_the_one_that_its_rate_factor_stands_for(kelvin):
    report = rheoexport.validate(laws.glen(rate_factor=rate_factor(kelvin)), GLEN)
    assert report.glen["n"] == pytest.approx(3)
    assert report.glen["rate_factor"] == pytest.approx(rate_factor(kelvin), rel=1e-4, abs=0)
    assert report.glen["equivalent_temperature"] == pytest.approx(kelvin, abs=1e-3)
    assert report.against is None
    assert "was not compared" in report.warnings[0]


def test_another_exponent_is_matched_at_a_stated_strain_rate():
    law = laws.glen(n=4, rate_factor=1e-29)
    glen = rheoexport.validate(law, GLEN).glen
    s, kelvin = glen["equivalent_strain_rate"], glen["equivalent_temperature"]
    assert glen["n"] == pytest.approx(4)
    assert GLEN.stress(s, temperature=kelvin) == pytest.approx(law.stress(s), rel=1e-5)


def test_the_normalised_law_gives_its_temperature_too():
    reference = laws.glen_normalised()
    glen = rheoexport.validate(without(reference, "temperature", 260.0), reference).glen
    assert glen["equivalent_temperature"] == pytest.approx(260, abs=0.01)


def test_the_command_gives_the_temperature_or_says_that_there_is_none(cli):
    COLD.save("cold.onnx")
    status, text = cli("validate", "cold.onnx", "--against", "glen", "--plot", "cold.png")
    assert (status, "253.15 K (-20.00 °C)" in text, Path("cold.png").exists()) == (0, True, True)
    laws.glen(rate_factor=1e-20).save("soft.onnx")
    assert "no temperature in the range" in cli("validate", "soft.onnx", "--against", "glen")[1]


@pytest.mark.parametrize(("value", "kelvin"), [("-20degC", 253.15), ("263.5", 263.5)])
def test_a_temperature_is_set_to_compare(cli, value, kelvin):
    COLD.save("cold.onnx")
    flags = ["--against", "glen", "--set", f"temperature={value}", "--json", "--plot", "cold.svg"]
    status, text = cli("validate", "cold.onnx", *flags)
    error = (rate_factor(kelvin) / rate_factor(253.15)) ** (1 / 3) - 1
    assert json.loads(text)["against"]["rms_error"] == pytest.approx(error, abs=1e-9)
    assert status == (error > 0.05)
    assert f"glen, temperature = {kelvin} [K]" in Path("cold.svg").read_text()


def test_a_parameter_of_the_law_itself_can_be_held():
    assert not rheoexport.validate(GLEN, COLD).passed
    report = rheoexport.validate(GLEN, COLD, constants={"temperature": 253.15})
    assert report.against["max_error"] < 1e-9
    assert report.glen["rate_factor"] == pytest.approx(rate_factor(253.15), rel=1e-4, abs=0)
    assert report.glen["activation_energy"] is None


def test_the_advice_for_another_missing_parameter_works():
    reference = laws.viscous_plastic()
    law = without(reference, "concentration", 0.9)
    with pytest.raises(InputError, match="--set concentration=VALUE"):
        rheoexport.validate(law, reference)
    report = rheoexport.validate(law, reference, constants={"concentration": "90 %"})
    assert report.against["max_error"] < 1e-9


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"temperature": -20}, "write -20degC"),
        ({"temperature": "0"}, "write 0degC"),
        ({"temperature": "-300 degC"}, "absolute zero"),
        ({"temperature": "3 m"}, "cannot be converted"),
        ({"temperature": float("nan")}, "give one number"),
        ({"temprature": 260}, "neither law has that parameter. They have temperature"),
    ],
)
def test_a_value_that_cannot_be_held_is_refused(constants, message):
    with pytest.raises(InputError, match=message):
        rheoexport.validate(COLD, GLEN, constants=constants)


@pytest.mark.filterwarnings("always::UserWarning")
def test_no_setting_goes_unused_in_silence(cli):
    for tolerance in (0.05, 0.1):
        text = cli("validate", "glen", "--tolerance", tolerance)[1]
        assert text.count("--tolerance has no effect without --against") == 1
    with pytest.warns(UserWarning, match="no effect without --set temperature"):
        rheoexport.validate(COLD, GLEN, tolerance=0.1)
    with pytest.raises(InputError, match="Give --against"):
        rheoexport.validate(GLEN, constants={"temperature": 260})
    with pytest.warns(ExtrapolationWarning, match="temperature is outside"):
        rheoexport.validate(COLD, GLEN, constants={"temperature": "20degC"})
