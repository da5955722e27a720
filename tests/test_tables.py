"""Tables as people save and type them give the numbers that they mean."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray

from rheoexport import InputError
from rheoexport.training import OceanShear, Slab, learn, read_data, synthesize

YEAR = 365.25 * 86400
CLEAN = "shear_rate [1/s],stress [Pa],temperature [degC]\n0.5,12.5,20\n2,40.25,20\n8,1250.5,-30\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="data.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_data(tmp_path / name, **options)

    return write_and_read


def assert_clean(data):
    assert data.strain_rate == pytest.approx([0.25, 1, 4])
    assert data.stress == pytest.approx([12.5, 40.25, 1250.5])
    assert data.parameters["temperature"] == pytest.approx([293.15, 293.15, 243.15])
    assert data.units["stress"] == "Pa"


def headed(header):
    return header + CLEAN[CLEAN.index("\n") :]


SAME = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "spaced groups": CLEAN.replace("1250", "1\u00a0250"),
    "trailing minus and NUL": CLEAN.replace("-30", "30-\0"),
    "quoted groups": CLEAN.replace("1250.5", '"1,250.5"'),
    "tabs and CR": CLEAN.replace(",", "\t").replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "    ").replace("_", " "),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "title, blanks and a total": "Run 7, March\n\n"
    + CLEAN.replace("\n2", "\n,,\n\n2")
    + "Total,1303.25,\n",
    "a title with a number": "Gel 7 at 20-40 C\n" + CLEAN,
    "a remark": CLEAN.replace("\n2", "\n# sample reloaded\n2"),
    "repeated header": CLEAN.replace("\n2", "\n" + CLEAN.split("\n")[0] + "\n2"),
    "typed signs": CLEAN.replace("-30", "−30").replace("12.5", " 1.25E+01 "),
    "units in cells": CLEAN.replace(" [degC]", "").replace("0\n", "0 °C\n"),
    "units row": headed("Shear rate,Stress,Temperature\n1/s,Pa,°C"),
    "bracketed units row": headed("Shear rate,Stress,T\n(s^-1),(Pa),(°C)"),
    "brackets": headed("Shear Rate (1/s),Shear Stress (Pa),Temp. (ºC)"),
    "suffixes": headed("shear_rate_1/s,stress_Pa,temperature_C"),
    "slashes": headed("ShearRate / s⁻¹,stress in N/m²,T / °C"),
    "comment header": "# " + CLEAN,
    "viscosity": "shear rate [1/min],viscosity [mPa·s],T [K]\n"
    "30,25000,293.15\n120,20125,293.15\n480,156312.5,243.15\n",
}


@pytest.mark.parametrize("variant", SAME)
def test_spellings_of_one_table(read, variant):
    assert_clean(read(SAME[variant]))


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "gbk",
        "cp932",
        "cp850",
        "mac_roman",
    ],
)
def test_encodings(read, encoding):
    assert_clean(read(CLEAN.replace("degC", "°C"), encoding=encoding))


def test_spreadsheets_netcdf_and_objects(read, tmp_path):
    read(CLEAN)
    frame = pd.read_csv(tmp_path / "data.csv")
    frame.to_excel(tmp_path / "data.xlsx", startrow=2, startcol=1)
    parts = [(*name.rstrip("]").split(" ["), frame[name].to_numpy()) for name in frame]
    dataset = xarray.Dataset({name: ("row", x, {"units": unit}) for name, unit, x in parts})
    dataset.to_netcdf(tmp_path / "data.nc")
    for source in (
        frame,
        frame.set_index(frame.columns[0]),
        dataset,
        tmp_path / "data.xlsx",
        tmp_path / "data.nc",
    ):
        assert_clean(read_data(source))


def test_a_legacy_excel_file(read, tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("curve")
    for i, line in enumerate(CLEAN.split("\n")[:-1]):
        for j, cell in enumerate(line.split(",")):
            sheet.write(i, j, float(cell) if i else cell)
    book.save(str(tmp_path / "data.xls"))
    assert_clean(read_data(tmp_path / "data.xls"))


@pytest.mark.parametrize(
    ("text", "message", "fix"),
    [
        (
            CLEAN.replace(" [degC]", ""),
            "--unit temperature=degC",
            {"units": {"temperature": "degC"}},
        ),
        (CLEAN.replace(" [1/s]", ""), "--unit shear_rate=UNIT", {"units": {"shear_rate": "1/s"}}),
        (CLEAN.replace("[Pa]", "[MPA]"), "milli or mega", {"units": {"stress": "Pa"}}),
        (CLEAN.replace("[Pa]", "[m]"), "not a unit of stress", {"units": {"stress": "Pa"}}),
        (
            headed("rate,load [Pa],temperature [C]"),
            "--column shear_rate=HEADER",
            {"columns": {"shear_rate": "rate", "stress": 2}, "units": {"shear_rate": "1/s"}},
        ),
        (CLEAN.replace("40.25", "4o.25"), r"'stress \[Pa\]', line 3: '4o.25'", None),
        (CLEAN.replace(".", ","), "line 2: it has more cells", None),
        ("strain_rate;stress\n1;1,250\n2;2,500\n", "--decimal comma", None),
        ("strain_rate,stress,concentration\n1,2,85\n", "--unit concentration=percent", None),
        ("strain_rate,stress,viscosity\n1,2,2\n2,3,1.5\n", "--column shear_rate=1", None),
        ("y,velocity,slope\n0.5,1,4\n", "--unit slope=deg", None),
        ("y [m],velocity [m/a],slope\n5,1,0.1\n", "--set thickness", None),
        ("", "no rows of data", None),
    ],
)
def test_what_is_ambiguous_names_the_cause_and_the_fix(read, text, message, fix):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(text)
    if fix:
        assert_clean(read(text, **fix))


def test_unusable_rows_are_counted(read):
    data = read(CLEAN + "3,,20\n4,-1,20\n5,0,20\n6,n/a,20\n")
    assert_clean(data)
    assert "2 of 7 rows with no stress" in " ".join(data.notes)
    assert "2 of 7 rows with a non-positive stress" in " ".join(data.notes)


def test_creep_conventions(read):
    """Both describe one uniaxial test, so both must give its invariants."""
    rate, stress = np.diag([-2e-9, 1e-9, 1e-9]), np.diag([-2e5, 1e5, 1e5])
    effective = [np.sqrt(np.sum(x**2) / 2) for x in (rate, stress)]
    octahedral = [np.sqrt(np.sum(x**2) / 3) for x in (rate, stress)]
    tables = [
        read(f"axial strain rate [1/yr],axial stress [MPa]\n{-2e-9 * YEAR},-0.3\n"),
        read("strain_rate [1/s],stress [kPa]\n2e-9,300\n", convention="uniaxial"),
        read("octahedral strain rate [1/s],octahedral stress [Pa]\n{},{}\n".format(*octahedral)),
    ]
    for data in tables:
        assert [data.strain_rate[0], data.stress[0]] == pytest.approx(effective, rel=1e-12, abs=0)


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


def test_a_trios_workbook(tmp_path):
    book, flow = (
        openpyxl.Workbook(),
        (
            ["Stress", "Shear rate", "Viscosity", "Step time", "Temperature", "Normal stress"],
            ["Pa", "1/s", "Pa.s", "s", "°C", "Pa"],
        ),
    )
    book.active.title = "Details"
    book.active.append(["Sample name", "gel"])
    steps = {
        "Frequency sweep - 1": (
            ["Storage modulus", "Oscillation stress", "Angular frequency"],
            ["Pa", "Pa", "rad/s"],
            lambda k: [9, 1, k],
        ),
        "Flow sweep - 2": (*flow, lambda k: [3 * k, k, 3, 30 * k, 25 + 0.01 * (k % 3 - 1), -4]),
        "Peak hold - 3": (*flow, lambda k: [9 - k, 1, 9 - k, k, 25, 0]),
        "Step - 4": (*flow, lambda k: [9 - k, 1, 9 - k, k, 25, 0]),
        "Flow sweep - 5": (*flow, lambda k: [2 * k, k, 2, 30 * k, 40, 1]),
    }
    for title, (names, units, row) in steps.items():
        sheet = book.create_sheet(title)
        for cells in ([title], names, units, *map(row, range(1, 7))):
            sheet.append(cells)
    book.save(tmp_path / "run.xlsx")
    data = read_data(tmp_path / "run.xlsx")
    assert data.stress / data.strain_rate == pytest.approx([6] * 6 + [4] * 6)
    assert np.unique(data.parameters["temperature"]) == pytest.approx([298.15, 313.15])
    assert "Used 'Flow sweep - 2' of run.xlsx, 'Flow sweep - 5' of run.xlsx." in data.notes
    assert sum(note.startswith("Skipped") for note in data.notes) == 4
    assert len(read_data(tmp_path / "run.xlsx", blocks=["sweep - 5"])) == 6


def test_rheocompass_exports(shared_data):
    folder = shared_data / "anton_paar"
    text, sheet = (read_data(next(folder.glob(pattern))) for pattern in ("txt_*.txt", "*.xlsx"))
    assert text.stress == pytest.approx(sheet.stress, rel=0.01)
    assert np.unique(text.parameters["temperature"]) == pytest.approx(273.15 + np.arange(30, 81, 5))
    assert "25 of 300 rows with no temperature" in " ".join(text.notes)
    assert len(read_data(next(folder.glob("*80C_txt.txt")))) == 22


def test_a_real_borehole_with_sliding(shared_data):
    data = read_data(
        shared_data / "athabasca" / "atha_glacier_velo.txt",
        columns={"depth": 1, "velocity": 3},
        units={"depth": "m", "velocity": "m/a"},
        constants={"thickness": 209, "slope": "3.5 deg"},
    )
    assert data.problem == Slab(209, 917, sliding=True)
    assert (data.y[0], data.velocity[0] * YEAR) == pytest.approx((209, 28.6))
    assert learn(data).metadata["provenance"]["misfit"] < 0.04


def test_a_borehole_by_depth_with_a_known_basal_speed(read):
    text = (
        "Depth (m);Speed (m/yr);Basal velocity (m/yr);Slope "
        "(°);uncertainty\n0;30;4;3;0,5\n150;20,5;4;3;0,5\n"
    )
    data = read(text, constants={"thickness": "0.2 km", "density": 900})
    assert data.problem == Slab(200, 900)
    assert data.y.tolist() == [200, 50]
    assert data.velocity * YEAR == pytest.approx([26, 16.5])
    assert data.uncertainty * YEAR == pytest.approx(0.5)
    assert data.forcing["slope"] == pytest.approx(np.pi / 60)


@pytest.mark.parametrize("kind", ["stress", "velocity"])
@pytest.mark.parametrize(
    ("law", "problem"),
    [
        ("glen-normalised", Slab()),
        ("glen", Slab(300, 900)),
        ("viscous-plastic", OceanShear(5e4, 1.5, water_drag=5e-3)),
    ],
)
@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
def test_saved_data_read_back_exactly(law, problem, kind, tmp_path):
    data = synthesize(law, problem, kind=kind, noise=0.05)
    data.save(tmp_path / "data.csv")
    back = read_data(tmp_path / "data.csv")
    assert (back.thickness, back.units, getattr(back, "problem", problem)) == (
        data.thickness,
        data.units,
        problem,
    )
    assert getattr(back, kind).tolist() == getattr(data, kind).tolist()
