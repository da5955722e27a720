"""Compilations of creep tests from many laboratories, made without the package.

Each laboratory covers its own window of stress and temperature. Its rates have an offset, and in
some designs a slope of their own against stress and temperature. The stresses and temperatures
that it reports have errors. `fit_knowing_the_form` is the baseline.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import logsumexp

R = 8.31441
STRESS, TEMPERATURE = 5e5, 255.0  # the middle of the experiments, in Pa and K


@dataclass(frozen=True)
class Design:
    """Errors are standard deviations: of logarithms, and of temperature in K."""

    laboratories: int = 9
    rows: int = 14
    stress_window: float = 2.0  # a factor
    temperature_window: float = 8.0
    stress_span: float = 10.0  # of the windows' middles
    offset: float = 0.6
    tilt: float = 0.0  # the change of a laboratory's log rate across either of its windows
    scatter: float = 0.12
    stress_error: float = 0.06
    temperature_error: float = 0.7
    heavy_tails: bool = False

    @property
    def errors(self):
        """As `learn` takes them."""
        stated = {"stress": f"{100 * self.stress_error}%", "temperature": self.temperature_error}
        return stated if self.stress_error else {}


DESIGNS = {
    "narrow windows": Design(),
    "few laboratories": Design(5, 24, 5.0, 20.0, offset=0.4, scatter=0.2, stress_error=0.03),
    "many small studies": Design(20, 6, 3.0, 12.0, offset=0.8, heavy_tails=True),
    "own slopes": Design(12, 12, 4.0, 15.0, tilt=0.3, stress_error=0.0, temperature_error=0.0),
}


def power_law(generator):
    """One mechanism: its log rate at the middle, its n, and its Q in J/mol."""
    return np.array([[generator.uniform(-20, -14), *generator.uniform((1.5, 40e3), (5, 160e3))]])


def two_mechanisms(generator):
    """They are equally fast near the middle of the experiments."""
    level, u = generator.uniform(-20, -14), generator.uniform
    return np.array([[level, u(1, 2), u(40e3, 70e3)], [level + u(-1, 1), u(4, 6), u(60e3, 120e3)]])


def log_rate(law, stress, temperature):
    columns = [
        np.ones_like(stress),
        np.log(stress / STRESS),
        (1 / TEMPERATURE - 1 / temperature) / R,
    ]
    return logsumexp(law @ np.array(columns), axis=0)


def compilation(law, design, generator):
    """A table with a row for each test."""
    d, count = design, design.laboratories * design.rows
    lab = np.arange(count) // d.rows
    # Each laboratory has its own share of the span, so that together they cover it.
    shares = [generator.permutation(d.laboratories) for _ in range(2)]
    middles = (shares + generator.uniform(size=(2, d.laboratories))) / d.laboratories - 0.5
    within = generator.uniform(-0.5, 0.5, (2, count))
    stress = STRESS * d.stress_span ** middles[0, lab] * d.stress_window ** within[0]
    temperature = TEMPERATURE + 20 * middles[1, lab] + d.temperature_window * within[1]
    offset, *tilts = generator.standard_normal((3, d.laboratories))[:, lab]
    noise = generator.standard_normal((3, count))
    if d.heavy_tails:
        noise[0] = generator.standard_t(4, count) / np.sqrt(2)
    error = d.offset * offset + d.tilt * (tilts * within).sum(axis=0) + d.scatter * noise[0]
    return pd.DataFrame(
        {
            "laboratory": [f"lab {k + 1}" for k in lab],
            "stress [Pa]": stress * np.exp(d.stress_error * noise[1]),
            "strain_rate [1/s]": np.exp(log_rate(law, stress, temperature) + error),
            "temperature [K]": temperature + d.temperature_error * noise[2],
            "controlled": "stress",
        }
    )


def fit_knowing_the_form(table, law, design):
    """The constants and their deviations, from a fit that is told the form and every error's size.

    It is an orthogonal regression: the true stresses and temperatures are unknowns too.
    """
    d, count, lab = design, len(table), pd.factorize(table["laboratory"])[0]
    stress, rate, temperature = table.iloc[:, 1:4].to_numpy().T
    within = [np.log(stress) / np.log(d.stress_window), temperature / d.temperature_window]
    within = np.array([x - pd.Series(x).groupby(lab).transform("mean").to_numpy() for x in within])
    unit = np.array([1, 1, 1e4])

    def residuals(x):
        constants, z = x[: law.size].reshape(law.shape) * unit, x[law.size :]
        inputs, effects = z[: 2 * count].reshape(2, -1), z[2 * count :].reshape(3, -1)[:, lab]
        true = (
            stress * np.exp(d.stress_error * inputs[0]),
            temperature + d.temperature_error * inputs[1],
        )
        own = d.offset * effects[0] + d.tilt * (effects[1:] * within).sum(axis=0)
        return np.append((log_rate(constants, *true) + own - np.log(rate)) / d.scatter, z)

    fit = least_squares(residuals, np.append(law / unit, np.zeros(2 * count + 3 * d.laboratories)))
    deviations = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    return tuple(x[: law.size].reshape(law.shape) * unit for x in (fit.x, deviations))
