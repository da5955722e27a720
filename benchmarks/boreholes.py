"""Stress from three boreholes of different thickness and temperature, with 0.3 % noise.

The holes come from an independent quadrature. A fit's error is the largest relative error of
stress down any hole, wherever the strain rate is over 5 % of that hole's largest.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rheoexport import ExtrapolationWarning
from rheoexport.training import learn, read_data

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from boreholes_by_quadrature import HOLES, cubic, stress_errors, survey, two_mechanisms

SURVEYS = {
    "velocity": ("velocity", HOLES),
    "tilt rate": ("tilt_rate", HOLES),
    "velocity, sliding, to 85 %": ("velocity", [replace(x, slip=20, reach=0.85) for x in HOLES]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    print(
        "| Law | Data | Median error | Worst error | CPU seconds per fit |\n|---|---|---|---|---|"
    )
    for law in (cubic, two_mechanisms):
        for name, (quantity, holes) in SURVEYS.items():
            start = time.process_time()
            tables = (survey(law, quantity, holes, noise=0.003, seed=seed) for seed in seeds)
            fits = (learn(read_data(table), progress=False) for table in tables)
            errors = [stress_errors(fit, law, holes).max() for fit in fits]
            seconds = (time.process_time() - start) / len(seeds)
            figures = f"{np.median(errors):.2%} | {max(errors):.2%} | {seconds:.1f}"
            print(f"| {law.__name__} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
