"""The Makefile and its scripts, as far as they can be run without installing anything."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "scripts"
OUTER_MAKE = ("MAKEFLAGS", "MAKELEVEL", "FIREDRAKE", "ENVIRONMENT", "PYTHON")


def run(*command, cwd=ROOT, **variables):
    env = {k: v for k, v in os.environ.items() if k not in OUTER_MAKE} | variables
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)


def test_each_release_has_its_own_environment_and_pins():
    docs = (ROOT / "docs" / "installing.md").read_text()
    for release, environment in (("2025.10", ".venv"), ("2026.10", ".venv-2026.10")):
        planned = run("make", "-n", "test", f"FIREDRAKE={release}").stdout
        assert set(re.findall(r"(\.venv[\w.-]*)/bin", planned)) == {environment}
        pins = dict(re.findall(r"(.+)==(.+)", (SCRIPTS / f"firedrake-{release}.txt").read_text()))
        assert pins["firedrake"].startswith(release)
        assert f"| {pins['firedrake']} | {pins['petsc']} | `{environment}` |" in docs
    assert run("make", "-n", "test").stdout == run("make", "-n", "test", "FIREDRAKE=2025.10").stdout
    assert "Choose one of: 2025.10 2026.10" in run("make", "-n", "FIREDRAKE=2024").stderr


@pytest.mark.parametrize(
    ("call", "package"), [('need_headers "$PYTHON"', "dev"), ("make_environment", "venv")]
)
def test_apt_is_asked_for_the_named_pythons_packages(call, package, tmp_path):
    # This Python, bare as Debian ships it.
    (tmp_path / "ensurepip.py").write_text("raise ImportError")
    (tmp_path / "sitecustomize.py").write_text(
        f"import sysconfig\nsysconfig.get_path = lambda name: {str(tmp_path)!r}"
    )
    script = f'source scripts/steps.sh; VENV="$1/new"; apt_install() {{ echo "$@"; exit; }}; {call}'
    asked = run(
        "bash", "-c", script, "bash", tmp_path, PYTHON=sys.executable, PYTHONPATH=str(tmp_path)
    )
    assert asked.stdout.split() == [f"python3.{sys.version_info.minor}-{package}"]


def test_every_dependency_has_a_lower_bound_that_becomes_a_pin():
    pins = runpy.run_path(SCRIPTS / "lower_bounds.py")["pins"](ROOT / "pyproject.toml")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for line in project["dependencies"] + project["optional-dependencies"]["train"]:
        assert line.replace(">=", "==") in pins


def test_only_the_want_of_firedrake_is_skipped_at_the_lower_bounds(tmp_path):
    missing = "raise ModuleNotFoundError(\"No module named 'firedrake'\")"
    (tmp_path / "test_module.py").write_text(missing)
    (tmp_path / "test_functions.py").write_text(
        f"def test_needs_it():\n    {missing}\n\n"
        f"def test_broken():\n    if False:\n        {missing}\n    import absent\n"
    )
    result = run(
        *(sys.executable, "-m", "pytest", "-p", "without_firedrake"),
        cwd=tmp_path,
        PYTHONPATH=str(SCRIPTS),
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
    )
    assert "1 failed, 2 skipped" in result.stdout
