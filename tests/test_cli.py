"""The command line: the whole path, exit statuses, and an installed copy."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import rheoexport

ROOT = Path(__file__).parent.parent


def test_from_data_to_other_simulators(cli):
    assert (
        cli(
            "synthesize",
            "glen",
            "-o",
            "data.csv",
            "--noise",
            0.01,
            "--set",
            "thickness=300",
            "--set",
            "temperature=-25degC,-20degC,-15degC",
        )[0]
        == 0
    )
    status, text = cli("learn", "data.csv", "-o", "ice.onnx", "--ensemble", 2, "--jobs", 1)
    assert (status, "poorly determined" in text) == (0, True)
    status, text = cli("validate", "ice.onnx", "--against", "glen", "--json", "--plot", "ice.png")
    report = json.loads(text)
    assert (status, report["passed"]) == (0, True)
    assert report["glen"]["n"] == pytest.approx(3, rel=0.01)
    assert report["glen"]["activation_energy"] == pytest.approx(60e3, rel=0.02)
    assert report["glen"]["rate_factor"] == pytest.approx(
        3.985e-13 * np.exp(-60e3 / 8.314 / 253.15), rel=0.2, abs=0
    )
    status, text = cli("validate", "ice.onnx", "--against", "glen", "--tolerance", 1e-6)
    assert (status, "FAIL" in text, "Local n" in text) == (1, True, True)
    assert json.loads(cli("inspect", "ice.onnx", "--json")[1])["members"] == 2
    assert "trained from 248.15 to 258.15" in cli("inspect", "ice.onnx")[1]
    for arguments in (
        ["--member", 1, "-o", "one.onnx"],
        ["--to", "c", "-o", "ice.c"],
        ["-o", "ice.f90"],
        ["-o", "ice.nc"],
    ):
        assert cli("export", "ice.onnx", *arguments)[0] == 0
    assert rheoexport.load("one.onnx").name == "ice member 1"
    assert sorted(p.name for p in Path().iterdir()) == [
        "data.csv",
        "ice.c",
        "ice.f90",
        "ice.nc",
        "ice.onnx",
        "ice.png",
        "one.onnx",
    ]


def test_a_current_of_ones_own(cli):
    Path("current.csv").write_text("y [km],current\n0,0\n10,1\n30,0.2\n")
    flags = ["--current", "current.csv", "--set", "length=50km"]
    assert (
        cli(
            "synthesize",
            "viscous-plastic",
            "-o",
            "data.csv",
            "--set",
            "wind_speed=5",
            "--set",
            "ocean_speed=0.1,0.4,1",
            *flags,
        )[0]
        == 0
    )
    assert cli("learn", "data.csv", "-o", "ice.onnx", *flags)[0] == 0
    assert cli("validate", "ice.onnx", "--against", "viscous-plastic", "--tolerance", 0.01)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("learn absent.csv -o old.onnx", 2, "absent.csv: cannot be read"),
        ("learn old.onnx -o new.onnx", 2, "old.onnx"),
        ("learn data.csv -o data.csv", 2, "would be lost"),
        ("learn data.csv -o .", 2, "is a folder"),
        ("learn data.csv -o old.onnx --model tree", 2, "free-form, mlp"),
        ("learn data.csv -o old.onnx --set thickness", 2, "NAME=VALUE"),
        ("learn data.csv -o old.onnx --from velocity", 2, "no velocity data"),
        ("learn data.csv -o old.onnx --parameter grain", 2, "--column grain="),
        ("learn data.csv -o old.onnx --model mlp --max-evaluations 5", 1, "did not converge"),
        ("validate data.csv", 2, "not an ONNX file"),
        ("validate glen --against glen-normalised", 2, "cannot be compared"),
        ("validate glen --plot figure.docx", 2, "Use .png"),
        ("export glenn -o old.onnx", 2, "one of glen"),
        ("export glen -o old.onnx --to rust", 2, "c, fortran, netcdf"),
        ("export glen -o old.onnx --member 0", 2, "0 members"),
        ("synthesize glen -o new.csv", 2, "--set thickness"),
    ],
)
def test_failures_are_explained_and_lose_nothing(cli, arguments, status, message):
    Path("data.csv").write_text(
        "strain_rate,stress\n" + "".join(f"{k**3},{k}\n" for k in range(1, 9))
    )
    cli("export", "glen", "-o", "old.onnx")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = cli(*arguments.split())
    assert (result[0], message in result[1]) == (status, True), result
    assert before == {path: path.read_bytes() for path in before}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rheoexport", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "onnx", "torch", "pandas", "matplotlib"}


def test_petsc_does_not_complain_of_our_flags(tmp_path):
    from rheoexport.training import synthesize

    synthesize(lambda s: s**-0.5, cases={"slope": [0.1, 0.2]}).save(tmp_path / "v.csv")
    command = [
        sys.executable,
        "-m",
        "rheoexport",
        "learn",
        "v.csv",
        "-o",
        "v.onnx",
        "--solver",
        "firedrake",
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "option" not in result.stdout.lower()


def test_a_wheel_works_outside_the_checkout_with_and_without_torch(tmp_path):
    source, packages = tmp_path / "source", tmp_path / "packages"
    for name in ("rheoexport", "training", "adapters"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", packages, source],
        check=True,
    )
    assert len(list((packages / "rheoexport").rglob("*.py"))) == len(
        list(source.glob("[rta]*/**/*.py"))
    )

    # The other packages are linked in, so that the editable install cannot stand in for the wheel.
    extras = ("torch", "joblib", "python_calamine", "firedrake")
    others = [
        p for p in Path(sysconfig.get_path("purelib")).iterdir() if "rheoexport" not in p.name
    ]

    def link(wanted):
        for path in others:
            if path.name.startswith(extras) == wanted and not (packages / path.name).exists():
                (packages / path.name).symlink_to(path)

    def run(*arguments):
        command = [sys.executable, "-S", "-m", "rheoexport", *arguments]
        return subprocess.run(command, cwd=packages, capture_output=True, text=True)

    link(False)
    (packages / "data.csv").write_text(
        "strain_rate,stress\n" + "".join(f"{k**3},{k}\n" for k in range(1, 9))
    )
    for arguments in (
        ["export", "glen", "-o", "glen.onnx"],
        ["validate", "glen.onnx"],
        ["inspect", "glen.onnx"],
    ):
        assert run(*arguments).returncode == 0
    refused = run("learn", "data.csv", "-o", "law.onnx")
    assert (refused.returncode, "pip install '.[train]'" in refused.stderr) == (2, True)
    link(True)
    assert run("learn", "data.csv", "-o", "law.onnx").returncode == 0
    assert rheoexport.load(packages / "law.onnx").stress(27.0) == pytest.approx(3, rel=1e-3)
