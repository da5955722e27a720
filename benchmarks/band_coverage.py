"""How often the 95 % band covers the truth, over repeated noise samples.

python benchmarks/band_coverage.py [--samples 20] [--members 0] [--noise 0.05]

The points are 20 log-spaced strain rates over each law's trained range, at each training value of
the parameter. Errors are correlated along a curve, so the standard error is over samples.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from paper_measures import LEVELS, TRUTH

import rheoexport
from rheoexport.training import learn, synthesize
from rheoexport.training.fitting.parallel import spread


def covered(problem, kind, args, seed):
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    truth = rheoexport.load(TRUTH[problem])
    data = synthesize(truth, problem, kind=kind, noise=args.noise, seed=50_000 + seed)
    law = learn(data, ensemble=args.members, seed=seed, jobs=1, progress=False)
    s = np.geomspace(*law.ranges["strain_rate"], 20)
    levels = {name: x[:, None] for name, x in LEVELS[problem].items()}
    (low, high), true = law.band(s, **levels), truth.stress(s, **levels)
    return np.mean((low <= true) & (true <= high))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--members", type=int, default=0)
    parser.add_argument("--noise", type=float, default=0.05)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    for kind in ("stress", "velocity"):
        for problem in TRUTH:
            shares = [
                x
                for _, x in spread(
                    partial(covered, problem, kind, args), range(args.samples), args.jobs
                )
            ]
            print(
                f"{problem:12} {kind:9} {np.mean(shares):.1%} ± "
                f"{np.std(shares, ddof=1) / np.sqrt(len(shares)):.1%}"
            )


if __name__ == "__main__":
    main()
