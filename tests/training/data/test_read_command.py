"""rheoexport read, the flags that it shares with learn, and the settings of synthesize."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from flow_tables import assert_gel, hold, lines, sweep

from rheoexport import load
from rheoexport.training import (
    read_data,
    synthesize,
)

RUN = lines(
    "Action Name;Time (s);Shear stress (Pa);Shear rate (1/s);d (mm)",
    hold("Pre Shear;{k};{tau};{g};1"),
    sweep("[bold]$\\frac$ \x1b[31m流;{t};{tau};{g};1"),
    sweep("Again;{t};{tau};{g};2", 0.5),
)


def test_read_shows_writes_and_draws_what_would_be_fitted(cli):
    Path("run.csv").write_text(RUN, encoding="utf-8")
    flags = ["--parameter", "grain", "--column", "grain=d", "--separator", "semicolon"]
    status, text = cli("read", "run.csv", *flags, "-o", "clean.csv", "--plot", "rows.svg")
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert status == 0, text
    assert "run.csv @1 Pre Shear 2 to 7 6 none: not a steady flow step" in rows
    assert "run.csv @3 Again 18 to 27 10 10" in rows
    assert "20 rows of stress data:" in rows
    assert "grain m 0.001 0.002 2" in rows
    assert ("[bold]" in text, "\x1b" in text) == (True, False)
    assert_gel(read_data("clean.csv"), (1, 0.5), grain=[1e-3, 2e-3])
    drawing = ElementTree.parse("rows.svg").getroot()
    groups = [g for g in drawing.iter() if g.get("id", "").startswith("PathCollection")]
    assert [len(g.findall(".//{*}use")) for g in groups[:4]] == [10] * 4


def test_read_draws_profiles(cli):
    synthesize("glen-normalised").save("slab.csv")
    status, text = cli("read", "slab.csv", "--plot", "rows.svg")
    assert (status, "150 rows of velocity data (slab)" in text) == (0, True)
    assert "temperature [K]" in Path("rows.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o run.csv", "would be lost"),
        ("-o clean.xlsx", "Name it .csv"),
        ("--plot rows.docx", "Use .png"),
        ("--plot a.png -o a.png", "Name them apart"),
        ("--separator colon", "tab or semicolon"),
    ],
)
def test_read_refuses_and_writes_nothing(cli, flags, message):
    Path("run.csv").write_text(RUN, encoding="utf-8")
    status, text = cli("read", "run.csv", *flags.split())
    assert (status, message in text) == (2, True), text
    assert [path.name for path in Path().iterdir()] == ["run.csv"]


def test_learn_takes_the_same_flags(cli):
    Path("run.csv").write_text(RUN, encoding="utf-8")
    assert cli("learn", "run.csv", "--block", "@2", "--separator", ";", "-o", "gel.onnx")[0] == 0
    assert load("gel.onnx").stress([2, 50]) == pytest.approx([20, 100], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("glen-normalised --set gravity=3.7", 2, "Remove --set gravity=3.7"),
        ("glen-normalised --set thickness=200m", 2, "takes it in [1], not in [m]"),
        ("glen --set thickness=200 --set sliding=true", 2, "Remove --set sliding=true"),
        ("glen --set thickness=200 --set slope=0.5,1deg", 2, "give every value its unit"),
        ("viscous-plastic --set concentration=5g/L", 2, "takes it in [1]"),
        ("viscous-plastic --set air_drag=2e-3 --set cells=20", 0, "no effect without wind"),
    ],
)
def test_the_settings_of_synthesize(cli, arguments, status, message):
    result = cli("synthesize", *arguments.split(), "-o", "data.csv")
    assert (result[0], message in result[1]) == (status, True), result
