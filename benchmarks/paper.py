"""The studies of de Diego and Stadler: Tables 1 and 2 and their figures.

python benchmarks/paper.py --out out/paper [--model auto] [--first-seed 0] [--paper-start]

Each fit is saved as it finishes, so the same command resumes. It uses every core, or the ranks
under mpiexec, with the same results. With --paper-start, a fit to velocities begins as in the
paper, with ten LBFGS evaluations on stresses that have the same noise.
"""

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from paper_floor import floor_errors
from paper_measures import (
    LEVELS,
    POINTS,
    PUBLISHED,
    RATES,
    ROWS,
    TRUTH,
    errors,
    profiles,
    sample,
    stresses,
)

import rheoexport
from rheoexport.files import atomic
from rheoexport.mpi import is_root, world
from rheoexport.training import learn, synthesize
from rheoexport.training.inference import start as starting
from rheoexport.training.inference.parallel import spread
from rheoexport.training.models import MODELS


def path_of(out, model, row, seed, paper_start):
    suffix = "_paper_start" * (paper_start and row[1] == "velocity")
    return out / "laws" / f"{model}_{row[0]}_{row[1]}_{row[2]}_{seed}{suffix}.onnx"


def fit(out, job):
    model, row, seed, paper_start = job
    start = None
    if paper_start and row[1] == "velocity":
        start = sample((row[0], "stress", row[2]), seed)
    with mock.patch.object(starting, "SHORT_FIT", 10 if start else starting.SHORT_FIT):
        law = learn(sample(row, seed), model=model, seed=seed, start=start, progress=False)
    law.save(path_of(out, *job))


def table(laws, seeds):
    lines = [
        "| Problem | Data | Noise | Stress error | paper | floor | Velocity error | paper | floor "
        "|",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    ratios, floor_ratios, worse = [], [], []
    for row, group in laws.items():
        measured, cells = [errors(law, row[0]) for law in group], []
        floors = [floor_errors(row, seed) for seed in seeds]
        for name, paper in zip(("stress", "velocity"), PUBLISHED[row], strict=True):
            ours, floor = (np.mean([e[name] for e in each]) for each in (measured, floors))
            floor_ratios.append(floor / paper)
            cells += [f"{ours:.2e}", f"{paper:.2e}", f"{floor:.1e}"]
            ratios.append(ours / paper)
            worse += [[*row, name]] * bool(ours > max(paper, 3 * floor))
        lines.append(f"| {' | '.join(map(str, [*row, *cells]))} |")
    return "\n".join(lines), {
        "score": float(np.exp(np.log(ratios).mean())),
        "score_of_the_floor": float(np.exp(np.log(floor_ratios).mean())),
        "worse_than_paper_and_3_floors": worse,
        "fail_validation": [
            [*row, seed]
            for row, group in laws.items()
            for seed, law in zip(seeds, group, strict=True)
            if not rheoexport.validate(law).passed
        ],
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", choices=["auto", *MODELS], help="one model only")
    parser.add_argument("--samples", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--paper-start", action="store_true")
    parser.add_argument("--jobs", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    seeds = range(args.first_seed, args.first_seed + args.samples)
    for model in [args.model] if args.model else ["auto", "mlp"]:
        start = time.perf_counter()
        jobs = [(model, row, seed, args.paper_start) for seed in seeds for row in ROWS]
        todo = [job for job in jobs if not path_of(args.out, *job).exists()]
        todo = world().bcast(todo) if world() else todo
        for done, (job, _) in enumerate(spread(partial(fit, args.out), todo, args.jobs), 1):
            if is_root():
                print(f"{done}/{len(todo)}", *job, flush=True)
        if not is_root():
            continue
        laws = {
            row: [
                rheoexport.load(path_of(args.out, model, row, k, args.paper_start)) for k in seeds
            ]
            for row in ROWS
        }
        text, summary = table(laws, seeds)
        for problem in TRUTH:
            figure_of(problem, laws).savefig(args.out / f"{model}_{problem}.png", dpi=100)
        summary["slab_velocity_stress_error_of_true_formula_with_free_epsilon"] = {
            row[2]: float(np.mean([floor_errors(row, k, True)["stress"] for k in seeds]))
            for row in ROWS[3:6]
        }
        summary |= {
            "fits_in_this_run": len(todo),
            "seconds": round(time.perf_counter() - start),
        }
        report = f"{text}\n\n```json\n{json.dumps(summary, indent=2)}\n```\n"
        with atomic(args.out / f"{model}.md") as scratch:
            scratch.write_text(report)
        print(report)


if __name__ == "__main__":
    main()
