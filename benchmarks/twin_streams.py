"""Ice streams on a Coulomb bed: learn the flow law and the sliding law, and then forecast.

python benchmarks/twin_streams.py [--epochs 2] [--seeds 0 10] [--weertman]

Each seed has its own stream of 60 × 30 km, its own n from 2.5 to 4, m from 2 to 4, threshold speed
from 100 to 600 m/a, and sticky and slippery patches. icepack solves it with hooks that are written
by hand, on a mesh three times as fine as the fit's. It is seen at 1200 points with 1 % noise. In a
second epoch it has thinned by up to 40 m inland.

The fit starts from n = m = 3, a threshold of 1000 m/a and an even bed. The forecast is the change
of the mean speed after a thinning of up to 90 m. It is made with the fitted laws and field,
and with draws of them. --weertman fits that law in place of the true form.
"""

import argparse
import time
import warnings

import firedrake as fd
import icepack
import numpy as np
from firedrake.petsc import PETSc
from scipy.stats import t as student

import rheoexport
from rheoexport import sliding
from rheoexport.adapters.icepack import friction, viscosity
from rheoexport.training import Observations, Simulation, Unknown, learn
from rheoexport.units import YEAR

LENGTH, WIDTH = 60e3, 30e3
THINNING, FUTURE = (0.0, 40.0), 90.0  # m, at the inflow
OPTIONS = {"snes_linesearch_type": "cp", "snes_max_it": 100}


class Stream:
    def __init__(self, cells):
        self.mesh = fd.RectangleMesh(2 * cells, cells, LENGTH, WIDTH)
        self.x, self.y = fd.SpatialCoordinate(self.mesh)
        self.linear = fd.FunctionSpace(self.mesh, "CG", 1)
        across = self.y / WIDTH
        self.inflow = fd.Function(fd.VectorFunctionSpace(self.mesh, "CG", 2))
        self.inflow.interpolate(fd.as_vector([600 * across * (1 - across), 0]))

    def solve(self, hooks, thinning, **fields):
        along = self.x / LENGTH
        surface = 75 + (450 - fd.Constant(thinning)) * (1 - along)
        solver = icepack.solvers.FlowSolver(
            icepack.models.IceStream(**hooks),
            dirichlet_ids=[1, 3, 4],
            diagnostic_solver_parameters=OPTIONS,
        )
        return solver.diagnostic_solve(
            velocity=self.inflow,
            thickness=fd.Function(self.linear).interpolate(surface + 440),
            surface=fd.Function(self.linear).interpolate(surface),
            **fields,
        )

    def runner(self, thinning):
        def run(law, bed, friction_factor):
            hooks = {"viscosity": viscosity(law), "friction": friction(bed)}
            return self.solve(hooks, thinning, friction_factor=friction_factor)

        return run


def true_flows(stream, generator):
    """The true constants, and the velocity for each thinning. Units are icepack's."""
    n, m, threshold, limit = generator.uniform([2.5, 2, 100, 0.06], [4, 4, 600, 0.08])
    x, y = stream.mesh.coordinates.dat.data_ro.T
    logs = 0 * x
    for a, b, radius, size in generator.uniform(
        [0, 0, 4e3, -0.6], [LENGTH, WIDTH, 12e3, 0.6], (8, 4)
    ):
        logs += size * (1 + np.tanh((radius - np.hypot(x - a, y - b)) / 2e3)) / 2
    power, slip, scale = map(fd.Constant, ((1 / n + 1) / 2, 1 / m, threshold))
    hardness = fd.Constant(0.1 / 0.008 ** (1 / n))
    points, weights = np.polynomial.legendre.leggauss(12)

    def own_viscosity(velocity, thickness, **_):
        strain = fd.sym(fd.grad(velocity))
        square = (fd.inner(strain, strain) + fd.tr(strain) ** 2) / 2 + 1e-10
        return thickness * hardness * square**power / power

    def own_friction(velocity, bed, **_):
        """∫ τ du by Gauss's rule, in the fourth root of the speed."""
        u = fd.sqrt(fd.inner(velocity, velocity) + 1e-8)
        terms = zip(((points + 1) / 2).tolist(), weights.tolist(), strict=True)
        return bed * u * sum(2 * w * r**3 * (1 + scale / (r**4 * u)) ** -slip for r, w in terms)

    hooks = {"viscosity": own_viscosity, "friction": own_friction}
    bed = fd.Function(stream.linear, val=limit * np.exp(logs))
    return n, threshold, [stream.solve(hooks, h, bed=bed) for h in (*THINNING, FUTURE)]


