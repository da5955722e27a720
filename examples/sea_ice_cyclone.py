"""The cyclone benchmark of Mehlmann et al. (2021), with Hibler's law and with a learned one.

python examples/sea_ice_cyclone.py --out out/cyclone
"""

import argparse
import json
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import rheoexport
from rheoexport.adapters.sea_ice import Closure, Physics, SeaIceSolver, rectangle

SIDE, DAY = 512e3, 86400.0
PHYSICS = Physics(
    water_density=1026, water_drag=5.5e-3, air_density=1.3, air_drag=1.2e-3, coriolis=1.46e-4
)


def ocean(x, y, t):
    return 0.01 * (2 * y / SIDE - 1), 0.01 * (1 - 2 * x / SIDE)


def wind(x, y, t):
    centre = 256 + 51.2 * t / DAY
    offset = (x / 1e3 - centre) + 1j * (y / 1e3 - centre)  # km
    w = -0.3 * np.exp(-np.abs(offset) / 100) * offset * np.exp(-1j * np.radians(72))
    return w.real, w.imag


def cyclone(law, mesh, degree=1, closure=None):
    def thickness(x, y):
        return 0.3 + 0.005 * (np.sin(0.06e-3 * x) + np.sin(0.03e-3 * y))

    return SeaIceSolver(
        law,
        closure or Closure.hibler(),
        mesh,
        thickness=thickness,
        concentration=1.0,
        ocean=ocean,
        wind=wind,
        physics=PHYSICS,
        degree=degree,
    )


def learn_from_stresses(truth, seed):
    """600 stresses with 1 % noise, over the strain rates and concentrations that the run meets."""
    from rheoexport.training import StressData, learn

    s, cover = (
        x.ravel() for x in np.meshgrid(np.geomspace(1e-11, 1e-4, 60), np.linspace(0.55, 1, 10))
    )
    noise = 1 + 0.01 * np.random.default_rng(seed).standard_normal(len(s))
    stress = truth.stress(s, concentration=cover) * noise
    return learn(
        StressData(
            s, stress, truth.thickness, parameters={"concentration": cover}, units={"stress": "N/m"}
        )
    )


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--spacing", type=float, default=8.0, help="km")
    parser.add_argument("--days", type=float, default=2.0)
    parser.add_argument("--step", type=float, default=1800.0, help="s")
    parser.add_argument(
        "--degree", type=int, default=2, help="of the velocity; 1 is faster, and blurs the leads"
    )
    parser.add_argument("--replacement", action="store_true", help="use the replacement pressure")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mesh, hibler = rectangle(SIDE, SIDE, 1e3 * args.spacing), rheoexport.laws.hibler()
    learned = learn_from_stresses(hibler, args.seed)

    runs, speeds = {}, {}
    for name, law in {"hibler": hibler, "learned": learned}.items():
        solver = cyclone(law, mesh, args.degree, Closure.hibler(replacement=args.replacement))
        volume, failed = solver.volume, 0
        try:
            solver.run(args.days * DAY, args.step, output=args.out / name, every=DAY / 4)
        except rheoexport.ConvergenceError as error:
            print(error)
            failed = int(np.ceil((args.days * DAY - solver.time) / args.step))  # those not taken
        solver.save(args.out / f"{name}.png")
        cover = np.concatenate(mesh.comm.allgather(solver.concentration.dat.data_ro))
        speeds[name] = fd.sqrt(fd.inner(solver.velocity, solver.velocity))
        runs[name] = {
            "failed_steps": failed,
            "mass_drift": abs(solver.volume / volume - 1),
            "mean_newton_iterations": float(np.mean(solver.iterations or [0])),
            "most_newton_iterations": max(solver.iterations, default=0),
            "concentration_range": [cover.min(), cover.max()],
            "outside_training_range": solver.coverage().fraction,
        }

    def norm(x):
        return fd.assemble(x**2 * fd.dx(degree=4)) ** 0.5

    metrics = {
        "failed_steps": sum(run["failed_steps"] for run in runs.values()),
        "mass_drift": max(run["mass_drift"] for run in runs.values()),
        "speed_difference": norm(speeds["learned"] - speeds["hibler"]) / norm(speeds["hibler"]),
        "mean_newton_iterations": max(run["mean_newton_iterations"] for run in runs.values()),
        "runs": runs,
    }
    if mesh.comm.rank == 0:
        learned.save(args.out / "learned.onnx")
        (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
        print(json.dumps(metrics, indent=2))
    return int(metrics["failed_steps"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
