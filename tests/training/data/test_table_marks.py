"""Every cell in a table is used or accounted for. What could matter and is not understood stops."""

import numpy as np
import openpyxl
import pytest
from flow_tables import assert_gel, lines, sweep

from rheoexport import InputError
from rheoexport.training import learn, read_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CREEP = "Stress (MPa),Strain rate (1/s)"
ROWS = "0.2,1.2e-7\n0.4,9.6e-7\n0.8,7.7e-6"
SCALED = "0.2,1.2\n0.4,9.6\n0.8,77"
SAME = {
    "two decimal marks": lines(
        CREEP.replace(",", ";"), "0,2;1.200e-07\n0,4;9.600e-07\n0,8;7,700E-06"
    ),
    "a row of factors": lines(CREEP, ",x10^-7", SCALED),
    "a bare power": lines(CREEP, ",10⁻⁷", SCALED),
    "a factor below the units": lines("Stress,Strain rate\nMPa,1/s\n,(×1e-7)", SCALED),
    "a factor in the unit": lines("Stress (MPa),Strain rate (×10⁻⁷ s⁻¹)", SCALED),
    "a factor after the unit": lines("Stress (MPa),Strain rate [1/s x 10^-7]", SCALED),
    "a factor in the name": lines("Stress (MPa),Strain rate ×10^-7 (1/s)", SCALED),
    "powers in cells": lines(CREEP, "0.2,1.2×10⁻⁷\n0.4,9.6·10^–7\n0.8,7.7E−6"),
    "errors": lines(CREEP, "0.2,1.2e-7\n0.4 ± 0.1,9.6e-7 +/- 1e-8\n0.8±5%,(7.7 ± 0.2)e-6"),
    "statistics": lines(
        f"Run,{CREEP}", *(f"r,{x}" for x in ROWS.split()), "Avg.,1,1\nStd. dev.,1,1"
    ),
    "a label on the right": lines(f"{CREEP},", ROWS, "0.47,3e-6,mean (n = 3)\n0.3,4e-6,SEM"),
    "a qualified rate": lines("Applied stress (MPa),Min. strain rate (1/s)", ROWS),
    "a creep rate": lines("Stress (MPa),Steady-state creep rate (1/s)", ROWS),
}


@pytest.mark.parametrize("variant", SAME)
def test_spellings_of_one_creep_table(read, variant):
    data = read(SAME[variant])
    assert data.stress == pytest.approx([2e5, 4e5, 8e5])
    assert data.strain_rate / [1.2e-7, 9.6e-7, 7.7e-6] == pytest.approx(1)


def test_a_plus_or_minus_is_that_values_error(read):
    errors = read(SAME["errors"]).errors
    assert errors["stress"] == pytest.approx([0, 1e5, 4e4])
    assert errors["strain_rate"] * 1e8 == pytest.approx([0, 1, 20])
    data = read("shear rate (1/s),viscosity (mPa s),T (°F)\n10^1,500 ± 25,50 ± 1.8\n")
    assert [data.errors[x][0] for x in ("stress", "temperature")] == pytest.approx([0.25, 1])


