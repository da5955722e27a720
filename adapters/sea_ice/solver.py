"""The momentum balance, and the time loop."""

import math
import warnings
from collections.abc import Mapping

import firedrake as fd
from pyadjoint import annotate_tape, stop_annotating

from rheoexport.adapters.common.coverage import Coverage, coverage_of
from rheoexport.adapters.common.laws import physical
from rheoexport.adapters.common.newton import Newton
from rheoexport.adapters.common.parameters import check_kelvin, parameter_fields
from rheoexport.adapters.common.ranks import failing_together
from rheoexport.adapters.common.sampling import FieldSource, as_field, discontinuous, gathered
from rheoexport.adapters.sea_ice import restart
from rheoexport.adapters.sea_ice.clock import Clock, Date
from rheoexport.adapters.sea_ice.closure import Closure
from rheoexport.adapters.sea_ice.drag import drag
from rheoexport.adapters.sea_ice.files import Files
from rheoexport.adapters.sea_ice.forcing import Forcing, VelocitySource
from rheoexport.adapters.sea_ice.mesh import Walls, no_slip
from rheoexport.adapters.sea_ice.physics import Physics
from rheoexport.adapters.sea_ice.state import State
from rheoexport.adapters.sea_ice.stress import Stress, closure_for
from rheoexport.adapters.sea_ice.transport import Displacement, Transport
from rheoexport.aliases import Field, Mesh, Ufl
from rheoexport.errors import ConvergenceError, InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.progress import progress_bar

_SAME_TIME = 1e-9  # of a step: times that are closer differ by rounding


