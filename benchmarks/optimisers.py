"""LBFGS against Adam at each of several learning rates, on the paper's network.

python benchmarks/optimisers.py --out out/optimisers

All minimise the same loss, χ² at the true noise plus the penalties, from the same random weights.
For velocities those have had the usual short fit to stresses. Figures are medians over samples.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper_measures import sample

from rheoexport.training.assembly import assemble
from rheoexport.training.inference.lbfgs import Descent
from rheoexport.training.inference.marginal import Marginal
from rheoexport.training.inference.parallel import spread
from rheoexport.training.inference.settings import Settings
from rheoexport.training.inference.solver import Solver
from rheoexport.training.inference.start import first_laws
from rheoexport.training.models.mlp import Mlp
from rheoexport.training.models.protocol import TrialLaw

NOISE, EVALUATIONS, MARKS = 0.1, 600, (50, 200, 600)
STAGE = 4  # of the ℓ1 weight: a middling one
KINDS = ("stress", "velocity")
METHODS = [("lbfgs", None), *(("adam", rate) for rate in (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2))]


def least_losses(job):
    """The least loss so far, after each evaluation."""
    kind, seed = job
    problem = assemble(sample(("slab", kind, NOISE), seed))
    settings, curves = Settings(model="mlp", seed=seed), []
    if kind == "stress":
        (law,) = Mlp.starts(problem.rough_stresses(), settings.options)
    else:
        (law,) = first_laws(problem, None, settings)
    law = TrialLaw(replace(law.model, stage=STAGE), law.weights)
    marginal = Marginal(problem, Solver(problem).linearise(problem.first_estimate(law)))
    for optimizer, rate in METHODS:
        descent = Descent(marginal, marginal.start, NOISE, adam_rate=rate)
        descent.round(optimizer, EVALUATIONS, tolerance=0.0)
        best = np.fmin.accumulate(descent.history)[:EVALUATIONS]
        curves.append(np.pad(best, (0, EVALUATIONS - len(best)), "edge"))
    return curves


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--jobs", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    jobs = list(itertools.product(KINDS, range(args.samples)))
    results = dict(spread(least_losses, jobs, args.jobs))
    figure = Figure(figsize=(11, 4), layout="constrained")
    for kind, axes in zip(KINDS, figure.subplots(1, 2), strict=True):
        medians = np.median([results[kind, seed] for seed in range(args.samples)], axis=0)
        for (optimizer, rate), curve in zip(METHODS, medians, strict=True):
            label = f"{optimizer} {rate or ''}"
            axes.semilogy(curve, "-" if rate else "k-", label=label)
            print(f"{kind:9} {label:12}", *(f"{curve[n - 1]:9.1f}" for n in MARKS))
        axes.set(xlabel="evaluations", ylabel="least loss", title=f"slab {kind} data, 10 % noise")
        axes.legend(fontsize=8)
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "optimisers.png", dpi=110)


if __name__ == "__main__":
    main()
