"""Learn a sea-ice law from our floe simulations, test it on other cases, and run it in 2D.

python examples/floe_rheology.py --out out/floes

The tables in examples/data are our own simulation, not the SubZero data of de Diego and Stadler.
Training uses the hat-shaped current without two of its seven speeds. Those eight cases, and five
with a cosine-shaped current, are held out.
"""

import argparse
import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import rheoexport
from rheoexport.adapters.sea_ice import Closure, SeaIceSolver, rectangle
from rheoexport.training import learn, predict, read_data

DATA = Path(__file__).parent / "data"
HELD_OUT_SPEEDS = (0.25, 1.5)
STRIPS = 10


def cosine(position):
    return (1 - np.cos(2 * np.pi * position)) / 2


def rows(data, kept):
    def pick(columns):
        return {name: x[kept] for name, x in columns.items()}

    return replace(
        data,
        y=data.y[kept],
        velocity=data.velocity[kept],
        uncertainty=None,
        forcing=pick(data.forcing),
        parameters=pick(data.parameters),
    )


def relative_errors(law, data):
    """By case and strip, over the case's largest speed."""
    observed = data.velocity.reshape(-1, STRIPS)
    return (predict(law, data).reshape(-1, STRIPS) - observed) / observed.max(axis=1, keepdims=True)


def rms(law, *tables):
    return float(
        np.sqrt(np.mean(np.concatenate([relative_errors(law, data) for data in tables]) ** 2))
    )


def best_viscous_plastic(data):
    """Its strength, concentration factor and Δ_min, fitted to velocities from several starts."""

    def law(c):
        return lambda s, concentration: (
            np.exp(c[0] - c[1] * (1 - concentration)) / np.hypot(s, np.exp(c[2]))
        )

    starts = [[np.log(1e3), 15, np.log(epsilon)] for epsilon in (1e-7, 1e-6, 1e-5)]
    bounds = [0, 0, -25], [20, 60, -5]
    fits = [
        least_squares(
            lambda c: relative_errors(law(c), data).ravel(), x, bounds=bounds, diff_step=1e-4
        )
        for x in starts
    ]
    return law(min(fits, key=lambda fit: fit.cost).x)


def losses(law, stress, velocity):
    """The paper's Js and Jv (m²/s²): sums over a case's points, averaged over the cases."""
    cases = len(velocity) // STRIPS
    modelled = law.stress(stress.strain_rate, **stress.parameters)
    return {
        "stress_loss": float(np.sum(np.log(modelled / stress.stress) ** 2) / cases),
        "velocity_loss": float(np.sum((predict(law, velocity) - velocity.velocity) ** 2) / cases),
    }


def exponents(law, levels):
    """d log τ / d log s across the trained range. Above 1 the ice thickens; below 1 it thins."""
    low, high = law.ranges["strain_rate"]
    slopes = np.log(
        law.stress(high, concentration=levels) / law.stress(low, concentration=levels)
    ) / np.log(high / low)
    return dict(zip(map(str, levels), slopes.round(3).tolist(), strict=True))


def draw_laws(laws, stress, levels, path):
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    s = np.geomspace(stress.strain_rate.min(), stress.strain_rate.max(), 100)
    for i, A in enumerate(levels):
        here = stress.parameters["concentration"] == A
        left.loglog(
            stress.strain_rate[here], stress.stress[here], ".", color=f"C{i}", label=f"A = {A:g}"
        )
        for (name, law), style in zip(laws.items(), ":-", strict=True):
            left.loglog(s, law.stress(s, concentration=A), style, color=f"C{i}")
            right.loglog(
                s,
                law.psi(s, concentration=A),
                style,
                color=f"C{i}",
                label=f"from {name}" * (i == 0),
            )
    left.set(xlabel="strain rate [1/s]", ylabel="stress [N/m]")
    right.set(xlabel="strain rate [1/s]", ylabel="ψ [N s/m]")
    left.legend()
    right.legend()
    figure.savefig(path, dpi=110)


