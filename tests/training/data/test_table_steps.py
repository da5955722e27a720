"""Files of several steps: which are used, and which are left out."""

import numpy as np
import openpyxl
import pytest
from flow_tables import CLEAN, RATES, assert_clean, assert_gel, hold, lines, sweep

from rheoexport import InputError
from rheoexport.training import (
    read_data,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_unusable_rows_are_counted(read):
    with pytest.warns(UserWarning, match="only 3 of its 7 rows"):
        data = read(CLEAN + "3,,20\n4,-1,20\n5,0,20\n6,n/a,20\n")
    assert_clean(data)
    assert "2 of 7 rows with no stress" in " ".join(data.notes)
    assert "2 of 7 rows with a non-positive stress" in " ".join(data.notes)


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


TIMED = "time (s),shear rate (1/s),stress (Pa)"
PLAIN = "shear rate (1/s),stress (Pa)"
HOLD_THEN_SWEEP = {
    "RheoWin's segments": lines(
        "SegIndex\tt_seg in s\tτ in Pa\tɣ̇ in 1/s",
        hold("1|{k}\t{k}\t{tau}\t{g}"),
        sweep("2|{k}\t{t}\t{tau}\t{g}"),
    ),
    "a numbered step": lines(f"Step,{PLAIN}", hold("1,{g},{tau}"), sweep("2,{g},{tau}")),
    "a marker in another language": lines(
        f"Vaihe,{TIMED}", hold("alku,{k},{g},{tau}", 0.0625), sweep("mittaus,{t},{g},{tau}")
    ),
    "a blank line": lines(PLAIN, hold("{g},{tau}"), "", sweep("{g},{tau}")),
    "a blank line within the hold too": lines(
        TIMED, hold("{k},{g},{tau}").replace("\n2,", "\n\n2,"), "", sweep("{k},{g},{tau}")
    ),
    "a line of text": lines(PLAIN, hold("{g},{tau}"), "second part", sweep("{g},{tau}")),
    "a clock that starts again": lines(TIMED, sweep("{t},{g},{tau}"), hold("{k},{g},{tau}")),
    "nothing but the values": lines(TIMED, hold("{k},{g},{tau}"), sweep("{t},{g},{tau}")),
    "no column of rate": lines(
        "stress (Pa),viscosity (Pa s)", hold("{tau},{eta}"), "", sweep("{tau},{eta}")
    ),
    "RheoCompass in French": lines(
        "Test:\tGel\n\nRésultat:\tFlow Curve 1",
        *(
            f"\nIntervalle et points de données:\t{k}\t6\nInterval données:\tPoint No.\tTemps\t"
            "Contrainte de Cisaillement\tGradient de Cisaillement\n\t\t\t\t\n\t\t[s]\t[Pa]\t[1/s]\n"
            + rows("\t{k}\t{t}\t{tau}\t{g}").replace(".", ",")
            for k, rows in enumerate((hold, sweep), 1)
        ),
    ),
}


@pytest.mark.parametrize("mark", HOLD_THEN_SWEEP)
def test_a_hold_is_left_out_however_its_end_is_marked(read, mark):
    data = read(HOLD_THEN_SWEEP[mark])
    assert_gel(data)
    assert "its rate is held constant" in " ".join(data.notes)


def test_kinexus_actions_are_judged_by_their_values(read):
    text = lines(
        "Action Name;Time (action)(s);Shear stress(Pa);Shear rate(s-¹);Frequency(Hz)",
        hold("Pre Shear;{k};{tau};{g};"),
        sweep("Viscometry;{t};{tau};{g};"),
        sweep("Table;{t};;;{g}"),
        sweep("Another table;{t};{tau};{g};1"),
    )
    assert_gel(read(text))
    assert read(text, blocks=["pre shear"]).strain_rate.tolist() == [50] * 6
    assert len(read(text, blocks=["@1", "viscometry"])) == 16
    with pytest.raises(InputError, match=r"called 'flow'. There are @1 'Pre Shear'"):
        read(text, blocks=["viscometry", "flow"])


def test_later_intervals_inherit_a_rheoplus_name(read):
    def interval(number, rows):
        return (
            f"\nInterval:\t\t\t{number}\nNumber of Data Points:\t\t\t5\n\nMeasuring Profile:\n"
            "  Shear Rate\t\t\td(gamma)/dt = 0.25 ... 64 1/s log\n\n"
            f"Meas. Pts.\tShear Rate\tShear Stress\n\t[1/s]\t[Pa]\n{rows}"
        )

    form = "{k}\t{g}\t{tau}"
    text = lines(
        *(
            f"\nData Series Information\nName:\t\t\tGel {degrees} C 1\n"
            + lines(interval(1, hold(form)), interval(2, sweep(form, factor)))
            for degrees, factor in ((20, 1), (40, 0.5))
        )
    )
    assert_gel(read(text, encoding="cp1252"), (1, 0.5), temperature=[293.15, 313.15])
    assert_gel(read(text, blocks=["Gel 40"]), [0.5], temperature=313.15)


def test_a_curve_measured_rate_by_rate_is_kept(read):
    steps = [hold(f"{i},{{k}},{{g}},{{tau}}", 10**i) for i in range(3)]
    assert len(read(lines(f"Step,{TIMED}", *steps))) == 18
    with pytest.raises(InputError, match=r"no steady flow curve .* --block @1"):
        read(lines(f"Step,{TIMED}", *steps[:2]))


def test_a_calibration_is_not_the_sample(read):
    text = lines(
        "-- Calibration Data --\nSlope = 10\nR^2 = 0.99",
        "Rotor Speed,Shear Rate,Temperature,Shear Stress\n(RPM),(1/sec),(°C),(dyne/cm²)",
        *(f"{g},{g},22,{2 * g}" for g in RATES[:5]),
        "\n-- Raw Data --\nElapsed Time,Sample Temp,Heater Temp,Shear Rate,Shear Stress",
        "(hh:mm:ss),(°C),(°C),(1/s),(dyne/cm²)",
        sweep("0:{t}:00,20,2{k},{g},{tau}", 10),
    )
    assert_gel(read(text, encoding="cp1252"), temperature=293.15)


def test_most_of_a_file_is_not_dropped_for_want_of_a_parameter(read):
    text = lines(f"Oil\n{PLAIN},T (°C)\n1,1,22\n2,2,22\n\nGel\n{PLAIN}", sweep("{g},{tau}"))
    with pytest.raises(InputError, match=r"10 of the file's 12 rows .* --block @2"):
        read(text)
    assert_gel(read(text, blocks=["@2"]))
    with pytest.raises(InputError, match=r"line 4: 10 of the file's 12 rows .* Fill in"):
        read(lines(f"{PLAIN},T (°C)\n1,1,22\n2,2,22", sweep("{g},{tau},")))


def test_most_of_a_file_under_unknown_headers_draws_a_warning(read):
    with pytest.warns(UserWarning, match="most of its rows are skipped"):
        read(lines(CLEAN, "first,second", sweep("{g},{tau}")))
