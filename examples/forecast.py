"""Carry the uncertainty of a law and a softness field into a forecast of ice flux, in icepack.

python examples/forecast.py --out out/forecast
python examples/forecast.py --out out/forecast --saved

A synthetic shelf with uneven softness is observed once. Laws are drawn with their matching
fields, and each pair is run forward while the shelf melts from below. Every pair fits today's
velocities, so the forecasts start together. They part as the shelf thins, by their values of n.

The forecast reads only law.onnx and fields.nc. With --saved it uses those of an earlier run, and
then needs no torch.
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
from rheoexport.adapters.icepack import load_fields, viscosity

LENGTH, WIDTH = 60e3, 40e3  # m
MELT, STEP = 5.0, 2.0  # m/a and years
TRUTH = rheoexport.laws.glen(n=3.5, rate_factor=1e-27)


class Shelf:
    def __init__(self, cells):
        self.mesh = fd.RectangleMesh(3 * cells // 2, cells, LENGTH, WIDTH)
        x, y = fd.SpatialCoordinate(self.mesh)
        self.linear = fd.FunctionSpace(self.mesh, "CG", 1)
        inflow = fd.as_vector([1200 * y / WIDTH * (1 - y / WIDTH), 0])
        self.inflow = fd.Function(fd.VectorFunctionSpace(self.mesh, "CG", 2)).interpolate(inflow)
        self.thickness = fd.Function(self.linear).interpolate(700 - 350 * x / LENGTH)
        patches = fd.sin(x / 9e3 + y / 14e3) * fd.cos(y / 8e3 - x / 30e3)
        self.softness = fd.Function(self.linear).interpolate(fd.exp(0.8 * patches))

    @staticmethod
    def solver(law):
        return icepack.solvers.FlowSolver(
            icepack.models.IceShelf(viscosity=viscosity(law)),
            dirichlet_ids=[1, 3, 4],
            diagnostic_solver_parameters={"snes_linesearch_type": "cp", "snes_max_it": 100},
        )

    def today(self, law, enhancement):
        return self.solver(law).diagnostic_solve(
            velocity=self.inflow, thickness=self.thickness, enhancement=enhancement
        )

    def forecast(self, law, enhancement, years):
        """The flux through the front in km³/a, at each of the `years`."""
        solver, u, h, fluxes = self.solver(law), self.inflow, self.thickness, []
        for _ in years:
            u = solver.diagnostic_solve(velocity=u, thickness=h, enhancement=enhancement)
            fluxes.append(fd.assemble(h * u[0] * fd.ds(2)) / 1e9)
            h = solver.prognostic_solve(
                STEP,
                thickness=h,
                velocity=u,
                accumulation=fd.Constant(-MELT),
                thickness_inflow=self.thickness,
            )
        return np.array(fluxes)


def draw(years, truth, fitted, drawn, path):
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes, unit in ((left, 1), (right, fitted / 100)):
        lines = axes.plot(years, (drawn / unit).T, color="C0", alpha=0.4, linewidth=1)
        lines[0].set_label("drawn laws, each with its field")
        axes.plot(years, fitted / unit, color="C0", linewidth=2.5, label="the fitted law and field")
        axes.plot(years, truth / unit, "k--", label="the truth")
        axes.set_xlabel("years of melting")
        axes.grid(alpha=0.3)
    left.set_ylabel("flux through the front [km³/a]")
    right.set_ylabel("flux [% of the fitted forecast]")
    left.legend()
    figure.savefig(path, dpi=110)


def fit(shelf, out, draws):
    """Observe the shelf, and save the law and the fields that are fitted to it."""
    from rheoexport.training import Observations, Simulation, Unknown, learn  # needs torch

    generator = np.random.default_rng(0)
    points = generator.uniform(0.02, 0.98, (600, 2)) * [LENGTH, WIDTH]
    exact = fd.PointEvaluator(shelf.mesh, points).evaluate(shelf.today(TRUTH, shelf.softness))
    seen = Observations(points, generator.normal(exact, 3.0), unit="m/a", uncertainty=3.0)
    softness = Unknown(fd.Function(shelf.linear).assign(1))
    simulation = Simulation(shelf.today, seen, "m/a", unknowns={"enhancement": softness})
    start = rheoexport.laws.glen(rate_factor=2e-25)
    learn(simulation, start=start, fields=out / "fields.nc", draws=draws).save(out / "law.onnx")


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--cells", type=int, default=12, help="across the shelf")
    parser.add_argument("--saved", action="store_true", help="use the fit that is in --out")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    # A thinner shelf has lower strain rates than were seen: that is what a forecast is.
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    shelf, years = Shelf(args.cells), STEP * np.arange(16)
    if not args.saved:
        fit(shelf, args.out, args.draws)

    law = rheoexport.load(args.out / "law.onnx")

    def forecast(draw):
        fields = load_fields(args.out / "fields.nc", shelf.linear, draw)
        return shelf.forecast(law if draw is None else law.draw(draw), fields["enhancement"], years)

    truth, fitted = shelf.forecast(TRUTH, shelf.softness, years), forecast(None)
    drawn = np.array([forecast(k) for k in range(args.draws)])
    draw(years, truth, fitted, drawn, args.out / "flux.png")
    metrics = {
        "n_interval": rheoexport.validate(law).glen["n_interval"],
        "flux_true": truth[[0, -1]].tolist(),
        "flux_fitted": fitted[[0, -1]].tolist(),
        "flux_deviation": drawn.std(axis=0, ddof=1)[[0, -1]].tolist(),
    }
    (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
    print(json.dumps(metrics, indent=2))


if __name__ == "__main__":
    main()
