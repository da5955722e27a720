"""A slab of ice in the real Elmer: 1 km long, 400 m thick, stuck to its bed, pulled along x."""

import itertools
import re
import subprocess
from pathlib import Path

import numpy as np

from rheoexport.units import YEAR

LENGTH, THICKNESS, DENSITY, PULL = 1000.0, 400.0, 917.0, 0.25  # the pull is in m/s²
CELLS = {  # Elmer's code, and the cells of one box by its corners
    "quad": (404, [(0, 1, 3, 2)]),
    "triangle": (303, [(0, 1, 3), (0, 3, 2)]),
    "wedge": (706, [(0, 1, 3, 4, 5, 7), (0, 3, 2, 4, 7, 6)]),
}
SOLVERS = {
    "flowsolve": 'Equation = "Navier-Stokes"\nFlow Model = Stokes\n'
    "Stabilization Method = Stabilized",
    "nsvec": 'Equation = Ice\nProcedure = "IncompressibleNSVec" "IncompressibleNSSolver"\n'
    "Stokes Flow = Logical True",
}


def write_mesh(cell, layers):
    """Returns each node's height. Boundary 1 is the bed, and 2 the two ends."""
    code, parts = CELLS[cell]
    shape = (3, layers + 1, 2) if cell == "wedge" else (3, layers + 1)
    number = 1 + np.arange(np.prod(shape)).reshape(shape)
    places = np.zeros((number.size, 3))
    places[:, : len(shape)] = np.argwhere(number) / (np.array(shape) - 1)
    places *= [LENGTH, THICKNESS, THICKNESS]
    cells, faces = [], []
    for i, j in itertools.product(range(2), range(layers)):
        box = number[i : i + 2, j : j + 2].T.ravel()
        cells += [box[list(part)] for part in parts]
    for parent, nodes in enumerate(cells, 1):
        for marker, axis, value in ((1, 1, 0), (2, 0, 0), (2, 0, LENGTH)):
            face = nodes[places[nodes - 1, axis] == value]
            if len(face) == 2 * (len(shape) - 1):
                face = face[[0, 1, 3, 2]] if len(face) == 4 else face
                faces.append([marker, parent, 0, 101 * len(face), *face])
    files = {
        "nodes": [[-1, *place] for place in places.tolist()],
        "elements": [[1, code, *nodes] for nodes in cells],
        "boundary": faces,
    }
    Path("mesh").mkdir(exist_ok=True)
    for name, rows in files.items():
        lines = (" ".join(map(str, [i, *row])) + "\n" for i, row in enumerate(rows, 1))
        Path(f"mesh/mesh.{name}").write_text("".join(lines))
    counts = f"{len(places)} {len(cells)} {len(faces)}\n2\n{code} {len(cells)}\n"
    Path("mesh/mesh.header").write_text(f"{counts}{faces[0][3]} {len(faces)}\n")
    return places[:, 1]


def compile_law():
    subprocess.run(["elmerf90", "ice.f90", "-o", "ice.so"], check=True, capture_output=True)


def solve(solver, material, temperature, *, units="SI", cell="quad", layers=8, bed=None):
    """The nodes' heights, their speeds in m/a or None if Elmer stopped, and all that it printed.

    `temperature` is the field's formula, in tx(0) = x and tx(1) = height. `bed` has the lines
    of a sliding bed's boundary condition.
    """
    heights = write_mesh(cell, layers)
    stress, time = (1.0, 1.0) if units == "SI" else (1e6, YEAR)
    third = "Velocity 3 = 0" * (cell == "wedge")
    bed = bed or f"Velocity 1 = 0\nVelocity 2 = 0\n{third}"
    Path("case.result").unlink(missing_ok=True)
    Path("case.sif").write_text(f"""
Header
  Mesh DB "." "mesh"
End
Simulation
  Simulation Type = Steady State
  Steady State Max Iterations = 1
  Output File = "case.result"
  Max Output Level = 3
End
Constants
  Gas Constant = Real 8.3144621
End
Body 1
  Equation = 1
  Material = 1
  Body Force = 1
  Initial Condition = 1
End
Equation 1
  Active Solvers(1) = 1
End
Body Force 1
  Flow BodyForce 1 = Real {PULL * time**2!r}
  {third}
End
Initial Condition 1
  Temperature = Variable Coordinate 1, Coordinate 2
    Real MATC "{temperature}"
End
Material 1
  Density = Real {DENSITY / stress / time**2!r}
  {material}
End
Solver 1
  {SOLVERS[solver]}
  Exported Variable 1 = Temperature
  Linear System Solver = Direct
  Linear System Direct Method = UMFPACK
  Nonlinear System Max Iterations = 400
  Nonlinear System Convergence Tolerance = 1e-9
  Nonlinear System Newton After Iterations = 1000
  Nonlinear System Newton After Tolerance = 0
End
Boundary Condition 1
  Target Boundaries = 1
  {bed}
End
Boundary Condition 2
  Target Boundaries = 2
  Velocity 2 = 0
End
""")
    run = subprocess.run(["ElmerSolver", "case.sif"], capture_output=True, text=True, timeout=300)
    printed = run.stdout + run.stderr
    if "ALL DONE" not in printed:
        return heights, None, printed
    return heights, _velocity(len(heights)) * YEAR / time, printed


def _velocity(count):
    """From the result file: a variable's name, its permutation or a reference, and its values."""
    lines = Path("mesh/case.result").read_text().splitlines()
    start = max(i for i, line in enumerate(lines) if line.strip() == "velocity 1") + 2
    if sizes := re.fullmatch(r"Perm:\s+\d+\s+(\d+)", lines[start - 1].strip()):
        start += int(sizes[1])
    return np.array(lines[start : start + count], dtype=float)
