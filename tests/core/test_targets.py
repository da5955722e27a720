"""Each export target writes what its suffix promises, and its source is safe among threads."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray
from cf import assert_cf_compliant
from compiled import build, run_compiled

import rheoexport
from rheoexport import InputError, Law, targets
from rheoexport.format.build import build_file
from rheoexport.format.file import encode, make_metadata
from rheoexport.graph.carreau import carreau_sum
from rheoexport.graph.expr import linear, total, variable
from rheoexport.graph.sampling import sample_points
from rheoexport.quantities import OUTPUTS, output_units

GLEN = rheoexport.load("glen")


def law_of(units):
    """A power law with a parameter in each of these units."""
    inputs = list(map(variable, units))
    hardness = linear([-1 / 3] * len(inputs), inputs, 1 / 7) + inputs[0] * inputs[-1] / 3
    graph = carreau_sum([(hardness.exp(), 1e-4, 1 / 3)])
    ranges = {"strain_rate": (1e-3, 1.0)} | dict.fromkeys(units, (1 / 3, 2 / 3))
    return Law(build_file(graph, name="n" * 200, units={"stress": "Pa"} | units, ranges=ranges))


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("ice.onnx", GLEN.file.data),
        ("ice", GLEN.file.data),
        ("ice.c", b"/*"),
        ("ice.f", b"! Flow"),
        ("ice.F90", b"! Flow"),
        ("ice.nc", b"\x89HDF"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_suffix_chooses_the_target_in_python_and_on_the_command_line(cli, name, start):
    assert cli("export", "glen", "-o", name) == (0, f"Wrote {name}\n")
    GLEN.export(f"python/{name}")
    assert Path(name).read_bytes().startswith(start)
    assert Path("python", name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("-o ice.cpp", "--to"),
        ("-o ice.txt", "--to"),
        ("-o ice.c --to onnx", "give --to c"),
        ("-o ice.onnx --to fortran", "End the name in .f90"),
        ("-o ice.c --prefix 1ce", "must be a letter"),
        ("-o ice.c --prefix a --set prefix=b", "differ"),
    ],
)
def test_a_misleading_export_is_refused(cli, arguments, advice):
    status, text = cli("export", "glen", *arguments.split())
    assert (status, advice in text, list(Path().iterdir())) == (2, True, [])


def test_a_suffix_of_no_target_may_be_asked_for_but_never_gets_onnx_in_silence(tmp_path):
    GLEN.export(tmp_path / "ice.h", "c", prefix="ice")
    assert "void ice_evaluate(" in (tmp_path / "ice.h").read_text()
    with pytest.warns(UserWarning, match=r"ice\.f holds ONNX"):
        GLEN.save(tmp_path / "ice.f")
    with pytest.raises(InputError, match="means fortran, not c"):
        GLEN.export(tmp_path / "ice.f", "c")


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize(
    "arguments", ["-o ice.nc --prefix ice", "-o ice.onnx --prefix flow_law", "-o ice.c --set a=1"]
)
def test_an_option_with_no_effect_draws_a_warning(cli, arguments):
    status, text = cli("export", "glen", *arguments.split())
    assert (status, "has no effect" in text) == (0, True)


def test_a_new_target_needs_only_its_line_in_the_registry(cli, monkeypatch):
    class OneStress(targets.Target):
        suffixes = (".txt",)

        def option_names(self, law):
            return list(law.metadata.ranges)

        def write(self, law, path, options):
            path.write_text(str(law.run("stress", {k: float(x) for k, x in options.items()})))

    monkeypatch.setitem(targets.TARGETS, "one", OneStress())
    cli("export", "glen", "-o", "a.txt", "--set", "strain_rate=1e-9", "--set", "temperature=260")
    with pytest.warns(UserWarning, match="'prefix' has no effect"):
        GLEN.export("b.txt", "one", prefix="ice", strain_rate=1e-9, temperature=260)
    stress = GLEN.stress(1e-9, temperature=260)
    assert float(Path("a.txt").read_text()) == float(Path("b.txt").read_text()) == stress


@pytest.mark.parametrize(("suffix", "columns"), [(".f90", 132), (".f", 72), (".FOR", 72)])
@pytest.mark.parametrize(
    "names", [["liquid_water_volume_fraction"], [letter * 48 for letter in "abcdefghijkl"]]
)
def test_fortran_keeps_to_its_columns_for_the_longest_names(names, suffix, columns, tmp_path):
    law = law_of(dict.fromkeys(names, "1"))
    points = sample_points(law.ranges, 5)
    compiled = run_compiled(law, "fortran", points, tmp_path, suffix=suffix, prefix="p" * 40)
    assert max(map(len, (tmp_path / f"law{suffix}").read_text().splitlines())) <= columns
    assert np.allclose(compiled.T, [law.file.run(n, points) for n in OUTPUTS], rtol=1e-12, atol=0)


@pytest.fixture(scope="module")
def wide():
    """Two sums over one layer, so that all 300 of its neurons are held at once."""
    neurons = [(variable("strain_rate") * k / 300).tanh() for k in range(1, 301)]
    outputs = dict.fromkeys(OUTPUTS, total(neurons)) | {"stress": total(x * x for x in neurons)}
    record = {"name": "wide", "parameters": [], "ranges": {"strain_rate": (0.1, 1.0)}}
    return Law(encode(outputs, make_metadata(record | {"units": output_units("1")})))


THREADED = {
    "main.c": """
        #include <stdio.h>
        void flow_law_evaluate(double, double *, double *, double *, double *, double *);
        int main(void) {
          static double y[20000][5];
          #pragma omp parallel for num_threads(4) schedule(static, 1)
          for (int i = 0; i < 20000; i++)
            flow_law_evaluate((i + 1) / 2e4, y[i], y[i] + 1, y[i] + 2, y[i] + 3, y[i] + 4);
          for (int i = 0; i < 20000; i++) printf("%.17g ", y[i][2]);
        }
        """,
    "main.f90": """
        program main
          use flow_law_module
          double precision, save :: y(5, 20000)
          integer :: i
          !$omp parallel do num_threads(4) schedule(static, 1)
          do i = 1, 20000
            call flow_law_evaluate(i / 2d4, y(1, i), y(2, i), y(3, i), y(4, i), y(5, i))
          end do
          write (*, '(es26.17e3)') y(3, :)
        end program
        """,
}


@pytest.mark.parametrize(
    ("suffix", "compiler", "flags"),
    # gfortran makes a local array static above a size, here lowered so that the law can be small.
    [(".c", "gcc", []), (".f90", "gfortran", ["-fmax-stack-var-size=256"])],
)
def test_threads_share_no_temporaries(wide, suffix, compiler, flags, tmp_path):
    wide.export(tmp_path / f"law{suffix}")
    (tmp_path / f"main{suffix}").write_text(THREADED[f"main{suffix}"])
    build([compiler, *flags, "-c", f"law{suffix}"], tmp_path)  # -fopenmp here would hide the fault
    build([compiler, "-fopenmp", f"main{suffix}", "law.o", "-lm"], tmp_path)
    stress = np.array(subprocess.check_output([tmp_path / "a.out"]).split(), dtype=float)
    expected = wide.file.run("stress", {"strain_rate": np.arange(1, 20001) / 2e4})
    assert np.allclose(stress, expected, rtol=1e-12, atol=0)
    symbols = subprocess.check_output(["nm", tmp_path / "law.o"], text=True)
    assert not re.search(r" [bBdD] t\b", symbols)


def test_temporaries_are_used_again(wide, tmp_path):
    wide.export(tmp_path / "law.c")
    assert int(re.search(r"double t\[(\d+)\]", (tmp_path / "law.c").read_text())[1]) < 700


@pytest.mark.parametrize(
    "make",
    [
        lambda: GLEN,
        rheoexport.laws.viscous_plastic,
        rheoexport.laws.glen_normalised,
        lambda: rheoexport.laws.glen(rate_factor=1e-24),
        lambda: law_of({"density": "kg/m**3", "confining_pressure": "Pa"}),
        lambda: law_of({"age": "s"}),
    ],
    ids=["glen", "sea_ice", "normalised", "plain", "two_parameters", "age"],
)
def test_the_table_follows_the_cf_conventions(make, tmp_path):
    law = make()
    law.export(tmp_path / "table.nc")
    assert_cf_compliant(tmp_path / "table.nc")
    assert xarray.load_dataset(tmp_path / "table.nc").stress.ndim == len(law.ranges)


@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
def test_a_csv_table_gives_the_viscosity_by_linear_interpolation(cli):
    assert cli("export", "glen", "-o", "cold.csv", "--set", "temperature=-20degC")[0] == 0
    assert Path("cold.csv").read_text().startswith("shear_rate [1/s],viscosity [Pa s]\n")
    rates, viscosity = np.loadtxt("cold.csv", delimiter=",", skiprows=1).T
    probes = np.geomspace(rates[0], rates[-1], 50_000)
    expected = GLEN.viscosity(probes / 2, temperature=253.15)
    assert np.interp(probes, rates, viscosity) == pytest.approx(expected, rel=1e-3)
    assert cli("export", "glen", "-o", "all.csv", "--set", "steps=6")[0] == 0
    rates, T, viscosity = np.loadtxt("all.csv", delimiter=",", skiprows=1).T
    assert len(set(T)) == 7 and len(T) == 7 * len(set(rates))
    assert viscosity == pytest.approx(GLEN.viscosity(rates / 2, temperature=T))
    status, text = cli("export", "goldsby-kohlstedt", "-o", "large.csv")
    assert status == 2 and "Hold some" in text