def mean_speed(velocity):
    return fd.assemble(velocity[0] * fd.dx) / (LENGTH * WIDTH)


def one_twin(seed, args):
    generator, fine, coarse = (
        np.random.default_rng(seed),
        Stream(3 * args.cells),
        Stream(args.cells),
    )
    n, threshold, flows = true_flows(fine, generator)
    form = sliding.weertman if args.weertman else sliding.regularised_coulomb
    unknowns = {
        "bed": Unknown(form(3, 8e4, 1000 / YEAR)),
        "friction_factor": Unknown(fd.Function(coarse.linear).assign(1)),
    }
    simulations = []
    for thinning, flow in zip(THINNING[: args.epochs], flows, strict=False):
        points = generator.uniform(0.02, 0.98, (1200, 2)) * [LENGTH, WIDTH]
        exact = fd.PointEvaluator(fine.mesh, points).evaluate(flow)
        noise = 0.01 * np.sqrt(np.mean(exact**2))
        seen = Observations(points, generator.normal(exact, noise), unit="m/a", uncertainty=noise)
        simulations.append(Simulation(coarse.runner(thinning), seen, "m/a", unknowns=unknowns))
    began = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        law = learn(simulations, start=rheoexport.laws.glen(rate_factor=2e-25), progress=False)

    def forecast(law, fields):
        now, later = (mean_speed(coarse.runner(h)(law, **fields)) for h in (0.0, FUTURE))
        return later - now

    fitted = forecast(law, {name: x.value for name, x in unknowns.items()})
    drawn = [
        forecast(law.draw(k), {name: x.draw(k) for name, x in unknowns.items()})
        for k in range(args.draws)
    ]
    reach = student.ppf(0.975, args.draws - 1) * np.std(drawn, ddof=1) * (1 + 1 / args.draws) ** 0.5
    glen, centre = rheoexport.validate(law).glen, np.mean(drawn)
    found = {
        "n": (n, glen["n"], *glen["n_interval"]),
        "change": (
            mean_speed(flows[2]) - mean_speed(flows[0]),
            fitted,
            centre - reach,
            centre + reach,
        ),
    }
    if own := unknowns["bed"].value.constants.get("threshold_speed"):
        found["threshold"] = (threshold, *(YEAR * x for x in (own.value, own.low, own.high)))
    print(
        f"seed {seed}:",
        *("{} {:.4g}, found {:.4g} ({:.4g} to {:.4g});".format(k, *x) for k, x in found.items()),
        f"{mean_speed(flows[0]):.0f} m/a, {time.process_time() - began:.0f} s",
        *(f"\n  {str(each.message)[:100]}" for each in caught),
        flush=True,
    )
    return found, bool(caught)


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--epochs", type=int, choices=[1, 2], default=2)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 10], metavar=("FROM", "UP_TO"))
    parser.add_argument("--cells", type=int, default=12, help="across the stream, in the fit")
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--weertman", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    twins, warned = zip(*(one_twin(seed, args) for seed in range(*args.seeds)), strict=True)
    for name in twins[0]:
        truth, value, low, high = np.transpose([x[name] for x in twins])
        print(
            f"{name}: the interval holds the truth in {np.sum((low < truth) & (truth < high))} of "
            f"{len(twins)}. Median error {np.median(np.abs(value / truth - 1)):.1%}, and "
            f"half-width {np.median((high - low) / np.abs(truth)) / 2:.1%}."
        )
    print(f"{sum(warned)} fits warn.")


if __name__ == "__main__":
    main()
