"""Boreholes from du/dz = 2 s(τ, T), integrated by the trapezoidal rule and by none of our code."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

YEAR = 365.25 * 86400


def arrhenius(energy, temperature):
    return np.exp(-energy / 8.314 * (1 / temperature - 1 / 263.15))


def cubic(stress, temperature):
    return 3.5e-25 * arrhenius(6e4, temperature) * stress**3


def two_mechanisms(stress, temperature):
    """n = 1.8 gives way to n = 4 near 80 kPa, and each has its own activation energy."""
    x = stress / 8e4
    return 1e-10 * (arrhenius(4.9e4, temperature) * x**1.8 + arrhenius(6e4, temperature) * x**4)


@dataclass(frozen=True)
class Hole:
    name: str
    thickness: float
    slope: float  # degrees
    top: float  # °C
    bed: float
    bend: float = 1.0  # the power of depth in the temperature
    density: float = 917.0
    shape_factor: float = 1.0
    slip: float = 0.0  # m/a
    reach: float = 1.0  # of the thickness

    def celsius(self, depth):
        return self.top + (self.bed - self.top) * (depth / self.thickness) ** self.bend

    def stress(self, depth):
        return self.shape_factor * self.density * 9.81 * np.sin(np.radians(self.slope)) * depth

    def table(self, law, rows):
        depth = np.linspace(0, self.reach * self.thickness, rows)
        fine = np.linspace(0, self.thickness, 20_001)
        tilt = 2 * YEAR * law(self.stress(fine), 273.15 + self.celsius(fine))
        lag = cumulative_trapezoid(tilt, fine, initial=0)
        return pd.DataFrame(
            {
                "hole": self.name,
                "depth (m)": depth,
                "velocity (m/a)": self.slip + lag[-1] - np.interp(depth, fine, lag),
                "tilt rate (1/a)": np.interp(depth, fine, tilt),
                "temperature (°C)": self.celsius(depth),
                "thickness (m)": self.thickness,
                "slope (deg)": self.slope,
                "density (kg/m3)": self.density,
                "shape factor": self.shape_factor,
            }
        )


HOLES = (
    Hole("A", 200, 5.0, -12, -2),
    Hole("B", 450, 1.5, -25, -6, bend=2, density=905),
    Hole("C", 800, 1.6, -30, -16, bend=1.5, shape_factor=0.8),
)
MEASURED = {"velocity": "velocity (m/a)", "tilt_rate": "tilt rate (1/a)"}


def survey(law=cubic, quantity="velocity", holes=HOLES, noise=0.0, seed=0, rows=41):
    """One table of all `holes`, with `noise` relative to the range of each hole's values."""
    generator, column = np.random.default_rng(seed), MEASURED[quantity]
    tables = [hole.table(law, rows) for hole in holes]
    for table in tables:
        table[column] += noise * np.ptp(table[column]) * generator.standard_normal(rows)
    return pd.concat(tables).drop(columns=list(set(MEASURED.values()) - {column}))


def stress_errors(learned, law, holes=HOLES):
    """Relative errors of stress down each hole, where its strain rate is over 5 % of its most."""
    errors = []
    for hole in holes:
        depth = np.linspace(0, hole.reach * hole.thickness, 101)
        stress, temperature = hole.stress(depth), 273.15 + hole.celsius(depth)
        rate = law(stress, temperature)
        at = rate > 0.05 * rate.max()
        errors.append(learned.stress(rate[at], temperature=temperature[at]) / stress[at] - 1)
    return np.abs(np.concatenate(errors))
