"""Named formulas on synthetic curves: intervals, ranking, priors, and plans of experiments.

python benchmarks/formulas.py intervals [--samples 50] [--first-seed 0]
python benchmarks/formulas.py halves [--samples 50] [--first-seed 0]
python benchmarks/formulas.py design [--samples 50] [--first-seed 0]

Each curve has new random constants, and 30 rows with a noise of 1, 2 or 5 %.
"""

import argparse
import itertools
import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from rheoexport.training import compare, design, learn

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import published

HALVED = {"glen": "n", "herschel-bulkley": "flow_index"}


def intervals(seeds):
    print("Formula | the intervals hold the truth | by constant | first | first or level")
    for number, (name, stress) in enumerate(published.STRESS.items()):
        held, first, level = defaultdict(list), [], []
        for seed in seeds:
            generator = np.random.default_rng([seed, number])
            truth, rates = published.random_material(name, generator)
            noise = (0.01, 0.02, 0.05)[seed % 3]
            data = published.measured(rates, stress(rates, truth), generator, noise)
            constants = learn(data, model=name, progress=False).constants
            for key, value in truth.items():
                held[key].append(published.holds(constants[key], value))
            ranked = compare(data, progress=False)
            first.append(ranked[0].model == name)
            level.append(any(x.model == name and x.level for x in ranked))
        each = ", ".join(f"{key} {np.mean(x):.0%}" for key, x in held.items())
        shares = (f"{np.mean(x):.0%}" for x in (first, level))
        print(name, f"{np.mean([*held.values()]):.1%}", each, *shares, sep=" | ", flush=True)


def halves(seeds):
    """Half of 60 rows is fitted with the law of the other half as its prior, and then all are."""
    splits = {"alternate rows": np.arange(60) % 2 == 0, "rows drawn at random": None}
    splits["the lower rates first"] = np.arange(60) < 30
    for (name, constant), (label, first) in itertools.product(HALVED.items(), splits.items()):
        found = []
        for seed in seeds:
            generator = np.random.default_rng(seed)
            truth, rates = published.random_material(name, generator, 60)
            data = published.measured(rates, published.STRESS[name](rates, truth), generator)
            own = generator.permutation(60) < 30 if first is None else first
            a, b = (
                replace(
                    data, strain_rate=data.strain_rate[x], stress=data.stress[x], controlled="rate"
                )
                for x in (own, ~own)
            )
            law = learn(b, prior=learn(a, model=name, progress=False), progress=False)
            both, whole = (
                law.constants[constant],
                learn(data, model=name, progress=False).constants[constant],
            )
            warned = "contradict" in str(law.metadata["provenance"]["cautions"])
            width = whole.high - whole.low
            shift = abs(both.value - whole.value) / (width / 3.92)
            found.append(
                [
                    shift,
                    (both.high - both.low) / width,
                    published.holds(both, truth[constant]),
                    warned,
                ]
            )
        shift, width, held, warned = np.transpose(found)
        print(
            f"{name}, {label}: {constant} differs by {spread(shift)} deviations, its interval is "
            f"{spread(width)} as wide and holds the truth in {held.mean():.0%}; "
            f"{warned.mean():.0%} warn of a contradiction.",
            flush=True,
        )


def plans(seeds):
    """Twelve creep tests at middling stresses, and then five of 24 that could be made."""
    stress, temperature = map(
        np.ravel, np.meshgrid(np.geomspace(5e4, 1.5e6, 6), np.linspace(238, 268, 4))
    )
    table = {"stress [Pa]": stress, "temperature [K]": temperature}
    even = np.array([0, 7, 14, 16, 23])  # evenly spaced in stress, and in temperature
    subsets = np.array([*itertools.combinations(range(len(stress)), 5)])
    for target, column in (("n", 1), ("activation_energy", 2)):
        found = []
        for seed in seeds:
            generator = np.random.default_rng(seed)
            truth = {"n": generator.uniform(2, 4.5), "energy": generator.uniform(4e4, 1.2e5)}
            old = generator.uniform(2e5, 5e5, 12), generator.uniform(250, 260, 12)
            data = published.creep(*old, generator, **truth)
            law = learn(data, model="glen", progress=False)
            plan = design(law, table, target=target, count=5)

            # Glen's law is linear in its constants, so least squares gives every plan's variance.
            def rows(stress, temperature):
                return np.column_stack([np.ones(len(stress)), np.log(stress), 1e3 / temperature])

            before, new = rows(*old), rows(stress, temperature)[[*subsets, plan.rows]]
            normal = before.T @ before + new.transpose(0, 2, 1) @ new
            widths = np.sqrt(np.linalg.inv(normal)[:, column, column])
            obtained = []
            for own in (plan.rows, even):
                more = published.creep(stress[own], temperature[own], generator, **truth)
                joined = published.joined(data, more)
                constant = learn(joined, model="glen", progress=False).constants[target]
                obtained.append(constant.high - constant.low)
            ratios = np.array([np.ptp(plan.after), obtained[1], np.ptp(plan.before)]) / obtained[0]
            found.append([widths[-1] / widths.min(), *ratios])
        best, predicted, evenly, formerly = np.transpose(found)
        print(
            f"{target}: the plan over the best of {len(subsets)}: worst {best.max():.3f}. Over the "
            f"interval obtained, the median (10 to 90 %) of that predicted: {spread(predicted)}; "
            f"of evenly spaced tests: {spread(evenly)}; of that before: {spread(formerly)}."
        )


def spread(x):
    return "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(x, [0.1, 0.5, 0.9]))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=["intervals", "halves", "design"])
    parser.add_argument("--samples", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    study = {"intervals": intervals, "halves": halves, "design": plans}[args.study]
    study(range(args.first_seed, args.first_seed + args.samples))


if __name__ == "__main__":
    main()
