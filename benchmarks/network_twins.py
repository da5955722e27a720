"""Learn a law whose n varies with the network, through an icepack shelf and through Stokes.

python benchmarks/network_twins.py shelf | stokes [--seeds 0 3] [--model mlp] [--unknown]

Each seed has its own law, s = a τⁿ + b τᵐ with n from 1.5 to 2.2 and m from 3.5 to 4.5. The data
are made on a mesh twice as fine as the fit's, and have 1 % noise. Every fit starts from n = 3.

shelf   60 × 40 km on 18 × 12 cells, seen at 1500 points. With --unknown it has soft patches, which
        are fitted too, and it is seen again after thinning by 15 %.
stokes  A valley glacier of 3 km on 20 × 4 cells, seen at 30 stakes and in 6 boreholes.
"""

import argparse
import functools
import time
import warnings

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import rheoexport
from rheoexport.adapters.icepack import viscosity
from rheoexport.adapters.stokes import Flowline, StokesSolver
from rheoexport.training import Observations, Simulation, Unknown, learn
from rheoexport.units import YEAR

LENGTH, WIDTH = 60e3, 40e3
START = rheoexport.laws.glen(rate_factor=2e-25)


def true_law(generator):
    low, high, crossing = generator.uniform([1.5, 3.5, 0.8e5], [2.2, 4.5, 1.3e5])

    def rate(stress):
        return 1e-10 * ((stress / crossing) ** low + (stress / crossing) ** high)

    return rheoexport.laws.from_formula(rate, {"strain_rate": (1e-13, 1e-7)})


@functools.cache
def shelf_mesh(refinement):
    return fd.RectangleMesh(18 * refinement, 12 * refinement, LENGTH, WIDTH)


def shelf(refinement, thinning):
    """Its mesh, and the function that gives its velocity in m/a."""
    import icepack

    mesh = shelf_mesh(refinement)
    x, y = fd.SpatialCoordinate(mesh)
    inflow = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
    inflow.interpolate(fd.as_vector([1200 * y / WIDTH * (1 - y / WIDTH), 0]))
    thickness = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    thickness.interpolate((1 - thinning) * (700 - 350 * x / LENGTH))

    def run(law, **fields):
        solver = icepack.solvers.FlowSolver(
            icepack.models.IceShelf(viscosity=viscosity(law)),
            dirichlet_ids=[1, 3, 4],
            diagnostic_solver_parameters={"snes_linesearch_type": "cp", "snes_max_it": 100},
        )
        return solver.diagnostic_solve(velocity=inflow, thickness=thickness, **fields)

    return mesh, run


def surface_and_bed(t):
    return -400 * t + 700 * t * (1 - t), -400 * t


def glacier(refinement):
    t = np.linspace(0, 1, 21)
    surface, bed = surface_and_bed(t)
    flowline = Flowline(3e3 * t, bed, surface, columns=20 * refinement, layers=4 * refinement)
    return flowline.mesh, lambda law: StokesSolver(law, flowline).solve()


def observed(mesh, velocity, points, unit, generator):
    exact = fd.PointEvaluator(mesh, points).evaluate(velocity)
    noise = 0.01 * np.sqrt(np.mean(exact**2))
    return Observations(points, generator.normal(exact, noise), unit=unit, uncertainty=noise)


def twin(args, truth, generator):
    """The simulations, and the true strain rates in 1/s at evenly spread points."""
    if args.simulator == "stokes":
        (mesh, fine), (_, run) = glacier(2), glacier(1)
        holes = np.meshgrid(np.linspace(0.2, 0.8, 6), np.linspace(0.05, 0.9, 15))
        t, depth = np.hstack(
            [np.reshape(holes, (2, -1)), [np.linspace(0.05, 0.95, 30), [0.01] * 30]]
        )
        surface, bed = surface_and_bed(t)
        points = np.column_stack([3e3 * t, surface + depth * (bed - surface)])
        flow = fine(truth)
        simulations = [Simulation(run, observed(mesh, flow, points, "m/s", generator), "m/s")]
        square = fd.inner(fd.sym(fd.grad(flow)), fd.sym(fd.grad(flow))) / 2
    else:
        simulations, unknowns, fields = [], {}, {}
        if args.unknown:
            coarse, fine = (fd.FunctionSpace(shelf_mesh(k), "CG", 1) for k in (1, 2))
            (x, y), (a, b) = fd.SpatialCoordinate(fine.mesh()), generator.uniform(0, 6, 2)
            patches = fd.sin(x / 9e3 + y / 14e3 + a) * fd.cos(y / 8e3 - x / 30e3 + b)
            fields = {"enhancement": fd.Function(fine).interpolate(fd.exp(0.5 * patches))}
            unknowns = {"enhancement": Unknown(fd.Function(coarse).assign(1))}
        for thinning in [0.15] * args.unknown + [0.0]:
            (mesh, fine), (_, run) = shelf(2, thinning), shelf(1, thinning)
            flow = fine(truth, **fields)
            points = generator.uniform(0.02, 0.98, (1500, 2)) * [LENGTH, WIDTH]
            seen = observed(mesh, flow, points, "m/a", generator)
            simulations.append(Simulation(run, seen, "m/a", unknowns=unknowns))
        strain = fd.sym(fd.grad(flow)) / YEAR
        square = (fd.inner(strain, strain) + fd.tr(strain) ** 2) / 2
    rates = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.sqrt(square))
    return simulations, rates.dat.data_ro


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("simulator", choices=["shelf", "stokes"])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 3], metavar=("FROM", "UP_TO"))
    parser.add_argument("--model", default="mlp")
    parser.add_argument("--unknown", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    for seed in range(*args.seeds):
        generator = np.random.default_rng(seed)
        truth = true_law(generator)
        simulations, rates = twin(args, truth, generator)
        began = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            law = learn(simulations, model=args.model, start=START, seed=seed, progress=False)
        s, facts = np.geomspace(*np.quantile(rates, [0.1, 0.9]), 30), law.metadata["provenance"]
        true, (low, high) = truth.stress(s), law.band(s)
        exponents = [(x.psi(s) / x.tangent(s))[[0, -1]].round(2) for x in (truth, law)]
        print(
            f"seed {seed}: over the central 80 % of the strain rates, {s[0]:.1e} to {s[-1]:.1e},",
            f"the stress is within {np.abs(law.stress(s) / true - 1).max():.1%}, and the band",
            f"holds {np.mean((low < true) & (true < high)):.0%} of it; true and learned n",
            *exponents,
            f"{facts['weights']} weights, {facts['solves']}, {time.process_time() - began:.0f} s,",
            "valid" if rheoexport.validate(law).passed else "NOT VALID",
            *(f"\n  {str(each.message)[:100]}" for each in caught),
            flush=True,
        )


if __name__ == "__main__":
    main()
