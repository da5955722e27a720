"""Parameters from columns, labels and names, and curves side by side."""

import pytest
from flow_tables import CLEAN, RATES, assert_gel, lines, sweep

from rheoexport import InputError
from rheoexport.training import (
    read_data,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_parameters_from_labels_files_and_percentages(read, tmp_path):
    labelled = read("id,shear_rate,stress\nphi_0.8,1,2\nphi_0.65,1,3\n")
    assert labelled.parameters["concentration"].tolist() == [0.8, 0.65]
    assert read("shear_rate,stress,concentration [%]\n1,2,85\n").parameters[
        "concentration"
    ] == pytest.approx(0.85)
    other = read("shear_rate,stress,grain size [mm]\n1,2,3\n", parameters=["grain_size"])
    assert (other.parameters["grain_size"][0], other.units["grain_size"]) == (0.003, "m")
    names = ["ice_-10C.csv", "ice_5°C.csv", "ice-20C.csv"]
    for name in names:
        read("shear_rate,stress\n1,2\n", name)
    assert read_data([tmp_path / name for name in names[:2]]).parameters[
        "temperature"
    ] == pytest.approx([263.15, 278.15])
    with pytest.raises(InputError, match="could be a minus sign"):
        read_data([tmp_path / name for name in names])
    with pytest.raises(InputError, match="add --parameter thicknes"):
        read(CLEAN, constants={"thicknes": 3})


@pytest.mark.parametrize("labels", [("3A", "3C"), ("T1", "T2"), ("run 1", "run 2"), ("2F", "3F")])
def test_names_that_only_look_like_parameters(read, labels):
    data = read("Curves at 25 C\nid,shear_rate,stress\n{},1,2\n{},2,3\n".format(*labels))
    assert (data.parameters, len(data)) == ({}, 2)


PLAIN = "shear rate (1/s),stress (Pa)"
UNITS = {"units": {"shear_rate": "1/s", "stress": "Pa"}}
NUMBERED = {"columns": {"shear_rate": 1, "stress": 2}, **UNITS}
PAIRS = "\n".join(f"{g},{10 * g**0.5},{g},{5 * g**0.5}" for g in RATES)
SHARED = "\n".join(f"{g},{10 * g**0.5},{5 * g**0.5}" for g in RATES)
WIDE = {
    "X and Y by name": (
        lines("20C,,40C,\nX,Y,X,Y", PAIRS),
        {"columns": {"shear_rate": "X", "stress": "Y"}, **UNITS},
    ),
    "X and Y by number": (lines("20C,,40C,\nX,Y,X,Y", PAIRS), NUMBERED),
    "labels only": (lines("gel 20 °C,,gel 40 °C,", PAIRS), NUMBERED),
    "known headers": (lines(f"T=20C,,T=40C,\n{PLAIN},{PLAIN}", PAIRS), {}),
    "labels below": (lines(f"{PLAIN},{PLAIN}\n,20 °C,,40 °C", PAIRS), {}),
    "a label over each column": (lines(f"20C,20C,40C,40C\n{PLAIN},{PLAIN}", PAIRS), {}),
    "one rate, and labels below": (
        lines("Shear rate,Stress,Stress\n1/s,Pa,Pa\n,20C,40C", SHARED),
        {},
    ),
    "labels in the headers": (
        lines("shear_rate_20C,stress_20C,shear_rate_40C,stress_40C\n1/s,Pa,1/s,Pa", PAIRS),
        {},
    ),
    "one rate": (lines("Shear rate (1/s),Stress at 20 °C (Pa),Stress (Pa) 40 °C", SHARED), {}),
    "one rate, and labels for headers": (lines("Shear rate,20°C,40°C", SHARED), NUMBERED),
    "a temperature for each curve": (
        lines(
            f"{PLAIN},T (°C),,{PLAIN},T (°C)",
            *(f"{g},{10 * g**0.5},20,,{g},{5 * g**0.5},40" for g in RATES),
        ),
        {},
    ),
}


@pytest.mark.parametrize("layout", WIDE)
def test_every_curve_of_a_wide_table_is_read(read, layout):
    text, flags = WIDE[layout]
    assert_gel(read(text, **flags), (1, 0.5), temperature=[293.15, 313.15])


def test_bare_labels_are_a_parameter(read):
    text = lines("0.6,,0.8,", PAIRS)
    assert_gel(read(text, **NUMBERED), (1, 0.5), label=[0.6, 0.8])
    columns = NUMBERED["columns"] | {"concentration": "@block"}
    assert_gel(read(text, columns=columns, **UNITS), (1, 0.5), concentration=[0.6, 0.8])
    assert_gel(read(text, blocks=["0.8"], **NUMBERED), [0.5])
    second = read(text, columns={"shear_rate": 3, "stress": 4}, **UNITS)
    assert_gel(second, [0.5])
    assert "Skipped '0.6'" in " ".join(second.notes)
    stacked = read(lines(text, "0.9,,0.95,", PAIRS), **NUMBERED)
    assert_gel(stacked, (1, 0.5, 1, 0.5), label=[0.6, 0.8, 0.9, 0.95])


def test_a_bare_number_above_each_table_is_a_label_too(read):
    text = lines("0.6", PLAIN, sweep("{g},{tau}"), "", "0.8", PLAIN, sweep("{g},{tau}", 0.5))
    assert_gel(read(text), (1, 0.5), label=[0.6, 0.8])


def test_a_hyphen_in_a_header_may_be_a_minus_sign(read):
    with pytest.raises(InputError, match="could be a minus sign"):
        read(lines("shear rate (1/s),stress-10C (Pa),stress-20C (Pa)", SHARED))


def test_curves_of_different_lengths(read):
    data = read(lines("0.6,,0.8,", "1,2,1,3", "2,3,2,4", ",,3,5", ",,4,6", ",,5,7"), **NUMBERED)
    assert data.stress.tolist() == [2, 3, 3, 4, 5, 6, 7]
    assert "Left out" not in " ".join(data.notes)


@pytest.mark.parametrize("labels", ["gel,,oil,", "1,,2,"])
def test_curves_that_no_parameter_tells_apart_are_pooled_aloud(read, labels):
    with pytest.warns(UserWarning, match="2 curves are pooled"):
        assert_gel(read(lines(labels, PAIRS), **NUMBERED), (1, 0.5))


def test_two_stresses_at_one_rate_are_not_two_curves(read):
    with pytest.raises(InputError, match="Choose one with --column stress=2"):
        read(lines(f"{PLAIN},stress (kPa)", SHARED))


@pytest.mark.parametrize(
    ("pattern", "column"),
    [
        ("conc_{}/flow.csv", "@file"),
        ("conc_{}/flow.csv", None),
        ("{}/run1.csv", "@file"),
        ("{}/run1.csv", "@folder"),
    ],
)
def test_a_parameter_in_a_folders_name(read, tmp_path, pattern, column):
    names = [pattern.format(x) for x in (0.6, 0.8)]
    for name, factor in zip(names, (0.5, 2), strict=True):
        read(lines(PLAIN, sweep("{g},{tau}", factor)), name)
    data = read_data([tmp_path / x for x in names], columns=column and {"concentration": column})
    assert_gel(data, (0.5, 2), concentration=[0.6, 0.8])


def test_the_flag_that_failed_is_not_advised(read):
    with pytest.raises(InputError, match="found no concentration in the file's name") as error:
        read(CLEAN, "gel/flow.csv", columns={"concentration": "@file"})
    assert "=@file" not in str(error.value)


@pytest.mark.parametrize(
    "above",
    [
        "Temperature (°C),{}\nOperator,Ann\n" + PLAIN,
        "Gel\nT = {} °C\n" + PLAIN,
        "Näyte:,Geeli {} C\nKäyttäjä:,Ann\nPäivä:,ma\n" + PLAIN,
    ],
)
def test_a_parameter_in_the_lines_above_each_table(read, above):
    text = lines(
        above.format(20), sweep("{g},{tau}"), "", above.format(40), sweep("{g},{tau}", 0.5)
    )
    assert_gel(read(text), (1, 0.5), temperature=[293.15, 313.15])


def test_a_parameter_in_lines_among_the_rows(read):
    text = lines(PLAIN, "-5 °C", sweep("{g},{tau}"), "40 °C", sweep("{g},{tau}", 0.5))
    assert_gel(read(text), (1, 0.5), temperature=[268.15, 313.15])


def test_names_in_two_units_are_refused(read, tmp_path):
    names = ["grain_2mm.csv", "grain_500um.csv"]
    for name in names:
        read(CLEAN, name)
    with pytest.raises(InputError, match="grain in mm and um"):
        read_data([tmp_path / name for name in names], parameters=["grain"])
