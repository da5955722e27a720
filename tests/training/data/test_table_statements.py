"""What a table or its user says of each row: its selection, group, errors, control and loading."""

import numpy as np
import pytest

from rheoexport import InputError
from rheoexport.training import learn, read_data
from rheoexport.training.sources.stress import stress_was_set

TABLE = """Study,Regime,Test,Loading,Stress (MPa),Strain rate (1/s),T (°C),SD of stress (kPa),Grains
Ames,Secondary creep,Constant stress,Uniaxial compression,0.3,1e-9,-10,3,1 mm
,Secondary creep,Constant stress,Uniaxial compression,0.6,8e-9,-10,6,"[1, 4] mm"
,Tertiary creep,Constant stress,Uniaxial compression,0.6,3e-8,-20,6,2 mm
Bode,Secondary creep,Constant strain rate,Simple shear,0.5,2e-8,-5,10,500 um
,secondary creep,Constant strain rate,Simple shear,0.9,1e-7,-5,10,3 mm
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "tests.csv").write_text(TABLE)
    return tmp_path / "tests.csv"


def test_each_row_has_its_own_group_control_loading_and_error(path):
    data = read_data(path)
    assert data.groups["study"].tolist() == ["Ames"] * 3 + ["Bode"] * 2
    assert data.controlled.tolist() == ["stress"] * 3 + ["rate"] * 2
    factors = np.array([3**-0.5] * 3 + [1.0] * 2)
    assert data.stress == pytest.approx(1e6 * factors * [0.3, 0.6, 0.6, 0.5, 0.9])
    assert data.strain_rate[:2] == pytest.approx(np.sqrt(3) / 2 * np.array([1e-9, 8e-9]))
    assert data.errors["stress"] == pytest.approx(1e3 * factors * [3, 6, 6, 10, 10])
    assert not read_data(path, group="none").groups


def test_all_of_that_survives_saving(path):
    data = read_data(path, errors={"temperature": "0.5K"}, group=["Study", "Regime"])
    data.save(path.with_name("clean.csv"))
    again = read_data(path.with_name("clean.csv"))
    assert again.controlled.tolist() == data.controlled.tolist()
    assert {k: x.tolist() for k, x in again.groups.items()} == {
        k: x.tolist() for k, x in data.groups.items()
    }
    assert again.errors["temperature"] == pytest.approx([0.5] * 5)
    assert again.errors["stress"] == pytest.approx(data.errors["stress"])


@pytest.mark.parametrize(
    ("where", "temperatures"),
    [
        ("Regime=Secondary creep", [-10, -10, -5, -5]),
        (["Regime!=Tertiary creep", "T<-7"], [-10, -10]),
        ({"T": [-20, -5]}, [-20, -5, -5]),
        (["Study=Ames"], [-10, -10, -20]),
    ],
)
def test_where(path, where, temperatures):
    data = read_data(path, where=where)
    assert data.parameters["temperature"] - 273.15 == pytest.approx(temperatures)


def test_a_label_that_holds_until_the_next_survives_where(path):
    data = read_data(path, where="Stress>0.55", group="Study")
    assert data.groups["study"].tolist() == ["Ames", "Ames", "Bode"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "Colour=red"}, r"names no column.*'Regime'"),
        ({"where": "Regime=Primary"}, r"names no value.*'Tertiary creep'"),
        ({"where": "Regime"}, "COLUMN=VALUE"),
        ({"where": ["T>0"]}, "no row meets"),
        ({"group": "Laboratory"}, "no column 'Laboratory'"),
        ({"errors": {"temperature": "1%"}}, "in kelvin"),
        ({"errors": {"stress": "3"}}, "add its unit"),
        ({"errors": {"stress": "3K"}}, "stress"),
        ({"errors": {"colour": "3%"}}, "colour"),
    ],
)
def test_what_does_not_apply_is_refused(path, options, message):
    with pytest.raises(InputError, match=message):
        read_data(path, **options)


def test_samples_that_are_numbered_in_each_study_are_told_apart(tmp_path):
    labels = [f"{sample},{study}" for study in ("NA", "Bode") for sample in (1, 1, 2, 2)]
    rows = "".join(f"{label},{k},{k**3}\n" for k, label in enumerate(labels, 1))
    (tmp_path / "a.csv").write_text("sample,study,stress (Pa),strain rate (1/s)\n" + rows)
    groups = read_data(tmp_path / "a.csv").groups
    assert groups["sample"][::2].tolist() == ["NA/1", "NA/2", "Bode/1", "Bode/2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": {"stress": 0.05}}, 'write it as "5%"'),
        ({"errors": "stress=5%"}, "as a dictionary"),
        ({"where": np.array([True, False])}, "as text"),
        ({"group": "none", "errors": {"group": "7%"}}, "needs groups"),
        ({"group": ["none", "Study"]}, "no other --group"),
    ],
)
def test_learn_refuses_what_is_ambiguous(path, options, message):
    with pytest.raises(InputError, match=message):
        learn(path, **options)


def test_a_parameter_in_mixed_units_and_ranges(path):
    data = read_data(path, parameters=["grain_size"], columns={"grain_size": "Grains"})
    assert data.parameters["grain_size"] == pytest.approx([1e-3, 2e-3, 2e-3, 5e-4, 3e-3])
    assert any("geometric mean" in note for note in data.notes)


@pytest.mark.parametrize(("rates", "expected"), [((1, 8, 27, 64), True), ((1, 1, 8, 8), False)])
def test_a_creep_test_is_taken_to_set_the_stress_unless_its_rates_repeat(tmp_path, rates, expected):
    rows = "".join(f"{k},{s}e-9\n" for k, s in enumerate(rates, 1))
    (tmp_path / "a.csv").write_text("axial stress (MPa),axial strain rate (1/s)\n" + rows)
    read_data(tmp_path / "a.csv").save(tmp_path / "b.csv")
    for name in ("a.csv", "b.csv"):
        assert stress_was_set(read_data(tmp_path / name)).tolist() == [expected] * 4
    assert (
        learn(tmp_path / "a.csv", controlled="rate").metadata["provenance"]["controlled"] == "rate"
    )
