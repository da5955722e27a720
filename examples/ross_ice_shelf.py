"""Learn a flow law from the RIGGS stations on the Ross Ice Shelf, through icepack.

python examples/ross_ice_shelf.py DATA --out out/ross

DATA is the folder of EISMINT files described in ross_data.py. Stations are held out in spatial
blocks, and every station is predicted once by laws that were fitted without its block.

What this cannot show: the surface temperature only stands in for that of the column, and damage
and fabric are folded into the law. So the result describes this shelf, not ice as a material.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import firedrake as fd
import icepack
import joblib
import numpy as np
import ross_data
from firedrake.petsc import PETSc
from firedrake.pyplot import tripcolor
from icepack.constants import ideal_gas, year
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import rheoexport
from rheoexport.adapters.icepack import viscosity
from rheoexport.training import Observations, Simulation, learn

UNIFORM_FLUIDITY = 190.0**-3 * year  # B = 1.9e8 Pa s^(1/3), in MPa and years
PIVOT = 0.07  # MPa: a typical stress of the shelf
BLOCK = 170e3  # m: the side of the squares that are dealt out to four folds


def chi2(predicted, observed):
    return float(156 * np.mean(np.sum((predicted - observed) ** 2, axis=1)) / 30**2)


class Shelf:
    def __init__(self, folder, coarsen):
        self.data = ross_data.read(folder, coarsen)
        self.fields = dict(self.data.fields)
        self.mesh = self.fields["velocity"].function_space().mesh()
        self.at_stations = fd.PointEvaluator(self.mesh, self.data.stations).evaluate
        self._glen = self.solver(icepack.models.IceShelf())
        self.uniform = self.fields["velocity"] = self.glen([0.0, 0.0])
        blocks = (self.data.stations // BLOCK).astype(int) % 2
        self.fold = blocks[:, 0] + 2 * blocks[:, 1]

    @staticmethod
    def solver(model):
        # icepack's default line search fails for the steep laws that a fit may pass through.
        options = {
            "snes_linesearch_type": "bisection",
            "snes_linesearch_ltol": 0.1,
            "snes_max_it": 60,
            "ksp_type": "preonly",
            "snes_rtol": 1e-7,
            "snes_stol": 1e-7,
        }
        return icepack.solvers.FlowSolver(
            model, dirichlet_ids=[ross_data.COAST], diagnostic_solver_parameters=options
        )

    def glen(self, constants):
        """Given the log of the fluidity over the benchmark's, Q in 100 kJ/mol, and perhaps n − 3.

        Whatever n, the fluidity is that of n = 3 at the stress PIVOT.
        """
        log_enhancement, energy, excess = [*constants, 0.0][:3]
        T = self.fields["temperature"]
        fluidity, n = fd.Function(T.function_space()), fd.Function(T.function_space())
        cooling = 1 / T.dat.data_ro - 1 / T.dat.data_ro.mean()
        arrhenius = np.exp(log_enhancement - 100 * energy / ideal_gas * cooling)
        fluidity.dat.data[:] = UNIFORM_FLUIDITY * PIVOT**-excess * arrhenius
        n.dat.data[:] = 3 + excess
        return self._glen.diagnostic_solve(**self.fields, fluidity=fluidity, flow_law_exponent=n)

    def run(self, law, **unknowns):
        return self.solver(icepack.models.IceShelf(viscosity=viscosity(law))).diagnostic_solve(
            **self.fields, **unknowns
        )


def fit(folder, coarsen, held_out):
    """Glen's law with n = 3 and with n free, and a learned law, fitted without one fold."""
    PETSc.Options()["options_left"] = False  # each worker has its own PETSc
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    shelf = Shelf(folder, coarsen)
    used = shelf.fold != held_out
    observed = shelf.data.observed[used]

    def best_glen(start):
        def misfit(shifted):  # by one, since scipy's difference step is relative
            return (shelf.at_stations(shelf.glen(shifted - 1))[used] - observed).ravel()

        return least_squares(misfit, np.add(start, 1), diff_step=1e-3, ftol=1e-3).x - 1

    constants = {"glen": best_glen([0.0, 0.0])}
    constants["glen_free_n"] = best_glen([*constants["glen"], 0.0])
    observations = Observations(shelf.data.stations[used], observed, unit="m/a", uncertainty=30.0)
    law = learn(
        Simulation(shelf.run, observations, unit="m/a"), start="glen", name="ross", progress=False
    )
    predicted = {name: shelf.at_stations(shelf.glen(x)) for name, x in constants.items()}
    return law, constants, predicted | {"learned": shelf.at_stations(shelf.run(law))}


