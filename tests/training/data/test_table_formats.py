"""Tables as people save and type them give the numbers that they mean."""

import json

import pandas as pd
import pytest
import xarray
from flow_tables import CLEAN, RATES, assert_clean, assert_gel, headed, lines, sweep

from rheoexport import InputError
from rheoexport.training import (
    read_data,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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
    "remarks below the units": headed("Shear rate,Stress,T\n1/s,Pa,°C" + "\n# remark" * 6),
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


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("cell", ["1|{k}", "1;2;{k};x", "Gel 20 {k}"])
def test_a_character_in_the_cells_is_not_the_separator(read, separator, cell):
    cell = cell.replace(separator, "_")
    header = separator.join(["id", "shear_rate[1/s]", "stress[Pa]"])
    assert_gel(read(lines(header, sweep(separator.join([cell, "{g}", "{tau}"])))))


@pytest.mark.parametrize("separator", [" ", "|"])
def test_decimal_commas_are_not_the_separator(read, separator):
    text = lines("shear_rate[1/s] id stress[Pa]", sweep("{g:.4f} gel {tau:.1f}"))
    assert_gel(read(text.replace(".", ",").replace(" ", separator)))


def test_the_separator_can_be_given(read):
    flags = {
        "columns": {"shear_rate": 2, "stress": 3},
        "units": {"shear_rate": "1/s", "stress": "Pa"},
    }
    text = sweep("1;2;x,{g},{tau}")
    with pytest.raises(InputError, match="is not a number"):
        read(text, **flags)
    assert_gel(read(text, separator="comma", **flags))
    with pytest.raises(InputError, match="does not separate its cells, give --separator"):
        read(CLEAN, separator="tab")


@pytest.mark.parametrize("beside", [",,0.5,1234", ",Yield stress:,3.5"])
def test_a_header_beside_numbers(read, beside):
    header = "Shear Rate(1/s),Shear Stress ( Pa),Viscosity (Pa.s)" + beside
    assert_gel(read(lines(header, sweep("{g},{tau},{eta},,{k}"))))


def test_a_commented_row_is_no_data_between_spaces_either(read):
    assert_gel(read(lines("# shear_rate[1/s] stress[Pa]", "# 3 999", sweep("{g} {tau}"), "%7 1")))


@pytest.mark.parametrize("row", [0, 4, 9])
def test_a_typo_is_refused_in_any_row(read, row):
    rows = sweep("{g},{tau}").split("\n")
    rows[row] = "3,1O.5.1"
    with pytest.raises(InputError, match=f"line {row + 2}: '1O.5.1' is not a number"):
        read(lines("shear_rate,stress", *rows))


@pytest.mark.parametrize("link", ["Results", "Procedure"])
def test_trios_json(read, link):
    units = {"Shear rate": "1/s", "Stress": "Pa", "Modulus": "Pa", "Step time": "s"}
    units |= {"Temperature": "°C", "Frequency": "Hz"}
    steps = [{"Id": "a", "Name": "Amplitude sweep - 1"}, {"Id": "b", "Name": "Flow sweep - 2"}]
    rows = [{f"{link} Step Id": "a", "Stress_Pa": k, "Frequency_Hz": 1} for k in range(1, 6)]
    for k, g in enumerate(RATES):
        values = zip(units.items(), (g, 10 * g**0.5, 0.01, k, 20, None), strict=True)
        rows.append({f"{link} Step Id": "b"} | {f"{n}_{u}": x for (n, u), x in values})
    headers = {f"{n}_{u}": {"DisplayName": n, "Unit": {"Name": u}} for n, u in units.items()}
    results = {"ColumnHeaders": headers, "Rows": rows}
    export = {"Results": {"Processed": results}}
    if link == "Results":
        results["ResultsSteps"] = steps
    else:
        export["Procedure"] = {"Steps": steps}
    data = read(json.dumps(export, indent=2), "run.json")
    assert_gel(data, temperature=293.15)
    assert "Skipped 'Amplitude sweep - 1' of run.json: oscillatory." in data.notes
    with pytest.raises(InputError, match=r"run.json: is JSON, but .* as CSV"):
        read(json.dumps(export)[:-9], "run.json")
