"""From a published compilation of creep tests on ice to an ice shelf in icepack.

python examples/laboratory_creep.py Ice_Experimental_Data.csv --out out/creep

The table is that of IceMechaData (github.com/montagnat/IceMechaData), compiled by Montagnat,
Castelnau, El Fallaki Idrissi and others. Credit them, and the studies in its Reference column.
"""

import argparse
import json
from pathlib import Path

import firedrake as fd
import icepack
import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure

from rheoexport.adapters.icepack import coverage, viscosity
from rheoexport.training import learn, read_data

MINIMUM_CREEP_OF_PURE_ICE = {
    "Regime": "Secondary creep",
    "Loading": "Uniaxial compression",
    "Texture": "isotropic",
    "Composition": "pure",
    "Microstructure": "Polycrystal",
}
LENGTH, WIDTH = 30e3, 20e3  # of the shelf, in m
TEMPERATURE, GRAIN_SIZE = 258.0, 2e-3  # in K and m


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--draws", type=int, default=8, help="laws drawn from the posterior")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    data = read_data(
        args.table,
        where=MINIMUM_CREEP_OF_PURE_ICE,
        group="Reference",
        parameters=["grain_size"],
        columns={"grain_size": "Grains size"},
    )
    law = learn(data, name="laboratory ice", plot=args.out / "fit.png")
    law.save(args.out / "ice.onnx")

    mesh = fd.RectangleMesh(18, 12, LENGTH, WIDTH)
    x, y = fd.SpatialCoordinate(mesh)
    Q, V = fd.FunctionSpace(mesh, "CG", 2), fd.VectorFunctionSpace(mesh, "CG", 2)
    inflow = fd.as_vector([(200 + x / 200) * fd.sin(fd.pi * y / WIDTH), 0])
    velocity, thickness = (
        fd.Function(V).interpolate(inflow),
        fd.Function(Q).interpolate(500 - x / 150),
    )
    ice = {"temperature": fd.Constant(TEMPERATURE), "grain_size": fd.Constant(GRAIN_SIZE)}

    def solve(model, **fields):
        solver = icepack.solvers.FlowSolver(model, dirichlet_ids=[1, 3, 4])
        return solver.diagnostic_solve(velocity=velocity, thickness=thickness, **fields)

    laws = [law, *(law.draw(seed) for seed in range(args.draws))]
    flows = [solve(icepack.models.IceShelf(viscosity=viscosity(each)), **ice) for each in laws]
    fluidity = fd.Constant(icepack.rate_factor(TEMPERATURE))
    flows.append(solve(icepack.models.IceShelf(), fluidity=fluidity))

    along = np.linspace(0, LENGTH, 61)
    centre_line = fd.PointEvaluator(mesh, [(x, WIDTH / 2) for x in along])
    learned, *drawn, glen = (centre_line.evaluate(u)[:, 0] for u in flows)
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for k, speed in enumerate(drawn):
        axes.plot(along / 1e3, speed, "C0", alpha=0.3, label=None if k else "laws drawn from it")
    axes.plot(along / 1e3, learned, "C0", linewidth=2.5, label="the learned law")
    axes.plot(along / 1e3, glen, "k--", label="Glen's law, as icepack has it")
    axes.set(xlabel="distance along the centre line [km]", ylabel="speed [m/a]")
    axes.legend()
    figure.savefig(args.out / "shelf.png", dpi=110)

    metrics = {
        "rows": len(data),
        "front_speed": learned[-1],
        "front_speeds_drawn": [speed[-1] for speed in drawn],
        "front_speed_glen": glen[-1],
        "outside_training_range": coverage(law)(velocity=flows[0], **ice).fraction,
    }
    (args.out / "metrics.json").write_text(text := json.dumps(metrics, indent=2))
    print(text)


if __name__ == "__main__":
    main()