@pytest.mark.parametrize(
    ("text", "message", "fix"),
    [
        ("stress;strain_rate\n0,5;6.962\n1,5;9.125", "--decimal", {"decimal": "point"}),
        (lines(CREEP, ",x10^7", SCALED), "1e7 or of 1e-7", None),
        (lines(CREEP, ",1e-7", SCALED), "line 2: .* a factor", {"units": {"stress": "MPa"}}),
        (lines(CREEP, SCALED, "Rates are ×10^-7"), "line 5: .* a factor", None),
        (lines("Rates in units of 10^-7", CREEP, SCALED), "line 1: .* a factor", None),
        (lines(CREEP, ROWS, "kPa,", "900,1e-5\n950,2e-5"), "line 5: 'kPa' is another unit", None),
        (lines(CREEP, ROWS, "σ,ε", "0.9,1e-5"), "line 5: .* no known header", {"blocks": "@1"}),
        (lines(CREEP, ",log10", "0.2,1\n0.4,2"), "line 2: .* logarithms", None),
        (lines(CREEP, "(axial),", ROWS), "--convention uniaxial", {"convention": "uniaxial"}),
        (lines(CREEP, ROWS, "<0.9,~1e-5", "1,2e-5"), "line 5: '~1e-5' is not a number", None),
        (lines(CREEP, ROWS, "0.9,1.2 ± 0.1e-5"), "line 5: .* is not a number", None),
        (lines(CREEP, "0.2,1.2e-7†\n0.4,9.6e-7"), "line 2", None),
        (lines(f"{CREEP},T", "1,1,250\n2,2,250f"), "line 3: '250f' has 'f' after it", None),
        (lines(f"{CREEP},T (K)", "1,1,250\n2,2,250c"), "line 3: '250c' is not in K", None),
        (lines(f"{CREEP},T (-°C)", "1,1,10\n2,2,20"), "differ in temperature", None),
        (
            lines(f"Sample,{CREEP},T (°C)", "0.2,1e-7,10\n0.4,8e-7,10"),
            "line 2: it has 3 cells",
            None,
        ),
        ("stress strain_rate temperature\n1 2 250\n3 260\n", "line 3: it has 2 cells", None),
        (
            lines(f"Annealing (°C),Bath (°C),{CREEP}", "-2,-10,0.2,1e-7\n-2,-20,0.4,2e-7"),
            "--column temperature=2 for 'Bath",
            {"columns": {"temperature": "none"}},
        ),
    ],
)
def test_what_could_matter_stops_and_its_advice_works(read, text, message, fix):
    with pytest.raises(InputError, match=f"data.csv.*({message})"):
        read(text)
    if fix:
        assert len(read(text, **fix)) > 1


@pytest.mark.parametrize("dash", "-‐‑‒–—−－")
@pytest.mark.parametrize("title", ["Ice at {}{} °C", "Temperature: {} {} °C", "T={}{}C"])
def test_any_dash_is_a_minus_sign(read, dash, title):
    text = lines(*(x for t in (5, 15) for x in (title.format(dash, t), CREEP, ROWS, "")))
    assert set(read(text).parameters["temperature"].round(2)) == {268.15, 258.15}


def test_a_value_holds_until_the_next_but_a_missing_one_is_missing(read):
    def temperatures(*cells):
        rows = (f"{x},{k + 1},{k + 1}e-7" for k, x in enumerate(cells))
        return read(lines(f"T (K),{CREEP}", *rows)).parameters["temperature"].tolist()

    assert temperatures(250, "", "", 260, "") == [250, 250, 250, 260, 260]
    assert temperatures(250, 250, "", 260, 255) == [250, 250, 260, 255]
    with pytest.raises(InputError, match="have no temperature"):
        temperatures(250, 250, 250, "", "", "", "")


def test_holes_are_named_in_any_case_and_hold_their_constants(read):
    header = "hole,depth (m),velocity (m/a),thickness (m),slope (deg)"
    rows = "BH 1,0,40,200,5\nbh1,100,38,,\n,200,0,,\nB,0,6,450,1.5\nb,450,0,,"
    data = read(lines(header, rows))
    assert (data.profile.tolist(), data.y.tolist()) == ([0, 0, 0, 1, 1], [200, 100, 0, 450, 0])


def test_a_title_among_numbers(read):
    blocks = (
        lines(f"{k}\tMud at {t} °C\t1", sweep("{g}\t{tau}", 20 / t)) for k, t in enumerate((20, 40))
    )
    flags = {
        "columns": {"shear_rate": 1, "stress": 2},
        "units": {"shear_rate": "1/s", "stress": "Pa"},
    }
    assert_gel(read("\n\n".join(blocks), **flags), (1, 0.5), temperature=[293.15, 313.15])


