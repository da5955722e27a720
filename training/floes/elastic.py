"""Compliant contacts between floes, which Rapier solves.

Rapier's Python package is 3D and in single precision. So a floe is a prism that cannot
tilt, and the engine's units are a floe's diameter, the current's speed and a floe's mean mass.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree

from rheoexport.errors import InputError
from rheoexport.training.floes.pack import FRICTION, MISSING_ENGINE, Contacts, Floes, moments

if TYPE_CHECKING:
    from rapier3d import RigidBodyHandle

Shift = tuple[int, int]
_SHIFTS: list[Shift] = [(0, 0), (1, 0), (0, 1), (1, 1)]

_SUBSTEP = 0.5  # over a contact's ω. At 2, a jammed pack blows up
_FEWEST_SUBSTEPS = 4
_DAMPING = 0.5  # of critical: a collision is nearly inelastic, whatever the step
_SKIN = 0.25  # diameters by which two floes may close in before the images are renewed
_REACH = 0.04  # diameters by which they may close in during one step
# Rapier now and then misjudges prisms that just touch. With rounded corners, their cores never do.
_ROUNDING = 0.03  # diameters
_HUB = 0.2  # the share of a floe's mass in the hub that joins its copies


def subzero_modulus(floes: Floes) -> float:
    """E = 1500 (mean √area + least √area), in Pa."""
    sizes = np.sqrt(floes.area)
    return float(1500 * (sizes.mean() + sizes.min()))


def contact_frequency(floes: Floes, modulus: float) -> float:
    """The ω in 1/s at which two mean hexagons, edge to edge, are as stiff as in SubZero.

    There the force is E · thickness / (2 √area) times the area of overlap. In Rapier it is
    m ω² times the depth at each of four corners, with m the mass that a push there meets.
    """
    area, mass = floes.area.mean(), floes.mass.mean()
    edge = math.sqrt(2 * area / (3 * math.sqrt(3)))
    stiffness = modulus * floes.problem.thickness / (2 * math.sqrt(area)) * edge
    arm_squared = (1 / 4) / (5 / 12)  # half an edge, over a hexagon's radius of gyration
    return math.sqrt(stiffness / (4 * mass / (2 * (1 + arm_squared))))


def _core(shape: np.ndarray) -> np.ndarray:
    """The corners of the prism that `_ROUNDING` grows back to this polygon."""
    sides = ConvexHull(shape).equations + np.array([0, 0, _ROUNDING])
    corners = HalfspaceIntersection(sides, np.zeros(2)).intersections
    return np.array([(x, y, z) for x, y in corners for z in (-0.5, 0.5)], dtype=np.float32)


class ElasticContacts(Contacts):
    """Rapier has no periodic space. So a floe that touches another across an edge has a copy
    beyond the opposite edge. Joints tie the copies to a hub that cannot turn, and to each other's
    angle, so that forces cross the edge within a step. They share the floe's mass."""

    def __init__(self, floes: Floes, step: float, modulus: float, refinement: int) -> None:
        try:
            import rapier3d
        except ImportError:
            raise InputError(MISSING_ENGINE.format("rapier3d")) from None
        self.rapier, self.floes = rapier3d, floes
        length, speed, self._mass = floes.diameter, floes.ocean_speed, floes.mass.mean()
        self._state_unit = np.array([1, length, length, speed, speed, speed / length])
        self._drag_unit = self._mass * speed**2 / length * np.array([1, 1, length])
        self._stress_unit = self._mass * speed * length / step / floes.area[:, None]
        self._radius = np.array([np.linalg.norm(x, axis=1).max() for x in floes.shapes])
        self._cores = [_core(shape / length) for shape in floes.shapes]
        self._parts: list[list[RigidBodyHandle]] = [[] for _ in floes.shapes]
        self._shifts: list[set[Shift]] = [set() for _ in floes.shapes]
        self._floe_of: dict[int, int] = {}  # by the index of a collider

        self.world = rapier3d.PhysicsWorld()
        self.world.set_num_threads(1)
        settings = self.world.integration_parameters
        settings.dt = step * speed / length
        frequency = contact_frequency(floes, modulus)
        substeps = math.ceil(frequency * step * refinement / _SUBSTEP)
        settings.num_solver_iterations = max(substeps, _FEWEST_SUBSTEPS)
        hertz = frequency * length / speed / (2 * math.pi)
        settings.contact_softness = rapier3d.SpringCoefficients(hertz, _DAMPING)
        # That pass would take away the speed that a spring gives back.
        settings.num_internal_stabilization_iterations = 0
        settings.friction_in_bias_pass = settings.warmstart_joints = True
        settings.friction_model = rapier3d.FrictionModel.COULOMB
        settings.contact_recycling = settings.contact_clustering = False
        settings.normalized_prediction_distance = _REACH / refinement
        settings.max_ccd_substeps = 0

    def update_images(self) -> None:
        wrapped = np.abs(self.floes.wrap()).sum(axis=1)
        for floe, shifts in enumerate(self._wanted_shifts()):
            if wrapped[floe] or shifts != self._shifts[floe]:
                for part in self._parts[floe]:
                    self.world.remove_body(part)
                self._shifts[floe], self._parts[floe] = shifts, self._add(floe, sorted(shifts))
        self._bodies = [self.world.rigid_bodies[parts[0]] for parts in self._parts]

    def _wanted_shifts(self) -> list[set[Shift]]:
        """Of two floes that are near across an edge, the one at its low side gets a copy."""
        length, skin = self.floes.problem.length, _SKIN * self.floes.diameter
        centres = self.floes.state[:, 1:3]
        tree = KDTree(centres % length, boxsize=length)
        a, b = tree.query_pairs(2 * self._radius.max() + skin, output_type="ndarray").T
        laps = np.round((centres[b] - centres[a]) / length).astype(int)
        distance = np.linalg.norm(centres[b] - centres[a] - length * laps, axis=1)
        near = laps.any(axis=1) & (distance < self._radius[a] + self._radius[b] + skin)
        wanted = [{(0, 0)} for _ in centres]
        for floes, shifts in ((a, np.maximum(laps, 0)), (b, np.maximum(-laps, 0))):
            for floe, (x, y) in zip(floes[near], shifts[near].tolist(), strict=True):
                wanted[floe].add((x, y))
        return wanted

    def _add(self, floe: int, shifts: list[Shift]) -> list["RigidBodyHandle"]:
        """The floe itself, then any copies and their hub."""
        if len(shifts) == 1:
            return [self._body(floe, shifts[0], 1.0)]
        copies = [self._body(floe, shift, (1 - _HUB) / len(shifts)) for shift in shifts]
        hub, rapier = self._body(floe, None, _HUB), self.rapier
        side, axes = self.floes.problem.length / self.floes.diameter, rapier.JointAxesMask
        for copy, (x, y) in zip(copies, shifts, strict=True):
            pin = rapier.GenericJointBuilder(axes.LIN_X | axes.LIN_Y)
            self.world.impulse_joints.insert(hub, copy, pin.local_anchor1((side * x, side * y, 0)))
        for copy in copies[1:]:
            self.world.impulse_joints.insert(
                copies[0], copy, rapier.GenericJointBuilder(axes.ANG_Z)
            )
        return [*copies, hub]

    def _body(self, floe: int, shift: Shift | None, share: float) -> "RigidBodyHandle":
        """A copy, or with no shift a hub, with a `share` of the floe's mass."""
        rapier, floes = self.rapier, self.floes
        angle, x, y, u, v, spin = floes.state[floe] / self._state_unit
        mass = share * floes.mass[floe] / self._mass
        inertia = mass / (1 - _HUB * (share < 1)) * (floes.gyration[floe] / floes.diameter) ** 2
        body = (  # Free to move in z, where no force acts: locked, its friction would go there.
            rapier.RigidBody.dynamic(linvel=(u, v, 0), can_sleep=False)
            .enabled_rotations((False, False, shift is not None))
            .gyroscopic_forces(False)
            .additional_mass_properties(rapier.MassProperties((0, 0, 0), mass, (inertia,) * 3))
        )
        if shift is None:
            return self.world.add_body(body.translation((x, y, 0)))
        place = np.array([x, y]) + np.array(shift) * floes.problem.length / floes.diameter
        body = body.translation((*place, 0)).rotation((0, 0, angle)).angvel((0, 0, spin))
        # Two copies that are shifted the same way would repeat a contact of their floes.
        meets = sum(1 << i for i, other in enumerate(_SHIFTS) if not np.dot(shift, other))
        groups = map(rapier.Group, (1 << _SHIFTS.index(shift), meets))
        prism = (
            rapier.Collider.round_convex_hull(self._cores[floe], _ROUNDING)
            .density(0)
            .friction(FRICTION)
            .collision_groups(rapier.InteractionGroups(*groups))
        )
        handle = self.world.add_body(body, colliders=[prism])
        self._floe_of[self.world.rigid_bodies[handle].colliders[0].index] = floe
        return handle

    def advance(self, drag: np.ndarray) -> None:
        for body, (x, y, torque) in zip(
            self._bodies, (drag / self._drag_unit).tolist(), strict=True
        ):
            body.reset_forces()
            body.reset_torques()
            body.add_force((x, y, 0))
            body.add_torque((0, 0, torque))
        self._angles = self.floes.state[:, 0].copy()
        self.world.step()
        rows = []
        for body in self._bodies:
            place, velocity = body.translation, body.linvel
            angle = body.rotation.scaled_axis.z
            rows.append((angle, place.x, place.y, velocity.x, velocity.y, body.angvel.z))
        self.floes.state[:] = np.array(rows) * self._state_unit

    def stress(self) -> np.ndarray:
        a, b, x, y, z, pressing, first, second, *places = self._loaded_points().T
        # Rapier's two directions of friction follow the normal, and the sign of its z.
        rubbing = np.copysign(1, z) * x * first - y * second
        on_b = (x + 1j * y) * (pressing + 1j * rubbing)
        total = np.zeros((len(self._bodies), 3))
        for floe, impulse, (along, across) in ((a, -on_b, places[:2]), (b, on_b, places[2:])):
            arm = (along + 1j * across) * np.exp(1j * self._angles[floe.astype(int)])
            np.add.at(total, floe.astype(int), moments(impulse, arm))
        return np.asarray(total * self._stress_unit)

    def _loaded_points(self) -> np.ndarray:
        """By row: two floes, the normal, three impulses, and the point in each floe's own frame."""
        rows = []
        for pair in self.world.narrow_phase.contact_pairs():
            if not pair.total_impulse_magnitude():
                continue
            floes = self._floe_of[pair.collider1.index], self._floe_of[pair.collider2.index]
            for manifold in pair.manifolds:
                data, points = manifold.data, manifold.points
                normal = data.normal
                shared = (*floes, normal.x, normal.y, normal.z)
                for solved in data.solver_contacts:  # the other points keep stale impulses
                    point = points[solved.contact_id]
                    if impulse := point.impulse:
                        p, q = point.local_p1, point.local_p2
                        rows.append((*shared, impulse, *point.tangent_impulse, p.x, p.y, q.x, q.y))
        return np.array(rows).reshape(-1, 12)
