"""Composite creep and other flow curves, computed without the package."""

import numpy as np

from rheoexport.training import StressData

R = 8.31441
RANGES = {"strain_rate": (1e-13, 1e-7), "temperature": (243, 271), "grain_size": (1e-5, 2e-2)}


def stress_of(rate):
    """The inverse of s(τ, ...), by bisection."""

    def stress(s, **parameters):
        low, high = np.full(np.shape(s), -30.0), np.full(np.shape(s), 30.0)
        for _ in range(60):
            y = (low + high) / 2
            slow = rate(np.exp(y), **parameters) < s
            low, high = np.where(slow, y, low), np.where(slow, high, y)
        return np.exp(y)

    return stress


def published(kind):
    """Goldsby and Kohlstedt's rate: "cold" constants alone, with a "kink", or with its "jumps"."""

    def arrhenius(T, cold, warm, above):
        low, high = (a * np.exp(-q / R / T) for a, q in (cold, warm))
        if kind == "kink":
            high = high * cold[0] / warm[0] * np.exp((warm[1] - cold[1]) / R / above)
        return low if kind == "cold" else np.where(above < T, high, low)

    def rate(tau, temperature, grain_size):
        T, d = temperature, grain_size
        boundary = 5.8e-4 * np.exp(-49e3 / R / T) * np.where((T > 258) & (kind == "jumps"), 1e3, 1)
        diffusivity = 9.1e-4 * np.exp(-59.4e3 / R / T) + np.pi * 9.04e-10 * boundary / d
        dislocation = arrhenius(T, (4e-19, 60e3), (6e4, 180e3), 258) * tau**4
        sliding = arrhenius(T, (6.1811e-14, 49e3), (4.7547e15, 192e3), 255) * tau**1.8 / d**1.4
        basal = 2.1896e-7 * np.exp(-60e3 / R / T) * tau**2.4
        diffusion = 42 * 1.97e-5 * diffusivity * tau / (R * T * d * d)
        return diffusion + dislocation + 1 / (1 / basal + 1 / sliding)

    return rate


def mechanisms(*each):
    """Each has an n, a Q in J/mol, a p, and its rate at 1e5 Pa, 257 K and 1 mm."""

    def rate(tau, temperature=257.0, grain_size=1e-3):
        cooling = (1 / temperature - 1 / 257) / R
        return sum(
            s * (tau / 1e5) ** n * np.exp(-q * cooling) * (grain_size / 1e-3) ** -p
            for n, q, p, s in each
        )

    return rate


def invented(seed):
    """The constants of three mechanisms like those of ice, but not the published ones."""
    u = np.random.default_rng([seed, 7]).uniform
    return [
        (u(0.9, 1.2), u(40e3, 80e3), u(1.8, 3.0), 10 ** u(-12, -10.5)),
        (u(1.7, 2.5), u(40e3, 150e3), u(0.8, 1.6), 10 ** u(-10.5, -9.5)),
        (u(3.2, 5.0), u(60e3, 200e3), 0.0, 10 ** u(-11, -10)),
    ]


def scattered(ranges, count, generator):
    """Log-uniform, which is nearly uniform in a temperature."""
    return {name: np.exp(generator.uniform(*np.log(ends), count)) for name, ends in ranges.items()}


def table(stress, ranges=RANGES, rows=600, noise=0.01, seed=0):
    generator = np.random.default_rng(seed)
    parameters = scattered(ranges, rows, generator)
    s = parameters.pop("strain_rate")
    noisy = stress(s, **parameters) * (1 + noise * generator.standard_normal(rows))
    units = {"stress": "Pa"} | ({"grain_size": "m"} if "grain_size" in ranges else {})
    return StressData(s, noisy, parameters=parameters, units=units)


def errors(law, stress, ranges=RANGES):
    """Of stress, relative, at fresh points."""
    parameters = scattered(ranges, 4000, np.random.default_rng(99))
    s = parameters.pop("strain_rate")
    return law.stress(s, **parameters) / stress(s, **parameters) - 1


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def thickens_then_thins(s, concentration=0.5):
    """A suspension: Newtonian, then twenty times as viscous, then thinning."""
    x = s * np.exp(8 * (concentration - 0.5))
    viscosity = (1 + 19 * x**2 / (x**2 + 25)) * (1 + (x / 60) ** 2) ** -0.3
    return 2 * s * viscosity * np.exp(5 * (concentration - 0.5))


def thins_thickens_thins(s):
    """Its log stress is no sum of any family's terms."""
    x = np.log(s)
    return np.exp(0.45 * x + 1.2 * np.tanh(1.5 * (x - 1)))