@pytest.mark.parametrize("is_text", [True, False])
def test_an_unused_column_that_explains_the_scatter_warns(read, is_text, seed):
    generator = np.random.default_rng(seed)
    stress, other, noise = generator.uniform(0.2, 2, 60), *generator.uniform(size=(2, 60))
    labels = np.where(other > 0.5, "wet", "dry") if is_text else other.round(3)

    def text(effect):
        rates = (
            1e-7 * stress**3 * np.exp(effect * (other > 0.5 if is_text else other) + 0.3 * noise)
        )
        return lines(f"{CREEP},State", *map("{},{},{}".format, stress, rates, labels))

    assert len(read(text(0))) == 60
    with pytest.warns(UserWarning, match="explains .* " + ("--group 3" if is_text else "NAME=3")):
        read(text(1.5))
    fix = {"group": "3"} if is_text else {"parameters": ["w"], "columns": {"w": 3}}
    assert len(read(text(1.5), **fix)) == 60


def test_names_are_advised_only_where_they_hold_a_value(read, tmp_path):
    for name in ("gel_01-50.csv", "gel_c=1.5_2.csv", "gel3.csv"):
        read(lines(CREEP, ROWS), f"gels/{name}")
    with pytest.raises(InputError, match=r"as in gel_c=1\.5") as error:
        read_data(tmp_path / "gels/gel_01-50.csv", parameters=["c"])
    assert "@file" not in str(error.value)
    assert read_data(tmp_path / "gels/gel_c=1.5_2.csv", parameters=["c"]).parameters["c"][0] == 1.5
    with pytest.raises(InputError, match="--column c=@file"):
        read_data(tmp_path / "gels/gel3.csv", parameters=["c"])
    assert read_data(
        tmp_path / "gels/gel3.csv", parameters=["c"], columns={"c": "@file"}
    ).parameters


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "tests.xlsx"
    header = ["Concentration (%)", "Stress (Pa)", "Shear rate (1/s)"]
    for row in (header, [0.025, 1, 1], [0.05, 2, 1], [0.1, 3, 1], [None, 6, 2]):
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = "0.0%"
    book.active.merge_cells("A4:A5")
    old = book.create_sheet("old")
    old.sheet_state = "hidden"
    for row in (header, [9, 9, 9]):
        old.append(row)
    book.save(path)
    data = read_data(path)
    assert data.parameters["concentration"] == pytest.approx([0.025, 0.05, 0.1, 0.1])
    assert "'old' of" in " ".join(data.notes) and "it is hidden" in " ".join(data.notes)
    assert read_data(path, blocks=["old"]).stress == [9]
    book.active.row_dimensions[3].hidden = True
    book.active["XFD1048576"] = "stray"  # as a full grid, this would be 17 billion cells
    book.save(path)
    with pytest.warns(UserWarning, match="1 hidden rows are used"):
        assert len(read_data(path)) == 4


def test_a_viscosity_with_no_rate_is_a_newtonian_law(read, tmp_path, seed):
    def melt(T):
        return 10 ** (-3 + 4500 / (T - 600))

    T = np.linspace(1200, 1900, 15)
    viscosity = melt(T) * np.random.default_rng(seed).lognormal(0, 0.01, 15)
    rows = map("s{},{},{}".format, range(15), T - 273.15, 10 * viscosity)
    data = read(lines("Run,T (°C),Viscosity (P)", *rows))
    data.save(tmp_path / "saved.csv")
    assert read_data(tmp_path / "saved.csv").digest() == data.digest()
    law = learn(data)
    assert law.viscosity([1e-6, 1.0, 100.0], temperature=1525) == pytest.approx(
        melt(1525), rel=0.04
    )
    with pytest.raises(InputError, match="only a Newtonian law"):
        learn(data, model="convex")
    with pytest.raises(InputError, match="Name its rate"):
        read("T (K),Viscosity (Pa s),Spindle (rpm)\n300,2,10\n310,1,20\n")
