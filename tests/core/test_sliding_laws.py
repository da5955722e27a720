"""Sliding laws with known constants: their values, their file, their checks and their exports."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from compiled import run_compiled
from scipy.integrate import quad

import rheoexport
from rheoexport import InputError, sliding
from rheoexport.units import YEAR

ROOT = Path(__file__).parents[2]
SPEEDS = np.geomspace(1e-2, 3e4, 40) / YEAR
PRESSURES = np.geomspace(3e6, 2e4, 40)


def published(seed):
    """Each named law with random constants, and its equation written out."""
    m, stress, speed, q, C = np.random.default_rng(seed).uniform(
        [1, 3e4, 1e-6, 0.4, 0.1], [6, 3e5, 3e-5, 1.5, 0.9]
    )
    A = speed / stress**m
    return {
        "weertman": (
            sliding.weertman(m, stress, speed),
            lambda u, N: stress * (u / speed) ** (1 / m),
        ),
        "regularised-coulomb": (
            sliding.regularised_coulomb(m, stress, speed),
            lambda u, N: stress * (u / (u + speed)) ** (1 / m),
        ),
        "budd": (
            sliding.budd(m, stress, speed, 1e6, q),
            lambda u, N: stress * (u / speed) ** (1 / m) * (N / 1e6) ** q,
        ),
        "schoof": (
            sliding.schoof(m, C, A),
            lambda u, N: C * N * (u / (u + A * (C * N) ** m)) ** (1 / m),
        ),
    }


@pytest.fixture(scope="module")
def laws(seed):
    return published(seed)


def pressure_for(law, values=PRESSURES):
    return dict.fromkeys(law.parameters, values)


each_law = pytest.mark.parametrize("name", ["weertman", "regularised-coulomb", "budd", "schoof"])


@each_law
def test_a_saved_law_is_its_equation_and_passes_validation(laws, name, tmp_path):
    laws[name][0].save(tmp_path / "bed.onnx")
    law, equation = rheoexport.load(tmp_path / "bed.onnx"), laws[name][1]
    N, stress = pressure_for(law), equation(SPEEDS, PRESSURES)
    assert law.stress(SPEEDS, **N) == pytest.approx(stress, rel=1e-7)
    assert law.speed(stress[:20], **pressure_for(law, PRESSURES[:20])) == pytest.approx(
        SPEEDS[:20], rel=1e-3, abs=0
    )
    u, one = 300 / YEAR, pressure_for(law, 5e5)
    integral = quad(lambda x: equation(np.exp(x), 5e5) * np.exp(x), -60, np.log(u))[0]
    assert law.potential(u, **one) == pytest.approx(integral, rel=1e-5)
    assert list(law.ranges) == ["speed", *N] and law.units["speed"] == "m/s"
    assert rheoexport.validate(law).passed


@each_law
@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
def test_it_is_finite_at_rest_and_afloat(laws, name):
    law = laws[name][0]
    speed, N = np.meshgrid([0, 1e-20, 1e-5], [-1e5, 0, 1e5])
    for output in (law.psi, law.stress, law.tangent, law.potential):
        found = output(speed, **pressure_for(law, N))
        assert np.all(np.isfinite(found) & (found >= 0))
    stress = law.stress(speed, **pressure_for(law, N))
    assert not stress[:, 0].any()
    assert not law.parameters or stress[1, 2] < 0.02 * stress[2, 2]


def test_onnxruntime_alone_runs_the_file_by_its_own_names(laws):
    law, equation = laws["schoof"]
    session = onnxruntime.InferenceSession(law.file.data)
    assert [x.name for x in session.get_outputs()] == ["psi", "stress", "tangent", "potential"]
    (stress,) = session.run(["stress"], {"speed": SPEEDS, "effective_pressure": PRESSURES})
    assert stress == pytest.approx(equation(SPEEDS, PRESSURES), rel=1e-7)
    assert "strain" not in json.dumps(law.metadata)


@pytest.mark.parametrize("language", ["c", "fortran"])
def test_compiled_code_equals_the_file(laws, language, tmp_path):
    law, points = laws["schoof"][0], {"speed": SPEEDS, "effective_pressure": PRESSURES}
    outputs = (law.psi, law.stress, law.tangent, law.potential)
    expected = np.transpose([f(SPEEDS, effective_pressure=PRESSURES) for f in outputs])
    found = run_compiled(law, language, points, tmp_path, prefix="bed", outputs=4)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_formula_may_give_the_stress_or_the_speed():
    ranges = {"speed": (1e-8, 1e-4), "effective_pressure": (1e4, 1e6)}
    forward = sliding.from_formula(
        lambda speed, effective_pressure: np.sqrt(speed) * effective_pressure, ranges
    )
    inverse = sliding.from_formula(
        lambda stress, effective_pressure: (stress / effective_pressure) ** 2, ranges
    )
    for law in (forward, inverse):
        assert law.stress(1e-6, effective_pressure=2e5) == pytest.approx(200)
        assert law.units["effective_pressure"] == "Pa"


def test_a_law_that_weakens_with_speed_is_refused():
    with pytest.raises(InputError, match="does not rise with speed"):
        sliding.from_formula(lambda speed: speed / (1e-10 + speed**2), {"speed": (1e-7, 1e-3)})


def test_validation_reports_the_exponent_and_any_limit(cli):
    sliding.weertman(4, 1e5, 1e-5).save("power.onnx")
    sliding.regularised_coulomb(3, 8e4, 1e-5).save("coulomb.onnx")
    power, coulomb = (rheoexport.validate(f"{x}.onnx").weertman for x in ("power", "coulomb"))
    assert (power["m"], power["limiting_stress"]) == (pytest.approx(4), None)
    assert coulomb["limiting_stress"] == pytest.approx(8e4)
    assert coulomb["local_m"][0] == pytest.approx(3, rel=0.01)
    for command in (["inspect"], ["validate", "--against", "coulomb.onnx", "--plot", "a.png"]):
        status, text = cli(command[0], "coulomb.onnx", *command[1:])
        assert status == 0 and "speed" in text and "strain" not in text and "Glen" not in text


@pytest.mark.parametrize(
    "arguments",
    [
        "validate bed.onnx --against glen",
        "validate glen --against bed.onnx",
        "export bed.onnx -o a.nc",
        "export bed.onnx -o a.csv",
        "export bed.onnx --to openfoam -o a.dict --set density=1000",
        "synthesize bed.onnx -o a.csv --set thickness=300",
    ],
)
def test_the_wrong_kind_of_law_is_refused(cli, arguments):
    sliding.weertman(3, 1e5, 1e-5).save("bed.onnx")
    status, text = cli(*arguments.split())
    assert status == 2 and "sliding law" in text and "flow law" in text
    assert list(Path().iterdir()) == [Path("bed.onnx")]


def test_the_sample_file_opens():
    law = rheoexport.load(ROOT / "tests" / "formats" / "v2_sliding.onnx")
    assert law.stress(1e-5) == pytest.approx(1e5 / 2 ** (1 / 3), rel=0.1)
    low, high = law.band(1e-5)
    assert low < law.stress(1e-5) < high and law.constants["limiting_stress"].unit == "Pa"
    assert law.for_group("B").stress(1e-5) != law.stress(1e-5)
    assert rheoexport.validate(law).passed


def test_an_earlier_release_refuses_a_sliding_law_and_opens_a_flow_law(laws, learned, tmp_path):
    archive = subprocess.run(
        ["git", "archive", "6ab06f9", "rheoexport"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("this copy has no git history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    laws["schoof"][0].save(tmp_path / "bed.onnx")
    learned["convex"].save(tmp_path / "ice.onnx")
    script = """if True:
        import os, rheoexport
        assert rheoexport.__file__.startswith(os.getcwd())
        assert rheoexport.validate(rheoexport.load("ice.onnx")).passed
        try:
            rheoexport.load("bed.onnx")
        except rheoexport.InputError as error:
            print(error)
        """
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"version" in run.stdout, run.stderr.decode()
