"""No output replaces an input, a read-only file or a file of another kind, and each is named."""

import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray

import rheoexport
from rheoexport import InputError

DATA = "Shear rate (1/s),Stress (Pa)\n1,10\n4,20\n16,40\n64,80\n"


@pytest.mark.parametrize(
    "command",
    [
        "learn -o run1.csv run2.csv",
        "learn run2.csv -o law.onnx --plot run1.png",
        "read -o run1.csv run2.csv",
        "read run1.csv -o nodir/../run1.csv",
        "read run1.csv -o link.csv",
        "read run1.csv -o p.png --plot ./p.png",
        "learn run1.csv -o p.png --plot p.png",
        "learn run1.csv --start glen.onnx -o glen.onnx",
        "synthesize glen-normalised -o run1.csv",
        "export glen -o run1.csv",
        "export glen -o velocity.nc",
        "export glen -o network.onnx",
        "export glen -o notes",
        "export glen -o locked.onnx",
        "export glen --to c -o run1.txt",
        "export glen -o /dev/null",
        "validate glen --plot run1.png",
        f"export glen -o {'n' * 300}.onnx",
        "synthesize glen-normalised -o new.csv --set cells=100000000",
    ],
    ids=lambda command: command[:50],
)
def test_nothing_is_lost(cli, command):
    for name in ("run1.csv", "run2.csv", "run1.txt", "run1.png"):
        Path(name).write_text(DATA)
    Path("link.csv").symlink_to("run1.csv")
    Path("notes").write_text("to do")
    Path("network.onnx").write_bytes(b"\x08\x08\x12\x07pytorch")
    xarray.Dataset({"vx": ("x", [1.0])}).to_netcdf("velocity.nc")
    for name in ("glen.onnx", "locked.onnx"):
        rheoexport.laws.glen(rate_factor=1e-25).save(name)
    Path("locked.onnx").chmod(0o444)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, text = cli(*command.split())
    assert (status, text[:6]) == (2, "Error:"), text
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "command",
    [
        "read run.csv -o clean.csv --plot rows.svg",
        "synthesize glen-normalised -o slab.csv",
        "synthesize viscous-plastic -o ice.csv",
        "synthesize viscous-plastic -o ice.csv --kind stress",
        "export glen -o ice.nc",
        "export glen -o ice.csv --set steps=2",
        "export glen --to c -o ice.h",
        "export glen --to elmer -o ice.f90",
        "export glen --to openfoam -o momentumTransport --set density=917 --set temperature=260",
        "export glen --to openfoam-model -o ice/ice.C --set density=917",
        f"learn run.csv -o {'n' * 245}.onnx --plot fit.pdf",
        "validate glen --plot law.tif",
    ],
    ids=lambda command: command[:50],
)
def test_every_output_is_named_and_can_be_written_again(cli, command):
    Path("run.csv").write_text(DATA)
    for _ in range(2):
        status, text = cli(*command.split())
        named = {Path(line.split()[-1]) for line in text.splitlines() if line.startswith("Wrote")}
        files = {path for path in Path().rglob("*") if path.is_file()} - {Path("run.csv")}
        assert (status, named) == (0, files), text


def test_python_follows_the_same_rule(tmp_path):
    (path := tmp_path / "run.csv").write_text(DATA)
    with pytest.raises(InputError, match="holds data"):
        rheoexport.load("glen").save(path)
    assert path.read_text() == DATA


def test_an_edited_file_beside_an_export_is_kept(cli):
    export, lines = ["export", "glen", "--to", "elmer", "-o", "ice.f90"], Path("ice-nsvec.sif")
    cli(*export)
    lines.write_text(edited := lines.read_text() + "Critical Shear Rate = Real 1e-14\n")
    assert "Kept ice-nsvec.sif" in cli(*export)[1] and not Path("ice-nsvec.sif.new").exists()
    assert "Wrote ice-nsvec.sif.new" in cli(*export, "--prefix", "cold")[1]
    assert lines.read_text() == edited
    for name in ("ice-nsvec.sif.new", "ice-flowsolve.sif"):
        assert "cold_" in Path(name).read_text()


@pytest.mark.parametrize("command", ["export glen -o a.nc", "validate glen --plot a.pdf"])
def test_a_full_disk_is_a_clear_error(tmp_path, command):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    words = [sys.executable, "-B", "-m", "rheoexport", *command.split()]
    run = subprocess.run(words, cwd=tmp_path, preexec_fn=limit, capture_output=True, text=True)
    assert (run.returncode, list(tmp_path.iterdir())) == (2, []), run.stderr
    assert "cannot be written" in run.stderr and "Traceback" not in run.stderr


def test_a_law_that_is_cut_before_its_uncertainty_is_refused():
    data = (Path(__file__).parents[1] / "formats" / "v1_uncertain.onnx").read_bytes()
    start = data.index(b"rheoexport.uncertainty")
    for end in range(start - 8, start):
        with pytest.raises(InputError, match="truncated"):
            rheoexport.Law(data[:end])
