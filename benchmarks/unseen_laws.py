"""The convex model on laws and measurements that it was not built around.

Each synthetic law is sampled at 30 strain rates per parameter value with 1 % noise. The error is
the rms relative stress error at 2000 random points of the range, between the values too.
"""

import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from rheoexport import ExtrapolationWarning, load
from rheoexport.training import StressData, learn

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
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


def recover(truth, seed):
    """The learned law and its error."""
    rates, levels = LAWS[truth]
    generator = np.random.default_rng(seed)
    s, *columns = np.array(list(itertools.product(np.geomspace(*rates, 30), *levels.values()))).T
    parameters = dict(zip(levels, columns, strict=True))
    noisy = truth(s, **parameters) * (1 + 0.01 * generator.standard_normal(len(s)))
    law = learn(StressData(s, noisy, parameters=parameters, units={"stress": "Pa"}))
    s = np.exp(generator.uniform(*np.log(rates), 2000))
    parameters = {name: generator.uniform(x[0], x[-1], 2000) for name, x in levels.items()}
    return law, rms(law, s, truth(s, **parameters), parameters)


def misfit(law, data):
    return rms(law, data.strain_rate, data.stress, data.parameters)


def main():
    warnings.simplefilter("ignore", ExtrapolationWarning)

    def show(label, start, laws, errors):
        terms = [law.metadata["provenance"]["terms"] for law in laws]
        seconds = (time.process_time() - start) / len(laws)
        print(f"{label:28} {' '.join(f'{e:.2%}' for e in errors)}  terms {terms}  {seconds:.0f} s")

    for truth in LAWS:
        start = time.process_time()
        show(truth.__name__, start, *zip(*(recover(truth, seed) for seed in range(3)), strict=True))
    for name in SERIES:
        start, law = time.process_time(), learn(series(name))
        show(name, start, [law], [misfit(law, series(name))])
    for left_out in (20, 30, 40):
        start, law = time.process_time(), learn(series("carbopol", list({20, 30, 40} - {left_out})))
        show(
            f"carbopol, {left_out} °C left out",
            start,
            [law],
            [misfit(law, series("carbopol", [left_out]))],
        )


if __name__ == "__main__":
    main()