class SeaIceSolver:
    """ρH ∂u/∂t = div σ + ocean drag + wind drag + Coriolis force, on any 2D Firedrake mesh.

    Args:
        law: a law in N/m, its file or its name.
        closure: the assumptions that complete the shear law; None for those that it carries.
        mesh: with coordinates in m.
        thickness: the initial volume per area in m: a number, a function of the arrays (x, y), or
            UFL.
        concentration: the initial cover, from 0 to 1, given likewise.
        ocean: its velocity in m/s: a pair, a function of (x, y, t) that gives a pair, a UFL
            vector, or a dataset of `u` and `v` over any of `x`, `y` and `time`.
        wind: its velocity, given likewise.
        physics: the densities, the drags and the Coriolis parameter.
        parameters: the law's parameters other than concentration, in its units.
        walls: the boundary markers with no slip. The rest of the boundary is free of stress.
        body_force: a further force per area in N/m², as a UFL vector.
        degree: of the velocity's elements. Concentration and thickness are constant in each cell.
        start_date: the date at t = 0, for datasets and output. It is on the datasets' calendar.
        tolerance: of Newton's method, for the residual over that of ice at rest.
        max_iterations: of Newton's method, after which a solve raises `ConvergenceError`.

    The state is in the functions `velocity`, `concentration` and `thickness`, and in `time`.
    `iterations` lists the Newton iterations of each solve.
    """

    def __init__(
        self,
        law: FlowLaw | PathLike,
        closure: Closure | None,
        mesh: Mesh,
        *,
        thickness: FieldSource,
        concentration: FieldSource,
        ocean: VelocitySource = (0.0, 0.0),
        wind: VelocitySource = (0.0, 0.0),
        physics: Physics | None = None,
        parameters: Mapping[str, FieldSource] | None = None,
        walls: Walls = "on_boundary",
        body_force: Ufl | None = None,
        degree: int = 1,
        start_date: Date | None = None,
        tolerance: float = 1e-8,
        max_iterations: int = 200,
    ) -> None:
        sources = {"ocean": ocean, "wind": wind}
        with failing_together(mesh):
            self.law, clock = physical(law, "N/m"), Clock(start_date, sources)
        self.mesh, self.time = mesh, 0.0
        self.iterations: list[int] = []
        if self.law.thickness is None:
            raise InputError(
                f"the law {self.law.name!r} does not record the thickness it holds for."
            )
        self.closure = closure_for(self.law, closure)
        V, cells = fd.VectorFunctionSpace(mesh, "CG", degree), discontinuous(mesh, 0)
        self.velocity = u = fd.Function(V, name="velocity")
        self.thickness = H = _initial("thickness", thickness, mesh, math.inf)
        self.concentration = A = _initial("concentration", concentration, mesh, 1.0)
        own = {"concentration": A} if "concentration" in self.law.parameters else {}
        self._parameters = parameter_fields(self.law, {**own, **(parameters or {})}, mesh, cells)
        self._forcings = [Forcing(name, source, V, clock) for name, source in sources.items()]

        c = physics or Physics()
        with failing_together(mesh):
            self._stress = stress = Stress(self.law, self.closure, H, A, self._parameters)
        self._previous, self._inverse_step = fd.Function(V), fd.Constant(0.0)
        v, (water, air) = fd.TestFunction(V), (forcing.field for forcing in self._forcings)
        acceleration = self._inverse_step * (u - self._previous)
        acceleration -= fd.Constant(c.coriolis) * fd.perp(water - u)
        if c.momentum_advection:
            acceleration += fd.dot(fd.grad(u), u)
        force = drag(c, water - u, air, A) - fd.Constant(c.ice_density) * H * acceleration
        dx = fd.dx(domain=mesh, degree=2 * degree + 1)  # a pressure of zero names no mesh
        if body_force is not None:
            force += body_force
        others = -fd.inner(force, v) * dx

        if self.closure.replacement:  # the viscous term's quadrature lets the two terms cancel
            dx = dx(degree=2 * degree)
        others -= stress.pressure(u) * fd.div(v) * dx

        self._newton = Newton(
            u,
            stress.strain,
            stress.response,
            others,
            no_slip(V, walls),
            effective_rate=stress.effective_rate,
            degree=2 * degree,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )
        with stop_annotating():
            self._transport = Transport(u, A, H)
        self._state = State(u, A, H)
        self._files = Files(self._state, clock, self.law.name)

    @property
    def shear(self) -> Ufl:
        """The shear strain rate s in 1/s, as UFL. Sea-ice papers' shear deformation is 2s."""
        return self._state.shear

    @property
    def stress(self) -> Ufl:
        """The stress tensor σ in N/m, as UFL. Tension is positive."""
        return self._stress.tensor(self.velocity)

    @property
    def volume(self) -> float:
        """Of all the ice, in m³."""
        with stop_annotating():
            return float(fd.assemble(self.thickness * fd.dx))

    def coverage(self) -> Coverage:
        """How much of the present state lies outside the law's training range."""
        return coverage_of(self.law, self.mesh, self._newton.rate, self._parameters)

    def solve_steady(self) -> Field:
        """Find the steady `velocity` in m/s for the present ice and forcing, and return it."""
        self._solve(self.time, 0.0)
        return self.velocity

    def step(self, dt: float, *, transport: bool = True) -> None:
        """One backward Euler step of the velocity, which then carries the ice along.

        If the solve fails, the state is left as it was and `ConvergenceError` is raised.

        Args:
            dt: its length in s.
            transport: whether concentration and thickness move.
        """
        if not 0 < dt < math.inf:
            raise InputError(f"the time step must be positive, not {dt}.")
        self._solve(self.time + dt, 1 / dt)
        if transport:
            try:
                self._transport.advance(dt)
            except ConvergenceError:
                self.velocity.assign(self._previous)
                self.iterations.pop()
                raise
        self.time += dt

    def _solve(self, time: float, inverse_step: float) -> None:
        check_kelvin(self.law, self._parameters, self.mesh)
        for forcing in self._forcings:
            forcing.update(time)
        self._previous.assign(self.velocity)
        self._inverse_step.assign(inverse_step)
        try:
            self.iterations.append(self._newton.solve())
        except ConvergenceError as error:
            raise ConvergenceError(
                f"sea ice at t = {time:g} s: {error} Try a shorter time step."
            ) from None

    def run(
        self,
        until: float,
        dt: float,
        *,
        output: PathLike | None = None,
        every: float | None = None,
        progress: bool = True,
    ) -> None:
        """Step to the time `until`. The last step is shortened to land on it.

        Args:
            until: in s since t = 0.
            dt: the length of a step, in s.
            output: a folder. At the start and the end, a record is added to its ``sea_ice.nc`` and
                ``sea_ice.pvd``, and its ``restart.nc`` is replaced.
            every: the time between further records, in s.
            progress: whether to show a bar in a terminal.
        """
        if not (
            0 < dt < math.inf and self.time <= until < math.inf and (every is None or every > 0)
        ):
            raise InputError(
                f"dt and every must be positive, and until at least the present {self.time:g} s."
            )
        if every is not None and output is None:
            warnings.warn("every has no effect: nothing is written. Give output=...", stacklevel=2)
        start = recorded = self.time
        if output is not None:
            self._files.record(output, self.time)
        with progress_bar(progress and not annotate_tape()) as update:
            while (left := until - self.time) > _SAME_TIME * dt:
                self.step(min(dt, left))
                due = self.time - recorded >= (every or math.inf) - _SAME_TIME * dt
                if output is not None and (due or until - self.time <= _SAME_TIME * dt):
                    self._files.record(output, self.time)
                    recorded = self.time
                text = f"t = {self.time / 3600:.1f} h, {self.iterations[-1]} Newton iterations"
                update(text, (self.time - start) / (until - start))

    def drift(self, until: float, dt: float) -> Field:
        """Step to the time `until`, and return the drift that buoys or two images would show.

        It is the displacement over the time taken, in m/s, of the ice that ends at each place.

        Args:
            until: in s since t = 0.
            dt: the length of a step, in s.
        """
        if not (0 < dt < math.inf and self.time < until < math.inf):
            raise InputError(f"dt must be positive, and until after the present {self.time:g} s.")
        start, moved = self.time, Displacement(self.velocity)
        while (left := until - self.time) > _SAME_TIME * dt:
            self.step(min(dt, left))
            moved.advance(min(dt, left))
        drift = fd.Function(self.velocity.function_space(), name="drift")
        return drift.interpolate(moved.field / fd.Constant(until - start))

    def save(self, path: PathLike) -> None:
        """Write the state.

        Args:
            path: NetCDF for ``.nc``, ParaView for ``.vtu``, and otherwise maps.
        """
        self._files.save(path, self.time)

    def save_restart(self, path: PathLike) -> None:
        """Write the state and the time exactly, for `load_restart`.

        Args:
            path: the NetCDF file to write.
        """
        restart.save_restart(self._state, self.time, path)

    def load_restart(self, path: PathLike) -> None:
        """Take the state and the time from a restart file, on any number of ranks.

        Args:
            path: a file that `save_restart` or `run` wrote on this mesh.
        """
        self.time = restart.load_restart(self._state, path)


def _initial(name: str, value: FieldSource, mesh: Mesh, highest: float) -> Field:
    cells = discontinuous(mesh, 0)
    field = fd.Function(fd.FunctionSpace(mesh, cells), name=name).interpolate(
        as_field(name, value, mesh, cells)
    )
    values = gathered(mesh, field.dat.data_ro)
    if not (values.min() >= 0 and values.max() <= highest):
        raise InputError(
            f"{name} runs from {values.min():g} to {values.max():g}, outside 0 to {highest:g}."
        )
    return field
