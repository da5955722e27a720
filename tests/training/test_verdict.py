"""A law that does not fit says so: when it is learned, and to whoever gets its file."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import rheoexport
from rheoexport import MisfitWarning
from rheoexport.training import StressData, learn

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
import honest_fits

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
RATES = np.geomspace(0.01, 100, 30)


def write_curve(path, stress, rates=RATES):
    rows = "".join(f"{s},{x}\n" for s, x in zip(rates, stress, strict=True))
    Path(path).write_text("strain_rate [1/s],stress [Pa]\n" + rows)


def scatter(seed, size, rows=30):
    return np.exp(size * np.random.default_rng(seed).standard_normal(rows))


def verdict(law):
    return law.metadata["provenance"]["verdict"]


def test_a_gross_misfit_fails_until_it_is_accepted(cli):
    write_curve("falls.csv", RATES / (1 + RATES**2))  # no stress that rises can follow this
    status, text = cli("learn", "falls.csv", "-o", "law.onnx")
    assert (status, Path("law.onnx").exists()) == (1, False)
    assert "does not fit" in text
    assert "--accept-misfit" in text
    status, text = cli("validate", "law.failed.onnx")
    assert (status, "does not fit" in text) == (1, True)

    assert cli("learn", "falls.csv", "-o", "law.onnx", "--accept-misfit")[0] == 0
    for command in ("validate", "inspect"):
        status, text = cli(command, "law.onnx")
        assert (status, "does not fit" in text) == (0, True)
    assert json.loads(cli("inspect", "law.onnx", "--json")[1])["provenance"]["verdict"]["gross"]


def test_files_that_disagree_are_named_with_the_flag_that_tells_them_apart(cli, seed):
    write_curve("0.6.csv", 10 * RATES**0.5 * scatter([seed, 0], 0.005))
    write_curve("0.8.csv", 40 * RATES**0.5 * scatter([seed, 1], 0.005))
    status, text = cli("learn", "0.6.csv", "0.8.csv", "-o", "law.onnx")
    assert (status, "files disagree" in text) == (1, True)
    assert "--column concentration=@file" in text
    flag = ("--column", "concentration=@file")
    status, text = cli("learn", "0.6.csv", "0.8.csv", "-o", "law.onnx", *flag)
    assert (status, "does not fit" in text) == (0, False)


@pytest.mark.parametrize("kind", ["stress", "profiles"])
@pytest.mark.parametrize("fault", ["offset", "waves"])
def test_a_systematic_error_is_told_from_scatter(kind, fault, seed):
    arguments = honest_fits.KINDS[kind]("n = 3", fault, 0.02, np.random.default_rng(seed))
    with pytest.warns(MisfitWarning, match=r"systematic error is \d.*% rms"):
        law = learn(**arguments)
    assert 0.025 < verdict(law)["systematic"] < 0.08
    assert rheoexport.validate(law).passed  # it is not gross
    assert verdict(law)["message"] in rheoexport.validate(law).warnings


def test_the_warning_says_where_the_misfit_lies(seed):
    s = np.geomspace(0.01, 100, 120)
    dip = np.where((s > 1) & (s < 3), 0.6, 1.0)
    with pytest.warns(MisfitWarning) as caught:
        learn(StressData(s, s**0.1 * dip * scatter(seed, 0.005, 120)))
    (message,) = (str(each.message) for each in caught if each.category is MisfitWarning)
    low, _, high = message.split("at strain_rate ")[1].split()[:3]
    assert 0.1 < float(low) < float(high.rstrip(".")) < 10


def test_scatter_alone_is_no_misfit_unless_it_exceeds_the_stated_uncertainty(seed):
    s = np.geomspace(0.01, 100, 200)
    stress = s**0.4 * scatter(seed, 0.02, 200)
    assert verdict(learn(StressData(s, stress)))["fits"]
    assert verdict(learn(StressData(s, stress, uncertainty=0.02 * stress)))["fits"]
    with pytest.warns(MisfitWarning, match="times the stated uncertainty"):
        learn(StressData(s, stress, uncertainty=0.002 * stress))


def test_one_strain_rate_fixes_no_exponent():
    T = np.linspace(280, 320, 20)
    data = StressData(
        0 * T + 5, np.exp(3000 / T), parameters={"temperature": T}, units={"stress": "Pa"}
    )
    with pytest.raises(rheoexport.InputError, match="exponent"):
        learn(data)


def test_a_parameter_that_is_tied_to_the_rate_draws_a_caution(seed):
    T = np.linspace(250, 270, 40)

    def cautions(s):
        stress = 1e5 * (s / 1e-10) ** 0.3 * np.exp(2000 / T - 2000 / 260) * scatter(seed, 0.01, 40)
        data = StressData(s, stress, parameters={"temperature": T}, units={"stress": "Pa"})
        return " ".join(rheoexport.validate(learn(data)).warnings)

    s = np.geomspace(1e-12, 1e-8, 40)
    with pytest.warns(UserWarning, match="change together"):
        assert "do not fix both n and the activation energy" in cautions(s)
    assert "change together" not in cautions(np.random.default_rng(seed).permutation(s))


@pytest.mark.parametrize("kind", ["stress", "profiles"])
def test_the_plot_shows_data_fit_band_and_residuals(kind, tmp_path, seed):
    data = honest_fits.KINDS[kind]("n = 3", "none", 0.02, np.random.default_rng(seed))["data"]
    learn(data, plot=tmp_path / "fit.svg")
    figure = (tmp_path / "fit.svg").read_text()
    assert "residual" in figure
    assert "PolyCollection" in figure  # the band
    with pytest.raises(rheoexport.InputError, match=r"Use \.png"):
        learn(data, plot=tmp_path / "fit.docx")
