"""A floating shelf along a line, in Firedrake alone. Its flow is known by quadrature."""

import firedrake as fd
import numpy as np
from scipy.integrate import cumulative_trapezoid

import rheoexport
from rheoexport.adapters.icepack import viscosity
from rheoexport.training import Observations, Simulation

YEAR, LENGTH = 365.25 * 86400, 20e3
BUOYANCY = 917 * 9.81 * (1 - 917 / 1024)  # Pa/m
START = rheoexport.laws.glen(rate_factor=2e-25)
OPTIONS = {"snes_linesearch_type": "cp", "snes_rtol": 1e-10, "snes_stol": 1e-10}
POINTS = np.linspace(100, LENGTH - 100, 200)


def thickness(x):
    return 200 + 700 * x / LENGTH


def exact(rate_of_stress, inflow=1.0):
    """The velocity at POINTS in m/a, for a strain rate in 1/s as a function of stress in Pa."""
    x = np.linspace(0, LENGTH, 20_001)
    rates = rate_of_stress(BUOYANCY * thickness(x) / 4)
    return inflow + YEAR * np.interp(POINTS, x, cumulative_trapezoid(rates, x, initial=0))


def simulation(run, velocity, noise=0.0, seed=0):
    noisy = velocity * (1 + noise * np.random.default_rng(seed).standard_normal(len(velocity)))
    seen = Observations(POINTS, noisy, unit="m/a", uncertainty=(noise or 1) * velocity)
    return Simulation(run, seen, "m/a")


class Shelf:
    def __init__(self, cells=30):
        mesh = fd.IntervalMesh(cells, LENGTH)
        self.x, self.space = fd.SpatialCoordinate(mesh)[0], fd.FunctionSpace(mesh, "CG", 2)

    def equation(self, law, push=1.0):
        """The residual, and its fields: the velocity at a first guess, and the thickness."""
        u = fd.Function(self.space).interpolate(1 + self.x / 1e4)
        h = fd.Function(self.space).interpolate(thickness(self.x))
        energy = viscosity(law)(velocity=u, thickness=h) - push * BUOYANCY / 2e6 * h**2 * u.dx(0)
        return fd.derivative(energy * fd.dx(degree=4), u), u, h

    def run(self, law, inflow=1.0):
        residual, u, _ = self.equation(law)
        fd.solve(residual == 0, u, fd.DirichletBC(self.space, inflow, 1), solver_parameters=OPTIONS)
        return u