def draw_profiles(laws, data, path):
    figure = Figure(figsize=(15, 8), layout="constrained")
    fine = np.linspace(0, 1, 51)
    for case, axes in enumerate(figure.subplots(4, 7, sharex=True).ravel()):
        one = rows(data, slice(case * STRIPS, (case + 1) * STRIPS))
        speed, A = one.forcing["ocean_speed"][0], one.parameters["concentration"][0]
        dense = replace(
            one,
            y=fine * one.problem.length,
            velocity=0,
            forcing={"ocean_speed": speed},
            parameters={"concentration": A},
        )
        axes.plot(fine, speed * one.problem.current(fine), "C0", linewidth=0.8, label="ocean")
        axes.plot(one.y / one.problem.length, one.velocity, "k.", label="floes")
        for (name, law), style in zip(laws.items(), ("r:", "r-"), strict=True):
            axes.plot(fine, predict(law, dense), style, linewidth=1, label=f"from {name}")
        axes.set_title(f"A = {A:g}, U = {speed:g} m/s", fontsize=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("y / L")
    figure.supylabel("velocity [m/s]")
    figure.savefig(path, dpi=100)


def run_in_two_dimensions(law, out):
    """Half a day in a meandering current. No pressure is assumed: the floes have none at rest."""
    side = 100e3

    def ocean(x, y, t):
        k = 2 * np.pi / side
        phase = k * y - 0.5 * np.sin(k * x)
        return 0.25 * (1 - np.cos(phase)), 0.125 * np.cos(k * x) * (1 - np.cos(phase))

    def cover(x, y):
        return 0.875 + 0.05 * np.sin(2 * np.pi * x / side)

    closure = Closure(kappa=1.0, pressure=lambda H, A: 0.0)
    solver = SeaIceSolver(
        law,
        closure,
        rectangle(side, side, side / 32, periodic=True),
        thickness=2.0,
        concentration=cover,
        ocean=ocean,
    )
    solver.run(43200, 1800, output=out / "meander")
    solver.save(out / "meander.png")
    return {
        "mean_newton_iterations": float(np.mean(solver.iterations)),
        "outside_training_range": solver.coverage().fraction,
    }


def main():
    PETSc.Options()["options_left"] = False  # PETSc would list our flags as unused
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", default="auto", help="as for rheoexport learn")
    args = parser.parse_args()
    out, fit = args.out, partial(learn, model=args.model, name="floes")
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    stress, hat = (read_data(DATA / f"floes_hat_{kind}.csv") for kind in ("stress", "velocity"))
    other = read_data(DATA / "floes_cosine_velocity.csv", current=cosine)
    # The standard errors say how steady a strip is, not how well any local law could fit it. So
    # rows weigh alike, as in the paper.
    stress, hat = replace(stress, uncertainty=None), replace(hat, uncertainty=None)

    held = np.isin(hat.forcing["ocean_speed"], HELD_OUT_SPEEDS)
    training, tests = rows(hat, ~held), (rows(hat, held), other)
    tested, plastic = fit(training), best_viscous_plastic(training)
    laws = {"stress": fit(stress), "velocity": fit(hat)}
    levels = np.unique(hat.parameters["concentration"])
    slopes = {name: exponents(law, levels) for name, law in laws.items()}
    for name, law in laws.items():
        law.save(out / f"floes_from_{name}.onnx")
    draw_laws(laws, stress, levels, out / "rheology.png")
    draw_profiles(laws, hat, out / "profiles.png")
    metrics = {
        "held_out_velocity_error": rms(tested, *tests),
        "viscous_plastic_velocity_error": rms(plastic, *tests),
        "other_current": {"learned": rms(tested, other), "viscous_plastic": rms(plastic, other)},
        "losses": {f"from_{name}": losses(law, stress, hat) for name, law in laws.items()},
        "stress_exponent": slopes,
        "thickening_turns_to_thinning": {
            name: x[str(levels[0])] > 1 > x[str(levels[-1])] for name, x in slopes.items()
        },
        "two_dimensions": run_in_two_dimensions(laws["velocity"], out),
    }
    (out / "metrics.json").write_text(json.dumps(metrics, indent=2))
    print(json.dumps(metrics, indent=2))


if __name__ == "__main__":
    main()
