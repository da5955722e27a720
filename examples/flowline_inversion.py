"""Recover a law from the surface velocities of a Stokes flowline. Needs Firedrake, not icepack.

python examples/flowline_inversion.py --out out/flowline

The truth has n = 4, the fit starts from n = 3, and the 60 stakes have 2 % noise.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure

import rheoexport
from rheoexport.adapters.stokes import Flowline, StokesSolver
from rheoexport.training import Observations, Simulation, learn

YEAR = 365.25 * 86400


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--columns", type=int, default=50)
    args = parser.parse_args()
    t = np.linspace(0, 1, 101)
    bed = 3000 - 600 * t - 100 * np.sin(np.pi * t)
    flowline = Flowline(6000 * t, bed, bed + 900 * t * (1 - t), columns=args.columns, layers=4)
    stakes = np.linspace(300, 5700, 60)

    def surface_speed(law):
        solver = StokesSolver(law, flowline)
        solver.solve()
        return YEAR * solver.surface_velocity(stakes)[:, 0]

    truth, start = (
        rheoexport.laws.glen(n=4, rate_factor=2e-29),
        rheoexport.laws.glen(rate_factor=1e-24),
    )
    exact = surface_speed(truth)
    measured = exact * (1 + 0.02 * np.random.default_rng(0).standard_normal(len(stakes)))
    observations = Observations(
        flowline.surface_points(stakes), measured, unit="m/a", uncertainty=0.02 * measured
    )
    simulation = Simulation(
        lambda law: StokesSolver(law, flowline).solve()[0], observations, unit="m/s"
    )
    law = learn(simulation, start=start, name="from surface velocities")

    report = rheoexport.validate(law, truth)
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(stakes, measured, "k.", label="stakes")
    axes.plot(stakes, surface_speed(start), ":", label="start, n = 3")
    axes.plot(stakes, surface_speed(law), label="learned")
    axes.set(xlabel="x [m]", ylabel="surface velocity [m/a]")
    axes.legend()
    metrics = {"n": report.glen["n"], "stress_error": report.against["rms_error"]}
    if flowline.mesh.comm.rank == 0:
        law.save(args.out / "law.onnx")
        report.plot(args.out / "law.png")
        figure.savefig(args.out / "surface.png", dpi=110)
        (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
        print(metrics, *report.warnings, sep="\n")


if __name__ == "__main__":
    main()
