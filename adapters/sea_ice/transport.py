"""What the ice carries along: its concentration and thickness, and how far it has come."""

import math

import firedrake as fd
from firedrake.assemble import get_assembler
from pyadjoint import stop_annotating

from rheoexport.adapters.common.sampling import gathered
from rheoexport.aliases import Field
from rheoexport.errors import ConvergenceError

_COURANT = 0.9  # the most of its ice that a cell loses in a substep: below 1, with room to spare
_DIAGONAL = {"ksp_type": "preonly", "pc_type": "jacobi"}
_MAX_SUBSTEPS = 10_000  # ice that crosses more cells in one step has a wrong unit or time step


class Transport:
    """∂q/∂t + div(q u) = 0, in upwind substeps so short that no cell loses more than it holds.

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
        self._dt, self._next = fd.Constant(0.0), fd.Function(space)
        self._substeps = []
        for (
            q
        ) in self._fields:  # solves, though their matrix is diagonal, so that the tape sees them
            loss = fd.jump(out * q) * fd.jump(test) * dS + out * q * test * ds
            problem = fd.LinearVariationalProblem(
                fd.TrialFunction(space) * test * fd.dx,
                q * test * fd.dx - self._dt * loss,
                self._next,
                constant_jacobian=True,
            )
            self._substeps.append(fd.LinearVariationalSolver(problem, solver_parameters=_DIAGONAL))

    def advance(self, dt: float) -> None:
        """Carry the ice along with the present velocity.

        Args:
            dt: for how long, in s.
        """
        with stop_annotating():
            rate = gathered(self._mesh, self._outflow.assemble().dat.data_ro / self._area).max()
        steps = max(1, math.ceil(dt * rate / _COURANT))
        if steps > _MAX_SUBSTEPS:
            raise ConvergenceError(f"the ice crosses {steps} cells in one step. Shorten the step.")
        self._dt.assign(dt / steps)
        concentration, thickness = self._fields
        for _ in range(steps):
            self._substeps[0].solve()
            concentration.interpolate(fd.min_value(self._next, 1.0))
            self._substeps[1].solve()
            thickness.assign(self._next)


class Displacement:
    """`field` is how far the ice at each place has come, in m: ∂D/∂t + (u·∇) D = u.

    Args:
        velocity: u in m/s.
    """

    def __init__(self, velocity: Field) -> None:
        space = velocity.function_space()
        self.field, self._before, self._dt = (
            fd.Function(space),
            fd.Function(space),
            fd.Constant(0.0),
        )
        D, test = fd.TrialFunction(space), fd.TestFunction(space)
        problem = fd.LinearVariationalProblem(
            fd.inner(D + self._dt * fd.dot(fd.grad(D), velocity), test) * fd.dx,
            fd.inner(self._before + self._dt * velocity, test) * fd.dx,
            self.field,
        )
        self._solver = fd.LinearVariationalSolver(problem)

    def advance(self, dt: float) -> None:
        """One backward Euler step with the present velocity.

        Args:
            dt: its length in s.
        """
        self._dt.assign(float(dt))  # the tape takes no int
        self._before.assign(self.field)
        self._solver.solve()
