"""Rigid, inelastic contacts between floes, which pymunk solves."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.floes.pack import (
    FRICTION,
    MISSING_ENGINE,
    SHIFTS,
    Contacts,
    Floes,
    moments,
)

if TYPE_CHECKING:
    from pymunk import Body

_MARGIN = 2.0  # floe diameters outside the square in which periodic images are kept


class RigidContacts(Contacts):
    """pymunk has no periodic space. So a floe near an edge has images beyond the opposite one,
    which collide as it does and take on its state before every step."""

    def __init__(self, floes: Floes, step: float) -> None:
        try:
            import pymunk
            import pymunk.batch
        except ImportError:
            raise InputError(MISSING_ENGINE.format("pymunk")) from None
        self.pymunk, self.batch, self.floes, self.step = pymunk, pymunk.batch, floes, step
        self._laps = np.zeros((len(floes.area), 2), dtype=int)
        self._images: dict[tuple[int, int, int], Body] = {}
        self._incoming, self._outgoing = self.batch.Buffer(), self.batch.Buffer()  # never freed
        self.space = pymunk.Space()
        self.space.iterations = 30
        self.space.collision_slop = 1e-3 * floes.diameter
        self.space.collision_bias = 0.9 ** (1 / step)  # a tenth of any overlap goes in each step

    def update_images(self) -> None:
        length, margin = self.floes.problem.length, _MARGIN * self.floes.diameter
        self._laps += self.floes.wrap()
        places = self.floes.state[:, None, 1:3] + length * SHIFTS
        floes, shifts = np.nonzero((np.abs(places - length / 2) < length / 2 + margin).all(axis=-1))
        # An image keeps its key, and so its contacts, when its floe wraps around.
        keys = map(tuple, np.column_stack([floes, SHIFTS[shifts] - self._laps[floes]]).tolist())
        wanted = dict(zip(keys, range(len(floes)), strict=True))
        for key in [key for key in self._images if key not in wanted]:
            body = self._images.pop(key)
            self.space.remove(body, *body.shapes)
        for key in [key for key in wanted if key not in self._images]:
            mass = self.floes.mass[key[0]]
            body = self._images[key] = self.pymunk.Body(
                mass, mass * self.floes.gyration[key[0]] ** 2
            )
            body.position = tuple(places[key[0], shifts[wanted[key]]])
            shape = self.pymunk.Poly(body, self.floes.shapes[key[0]].tolist())
            shape.friction = FRICTION
            self.space.add(body, shape)
        index = {body.id: wanted[key] for key, body in self._images.items()}
        self._ids = self._read(self.batch.get_space_bodies, self.batch.BodyFields.BODY_ID)[0]
        order = [index[i] for i in self._ids.tolist()]
        self._floe, self._shift = floes[order], length * SHIFTS[shifts[order]]
        self._real = ~self._shift.any(axis=1)

    def _read(self, getter: Callable[..., None], fields: object) -> tuple[np.ndarray, np.ndarray]:
        buffer = self._incoming
        buffer.clear()
        getter(self.space, fields, buffer)
        return np.frombuffer(buffer.int_buf(), np.uintp).copy(), np.frombuffer(
            buffer.float_buf()
        ).copy()

    def advance(self, drag: np.ndarray) -> None:
        bodies, kinds = self.batch.BodyFields, self.batch.BodyFields.ALL
        records = np.column_stack([self.floes.state, drag])[self._floe]
        records[:, 1:3] += self._shift
        self._outgoing.set_float_buf(records.ravel())
        self.batch.set_space_bodies(self.space, kinds, self._outgoing)
        self.space.step(self.step)
        kinds = bodies.ANGLE | bodies.POSITION | bodies.VELOCITY | bodies.ANGULAR_VELOCITY
        self._bodies = self._read(self.batch.get_space_bodies, kinds)[1].reshape(-1, 6)
        self.floes.state[self._floe[self._real]] = self._bodies[self._real]

    def stress(self) -> np.ndarray:
        f = self.batch.ArbiterFields
        fields = f.BODY_A_ID | f.BODY_B_ID | f.TOTAL_IMPULSE | f.POINT_A_1
        ids, numbers = self._read(self.batch.get_space_arbiters, fields)
        impulse, point = numbers.reshape(-1, 2, 2).transpose(1, 0, 2)
        order = np.argsort(self._ids)
        total = np.zeros((len(self.floes.area), 3))
        for sign, column in zip((1, -1), ids.reshape(-1, 2).T, strict=True):
            body = order[np.searchsorted(self._ids, column, sorter=order)]
            arm = point - self._bodies[body, 1:3]
            moment = moments(sign * impulse @ [1, 1j] / self.step, arm @ [1, 1j])
            np.add.at(total, self._floe[body], moment * self._real[body, None])
        return total / self.floes.area[:, None]
