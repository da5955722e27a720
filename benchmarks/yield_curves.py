"""Run the cyclone of Mehlmann et al. (2021) for two days with each yield curve.

python benchmarks/yield_curves.py [--spacing 8] [--degree 1] [--out DIR]

Each curve has Hibler's strength and Δ_min, and is run with and without replacement pressure.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc

import rheoexport
from rheoexport.adapters.sea_ice import Closure, rectangle

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from sea_ice_cyclone import DAY, SIDE, cyclone


def closures(replacement):
    teardrop = Closure.teardrop(replacement=replacement)
    near = teardrop.kappa, teardrop.pressure, (0.9, 0.15, 2.0)
    return {
        "ellipse": Closure.hibler(replacement=replacement, tensile=0.05),
        "teardrop": teardrop,
        "free form": Closure.free_form(*near, replacement=replacement, tensile=0.05),
    }


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacing", type=float, default=8.0, help="km")
    parser.add_argument("--degree", type=int, default=1, help="of the velocity")
    parser.add_argument("--out", type=Path, help="for maps of the last state")
    args = parser.parse_args()
    mesh = rectangle(SIDE, SIDE, 1e3 * args.spacing)
    for replacement in (False, True):
        for name, closure in closures(replacement).items():
            solver, outcome = cyclone(closure.plastic_law(), mesh, args.degree, closure), "no"
            try:
                solver.run(2 * DAY, 1800)
            except rheoexport.ConvergenceError as error:
                outcome = f"({error}) a"
            print(
                f"{name}{', with replacement' * replacement}: {outcome} failed step; Newton "
                f"iterations {np.mean(solver.iterations):.1f}, at most {max(solver.iterations)}",
                flush=True,
            )
            if args.out:
                args.out.mkdir(parents=True, exist_ok=True)
                solver.save(args.out / f"{name}.png")


if __name__ == "__main__":
    main()
