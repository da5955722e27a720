"""An ice stream run forward in time in icepack, with a learned law and with Glen's.

python examples/ice_stream.py --out out/stream
"""

import argparse
import json
from pathlib import Path

import firedrake as fd
import icepack
import numpy as np
from boreholes import learn_from_boreholes
from firedrake.petsc import PETSc
from icepack.constants import gravity, ice_density, water_density
from matplotlib.figure import Figure

from rheoexport.adapters.icepack import coverage, viscosity

LENGTH, WIDTH, STEP = 50e3, 12e3, 0.5


def friction(velocity, thickness, surface, friction, **_):
    """Weertman's law, fading as the ice nears flotation."""
    water = water_density * fd.max_value(0, thickness - surface) / (ice_density * thickness)
    return icepack.models.friction.bed_friction(
        velocity=velocity, friction=friction * fd.max_value(0, 1 - water)
    )


def evolve(law, years):
    mesh = fd.RectangleMesh(32, 6, LENGTH, WIDTH)
    x = fd.SpatialCoordinate(mesh)[0] / LENGTH
    Q, V = fd.FunctionSpace(mesh, "CG", 2), fd.VectorFunctionSpace(mesh, "CG", 2)
    bed, h = fd.Function(Q).interpolate(100 - 450 * x), fd.Function(Q).interpolate(650 - 200 * x)
    u = fd.Function(V).interpolate(fd.as_vector([200 + 300 * x, 0]))
    driving = ice_density * gravity * h * 650 / LENGTH
    grounded = 1 - water_density * fd.max_value(0, -bed) / (ice_density * h)
    fixed = {
        "friction": fd.Function(Q).interpolate(driving / u[0] ** (1 / 3) / grounded),
        "temperature": fd.Function(Q).interpolate(254 + 6 * x),
    }
    climate = {
        "accumulation": fd.Function(Q).interpolate(fd.div(h * u) - x),
        "thickness_inflow": h.copy(deepcopy=True),
    }
    model = icepack.models.IceStream(viscosity=viscosity(law), friction=friction)
    solver = icepack.solvers.FlowSolver(model, dirichlet_ids=[1], side_wall_ids=[3, 4])
    volumes = [fd.assemble(h * fd.dx)]
    for _ in range(round(years / STEP)):
        surface = icepack.compute_surface(thickness=h, bed=bed)
        u = solver.diagnostic_solve(velocity=u, thickness=h, surface=surface, **fixed)
        h = solver.prognostic_solve(STEP, thickness=h, velocity=u, **climate)
        volumes.append(fd.assemble(h * fd.dx))
    centre = fd.PointEvaluator(
        mesh, np.column_stack([np.linspace(0, LENGTH, 100), np.full(100, WIDTH / 2)])
    )
    outside = coverage(law)(velocity=u, **fixed).fraction
    return centre.evaluate(u)[:, 0], centre.evaluate(h), np.array(volumes) / 1e9, outside


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--years", type=float, default=50.0)
    args = parser.parse_args()
    runs = {
        "learned law": evolve(learn_from_boreholes(args.out, 0.02), args.years),
        "Glen's law": evolve("glen", args.years),
    }

    figure = Figure(figsize=(12, 3.5), layout="constrained")
    speed, thickness, volume = figure.subplots(1, 3)
    for (name, (u, h, volumes, _)), style in zip(runs.items(), ("-", "k--"), strict=True):
        speed.plot(np.linspace(0, LENGTH / 1e3, 100), u, style, label=name)
        thickness.plot(np.linspace(0, LENGTH / 1e3, 100), h, style)
        volume.plot(STEP * np.arange(len(volumes)), volumes, style)
    speed.set(xlabel="x [km]", ylabel="final speed [m/a]")
    thickness.set(xlabel="x [km]", ylabel="final thickness [m]")
    volume.set(xlabel="time [a]", ylabel="volume [km³]")
    speed.legend()
    figure.savefig(args.out / "stream.png", dpi=110)
    learned, glen = runs.values()
    metrics = {
        "speed_difference": float(np.linalg.norm(learned[0] - glen[0]) / np.linalg.norm(glen[0])),
        "thickness_difference": float(
            np.linalg.norm(learned[1] - glen[1]) / np.linalg.norm(glen[1])
        ),
        "outside_training_range": learned[3],
    }
    (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
    print(metrics)


if __name__ == "__main__":
    main()
