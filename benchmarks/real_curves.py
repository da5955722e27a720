"""Fit the measured flow curves in the PyPI package rheopy-rheodata, one curve at a time.

python benchmarks/real_curves.py formulas   each named formula against scipy's best of 20 starts
python benchmarks/real_curves.py beyond     the lowest or the highest decade held out
"""

import argparse
import inspect
import warnings
from collections import Counter
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from rheoexport.training import StressData, compare, learn
from rheoexport.training.models.formulas import NAMED

FLUIDS = [name for name, x in NAMED.items() if "shear_rate" in "".join(x.equation)]
FEWEST_ROWS = 6


def curves():
    for folder in sorted(x for x in (files("rheodata") / "datasets").iterdir() if x.is_dir()):
        table = pd.read_csv(folder / "data.csv") if (folder / "data.csv").exists() else {}
        if "shear_rate_1/s" in table and "stress_Pa" in table:
            for sample, rows in table.groupby("sample_id"):
                rate, stress = rows["shear_rate_1/s"].to_numpy(), rows["stress_Pa"].to_numpy()
                usable = (rate > 0) & (stress > 0)
                yield f"{folder.name} {sample}", rate[usable], stress[usable]


def data_of(rate, stress):
    return StressData(rate / 2, stress, units={"stress": "Pa"}, controlled="rate")


def rms(x):
    return float(np.sqrt(np.mean(x**2)))


def errors_of(law, rate, stress):
    return np.log(law.stress(rate / 2) / stress)


def by_scipy(name, rate, stress, generator):
    """The least rms error of log stress from 20 starts, with every constant positive."""
    function = NAMED[name].function
    names = list(inspect.signature(function).parameters)[1:]
    viscosity = np.log(stress / rate)
    ranges = {
        "yield_stress": np.log([stress.min() / 10, stress.max()]),
        "consistency": np.log([stress.min() / 10, stress.max()]),
        "flow_index": np.log([0.1, 1.0]),
        "yasuda_exponent": np.log([0.3, 3.0]),
        "relaxation_time": -np.log([rate.max(), rate.min() / 10]),
        "zero_shear_viscosity": (viscosity.max(), viscosity.max() + 2),
    }
    low, high = np.transpose([ranges.get(x, viscosity.min() + np.array([-5, 0])) for x in names])

    def residuals(logs):
        return np.nan_to_num(np.log(function(rate, *np.exp(logs)) / stress), nan=9).clip(-99, 99)

    with np.errstate(all="ignore"):
        starts = (generator.uniform(low, high) for _ in range(20))
        return min(rms(least_squares(residuals, x, method="lm").fun) for x in starts)


def formulas(chosen):
    """scipy fits the same rows: those that our fit does not take for outliers."""
    generator, found = np.random.default_rng(0), {name: [] for name in FLUIDS}
    for label, rate, stress in chosen:
        for name in FLUIDS:
            law = learn(data_of(rate, stress), model=name, progress=False)
            outliers = law.metadata["provenance"]["wild_rows"]
            kept = np.delete(rate, outliers), np.delete(stress, outliers)
            ours, theirs = rms(errors_of(law, *kept)), by_scipy(name, *kept, generator)
            found[name].append(
                (ours, theirs, len(outliers), law.metadata["provenance"]["converged"])
            )
            if ours > 1.02 * theirs:
                print(f"{label}, {name}: {ours:.2%} against {theirs:.2%}", flush=True)
    print("Formula | median misfit | ours over scipy's: median, worst | over 1.01 | with outliers")
    for name, rows in found.items():
        ours, theirs, outliers, converged = np.transpose(rows)
        ratio = ours / theirs
        print(
            f"{name} | {np.median(ours):.2%} | {np.median(ratio):.4f}, {ratio.max():.4f} | "
            f"{np.sum(ratio > 1.01)} of {len(rows)} | {np.sum(outliers > 0)}"
            + f" | {np.sum(converged == 0)} did not converge"
            * (not converged.all())
        )


def beyond(chosen):
    """The best formula is the one that `compare` puts first, from the same rows."""
    for end in ("lowest", "highest"):
        rows, models = [], Counter()
        for label, rate, stress in chosen:
            held = rate < 10 * rate.min() if end == "lowest" else rate > rate.max() / 10
            if np.sum(~held) < FEWEST_ROWS:
                continue
            data, rest = data_of(rate[~held], stress[~held]), (rate[held], stress[held])
            law, ranked = learn(data, progress=False), compare(data, progress=False)
            best, free = (next(x.model for x in ranked if x.free == own) for own in (False, True))
            others = [learn(data, model=x, progress=False) for x in (best, free)]
            low, high = law.band(rest[0] / 2)
            inside = (low <= rest[1]) & (rest[1] <= high)
            errors = [rms(errors_of(x, *rest)) for x in (law, *others)]
            rows.append([*errors, inside.sum(), held.sum(), np.median(np.log(high / low)) / 2])
            models[model := law.metadata["provenance"]["model"]] += 1
            print(label, end, model, best, *(f"{x:.1%}" for x in errors), f"{inside.mean():.0%}")
        *errors, inside, count, width = np.transpose(rows)
        print(f"The {end} decade of {len(rows)} curves. The default chose {dict(models)}.")
        for name, own in zip(("default", "best formula", "free fit"), errors, strict=True):
            print(
                f"  {name}: median {np.median(own):.1%}, mean {own.mean():.1%}, "
                f"worst {own.max():.1%}"
            )
        print(
            f"  The band, typically ±{np.median(width):.0%}, holds "
            f"{inside.sum() / count.sum():.1%} of {count.sum():.0f} rows, and none "
            f"of {np.sum(inside == 0)} curves.",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=["formulas", "beyond"])
    parser.add_argument("--every", type=int, default=1, help="take only every so many curves")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    {"formulas": formulas, "beyond": beyond}[args.study](list(curves())[:: args.every])


if __name__ == "__main__":
    main()
