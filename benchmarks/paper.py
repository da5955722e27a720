"""The studies of de Diego and Stadler: Tables 1 and 2, their figures, and LBFGS against Adam.

python benchmarks/paper.py --out out/paper [--model convex]

Each fit is saved as it finishes, so the same command resumes. It uses every core, or the ranks
under mpiexec, with the same results.
"""

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper_measures import (
    LEVELS,
    POINTS,
    PUBLISHED,
    RATES,
    ROWS,
    TRUTH,
    errors,
    profiles,
    stresses,
)
from scipy.optimize import least_squares

import rheoexport
from rheoexport.files import atomic
from rheoexport.mpi import is_root, world
from rheoexport.training import learn, predict, synthesize
from rheoexport.training._fitting import Fitter, Settings
from rheoexport.training._parallel import spread


def sample(row, seed):
    problem, kind, noise = row
    return synthesize(
        TRUTH[problem], problem, kind=kind, noise=noise, seed=1000 * ROWS.index(row) + seed
    )


def path_of(out, model, row, seed):
    return out / "laws" / f"{model}_{row[0]}_{row[1]}_{row[2]}_{seed}.onnx"


def fit(out, job):
    model, row, seed = job
    learn(sample(row, seed), model=model, seed=seed, progress=False).save(path_of(out, *job))


def formula_error(row, seed):
    """The stress error of Glen's own formula, fitted to slab velocities with ε free as well."""
    data, truth = sample(row, seed), rheoexport.load(TRUTH["slab"])
    speed = np.repeat(data.velocity.reshape(-1, 10).max(axis=1), 10)

    def law(c):
        return lambda s, temperature: (
            np.exp(c[0] + 2405 * c[1] * (1 / temperature - 1 / 273))
            * (s * s + (1e-8 * c[3]) ** 2 + 1e-30) ** ((c[2] - 1) / 2)
        )

    best = least_squares(
        lambda c: (predict(law(c), data) - data.velocity) / speed,
        [0, 1, 1 / 3, 1],
        x_scale=[0.1, 0.1, 0.01, 1],
    ).x
    s = np.geomspace(*RATES["slab"], 100)
    fitted = s * law(best)(s, LEVELS["slab"]["temperature"][:, None])
    return np.mean(np.log(fitted / stresses(truth, "slab")) ** 2)


