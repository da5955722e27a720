"""From borehole velocities in physical units to a 2D ice shelf in icepack.

python examples/ice_shelf.py --out out/shelf
"""

import argparse
import json
from pathlib import Path

import firedrake as fd
import icepack
from boreholes import learn_from_boreholes
from firedrake.petsc import PETSc
from firedrake.pyplot import tripcolor
from matplotlib.figure import Figure

import rheoexport
from rheoexport.adapters.icepack import coverage, viscosity


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--noise", type=float, default=0.02)
    args = parser.parse_args()
    learn_from_boreholes(args.out, args.noise)
    law = rheoexport.load(args.out / "ice.onnx")

    mesh = fd.RectangleMesh(24, 16, 30e3, 20e3)
    x, y = fd.SpatialCoordinate(mesh)
    Q, V = fd.FunctionSpace(mesh, "CG", 2), fd.VectorFunctionSpace(mesh, "CG", 2)
    fields = {
        "velocity": fd.Function(V).interpolate(
            fd.as_vector([(200 + x / 200) * fd.sin(fd.pi * y / 20e3), 0])
        ),
        "thickness": fd.Function(Q).interpolate(500 - x / 150),
    }
    T = fd.Function(Q).interpolate(252 + x / 3e3)

    def solve(model, **more):
        return icepack.solvers.FlowSolver(model, dirichlet_ids=[1, 3, 4]).diagnostic_solve(
            **fields, **more
        )

    u = solve(icepack.models.IceShelf(viscosity=viscosity(law)), temperature=T)
    u_glen = solve(
        icepack.models.IceShelf(), fluidity=fd.Function(Q).interpolate(icepack.rate_factor(T))
    )
    outside = coverage(law)(velocity=u, temperature=T)

    figure = Figure(figsize=(13, 2.6), layout="constrained")
    maps = {
        "speed, learned law [m/a]": u,
        "difference from Glen's law [m/a]": fd.Function(V).assign(u - u_glen),
        "outside the training range": outside.field,
    }
    for axes, (label, field) in zip(figure.subplots(1, 3, sharey=True), maps.items(), strict=True):
        top = 1 if field is outside.field else None
        figure.colorbar(tripcolor(field, axes=axes, vmin=0, vmax=top), label=label)
        axes.set(aspect="equal", xlabel="x [m]", xticks=[0, 15e3, 30e3])
    figure.savefig(args.out / "shelf.png", dpi=110)
    metrics = {
        "velocity_difference": float(fd.norm(u - u_glen) / fd.norm(u_glen)),
        "outside_training_range": outside.fraction,
    }
    (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
    print(metrics)


if __name__ == "__main__":
    main()
