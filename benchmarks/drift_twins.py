"""Learn sea ice from drift that was made on a finer mesh.

python benchmarks/drift_twins.py mesh [--seeds 0 3] [--truth 2] [--no-fine]
python benchmarks/drift_twins.py shape [--seeds 0 3] [--out DIR]

A storm crosses a closed sea of 240 km in one day, in a wind that drives the ice off one coast and
against the other, so that it opens and ridges as well as shears. Each seed has its own storm, ice,
strength and Δ_min. 250 buoys are carried through a run whose cells and steps are --truth times as
fine as the fit's, and their drift has 1.5 % noise. The fit is corrected on a mesh twice as fine.

mesh   The truth is an ellipse with an eccentricity from 1.4 to 2.6. The law and κ are fitted.
shape  The truth is a teardrop. The law is fitted with an ellipse that has a tensile strength, and
       again with the free form. Both then predict another storm on the fine mesh. The error of
       a shape is the rms of its radius over the true one's, once both curves have the same height.
"""

import argparse
import time
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import rheoexport
from rheoexport.adapters.sea_ice import Closure, Physics, SeaIceSolver, rectangle
from rheoexport.training import Observations, Simulation, Unknown, learn
from rheoexport.validation.yield_curve import YieldCurve, plot_yield_curve

SIDE, DAY, BUOYS, NOISE, COVER = 240e3, 86400.0, 250, 0.015, 0.97
START = rheoexport.laws.hibler(strength=10e3, delta_min=5e-7)


class Sea:
    """A storm, the ice that it meets, and where the buoys start."""

    def __init__(self, generator, cells, steps):
        self.cells, self.steps = cells, steps
        self.heading, self.phase = generator.uniform(0, 2 * np.pi, 2)
        self.inflow = np.radians(generator.uniform(100, 120))
        self.starts = generator.uniform(0.08, 0.92, (BUOYS, 2)) * SIDE

    def wind(self, x, y, t):
        centre = SIDE * (0.5 + 0.5j + 0.5 * (t / DAY - 0.5) * np.exp(1j * self.heading))
        offset = (x + 1j * y - centre) / 70e3
        w = 45 * np.exp(-np.abs(offset)) * offset * np.exp(1j * self.inflow)
        w += 7 * np.exp(1j * self.heading)
        return w.real, w.imag

    def mesh(self, finer):
        return rectangle(SIDE, SIDE, SIDE / self.cells / finer)

    def solver(self, law, closure, mesh):
        return SeaIceSolver(
            law,
            closure,
            mesh,
            thickness=lambda x, y: 1.2 + 0.4 * np.sin(2 * np.pi * x / SIDE + self.phase),
            concentration=lambda x, y: 0.95 + 0.04 * y / SIDE,
            wind=self.wind,
            physics=Physics(coriolis=1.46e-4),
        )

    def buoys(self, law, finer):
        """Where they end, and the effective strain rate and the cover that they meet on the way."""
        solver, places, met = self.solver(law, None, self.mesh(finer)), self.starts.copy(), []
        cells, dt = solver.concentration.function_space(), DAY / self.steps / finer
        for _ in range(self.steps * finer):
            solver.step(dt)
            at = fd.PointEvaluator(solver.mesh, places).evaluate
            met.append(
                [at(fd.Function(cells).interpolate(solver._newton.rate)), at(solver.concentration)]
            )
            places += dt * at(solver.velocity)
        return places, *np.hstack(met)

    def simulation(self, seen, closure_for, unknowns, corrected):
        def model(finer):
            mesh, dt = self.mesh(finer), DAY / self.steps / finer
            return lambda law, **x: self.solver(law, closure_for(**x), mesh).drift(DAY, dt)

        fine = model(2) if corrected else None
        return Simulation(model(1), seen, "m/s", unknowns=unknowns, fine=fine)


def observed(sea, ends, generator):
    drift = (ends - sea.starts) / DAY
    noise = NOISE * np.sqrt(np.mean(np.sum(drift**2, axis=1)))
    return Observations(ends, generator.normal(drift, noise), unit="m/s", uncertainty=noise)


def fitted(simulation, name):
    began = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
        law = learn(simulation, start=START, name=name)
    facts = law.metadata["provenance"]
    print(
        f"  {name}: misfit {facts['misfit']:.1%}, {facts['weights']} weights, "
        f"{facts['solves']['firedrake']} coarse solves, {facts.get('mesh_correction')}, "
        f"{time.process_time() - began:.0f} s"
    )
    for each in caught:
        print(f"    {each.category.__name__}: {str(each.message)[:160]}")
    return law


