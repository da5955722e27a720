"""Full Stokes on the Haut Glacier d'Arolla: ISMIP-HOM E1, and Glen's law against a learned one.

python examples/arolla.py [GEOMETRY] --out out/arolla

GEOMETRY has the columns x, bed and surface, in metres: arolla100.dat of ISMIP-HOM (Pattyn et al.
2008, The Cryosphere 2, 95-108). Without it, a valley glacier is made from a formula.

The second part is section 3.3 of de Diego and Stadler, which is dimensionless, with ρg = 1. Strain
rates there grow as the cube of the glacier's dimensionless length. So it is solved once at the
paper's length of 10, and the length is then changed until the 99th percentile of the strain rate
is half the largest rate in the training data.
"""

import argparse
import json
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from firedrake.pyplot import tripcolor
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

import rheoexport
from rheoexport.adapters.stokes import Flowline, StokesSolver
from rheoexport.training import learn, synthesize

YEAR = 31556926.0  # ISMIP-HOM's
WEIGHT = 910 * 9.81
FRICTION = 0.025


def valley():
    t = np.linspace(0, 1, 51)
    bed = 3200 - 700 * t - 170 * np.sin(np.pi * t) + 25 * np.sin(5 * np.pi * t)
    return 5000 * t, bed, bed + 800 * t * (1 - t)


def experiment_e1(profiles, columns, layers):
    flowline = Flowline(*profiles, columns=columns, layers=layers)
    solver = StokesSolver(rheoexport.laws.glen(rate_factor=1e-16 / YEAR), flowline)
    solver.solve()
    return solver, np.column_stack([flowline.x, YEAR * solver.surface_velocity(flowline.x)[:, 0]])


def temperature(flowline):
    low, high = flowline.bed.min(), flowline.surface.max()
    return lambda x, z: 273 - 20 * (z - low) / (high - low)


def sliding(law, flowline, length):
    """Solve the dimensionless problem, for a glacier `length` long, in SI.

    One unit of length is the real length over `length`, one of stress is ρg times that, and one of
    time is a second. Returns the solver and the unit of speed.
    """
    unit = np.ptp(flowline.x) / length
    solver = StokesSolver(
        law.scaled(strain_rate=1.0, stress=WEIGHT * unit),
        flowline,
        parameters={"temperature": temperature(flowline)},
        friction=FRICTION * WEIGHT * unit / unit ** (1 / 3),
    )
    solver.solve()
    return solver, unit


def fitting_length(glen, flowline):
    solver, _ = sliding(glen, flowline, 10.0)
    cells = fd.FunctionSpace(flowline.mesh, "DG", 0)
    rates = np.concatenate(
        flowline.mesh.comm.allgather(fd.Function(cells).interpolate(solver.strain_rate).dat.data_ro)
    )
    trained = synthesize(glen, kind="stress").strain_rate.max()
    return 10.0 * (trained / 2 / np.quantile(rates, 0.99)) ** (1 / 3)


def draw(flowline, u_glen, u_learned, unit, path):
    Q = fd.FunctionSpace(flowline.mesh, "CG", 1)

    def speed(u):
        return fd.Function(Q).interpolate(fd.sqrt(fd.inner(u, u)) / unit)

    celsius = temperature(flowline)(*fd.SpatialCoordinate(flowline.mesh)) - 273
    limits = {"vmin": 0, "vmax": speed(u_glen).dat.data_ro.max()}
    panels = [
        ("(a) Glen's law", "speed", speed(u_glen), limits),
        ("(b) learned from velocities with 10 % noise", "speed", speed(u_learned), limits),
        ("(c) temperature", "°C", fd.Function(Q).interpolate(celsius), {"cmap": "coolwarm"}),
        ("(d) difference", "speed", speed(u_learned - u_glen), {"cmap": "magma", "vmin": 0}),
    ]
    figure = Figure(figsize=(12, 6), layout="constrained")
    for axes, (title, label, field, style) in zip(
        figure.subplots(2, 2).ravel(), panels, strict=True
    ):
        figure.colorbar(tripcolor(field, axes=axes, **style), label=label)
        axes.set(title=title, xlabel="x [m]", ylabel="z [m]")
    figure.savefig(path, dpi=110)


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("geometry", type=Path, nargs="?")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--samples", type=int, default=5, help="noise samples")
    parser.add_argument("--columns", type=int, default=200)
    parser.add_argument("--layers", type=int, default=10)
    args = parser.parse_args()
    try:
        profiles = np.loadtxt(args.geometry, usecols=(0, 1, 2)).T if args.geometry else valley()
        solver, surface = experiment_e1(profiles, args.columns, args.layers)
    except (OSError, ValueError) as error:
        parser.error(
            f"{args.geometry}: {error} It needs the columns x, bed and surface, in metres."
        )
    for suffix in ("nc", "vtu", "png"):
        solver.save(args.out / f"e1.{suffix}")

    # Ice that slides this freely would catch on the corners of a polygon, so the bed is smoothed.
    x, bed, top = profiles
    fine = np.linspace(x[0], x[-1], args.columns + 1)
    bed, thickness = PchipInterpolator(x, [bed, top - bed], axis=1)(fine)
    flowline = Flowline(fine, bed, bed + thickness, columns=args.columns, layers=args.layers)
    glen = rheoexport.load("glen-normalised")
    length = fitting_length(glen, flowline)
    reference, unit = sliding(glen, flowline, length)
    errors, outside = [], []
    for seed in range(args.samples):
        learned, _ = sliding(learn(synthesize(glen, noise=0.1, seed=seed)), flowline, length)
        errors.append(fd.norm(learned.velocity - reference.velocity) / fd.norm(reference.velocity))
        outside.append(learned.coverage().fraction)
        if seed == 0 and flowline.mesh.comm.size == 1:
            draw(
                flowline,
                reference.velocity,
                learned.velocity,
                unit,
                args.out / "glen_against_learned.png",
            )
    metrics = {
        "e1_peak_vx": surface[:, 1].max(),
        "dimensionless_length": length,
        "learned_velocity_error": float(np.mean(errors)),
        "learned_velocity_errors": errors,
        "outside_training_range": outside,
    }
    if flowline.mesh.comm.rank == 0:
        np.savetxt(
            args.out / "e1_surface.csv",
            surface,
            fmt="%.8g",
            delimiter=",",
            header="x,vx",
            comments="",
        )
        (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
        print(json.dumps(metrics, indent=2))


if __name__ == "__main__":
    main()
