"""Rigid polygonal floes in a periodic square, dragged by a current. pymunk solves the contacts."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray
from scipy.spatial import ConvexHull, Voronoi

from rheoexport.errors import InputError
from rheoexport.training.problems import OceanShear

if TYPE_CHECKING:
    from pymunk import Body

_DENSITY = 900.0
_FRICTION = 0.2
_STEP = 0.04  # floe diameters that the fastest current travels in one step
_MARGIN = 2.0  # floe diameters outside the square in which periodic images are kept
_SHIFTS = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
_UNITS = {"x": "m", "y": "m", "u": "m/s", "v": "m/s", "stress_xx": "N/m", "stress_xy": "N/m"}


def simulate(
    concentration: float,
    ocean_speed: float,
    problem: OceanShear | None = None,
    *,
    floes: int = 500,
    crossings: float = 12.0,
    seed: int = 0,
) -> xarray.Dataset:
    """Run one case, and return floe-level output for `coarse_grain`. Needs the ``floes`` extra.

    The floes are Voronoi cells shrunk to the `concentration`, rigid and inelastic, with a friction
    coefficient of 0.2.

    Args:
        concentration: the fraction of the area that floes cover.
        ocean_speed: the current's peak, in m/s.
        problem: the square's size, the ice's thickness, the drag and the current's shape.
        floes: how many there are.
        crossings: the run lasts as long as `ocean_speed` takes to cross the square so often.
        seed: of the floes' shapes.
    """
    problem = problem or OceanShear()
    if not (0 < concentration < 1 and ocean_speed > 0 and floes >= 50 and crossings > 0):
        raise InputError("give 0 < concentration < 1, a positive speed and time, and 50+ floes.")
    diameter = problem.length / np.sqrt(floes)
    step = _STEP * diameter / ocean_speed
    pack = _Pack(problem, concentration, floes, step, np.random.default_rng(seed))
    pack.state[:, 3] = ocean_speed * problem.current(pack.state[:, 2] / problem.length)
    frames, stride = [], 10
    for _ in range(max(1, round(crossings * problem.length / ocean_speed / step / stride))):
        pack.update_images(_MARGIN * diameter)
        frame = np.zeros((floes, 6))
        for _ in range(stride):
            pack.advance(ocean_speed)
            frame += np.column_stack([pack.state[:, 1:5], pack.stress()]) / stride
        frame[:, :2] %= problem.length
        frames.append(frame)
    output = np.array(frames)
    variables: dict[str, tuple[object, np.ndarray, dict[str, str]]] = {
        name: (("time", "floe"), output[..., i], {"units": unit})
        for i, (name, unit) in enumerate(_UNITS.items())
    }
    return xarray.Dataset(
        variables | {"area": ("floe", pack.area, {"units": "m2"})},
        coords={"time": ("time", step * stride * (0.5 + np.arange(len(frames))), {"units": "s"})},
        attrs={"concentration": concentration, "ocean_speed": ocean_speed, "seed": seed},
    )


def _polygons(
    length: float, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The centres of a periodic Voronoi tiling, and its cells about them, after two Lloyd steps."""
    centres = generator.uniform(0, length, (count, 2))
    for _ in range(3):
        tiling = Voronoi((centres + length * _SHIFTS[:, None]).reshape(-1, 2))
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


