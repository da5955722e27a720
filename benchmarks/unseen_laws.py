"""The default model on laws and measurements that it was not built around.

Each synthetic law is sampled at 30 strain rates per parameter value with 1 % noise. The error is
the rms relative stress error at 2000 random points of the range, between the values too. Composite
creep has 600 scattered rows, and the fluids that thicken and then thin 80 or 300.

python benchmarks/unseen_laws.py [--model convex] [--only grids scattered measured]
"""

import argparse
import itertools
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from rheoexport import load
from rheoexport.training import StressData, learn

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import creep as curves
from rheometer_series import SERIES, series


def creep(s, temperature):
    """Diffusion, grain-boundary sliding and dislocation creep, whose strain rates add."""
    mechanisms = [(1.0, 3e-13, 59e3), (1.8, 1e-10, 49e3), (4.0, 1e-10, 120e3)]
    low, high = np.full_like(s, -30.0), np.full_like(s, 30.0)
    for _ in range(60):
        x = (low + high) / 2
        cooling = (1 / temperature - 1 / 255) / 8.314
        rate = sum(a * np.exp(n * x - q * cooling) for n, a, q in mechanisms)
        low, high = np.where(rate < s, x, low), np.where(rate < s, high, x)
    return 1e5 * np.exp(x)


def kinked_glen(s, temperature):
    return load("glen").stress(s, temperature=temperature)


def yield_stress(s, concentration):
    return 200 * (concentration - 0.55) ** 2 + 8 * concentration * s**0.45


def thickening_to_thinning(s, concentration):
    exponent = 1 - 0.7 * np.tanh((concentration - 0.875) / 0.05)
    return 50 * np.exp(15 * (concentration - 0.8)) * (s / 1e-6) ** exponent


def two_parameters(s, temperature, concentration):
    shift = np.exp(4000 * (1 / temperature - 1 / 300))
    relaxation, exponent = 20 * shift * concentration**2, 0.8 - concentration
    return 90 * shift * concentration**3 * s * (1 + (relaxation * s) ** 2) ** ((exponent - 1) / 2)


LAWS = {
    creep: ((1e-18, 1e-6), {"temperature": np.linspace(235, 270, 6)}),
    kinked_glen: ((1e-13, 1e-7), {"temperature": np.linspace(240, 272, 7)}),
    yield_stress: ((1e-4, 1e3), {"concentration": np.linspace(0.62, 0.8, 6)}),
    thickening_to_thinning: ((5e-8, 2e-5), {"concentration": np.linspace(0.8, 0.95, 7)}),
    two_parameters: (
        (1e-2, 1e3),
        {"temperature": np.linspace(280, 330, 4), "concentration": np.linspace(0.2, 0.5, 4)},
    ),
}


def rms(law, s, stress, parameters):
    return float(np.sqrt(np.mean((law.stress(s, **parameters) / stress - 1) ** 2)))


def recover(truth, seed, model="auto"):
    """The learned law and its error."""
    rates, levels = LAWS[truth]
    generator = np.random.default_rng(seed)
    s, *columns = np.array(list(itertools.product(np.geomspace(*rates, 30), *levels.values()))).T
    parameters = dict(zip(levels, columns, strict=True))
    noisy = truth(s, **parameters) * (1 + 0.01 * generator.standard_normal(len(s)))
    law = learn(StressData(s, noisy, parameters=parameters, units={"stress": "Pa"}), model=model)
    s = np.exp(generator.uniform(*np.log(rates), 2000))
    parameters = {name: generator.uniform(x[0], x[-1], 2000) for name, x in levels.items()}
    return law, rms(law, s, truth(s, **parameters), parameters)


def misfit(law, data):
    return rms(law, data.strain_rate, data.stress, data.parameters)


def scattered_cases(seed):
    """The stress, its ranges and the number of rows, by name."""
    fluid = {"strain_rate": (1e-2, 1e3)}
    rates = {f"Goldsby–Kohlstedt, {x}": curves.published(x) for x in ("cold", "kink", "jumps")}
    rates["other constants"] = curves.mechanisms(*curves.invented(seed))
    return {name: (curves.stress_of(x), curves.RANGES, 600) for name, x in rates.items()} | {
        "thickens, thins": (curves.thickens_then_thins, fluid | {"concentration": (0.4, 0.6)}, 300),
        "thins, thickens, thins": (curves.thins_thickens_thins, fluid, 80),
    }


def recover_scattered(name, seed, model):
    stress, ranges, rows = scattered_cases(seed)[name]
    law = learn(curves.table(stress, ranges, rows, seed=seed), model=model)
    errors = curves.errors(law, stress, ranges)
    return law, curves.rms(errors), np.quantile(np.abs(errors), 0.99)


def extrapolate(seed, model):
    """The errors two decades below data that show two mechanisms."""
    stress = curves.stress_of(curves.mechanisms((1.8, 49e3, 0, 1e-10), (4, 120e3, 0, 1e-10)))
    ranges = {"strain_rate": (1e-11, 1e-7), "temperature": (243, 271)}
    law = learn(curves.table(stress, ranges, 200, seed=seed), model=model)
    errors = curves.errors(law, stress, ranges | {"strain_rate": (1e-13, 1.001e-13)})
    return law, curves.rms(errors), np.abs(errors).max()


def measured(name, fitted, tested, model):
    law = learn(series(name, *fitted), model=model)
    return law, misfit(law, series(name, *tested))


def show(label, fits):
    """Each fit gives its law, its rms error, and perhaps a measure of its largest errors."""
    results, seconds = [], []
    for fit in fits:
        start = time.process_time()
        results.append(fit())
        seconds.append(time.process_time() - start)
    laws, *errors = zip(*results, strict=True)
    forms = ["{model} {weights}".format(**law.metadata["provenance"]) for law in laws]
    columns = " | ".join(" ".join(f"{x:.2%}" for x in each) for each in errors)
    print(f"{label:26} {columns}  {', '.join(forms)}  up to {max(seconds):.0f} s", flush=True)


def main():
    parts = ["grids", "scattered", "measured"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="auto")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--samples", type=int, default=3)
    args = parser.parse_args()
    model, seeds = args.model, range(args.samples)
    warnings.simplefilter("ignore")
    if "grids" in args.only:
        for truth in LAWS:
            show(truth.__name__, [partial(recover, truth, seed, model) for seed in seeds])
    if "scattered" in args.only:
        for name in scattered_cases(0):
            show(name, [partial(recover_scattered, name, seed, model) for seed in seeds])
        show("two decades below", [partial(extrapolate, seed, model) for seed in seeds])
    if "measured" in args.only:
        for name in SERIES:
            show(name, [partial(measured, name, [], [], model)])
        for out in (20, 30, 40):
            fit = partial(measured, "carbopol", [list({20, 30, 40} - {out})], [[out]], model)
            show(f"carbopol without {out} °C", [fit])


if __name__ == "__main__":
    main()
