"""Known tables in random mixtures of the forms that people give them. None is read wrongly."""

import csv
import io
import random
import warnings

import numpy as np
import openpyxl
import pytest

from rheoexport import InputError
from rheoexport.training import read_data
from rheoexport.units import YEAR

DASHES = "-–−—"


def creep(pick):
    """Names with units, rows, and what must be read from them."""
    temperatures = np.repeat(pick.sample([-5.0, -12.5, -20.0, -31.0], 3), 4)
    stress = np.array([float(f"{pick.uniform(0.1, 2.5):.4g}") for _ in temperatures])
    rate = np.array([float(f"{x:.4g}") for x in 1e-7 * stress**3 * np.exp(temperatures / 8)])
    name = pick.choice(["Strain rate", "Minimum strain rate", "steady state strain rate"])
    columns = {("Temperature", "°C"): temperatures, ("Stress", "MPa"): stress, (name, "1/s"): rate}
    truth = {"temperature": temperatures + 273.15, "stress": 1e6 * stress, "strain_rate": rate}
    return columns, truth


def boreholes(pick):
    depth, thickness = (
        np.tile([0.0, 0.4, 0.8, 1.0], 2),
        np.repeat([pick.randint(3, 9) * 50.0, 1250], 4),
    )
    speed = np.round(pick.uniform(20, 2000) * (1 - depth**4), 3)
    columns = {("Hole", ""): np.repeat(["North", "South 2"], 4), ("Depth", "m"): depth * thickness}
    columns |= {("Velocity", "m/a"): speed, ("Thickness", "m"): thickness}
    columns["Slope", "deg"] = np.repeat([2.5, 1.125], 4)
    truth = {"y": thickness * (1 - depth), "velocity": speed / YEAR, "thickness": thickness}
    return columns, truth | {
        "slope": np.radians(columns["Slope", "deg"]),
    }


def typed(x, style, pick):
    """A number as one person types it, before the decimal mark is chosen."""
    mantissa, exponent = f"{x:.6e}".split("e")
    text = {
        "plain": f"{x:.10g}",
        "fixed": f"{x:.3f}" if x == round(x, 3) else f"{x:.3e}",
        "grouped": f"{x:,.10g}".replace(",", "_"),
        "exponent": f"{x:.6E}",
        "times": f"{float(mantissa):.7g}×10^{int(exponent)}",
    }[style]
    return text.replace("-", pick.choice(DASHES))


def rows_of(columns, pick, as_text):
    """The lines of a table, with flaws that change none of its numbers."""
    cells, factors, marks = {}, {}, pick.choice([".", ".", ",", ".,"])
    for (name, unit), values in columns.items():
        own = values.tolist()
        if name == "Hole":
            own = [pick.choice([x, x, x.lower(), f"{x.upper()} "]) for x in own]
        elif "rate" in name and pick.random() < 0.3:
            own = [float(f"{x * 1e7:.10g}") for x in own]
            factors[name, unit] = pick.choice(["x10^-7", "×10⁻⁷", "10^–7", "1e-7"])
        if name != "Hole" and (as_text or pick.random() < 0.2):
            style, mark = (
                pick.choice(["plain", "fixed", "grouped", "exponent", "times"]),
                pick.choice(marks),
            )
            group = pick.choice(" '" + ",."[mark == ","] * (len(marks) == 1 and mark == "."))
            own = [typed(x, style, pick).replace(".", mark).replace("_", group) for x in own]
        if name in ("Temperature", "Thickness", "Slope", "Hole") and pick.random() < 0.4:
            own = [x if k % 4 == 0 else "" for k, x in enumerate(own)]
        elif name in ("Stress", "Temperature", "Velocity") and pick.random() < 0.3:
            k = pick.randrange(len(own))
            own[k] = f"{own[k]}{pick.choice([' ± 1', '±2', '*', 'c', ' (a)', '†', '?', 'f'])}"
        cells[name, unit] = own
    order = pick.sample(list(cells), len(cells))
    form = pick.choice(["{} ({})", "{} [{}]", "row"])
    head = [[form.format(*x) if x[1] else x[0] for x in order]]
    head = [list(x) for x in zip(*order, strict=True)] if form == "row" else head
    head += [[factors.get(x, "") for x in order]] * bool(factors)
    body = [list(row) for row in zip(*(cells[x] for x in order), strict=True)]
    if pick.random() < 0.3:
        head = [["Run" * (k == 0), *row] for k, row in enumerate(head)]
        body = [[f"r{k}", *row] for k, row in enumerate(body)]
        body += [[x, *["1"] * len(order)] for x in pick.sample(["Mean", "SD", "Std dev", "max"], 2)]
    if pick.random() < 0.3:
        body[4:4] = pick.choice([[[]], [["# reloaded"]], [[], *head]])
    above = pick.choice([[], [["Results of 2024"], []], [["Operator:", "Ann"]]])
    return above + head + body + pick.choice([[], [[], ["a: repeated test"]]])


def saved(columns, pick, folder):
    if pick.random() < 0.35:
        book, margin = openpyxl.Workbook(), [None] * pick.choice([0, 0, 2])
        for row in rows_of(columns, pick, as_text=False):
            book.active.append(margin + [None if x == "" else x for x in row])
        if pick.random() < 0.3:
            book.copy_worksheet(book.active).sheet_state = "hidden"
        book.save(path := folder / "table.xlsx")
        return path
    rows, text = rows_of(columns, pick, as_text=True), io.StringIO()
    if pick.random() < 0.5:  # as a spreadsheet pads them
        width = max(map(len, rows)) + pick.choice([0, 2])
        rows = [row + [""] * (width - len(row)) for row in rows]
    quoting = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = pick.choice(["\n", "\r\n", "\r"])
    csv.writer(
        text, delimiter=pick.choice(",;\t"), quoting=quoting, lineterminator=ending
    ).writerows(rows)
    path = folder / "table.csv"
    path.write_bytes(text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


@pytest.mark.parametrize("table", [creep, boreholes])
def test_each_is_read_exactly_or_refused(table, tmp_path, seed):
    outcomes = []
    for number in range(300):
        pick = random.Random(f"{seed} {number}")
        columns, truth = table(pick)
        path = saved(columns, pick, tmp_path)
        try:
            with warnings.catch_warnings(action="ignore"):
                found = read_data(path).columns()
        except InputError as error:
            assert path.name in str(error), error
            outcomes.append(False)
            continue
        for name, values in truth.items():
            assert name in found, (number, name)
            assert found[name][0] == pytest.approx(values, rel=1e-6, abs=1e-20), (number, name)
        outcomes.append(True)
    print(f"{sum(outcomes)} of {len(outcomes)} are read")
    assert np.mean(outcomes) > 0.4
