"""How often the intervals of n and Q hold the truth, on synthetic compilations of creep tests.

python benchmarks/many_laboratories.py [--samples 20] [--first-seed 0]

Each table has a new random law. `tests/compilations.py` describes the designs, and the baseline:
a fit that is told the law's form and the size of every error.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import rheoexport
from rheoexport.format.mechanisms import mechanisms_of
from rheoexport.training import learn
from rheoexport.training.inference.parallel import spread

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import compilations

LAWS = {"one power law": compilations.power_law, "two mechanisms": compilations.two_mechanisms}
WIDE_SPAN = 30.0  # of stress: two mechanisms show only if each is the faster somewhere


def intervals(fit, mechanisms):
    """By mechanism, those of n and Q. None if the fit has another number of mechanisms."""
    if mechanisms == 1:
        glen = rheoexport.validate(fit).glen
        return np.array([[glen["n_interval"], glen["activation_energy_interval"]]])
    found = mechanisms_of(fit.file.metadata)
    if not found or len(found.each) != mechanisms:
        return None
    constants = sorted((x.process.constants for x in found.each), key=lambda x: x["n"].value)
    return np.array(
        [[(x[k].low, x[k].high) for k in ("n", "activation_energy")] for x in constants]
    )


def study(job):
    kind, name, seed = job
    warnings.simplefilter("ignore")
    generator = np.random.default_rng([seed, *map(ord, kind + name)])
    law, design = LAWS[kind](generator), compilations.DESIGNS[name]
    design = replace(design, stress_span=WIDE_SPAN) if len(law) > 1 else design
    table, start = compilations.compilation(law, design, generator), time.process_time()
    fit = learn(table, errors=design.errors, progress=False)
    seconds, facts = time.process_time() - start, fit.metadata["provenance"]
    found = intervals(fit, len(law))
    best, deviations = compilations.fit_knowing_the_form(table, law, design)
    result = {"law": kind, "design": name, "seed": seed, "seconds": seconds}
    result["form found"] = facts["weights"] == 3 if len(law) == 1 else found is not None
    result["misfit warning"] = not facts["verdict"]["fits"]
    for k, constant in enumerate(("n", "Q") if found is not None else (), 1):
        low, high = found[:, k - 1].T
        result[f"holds {constant}"] = np.mean((low <= law[:, k]) & (law[:, k] <= high))
        result[f"baseline holds {constant}"] = np.mean(
            abs(best - law)[:, k] < 1.96 * deviations[:, k]
        )
        result[f"width of {constant}"] = np.mean((high - low) / (2 * 1.96 * deviations[:, k]))
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="of a power law, for each design")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; by default one per core")
    parser.add_argument("--out", type=Path, help="a CSV file with a row for each fit")
    args = parser.parse_args()
    counts = {"one power law": args.samples, "two mechanisms": args.samples // 2}
    jobs = [
        (kind, name, args.first_seed + k)
        for kind, count in counts.items()
        for name in compilations.DESIGNS
        for k in range(count)
    ]
    results = pd.DataFrame([result for _, result in spread(study, jobs, args.jobs)])
    if args.out:
        results.to_csv(args.out, index=False)
    results = pd.concat([results, results.assign(design="all")]).drop(columns="seed")
    print("Means, with the widths of the intervals over the baseline's:")
    print(results.groupby(["law", "design"]).mean().round(2).T.to_string())


if __name__ == "__main__":
    main()
