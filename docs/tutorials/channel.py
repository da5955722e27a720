"""Run an exported law in OpenFOAM: a channel under a body force, beside its exact profile.

python channel.py gel.onnx transportProperties --density 1010 \\
    --set temperature=293.15 --wall-stress 60 --out channel

The second file is from `rheoexport export --to openfoam`, for the same density and parameters.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

import rheoexport

HALF_WIDTH, CELLS = 0.01, 100  # in m, from the centre line to the wall
DEBIAN = "/usr/share/openfoam"

MESH = """vertices ((0 0 0) ({h} 0 0) ({h} {h} 0) (0 {h} 0)
          (0 0 {h}) ({h} 0 {h}) ({h} {h} {h}) (0 {h} {h}));
blocks (hex (0 1 2 3 4 5 6 7) (1 {cells} 1) simpleGrading (1 1 1));
boundary (
    inlet {{ type cyclic; neighbourPatch outlet; faces ((0 4 7 3)); }}
    outlet {{ type cyclic; neighbourPatch inlet; faces ((1 2 6 5)); }}
    centre {{ type symmetryPlane; faces ((0 1 5 4)); }}
    wall {{ type wall; faces ((3 7 6 2)); }}
    sides {{ type empty; faces ((0 3 2 1) (4 5 6 7)); }}
);"""
PATCHES = """boundaryField {{
    "inlet|outlet" {{ type cyclic; }} centre {{ type symmetryPlane; }}
    sides {{ type empty; }} wall {{ type {}; }}
}}"""
CONTROL = """application simpleFoam; startFrom startTime; startTime 0; stopAt endTime; endTime 1500;
deltaT 1; writeControl timeStep; writeInterval 500; writePrecision 12;"""
SCHEMES = """ddtSchemes { default steadyState; } gradSchemes { default Gauss linear; }
divSchemes { default Gauss linear; } laplacianSchemes { default Gauss linear corrected; }
interpolationSchemes { default linear; } snGradSchemes { default corrected; }"""
# The pressure is uniform, so it is not solved for. Under-relaxation would all but stall the flow.
SOLUTION = """solvers {
    U { solver PBiCGStab; preconditioner DILU; tolerance 1e-14; relTol 0; }
    p { solver PCG; preconditioner DIC; maxIter 0; tolerance 1e30; }
}
SIMPLE { pRefCell 0; pRefValue 0; }"""
FORCE = """force {{
    type vectorSemiImplicitSource; selectionMode all; volumeMode specific;
    injectionRateSuSp {{ U (({!r} 0 0) 0); }}
}}"""


def write_case(case, acceleration):
    """All but constant/transportProperties. The `acceleration` is in m/s²."""
    speed = "dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0);\n"
    pressure = "dimensions [0 2 -2 0 0 0 0]; internalField uniform 0;\n"
    files = {
        "0/U": speed + PATCHES.format("noSlip"),
        "0/p": pressure + PATCHES.format("zeroGradient"),
        "constant/fvOptions": FORCE.format(acceleration),
        "constant/turbulenceProperties": "simulationType laminar;",
        "system/blockMeshDict": MESH.format(h=HALF_WIDTH, cells=CELLS),
        "system/controlDict": CONTROL,
        "system/fvSchemes": SCHEMES,
        "system/fvSolution": SOLUTION,
    }
    for name, text in files.items():
        kind = {"0/U": "volVectorField", "0/p": "volScalarField"}.get(name, "dictionary")
        path = case / name
        path.parent.mkdir(parents=True, exist_ok=True)
        header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
        path.write_text(f"{header}\n{text}\n")


def solve(case):
    """The cells' speeds in m/s, from the centre to the wall."""
    environment = {"WM_PROJECT_DIR": DEBIAN} | dict(os.environ)
    for program in ("blockMesh", "simpleFoam"):
        if not shutil.which(program):
            raise SystemExit(f"{program} was not found. On Debian: apt-get install openfoam")
        run = subprocess.run([program], cwd=case, env=environment, capture_output=True, text=True)
        (case / f"log.{program}").write_text(run.stdout + run.stderr)
        if run.returncode:
            raise SystemExit(f"{program} failed in {case}:\n{run.stderr[:1000]}")
    earlier, last = speeds(case / "1000/U"), speeds(case / "1500/U")
    if np.abs(last - earlier).max() > 1e-4 * last.max():
        raise SystemExit(f"simpleFoam did not converge. See {case / 'log.simpleFoam'}.")
    return last


def speeds(path):
    return np.array(re.findall(r"^\((\S+) \S+ \S+\)$", path.read_text(), re.MULTILINE), dtype=float)


def exact(law, wall_stress, places, **parameters):
    """The stress is linear across the channel, so the law's inverse gives du/dy."""
    y = np.linspace(0, HALF_WIDTH, 4001)
    with warnings.catch_warnings():  # near the centre, any law is below its data
        warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
        rates = law.strain_rate(wall_stress * y / HALF_WIDTH, **parameters)
    lag = cumulative_trapezoid(2 * rates, y, initial=0)
    return lag[-1] - np.interp(places, y, lag)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("law", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("--density", type=float, required=True, help="in kg/m³")
    parser.add_argument("--wall-stress", type=float, required=True, help="in Pa")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="in SI")
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()
    parameters = {name: float(x) for name, x in (item.split("=") for item in args.set)}

    write_case(args.out, args.wall_stress / HALF_WIDTH / args.density)
    shutil.copyfile(args.table, args.out / "constant/transportProperties")
    found, y = solve(args.out), HALF_WIDTH * (np.arange(CELLS) + 0.5) / CELLS
    expected = exact(rheoexport.load(args.law), args.wall_stress, y, **parameters)
    error = np.abs(found - expected).max() / expected.max()

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(1e3 * y, 1e3 * expected, "k", label="exact, from the law")
    axes.plot(1e3 * y[::4], 1e3 * found[::4], "o", fillstyle="none", label="OpenFOAM")
    axes.set(xlabel="distance from the centre [mm]", ylabel="speed [mm/s]")
    axes.legend()
    figure.savefig(args.out / "channel.png", dpi=110)
    (args.out / "metrics.json").write_text(json.dumps({"error": error, "peak": found.max()}))
    print(f"Peak speed {1e3 * found.max():.3g} mm/s, within {error:.2%} of the exact profile.")


if __name__ == "__main__":
    main()
