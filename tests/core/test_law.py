"""The closed forms against their formulas, and evaluation on every kind of input."""

import json
import pickle
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pint
import pytest
import xarray
from scipy.integrate import quad

import rheoexport
from rheoexport import ExtrapolationWarning, InputError, laws

OUTPUTS = ["psi", "viscosity", "stress", "tangent", "potential"]
GLEN = rheoexport.load("glen")


def test_glen_has_the_textbook_values():
    s, T = np.geomspace(1e-13, 1e-6, 6), np.linspace(240, 273, 6)
    A = np.where(
        T < 263.15,
        3.985e-13 * np.exp(-60e3 / 8.3144621 / T),
        1.916e3 * np.exp(-139e3 / 8.3144621 / T),
    )
    tau = (s / A) ** (1 / 3)
    expected = [tau / s, tau / s / 2, tau, tau / s / 3, 1.5 * tau * s]
    for name, values in zip(OUTPUTS, expected, strict=True):
        assert getattr(GLEN, name)(s, temperature=T) == pytest.approx(values, rel=1e-9, abs=0)


def test_the_laws_of_the_paper():
    s = np.geomspace(1e-10, 1e-3, 9)
    glen = np.exp(2405 * (1 / 253 - 1 / 273)) * (s**2 + 1e-16) ** (-1 / 3)
    assert rheoexport.load("glen-normalised").psi(s, temperature=253) == pytest.approx(
        glen, rel=1e-12
    )
    plastic = 2000 * 2 * np.exp(-20 * 0.1) / 4 / np.hypot(s, 5e-6)
    assert rheoexport.load("viscous-plastic").psi(s, concentration=0.9) == pytest.approx(
        plastic, rel=1e-12
    )
    assert rheoexport.load("viscous-plastic").thickness == 2


@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
@pytest.mark.parametrize("s", [1e-12, 4.9e-7, 5.1e-7, 1e-4])
def test_the_potential_is_twice_the_integral_of_stress_even_near_rest(s):
    law = laws.viscous_plastic()
    integral = quad(lambda x: law.stress(x, concentration=0.9), 0, s, epsabs=0, epsrel=1e-13)[0]
    assert law.potential(s, concentration=0.9) == pytest.approx(2 * integral, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", ["glen", "glen-normalised", "viscous-plastic", "convex", "mlp"])
def test_a_file_runs_in_plain_onnxruntime(name, learned, tmp_path):
    law, path = learned.get(name) or rheoexport.load(name), tmp_path / "law.onnx"
    law.save(path)
    model = onnx.load(path)
    onnx.checker.check_model(model, full_check=True)
    assert {node.domain for node in model.graph.node} == {""}
    assert json.loads(model.metadata_props[0].value)["format_version"] == 1
    feed = {name: np.linspace(*limits, 4) for name, limits in law.ranges.items()}
    session = onnxruntime.InferenceSession(str(path))
    assert [port.name for port in session.get_outputs()] == OUTPUTS
    for output, values in zip(OUTPUTS, session.run(None, feed), strict=True):
        assert np.array_equal(values, getattr(rheoexport.load(path), output)(**feed))
    at_rest = np.array(session.run(None, feed | {"strain_rate": np.zeros(4)}))
    assert np.isfinite(at_rest).all()
    assert not at_rest[[2, 4]].any()


@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
@pytest.mark.parametrize("model", ["convex", "mlp"])
@pytest.mark.parametrize("temperature", [200, 260, 330])
def test_stress_rises_and_the_potential_is_convex_far_outside_the_data(learned, model, temperature):
    s = np.geomspace(1e-16, 1e3, 3000)
    assert (np.diff(learned[model].stress(s, temperature=temperature)) > 0).all()
    chords = np.diff(learned[model].potential(s, temperature=temperature)) / np.diff(s)
    assert (np.diff(chords) > 0).all()


def test_floats_arrays_gaps_xarray_and_quantities():
    one = GLEN.stress(1e-9, temperature=263.15)
    assert isinstance(one, float)
    assert GLEN.stress([[1e-9], [1e-8]], temperature=[250, 260, 270]).shape == (2, 3)
    assert np.isnan(GLEN.stress([1e-9, np.nan], temperature=260)).tolist() == [False, True]
    year = 365.25 * 86400
    rate = xarray.DataArray([1e-9 * year], dims="x", attrs={"units": "yr-1"})
    result = GLEN.stress(
        rate, temperature=xarray.DataArray([-10.0, -20.0], dims="z", attrs={"units": "degC"})
    )
    assert (result.dims, result.attrs["units"]) == (("x", "z"), "Pa")
    assert float(result[0, 0]) == pytest.approx(one, rel=1e-3)
    assert GLEN.stress(pint.Quantity(6e-8, "1/min"), temperature=263.15) == pytest.approx(one)
    assert pickle.loads(pickle.dumps(GLEN)).stress(1e-9, temperature=263.15) == one


def test_misuse_is_named():
    with pytest.warns(ExtrapolationWarning, match="temperature is outside"):
        GLEN.psi(1e-9, temperature=300)
    with pytest.raises(InputError, match="needs temperature"):
        GLEN.psi(1e-9)
    with pytest.raises(InputError, match="no such parameter"):
        GLEN.psi(1e-9, temperature=260, pressure=1)
    with pytest.raises(InputError, match="negative"):
        GLEN.psi(-1e-9, temperature=260)
    with pytest.raises(InputError, match="cannot be converted"):
        GLEN.psi(xarray.DataArray(1e-9, attrs={"units": "m"}), temperature=260)


def test_scales_carry_through_every_output():
    plain = rheoexport.load("glen-normalised")
    scaled = plain.scaled(strain_rate=1e-4, stress=3e6)
    for name, factor in zip(OUTPUTS, [3e10, 3e10, 3e6, 3e10, 3e2], strict=True):
        assert getattr(scaled, name)(1e-9, temperature=260) == pytest.approx(
            factor * getattr(plain, name)(1e-5, temperature=260), rel=1e-12, abs=0
        )
    assert scaled.ranges["strain_rate"] == pytest.approx((1e-14, 1e-6), rel=1e-12, abs=0)
    assert scaled.units["psi"] == "Pa s"


@pytest.mark.parametrize(("name", "members"), [("convex", 2), ("mlp", 0)])
def test_files_of_format_version_1_open_whole(name, members):
    """The samples were learned from the normalised Glen's law. They are never regenerated."""
    law = rheoexport.load(Path(__file__).parents[1] / "formats" / f"v1_{name}.onnx")
    assert (law.metadata["format_version"], len(law.members)) == (1, members)
    assert law.metadata["determination"]
    assert law.stress(1e-6, temperature=273) == pytest.approx(1e-2, rel=0.05)
    assert rheoexport.validate(law).passed