class _Pack:
    """pymunk has no periodic space. So a floe near an edge has images beyond the opposite one,
    which collide as it does and take on its state before every step."""

    def __init__(
        self,
        problem: OceanShear,
        concentration: float,
        count: int,
        step: float,
        generator: np.random.Generator,
    ) -> None:
        try:
            import pymunk
            import pymunk.batch
        except ImportError:
            raise InputError("floes need pymunk: pip install '.[floes]' in the checkout.") from None
        self.pymunk, self.batch, self.problem, self.step = pymunk, pymunk.batch, problem, step
        centres, cells = _polygons(problem.length, count, generator)
        self.shapes = [(cell * np.sqrt(concentration)).tolist() for cell in cells]
        self.area = np.array([pymunk.area_for_poly(shape) for shape in self.shapes])
        self.gyration = np.sqrt([pymunk.moment_for_poly(1, shape) for shape in self.shapes])
        self.state = np.zeros((count, 6))  # angle, x, y, u, v, spin: pymunk's own order
        self.state[:, 1:3] = centres
        self._laps = np.zeros((count, 2), dtype=int)
        self._images: dict[tuple[int, int, int], Body] = {}
        self._incoming, self._outgoing = self.batch.Buffer(), self.batch.Buffer()  # never freed
        self.space = pymunk.Space()
        self.space.iterations = 30
        self.space.collision_slop = 1e-3 * problem.length / np.sqrt(count)
        self.space.collision_bias = 0.9 ** (1 / step)  # a tenth of any overlap goes in each step

    def update_images(self, margin: float) -> None:
        length = self.problem.length
        laps = (self.state[:, 1:3] // length).astype(int)
        self.state[:, 1:3] -= length * laps
        self._laps += laps
        places = self.state[:, None, 1:3] + length * _SHIFTS
        floes, shifts = np.nonzero((np.abs(places - length / 2) < length / 2 + margin).all(axis=-1))
        # An image keeps its key, and so its contacts, when its floe wraps around.
        keys = map(tuple, np.column_stack([floes, _SHIFTS[shifts] - self._laps[floes]]).tolist())
        wanted = dict(zip(keys, range(len(floes)), strict=True))
        for key in [key for key in self._images if key not in wanted]:
            body = self._images.pop(key)
            self.space.remove(body, *body.shapes)
        for key in [key for key in wanted if key not in self._images]:
            mass = _DENSITY * self.problem.thickness * self.area[key[0]]
            body = self._images[key] = self.pymunk.Body(mass, mass * self.gyration[key[0]] ** 2)
            body.position = tuple(places[key[0], shifts[wanted[key]]])
            shape = self.pymunk.Poly(body, self.shapes[key[0]])
            shape.friction = _FRICTION
            self.space.add(body, shape)
        index = {body.id: wanted[key] for key, body in self._images.items()}
        self._ids = self._read(self.batch.get_space_bodies, self.batch.BodyFields.BODY_ID)[0]
        order = [index[i] for i in self._ids.tolist()]
        self._floe, self._shift = floes[order], length * _SHIFTS[shifts[order]]
        self._real = ~self._shift.any(axis=1)

    def _read(self, getter: Callable[..., None], fields: object) -> tuple[np.ndarray, np.ndarray]:
        buffer = self._incoming
        buffer.clear()
        getter(self.space, fields, buffer)
        return np.frombuffer(buffer.int_buf(), np.uintp).copy(), np.frombuffer(
            buffer.float_buf()
        ).copy()

    def _drag(self, ocean_speed: float) -> np.ndarray:
        """Force and torque, from four points at each floe's radius of gyration."""
        problem, (_, _, y, u, v, spin) = self.problem, self.state.T
        arm = np.array([1, 1j, -1, -1j])[:, None] * self.gyration
        ocean = ocean_speed * problem.current((y + arm.imag) / problem.length % 1)
        slip = ocean - (u + 1j * v + 1j * spin * arm)
        force = problem.water_density * problem.water_drag * self.area / 4 * np.abs(slip) * slip
        return np.array([force.real, force.imag, (arm.conj() * force).imag]).sum(axis=1).T

    def advance(self, ocean_speed: float) -> None:
        bodies, kinds = self.batch.BodyFields, self.batch.BodyFields.ALL
        records = np.column_stack([self.state, self._drag(ocean_speed)])[self._floe]
        records[:, 1:3] += self._shift
        self._outgoing.set_float_buf(records.ravel())
        self.batch.set_space_bodies(self.space, kinds, self._outgoing)
        self.space.step(self.step)
        kinds = bodies.ANGLE | bodies.POSITION | bodies.VELOCITY | bodies.ANGULAR_VELOCITY
        self._bodies = self._read(self.batch.get_space_bodies, kinds)[1].reshape(-1, 6)
        self.state[self._floe[self._real]] = self._bodies[self._real]

    def stress(self) -> np.ndarray:
        """Each floe's σxx and σxy in the last step: Σ force ⊗ arm over its contacts, per area."""
        f = self.batch.ArbiterFields
        fields = f.BODY_A_ID | f.BODY_B_ID | f.TOTAL_IMPULSE | f.POINT_A_1
        ids, numbers = self._read(self.batch.get_space_arbiters, fields)
        impulse, point = numbers.reshape(-1, 2, 2).transpose(1, 0, 2)
        order = np.argsort(self._ids)
        total = np.zeros((len(self.area), 2))
        for sign, column in zip((1, -1), ids.reshape(-1, 2).T, strict=True):
            body = order[np.searchsorted(self._ids, column, sorter=order)]
            moment = sign * impulse[:, :1] / self.step * (point - self._bodies[body, 1:3])
            np.add.at(total, self._floe[body], moment * self._real[body, None])
        return total / self.area[:, None]