def stress_errors(law, truth, rates):
    """Over the central 80 % of the `rates`, at the middle cover."""
    s = np.geomspace(*np.quantile(rates, [0.1, 0.9]), 40)
    true, (low, high) = truth.stress(s, concentration=COVER), law.band(s, concentration=COVER)
    errors = law.stress(s, concentration=COVER) / true - 1
    return (
        f"stress {errors.min():+.1%} to {errors.max():+.1%} from {s[0]:.1e} to {s[-1]:.1e} 1/s, "
        f"the band holds {np.mean((low <= true) & (true <= high)):.0%} and is "
        f"±{np.median(np.log(high / low)) / 2:.0%}"
    )


def constants(generator):
    """The strength in Pa, and Δ_min in 1/s."""
    return generator.uniform(12e3, 30e3), 10 ** generator.uniform(-7.3, -6.5)


def mesh_study(sea, generator, args):
    (strength, delta_min), e = constants(generator), generator.uniform(1.4, 2.6)
    truth = Closure.hibler(strength, e, replacement=True).plastic_law(delta_min)
    ends, rates, _ = sea.buoys(truth, args.truth)
    unknowns = {"kappa": (kappa := Unknown(1.0))}
    seen, corrected = observed(sea, ends, generator), not args.no_fine
    simulation = sea.simulation(seen, lambda kappa: Closure(kappa, None), unknowns, corrected)
    law = fitted(simulation, "ellipse")
    print(
        f"  {stress_errors(law, truth, rates)}; κ {2 * kappa.value / e - 1:+.1%} "
        f"± {1.96 * kappa.deviation / kappa.value:.1%}"
    )


def shape_study(sea, generator, args):
    (strength, delta_min), tensile = constants(generator), generator.uniform(0.03, 0.15)
    truth = Closure.teardrop(strength, replacement=True, tensile=tensile).plastic_law(delta_min)
    ends, rates, _ = sea.buoys(truth, args.truth)
    seen, other = observed(sea, ends, generator), Sea(generator, args.cells, args.steps)
    inputs = {"strain_rate": float(np.quantile(rates, 0.75)), "concentration": COVER}
    true_curve, true_ends = YieldCurve(truth, inputs), other.buoys(truth, 2)[0]
    true_radii = true_curve.radii(true_curve.normal, true_curve.shear)

    def ellipse(kappa, tensile):
        return Closure(kappa, None, tensile=tensile)

    def free_form(kappa, tensile, **weights):
        return Closure.free_form(kappa, None, list(weights.values()), tensile=tensile)

    for closure_for, weights in ((ellipse, ()), (free_form, ("compression", "tension", "reach"))):
        unknowns = {"kappa": Unknown(1.0), "tensile": Unknown(0.05, size=1.0)}
        unknowns |= {name: Unknown(1.0, size=1.0) for name in weights}
        simulation = sea.simulation(seen, closure_for, unknowns, not args.no_fine)
        law = fitted(simulation, closure_for.__name__.replace("_", " "))
        curve = YieldCurve(law, inputs)
        size = curve.shear.max() / true_curve.shear.max()
        gaps = true_curve.radii(curve.normal / size, curve.shear / size) / true_radii - 1
        (low, high), own = curve.band(), curve.radii(true_curve.normal, true_curve.shear)
        missed = np.linalg.norm(other.buoys(law, 2)[0] - true_ends)
        print(
            f"    its shape is {np.sqrt(np.mean(gaps**2)):.1%} off and its size {size - 1:+.1%}, "
            "and its band holds "
            f"{np.mean((low <= own) & (own <= high)):.0%} of the true one; the other storm's drift "
            f"is {missed / np.linalg.norm(true_ends - other.starts):.1%} off\n    "
            + ", ".join(f"{name} {x.value:.3g} ± {x.deviation:.2g}" for name, x in unknowns.items())
        )
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
            law.save(args.out / f"{closure_for.__name__}.onnx")
            plot_yield_curve(law, args.out / f"{closure_for.__name__}.png", truth, **inputs)


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=["mesh", "shape"])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 3], metavar=("FROM", "UP_TO"))
    parser.add_argument("--truth", type=int, default=2, help="how much finer it is than the fit")
    parser.add_argument("--no-fine", action="store_true", help="do not correct the coarse mesh")
    parser.add_argument("--cells", type=int, default=12, help="along a side, in the fit")
    parser.add_argument("--steps", type=int, default=8, help="in the fit")
    parser.add_argument("--out", type=Path, help="for the last seed's laws and yield curves")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    for seed in range(*args.seeds):
        print(f"seed {seed}", flush=True)
        generator = np.random.default_rng(seed)
        study = mesh_study if args.study == "mesh" else shape_study
        study(Sea(generator, args.cells, args.steps), generator, args)


if __name__ == "__main__":
    main()