def table(laws):
    lines = [
        "| Problem | Data | Noise | Stress error | paper | floor | Velocity error | paper | floor "
        "|",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    ratios, worse = [], []
    for row, group in laws.items():
        measured, cells = [errors(law, row[0]) for law in group], []
        for name, (paper, floor) in zip(
            ("stress", "velocity"), np.reshape(PUBLISHED[row], (2, 2)), strict=True
        ):
            ours = np.mean([e[name] for e in measured])
            cells += [f"{ours:.2e}", f"{paper:.2e}", f"{floor:.1e}"]
            ratios.append(ours / paper)
            worse += [[*row, name]] * bool(ours > max(paper, 3 * floor))
        lines.append(f"| {' | '.join(map(str, [*row, *cells]))} |")
    return "\n".join(lines), {
        "score": float(np.exp(np.log(ratios).mean())),
        "worse_than_paper_and_3_floors": worse,
    }


def band(axes, x, curves, truth, colour, label=None):
    mean, deviation = np.mean(curves, axis=0), np.std(curves, axis=0)
    axes.plot(x, mean, color=colour, label=label)
    axes.fill_between(
        x,
        np.maximum(mean - deviation, mean / 30),
        mean + deviation,
        color=colour,
        alpha=0.3,
        linewidth=0,
    )
    axes.plot(x, truth, "k--", linewidth=0.7)


def figure_of(problem, laws):
    """The mean of the laws at the highest noise, in a band twice the standard deviation thick."""
    figure, truth = Figure(figsize=(14, 7), layout="constrained"), rheoexport.load(TRUTH[problem])
    ((name, levels),) = LEVELS[problem].items()
    cases = synthesize(truth, problem, points=1)
    forcing, drive = next(iter(cases.forcing.items()))
    y, exact = (np.arange(POINTS) + 0.5) / POINTS, profiles(truth, problem)
    for kind, panels in zip(("stress", "velocity"), figure.subplots(2, 4), strict=True):
        group = laws[problem, kind, 0.1]
        tau, u = (np.array([f(law, problem) for law in group]) for f in (stresses, profiles))
        for i, level in enumerate(levels):
            band(
                panels[0],
                np.geomspace(*RATES[problem], 100),
                tau[:, i],
                stresses(truth, problem)[i],
                f"C{i}",
                f"{name} {level:g}",
            )
            for axes, value in zip(panels[1:], np.quantile(drive, [0, 0.5, 1]), strict=True):
                case = np.flatnonzero((drive == value) & (cases.parameters[name] == level))[0]
                band(axes, y, u[:, case], exact[case], f"C{i}")
                axes.set(xlabel="y / L", ylabel="velocity", title=f"{forcing} {value:g}")
        panels[0].set(
            xscale="log",
            yscale="log",
            xlabel="strain rate",
            ylabel="stress",
            title=f"from {kind} data, 10 % noise",
        )
        panels[0].legend(title="dashed: the truth", fontsize=8)
    return figure


def history(job):
    kind, optimizer = job
    settings = Settings(model="mlp", optimizer=optimizer, max_evaluations=600)
    return Fitter(settings).fit(sample(("slab", kind, 0.1), 0), None).history


def compare_optimisers(out):
    jobs = [(kind, optimizer) for kind in ("velocity", "stress") for optimizer in ("lbfgs", "adam")]
    histories = {job: np.array(values) for job, values in spread(history, jobs)}
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = dict(zip(("velocity", "stress"), figure.subplots(1, 2), strict=True))
    result = {}
    for kind, optimizer in jobs:
        loss, gradient = histories[kind, optimizer].T
        best, colour = np.fmin.accumulate(loss), "C0" if optimizer == "lbfgs" else "C3"
        panels[kind].semilogy(best, color=colour, label=f"{optimizer}: least χ² and penalties")
        panels[kind].semilogy(
            gradient, ":", color=colour, linewidth=0.6, label=f"{optimizer}: gradient"
        )
        panels[kind].set(xlabel="function evaluations", title=f"mlp, slab {kind} data, 10 % noise")
        panels[kind].legend(fontsize=8)
        result[f"{kind} {optimizer}"] = {
            n: round(best[: int(n)][-1], 1) for n in ("50", "200", "600")
        }
    if is_root():
        figure.savefig(out / "optimisers.png", dpi=110)
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", choices=["convex", "mlp"], help="one model only")
    parser.add_argument("--samples", type=int, default=10)
    parser.add_argument("--jobs", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    seeds = range(args.samples)
    for model in [args.model] if args.model else ["convex", "mlp"]:
        start = time.perf_counter()
        jobs = [(model, row, seed) for seed in seeds for row in ROWS]
        todo = [job for job in jobs if not path_of(args.out, *job).exists()]
        todo = world().bcast(todo) if world() else todo
        for done, (job, _) in enumerate(spread(partial(fit, args.out), todo, args.jobs), 1):
            if is_root():
                print(f"{done}/{len(todo)}", *job, flush=True)
        extra = {"optimisers": compare_optimisers(args.out)} if model == "mlp" else {}
        if not is_root():
            continue
        laws = {
            row: [rheoexport.load(path_of(args.out, model, row, k)) for k in seeds] for row in ROWS
        }
        text, summary = table(laws)
        for problem in TRUTH:
            figure_of(problem, laws).savefig(args.out / f"{model}_{problem}.png", dpi=100)
        summary["slab_velocity_stress_error_of_true_formula_with_free_epsilon"] = {
            row[2]: float(np.mean([formula_error(row, k) for k in seeds])) for row in ROWS[3:6]
        }
        summary |= extra | {
            "fits_in_this_run": len(todo),
            "seconds": round(time.perf_counter() - start),
        }
        report = f"{text}\n\n```json\n{json.dumps(summary, indent=2)}\n```\n"
        with atomic(args.out / f"{model}.md") as scratch:
            scratch.write_text(report)
        print(report)


if __name__ == "__main__":
    main()
