"""Upwind finite volumes for concentration and thickness."""

import math

import firedrake as fd
from firedrake.assemble import get_assembler
from pyadjoint import annotate_tape

from rheoexport.adapters.common.sampling import gathered
from rheoexport.aliases import Field
from rheoexport.errors import ConvergenceError, InputError

_COURANT = 0.9  # the most of its ice that a cell loses in a substep: below 1, with room to spare
_MAX_SUBSTEPS = 10_000  # ice that crosses more cells in one step has a wrong unit or time step


class Transport:
    """∂q/∂t + div(q u) = 0, in explicit substeps so short that no cell loses more than it holds.

    So both fields are conserved and stay non-negative. Concentration is then capped at one, which
    stands for ridging: the area goes, and the volume stays. Open water enters at open boundaries.

    Args:
        velocity: u in m/s.
        concentration: one q, constant in each cell, which is changed in place.
        thickness: the other, in m.
    """

    def __init__(self, velocity: Field, concentration: Field, thickness: Field) -> None:
        self._fields = concentration, thickness
        space = concentration.function_space()
        self._mesh, test = space.mesh(), fd.TestFunction(space)
        out = fd.max_value(fd.inner(velocity, fd.FacetNormal(self._mesh)), 0)
        dS, ds = fd.dS(degree=3), fd.ds(degree=3)
        self._area = fd.assemble(test * fd.dx).dat.data_ro.copy()
        self._outflow = get_assembler(2 * fd.avg(out * test) * dS + out * test * ds)
        self._losses = [
            get_assembler(fd.jump(out * q) * fd.jump(test) * dS + out * q * test * ds)
            for q in self._fields
        ]

    def advance(self, dt: float) -> None:
        """Carry the ice along with the present velocity.

        Args:
            dt: for how long, in s.
        """
        if annotate_tape():
            raise InputError(
                "the adjoint cannot see sea-ice transport. Learn through solve_steady, or step "
                "with transport=False."
            )
        rate = gathered(self._mesh, self._outflow.assemble().dat.data_ro / self._area).max()
        steps = max(1, math.ceil(dt * rate / _COURANT))
        if steps > _MAX_SUBSTEPS:
            raise ConvergenceError(f"the ice crosses {steps} cells in one step. Shorten the step.")
        for _ in range(steps):
            for field, loss in zip(self._fields, self._losses, strict=True):
                field.dat.data[:] -= dt / steps * loss.assemble().dat.data_ro / self._area
            self._fields[0].dat.data[:] = self._fields[0].dat.data_ro.clip(max=1.0)
