"""Simulate floes and write the averaged tables in examples/data (about 15 core-minutes).

python benchmarks/floe_tables.py --out examples/data
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

from rheoexport.training.floes import coarse_grain, simulate
from rheoexport.training.problems import OceanShear

HAT = list(itertools.product((0.8, 0.85, 0.9, 0.95), (0.05, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0)))
COSINE = [(0.8, 0.75), (0.85, 0.2), (0.875, 0.4), (0.9, 1.25), (0.95, 0.3)]


def cosine(position: np.ndarray) -> np.ndarray:
    return (1 - np.cos(2 * np.pi * position)) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", choices=["hat", "cosine"], help="run one current alone")
    args = parser.parse_args()
    out = args.out
    studies = {"hat": (OceanShear(), HAT), "cosine": (OceanShear(current=cosine), COSINE)}
    for name, (problem, cases) in studies.items():
        if args.only not in (None, name):
            continue
        seeds = enumerate(cases, 0 if name == "hat" else len(HAT))
        runs = (simulate(*case, problem, crossings=10, seed=seed) for seed, case in seeds)
        stress, velocity = coarse_grain(runs, problem)
        velocity.save(out / f"floes_{name}_velocity.csv")
        if name == "hat":
            stress.save(out / f"floes_{name}_stress.csv")
        print(name, len(cases), "cases.", *stress.notes)


if __name__ == "__main__":
    main()
