"""Switch a calibrated ice stream to other laws in icepack, and see how its forecast changes.

python examples/switch_laws.py --out out/switch

The stream is calibrated with Glen's n = 3 and Weertman's m = 3. It is switched to n = 4, and then
to a regularised Coulomb bed as well, with fields that keep its velocities. Each model is then run
for some years after the shelf in front of it is lost.
"""

import argparse
import json
import warnings
from pathlib import Path

import firedrake as fd
import icepack
import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure

import rheoexport
from rheoexport.adapters.icepack import friction, matching_enhancement, matching_friction, viscosity
from rheoexport.units import YEAR

LENGTH, WIDTH, STEP = 60e3, 20e3, 0.25  # m, m and years
BUTTRESSING = 0.1  # MPa: the stress with which a shelf holds back the front


def front(velocity, thickness, surface, held, **_):
    """icepack's calving front, less the share of the buttressing that is `held`."""
    free = icepack.models.ice_stream.terminus(
        velocity=velocity, thickness=thickness, surface=surface
    )
    return free - held * BUTTRESSING * thickness * velocity[0]


class Stream:
    def __init__(self, cells):
        self.mesh = fd.RectangleMesh(3 * cells, cells, LENGTH, WIDTH)
        x, y = fd.SpatialCoordinate(self.mesh)
        self.Q, V = fd.FunctionSpace(self.mesh, "CG", 2), fd.VectorFunctionSpace(self.mesh, "CG", 2)
        self.bed, self.thickness = self.field(-440), self.field(1000 - 480 * x / LENGTH)
        self.inflow = fd.Function(V).interpolate(
            fd.as_vector([800 * y / WIDTH * (1 - y / WIDTH), 0])
        )
        self.friction = self.field(0.008 * (1 + 0.3 * fd.sin(x / 6e3)) * (1.2 - 0.7 * x / LENGTH))
        self.fluidity = self.field(icepack.rate_factor(258.0))

    def field(self, values):
        return fd.Function(self.Q).interpolate(values)

    def run(self, hooks, fields, years):
        """Today's velocity, the last one, and the loss of volume in km³ after each step."""
        model = icepack.models.IceStream(terminus=front, **hooks)
        options = {"snes_linesearch_type": "cp", "snes_max_it": 100}
        solver = icepack.solvers.FlowSolver(
            model, dirichlet_ids=[1, 3, 4], diagnostic_solver_parameters=options
        )

        def flow(u, h, held):
            geometry = {"thickness": h, "surface": self.field(self.bed + h)}
            return solver.diagnostic_solve(velocity=u, held=self.field(held), **geometry, **fields)

        h = self.thickness
        u = today = flow(self.inflow, h, 1)
        steady, losses = self.field(fd.div(h * today)), [0.0]
        for _ in range(round(years / STEP)):
            u = flow(u, h, 0)
            h = solver.prognostic_solve(
                STEP, thickness=h, velocity=u, accumulation=steady, thickness_inflow=self.thickness
            )
            losses.append(fd.assemble((self.thickness - h) * fd.dx) / 1e9)
        return today, u, losses


def draw(stream, runs, path):
    figure = Figure(figsize=(11, 4), layout="constrained")
    speed, loss = figure.subplots(1, 2)
    x = np.linspace(0, LENGTH, 100)
    centre = fd.PointEvaluator(stream.mesh, np.column_stack([x, 0 * x + WIDTH / 2]))
    for k, (name, (today, last, losses)) in enumerate(runs.items()):
        speed.plot(
            x / 1e3, centre.evaluate(today)[:, 0], "k:", label=None if k else "today, all three"
        )
        speed.plot(x / 1e3, centre.evaluate(last)[:, 0], label=name)
        loss.plot(STEP * np.arange(len(losses)), losses)
    speed.set(xlabel="distance along the centre [km]", ylabel="speed at the end [m/a]")
    loss.set(xlabel="years since the shelf was lost", ylabel="loss of ice [km³]")
    speed.legend()
    figure.savefig(path, dpi=110)


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--years", type=float, default=5.0)
    parser.add_argument("--cells", type=int, default=8, help="across the stream")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    stream = Stream(args.cells)
    A, C = {"fluidity": stream.fluidity}, {"friction": stream.friction}
    runs = {"n = 3, Weertman": stream.run({}, A | C, args.years)}

    u = runs["n = 3, Weertman"][0]
    ice = rheoexport.laws.glen(n=4, rate_factor=2e-30)
    bed = rheoexport.sliding.regularised_coulomb(m=3, stress=1e5, speed=300 / YEAR)
    E = {"enhancement": matching_enhancement(ice, velocity=u, **A)}
    f = {"friction_factor": matching_friction(bed, velocity=u, **C)}
    hooks = {"viscosity": viscosity(ice)}
    runs["n = 4, Weertman"] = stream.run(hooks, E | C, args.years)
    runs["n = 4, Coulomb"] = stream.run(hooks | {"friction": friction(bed)}, E | f, args.years)

    draw(stream, runs, args.out / "switch.png")
    metrics = {
        "mismatch_today": max(fd.norm(today - u) / fd.norm(u) for today, _, _ in runs.values()),
        "loss": {name: losses[-1] for name, (_, _, losses) in runs.items()},
    }
    (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
    print(json.dumps(metrics, indent=2))


if __name__ == "__main__":
    main()
