"""Upwind finite volumes for concentration and thickness."""

import math
from typing import Any

import firedrake as fd
from firedrake.assemble import get_assembler
from pyadjoint import annotate_tape

from rheoexport.adapters.common.sampling import gathered
from rheoexport.errors import ConvergenceError, InputError

_MAX_SUBSTEPS = 10_000


class Transport:
    """Explicit substeps, short enough that no cell loses more than it holds.

    So both fields are conserved and stay non-negative. Concentration is then capped at one, which
    stands for ridging: the area goes, and the volume stays. Open water enters at open boundaries.
    """

    def __init__(self, velocity: Any, concentration: Any, thickness: Any) -> None:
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
        if annotate_tape():
            raise InputError(
                "the adjoint cannot see sea-ice transport. Learn through solve_steady, or step "
                "with transport=False."
            )
        rate = gathered(self._mesh, self._outflow.assemble().dat.data_ro / self._area).max()
        steps = max(1, math.ceil(dt * rate / 0.9))
        if steps > _MAX_SUBSTEPS:
            raise ConvergenceError(f"the ice crosses {steps} cells in one step. Shorten the step.")
        for _ in range(steps):
            for field, loss in zip(self._fields, self._losses, strict=True):
                field.dat.data[:] -= dt / steps * loss.assemble().dat.data_ro / self._area
            self._fields[0].dat.data[:] = self._fields[0].dat.data_ro.clip(max=1.0)
