"""Predict the basal stress at each stake's highest speeds from the rest of the table.

python benchmarks/alpine_stakes.py stakes.csv

The table has the columns stake, sliding speed [m/a] and basal shear stress [MPa]. Zeller, Gilbert
and Gimbert derived its values from the surveys of GLAMOS and GLACIOCLIM, and publish them at
https://github.com/mariezlr/friction_long_term_alps. The fastest third of each stake's rows is held
out. Each figure is the rms error of log stress.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from rheoexport.training import learn
from rheoexport.units import YEAR

SPEED, STRESS = "sliding speed [m/a]", "basal shear stress [MPa]"


def fastest_third(table):
    return table.groupby("stake")[SPEED].transform(lambda u: u > u.quantile(2 / 3)).to_numpy()


def baselines(table, held):
    """The errors of all rows, for laws that scipy fits to those that are not `held`."""
    stake, labels = pd.factorize(table["stake"])
    u, tau, count = np.log(table[SPEED].to_numpy()), np.log(table[STRESS].to_numpy()), len(labels)

    def coulomb(x, threshold):
        return x[stake] - np.logaddexp(0, threshold - u) / np.exp(x[count])

    def own_speeds(x):
        return coulomb(x, x[count + 1] + x[count + 2 :][stake])

    laws = {
        "Weertman, m = 3": (lambda x: x[stake] + u / 3, 0),
        "Weertman": (lambda x: x[stake] + u / np.exp(x[count]), 0),
        "regularised Coulomb": (lambda x: coulomb(x, x[count + 1]), 0),
        "the same, with a factor in speed": (own_speeds, 0),
        "the same, drawn towards its mean": (own_speeds, 0.04),  # a scatter of 4 %, over one e-fold
    }
    for name, (law, pull) in laws.items():

        def residuals(x, law=law, pull=pull):
            return np.r_[(law(x) - tau)[~held], pull * x[count + 2 :]]

        start = np.r_[np.full(count, tau.mean()), np.log(3), u.mean(), np.zeros(count)]
        yield f"scipy: {name}", law(least_squares(residuals, start).x) - tau


def learned(table, held, model):
    with tempfile.TemporaryDirectory() as folder:
        table[~held].to_csv(path := Path(folder) / "stakes.csv", index=False)
        law = learn(path, model=model, progress=False)
    errors = np.empty(len(table))
    for label, rows in table.groupby("stake"):
        own, speed, stress = law.for_group(label), rows[SPEED] / YEAR, 1e6 * rows[STRESS]
        errors[rows.index] = np.log(own.stress(speed.to_numpy()) / stress)
    return law, errors


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", type=Path)
    parser.add_argument("--models", nargs="+", default=["auto", "weertman", "free-form"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    table = pd.read_csv(args.table)
    held = fastest_third(table)

    def report(name, errors):
        shares = (f"{np.sqrt(np.mean(errors[x] ** 2)):.1%}" for x in (~held, held))
        print(name, *shares, sep=" | ", flush=True)

    print(f"Law | {np.sum(~held)} rows fitted | {held.sum()} held out")
    for name, errors in baselines(table, held):
        report(name, errors)
    for model in args.models:
        began = time.process_time()
        law, errors = learned(table, held, model)
        chosen = law.metadata["provenance"]["model"]
        report(f"{model}: {chosen}, in {time.process_time() - began:.0f} s", errors)
        print(*(f"  {name} {x}" for name, x in law.constants.items()), sep="\n")


if __name__ == "__main__":
    main()