def draw(shelf, law, held_out, path):
    u, T = shelf.run(law), shelf.fields["temperature"]
    ε = fd.sym(fd.grad(u))
    s = fd.sqrt((fd.inner(ε, ε) + fd.tr(ε) ** 2) / 2 + 1e-12) / year
    exponent = law.psi(s, temperature=T) / law.tangent(s, temperature=T)
    cells = fd.FunctionSpace(shelf.mesh, "DG", 0)
    figure = Figure(figsize=(13, 8.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    x, y = shelf.data.stations.T
    speed = tripcolor(
        fd.Function(cells).interpolate(fd.sqrt(fd.inner(u, u))), axes=panels[0], vmin=0
    )
    panels[0].scatter(x, y, c=np.hypot(*shelf.data.observed.T), norm=speed.norm, edgecolors="w")
    figure.colorbar(speed, label="speed [m/a]: learned law, and stations")
    figure.colorbar(
        tripcolor(
            fd.Function(cells).interpolate(exponent), axes=panels[1], cmap="magma", vmin=1, vmax=6
        ),
        label="local exponent n",
    )
    for axes, (name, predicted) in zip(panels[2:], held_out.items(), strict=True):
        tripcolor(fd.Function(cells), axes=axes, cmap="Greys", vmin=-1, vmax=6)
        dots = axes.scatter(
            x,
            y,
            c=np.hypot(*(predicted - shelf.data.observed).T),
            vmin=0,
            vmax=300,
            cmap="YlOrRd",
            edgecolors="k",
        )
        figure.colorbar(dots, label=f"held-out error of {name} law [m/a]", extend="max")
    for axes in panels:
        axes.set(aspect="equal", xlabel="x [m]", ylabel="y [m]")
        axes.label_outer()
    figure.savefig(path, dpi=110)


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--coarsen", type=int, default=1, help="use every so many grid points")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    args = parser.parse_args()
    if not (args.data / "111by147Grid.dat").is_file():
        parser.error(f"{args.data} holds no 111by147Grid.dat. {ross_data.__doc__}")
    start, shelf = time.perf_counter(), Shelf(args.data, args.coarsen)
    observed = shelf.data.observed
    jobs = (joblib.delayed(fit)(args.data, args.coarsen, fold) for fold in (None, 0, 1, 2, 3))
    (law, constants, fitted), *folds = joblib.Parallel(args.jobs)(jobs)
    held_out = {
        name: np.array([folds[fold][2][name][i] for i, fold in enumerate(shelf.fold)])
        for name in fitted
    }
    report = rheoexport.validate(law, "glen")
    metrics = {
        "chi2_uniform_glen": chi2(shelf.at_stations(shelf.uniform), observed),
        **{f"chi2_held_out_{name}": chi2(x, observed) for name, x in held_out.items()},
        **{f"chi2_all_stations_{name}": chi2(x, observed) for name, x in fitted.items()},
        "stations": len(observed),
        "notes": law.metadata["provenance"]["notes"],
        "glen_enhancement": float(np.exp(constants["glen"][0])),
        "glen_activation_energy": float(1e5 * constants["glen"][1]),
        "glen_free_n": float(3 + constants["glen_free_n"][2]),
        "glen_free_n_activation_energy": float(1e5 * constants["glen_free_n"][1]),
        "learned_as_glen": {
            key: report.glen[key] for key in ("n", "activation_energy", "rms_misfit")
        },
        "seconds": round(time.perf_counter() - start),
    }
    law.save(args.out / "ross.onnx")
    report.plot(args.out / "law.png")
    shown = {"Glen's (n free)": held_out["glen_free_n"], "the learned": held_out["learned"]}
    draw(shelf, law, shown, args.out / "maps.png")
    (args.out / "metrics.json").write_text(json.dumps(metrics, indent=2))
    print(
        json.dumps(metrics, indent=2),
        *report.warnings,
        __doc__[__doc__.index("What this") :],
        sep="\n",
    )


if __name__ == "__main__":
    main()
