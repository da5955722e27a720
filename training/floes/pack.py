"""Polygonal floes in a periodic square, and the ocean's drag. An engine adds their contacts."""

import itertools
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial import ConvexHull, Voronoi

from rheoexport.training.problems import OceanShear

DENSITY = 900.0
"""Of the ice, in kg/m³."""
FRICTION = 0.2
"""Coulomb's coefficient between floes, as in SubZero."""
SHIFTS = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
"""From the square to itself and its eight neighbours, in sides."""
MISSING_ENGINE = "floes need {}: pip install '.[floes]' in the checkout."


class Floes:
    """Voronoi cells, shrunk to a concentration, that start with the current's speed. All in SI."""

    def __init__(
        self, problem: OceanShear, concentration: float, ocean_speed: float, count: int, seed: int
    ) -> None:
        self.problem, self.ocean_speed = problem, ocean_speed
        self.diameter = problem.length / np.sqrt(count)
        centres, cells = _tiling(problem.length, count, np.random.default_rng(seed))
        self.shapes = [cell * np.sqrt(concentration) for cell in cells]
        self.area, self.gyration = np.transpose([_area_and_gyration(x) for x in self.shapes])
        self.mass = DENSITY * problem.thickness * self.area
        self.state = np.zeros((count, 6))
        """Angle, x, y, u, v and spin."""
        self.state[:, 1:3] = centres
        self.state[:, 3] = ocean_speed * problem.current(centres[:, 1] / problem.length)

    def drag(self) -> np.ndarray:
        """Force in N and torque in N m, from four points at each floe's radius of gyration."""
        problem, (_, _, y, u, v, spin) = self.problem, self.state.T
        arm = np.array([1, 1j, -1, -1j])[:, None] * self.gyration
        ocean = self.ocean_speed * problem.current((y + arm.imag) / problem.length % 1)
        slip = ocean - (u + 1j * v + 1j * spin * arm)
        force = problem.water_density * problem.water_drag * self.area / 4 * np.abs(slip) * slip
        return np.array([force.real, force.imag, (arm.conj() * force).imag]).sum(axis=1).T

    def wrap(self) -> np.ndarray:
        """Bring the centres back into the square, and return by how many sides each was out."""
        laps = (self.state[:, 1:3] // self.problem.length).astype(int)
        self.state[:, 1:3] -= self.problem.length * laps
        return laps


class Contacts(ABC):
    """An engine, which moves the `Floes` that it was given."""

    @abstractmethod
    def update_images(self) -> None:
        """Renew the periodic images. They last for some steps."""

    @abstractmethod
    def advance(self, drag: np.ndarray) -> None:
        """Take one step, under what `Floes.drag` gave."""

    @abstractmethod
    def stress(self) -> np.ndarray:
        """Each floe's σxx, σxy and σyy in the last step, in N/m: Σ force ⊗ arm, over its area."""


def moments(force: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """The columns xx, xy and yy of force ⊗ arm, for vectors that are written as x + iy."""
    return np.column_stack([force.real * arm.real, force.real * arm.imag, force.imag * arm.imag])


def _area_and_gyration(corners: np.ndarray) -> tuple[float, float]:
    a, b = corners, np.roll(corners, -1, axis=0)
    cross = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    return cross.sum() / 2, np.sqrt(cross @ (a * a + a * b + b * b).sum(axis=1) / (6 * cross.sum()))


def _tiling(
    length: float, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The centres of a periodic Voronoi tiling, and its cells about them, after two Lloyd steps."""
    centres = generator.uniform(0, length, (count, 2))
    for _ in range(3):
        tiling = Voronoi((centres + length * SHIFTS[:, None]).reshape(-1, 2))
        cells = []
        for i, region in enumerate(tiling.point_region[4 * count : 5 * count]):
            corners = tiling.vertices[tiling.regions[region]]
            a = corners[ConvexHull(corners).vertices]
            b = np.roll(a, -1, axis=0)
            cross = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
            centroid = cross @ (a + b) / (3 * cross.sum())
            centres[i] = centroid % length
            cells.append(a - centroid)
    return centres, cells
