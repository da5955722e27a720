"""Noisy flow curves of the published formulas, written here apart from the code that fits them."""

import numpy as np

from rheoexport.training import StressData

R = 8.314462


def _between(g, c, f):
    low = c["infinite_shear_viscosity"]
    return g * (low + (c["zero_shear_viscosity"] - low) * f)


STRESS = {
    "power-law": lambda g, c: c["consistency"] * g ** c["flow_index"],
    "glen": lambda g, c: (g / 2 / c["rate_factor"]) ** (1 / c["n"]),
    "bingham": lambda g, c: c["yield_stress"] + c["plastic_viscosity"] * g,
    "herschel-bulkley": lambda g, c: c["yield_stress"] + c["consistency"] * g ** c["flow_index"],
    "casson": lambda g, c: (np.sqrt(c["yield_stress"]) + np.sqrt(c["plastic_viscosity"] * g)) ** 2,
    "carreau": lambda g, c: _between(
        g, c, np.hypot(1, c["relaxation_time"] * g) ** (c["flow_index"] - 1)
    ),
    "carreau-yasuda": lambda g, c: _between(
        g,
        c,
        (1 + (c["relaxation_time"] * g) ** c["yasuda_exponent"])
        ** ((c["flow_index"] - 1) / c["yasuda_exponent"]),
    ),
    "cross": lambda g, c: _between(
        g, c, 1 / (1 + (c["relaxation_time"] * g) ** (1 - c["flow_index"]))
    ),
}
"""The shear stress, from the shear rate and the constants."""


def random_material(name, generator, rows=30):
    """Constants, and shear rates over four to six decades within which the curve bends."""

    def spread(low, high):
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    decades, index = generator.uniform(4, 6), generator.uniform(0.25, 0.75)
    lowest, stress = spread(1e-3, 1), spread(0.1, 1e3)
    if name == "glen":
        lowest, stress, decades = spread(1e-11, 1e-8), spread(3e4, 5e5), decades - 2
    rates = lowest * np.logspace(0, decades, rows)
    bend = lowest * 10 ** (decades * generator.uniform(0.25, 0.6))
    every = {
        "n": 1 / index + 0.8,
        "rate_factor": bend / 2 / stress ** (1 / index + 0.8),
        "yield_stress": stress,
        "consistency": stress / bend**index,
        "flow_index": index,
        "plastic_viscosity": stress / bend,
        "zero_shear_viscosity": stress / bend,
        "infinite_shear_viscosity": stress / bend * spread(1e-4, 1e-2),
        "relaxation_time": 1 / bend,
        "yasuda_exponent": spread(0.5, 3),
    }

    class Used(dict):
        def __missing__(self, key):
            return self.setdefault(key, every[key])

    STRESS[name](rates, used := Used())
    return dict(used), rates


def measured(rates, stresses, generator, noise=0.02, **more):
    noisy = stresses * np.exp(noise * generator.standard_normal(len(rates)))
    return StressData(rates / 2, noisy, units={"stress": "Pa"}, controlled="rate", **more)


def creep(stress, temperature, generator, noise=0.05, n=3.4, energy=7e4):
    """Creep tests of Glen's law, whose strain rate is 1e-9 1/s at 200 kPa and 253.15 K."""
    rate = 1e-9 * (stress / 2e5) ** n * np.exp(-energy / R * (1 / temperature - 1 / 253.15))
    rate = rate * np.exp(noise * generator.standard_normal(len(rate)))
    parameters = {"temperature": temperature}
    return StressData(
        rate, stress, parameters=parameters, units={"stress": "Pa"}, controlled="stress"
    )


def joined(a, b):
    """Two tables of `creep` as one."""
    temperature = np.r_[a.parameters["temperature"], b.parameters["temperature"]]
    columns = np.r_[a.strain_rate, b.strain_rate], np.r_[a.stress, b.stress]
    return StressData(
        *columns, parameters={"temperature": temperature}, units=a.units, controlled="stress"
    )


def holds(constant, truth, widening=1.0):
    """Whether its interval holds the `truth`, if that is made so many times as wide."""
    scale = np.log if constant.logarithmic else np.asarray
    with np.errstate(divide="ignore"):
        low, high, true = scale([constant.low, constant.high, truth]) - scale(constant.value)
    return widening * low <= true <= widening * high
