"""The momentum balance, and the time loop."""

import math
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from rheoexport.adapters.common.laws import Coverage, coverage_of, parameter_fields, physical
from rheoexport.adapters.common.newton import Newton
from rheoexport.adapters.common.sampling import as_field, discontinuous, gathered
from rheoexport.adapters.sea_ice.files import Files
from rheoexport.adapters.sea_ice.forcing import Forcing
from rheoexport.adapters.sea_ice.physics import Closure, Physics
from rheoexport.adapters.sea_ice.transport import Transport
from rheoexport.errors import ConvergenceError, InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.progress import progress_bar

_SLIP_FLOOR = 1e-6  # m/s: keeps the drag's slope positive where ice drifts with the ocean
_RATE_FLOOR = 1e-15  # 1/s: gives the strain a direction at rest; far below any Δ_min


def rectangle(
    width: float,
    height: float,
    spacing: float,
    *,
    periodic: bool = False,
    comm: Any = fd.COMM_WORLD,
) -> Any:
    """A mesh of squares with sides near `spacing`, closed or periodic in both directions."""
    if not 0 < 3 * spacing <= min(width, height) * (1 + 1e-9):
        raise InputError("the spacing must be positive, and at most a third of each side.")
    make = fd.PeriodicRectangleMesh if periodic else fd.RectangleMesh
    return make(
        round(width / spacing),
        round(height / spacing),
        width,
        height,
        quadrilateral=True,
        comm=comm,
    )


class SeaIceSolver:
    """ρH ∂u/∂t = div σ + ocean drag + wind drag + Coriolis force, on any 2D Firedrake mesh.

    Args:
        closure: the assumptions that complete the shear law.
        thickness, concentration: the initial mean thickness (volume per area, m) and cover, each
            a number, a function of the arrays (x, y), or UFL.
        ocean, wind: velocities, each a pair, a function of (x, y, t) that gives a pair, a UFL
            vector, or a dataset of `u` and `v` over any of `x`, `y` and `time`.
        parameters: the law's parameters other than concentration.
        walls: the boundary markers with no slip. The rest of the boundary is free of stress.
        body_force: a further force per area, as a UFL vector.
        degree: of the velocity's elements. Concentration and thickness are constant in each cell.
        start_date: the date at t = 0, for datasets and output.

    The state is in the functions `velocity`, `concentration` and `thickness`, and in `time`.
    `iterations` lists the Newton iterations of each solve.
    """

    def __init__(
        self,
        law: FlowLaw | PathLike,
        closure: Closure,
        mesh: Any,
        *,
        thickness: Any,
        concentration: Any,
        ocean: Any = (0.0, 0.0),
        wind: Any = (0.0, 0.0),
        physics: Physics | None = None,
        parameters: Mapping[str, Any] | None = None,
        walls: Any = "on_boundary",
        body_force: Any = None,
        degree: int = 1,
        start_date: str | None = None,
        tolerance: float = 1e-8,
        max_iterations: int = 200,
    ) -> None:
        self.law, self.mesh, self.time = physical(law, "N/m"), mesh, 0.0
        self.iterations: list[int] = []
        if self.law.thickness is None:
            raise InputError(
                f"the law {self.law.name!r} does not record the thickness it holds for."
            )
        if not isinstance(closure, Closure):
            raise InputError(
                "choose a closure: Closure.hibler(), Closure.viscous_plastic() or your own."
            )
        V, cells = fd.VectorFunctionSpace(mesh, "CG", degree), discontinuous(mesh, 0)
        self.velocity = u = fd.Function(V, name="velocity")
        self.thickness = H = _initial("thickness", thickness, mesh, math.inf)
        self.concentration = A = _initial("concentration", concentration, mesh, 1.0)
        own = {"concentration": A} if "concentration" in self.law.parameters else {}
        self._parameters = parameter_fields(self.law, {**own, **(parameters or {})}, mesh, cells)
        date = None if start_date is None else np.datetime64(start_date, "s")
        self._forcings = [
            Forcing(name, x, V, date) for name, x in (("ocean", ocean), ("wind", wind))
        ]

        kappa, c = fd.Constant(closure.kappa), physics or Physics()
        self._pressure, self._kappa = closure.pressure(H, A), kappa
        self._previous, self._inverse_step = fd.Function(V), fd.Constant(0.0)
        v, (water, air) = fd.TestFunction(V), (forcing.field for forcing in self._forcings)
        slip = water - u
        force = (
            fd.Constant(c.water_density * c.water_drag)
            * fd.sqrt(fd.inner(slip, slip) + _SLIP_FLOOR**2)
            * slip
        )
        force += fd.Constant(c.air_density * c.air_drag) * fd.sqrt(fd.inner(air, air)) * air
        acceleration = self._inverse_step * (u - self._previous) - fd.Constant(
            c.coriolis
        ) * fd.perp(slip)
        if c.momentum_advection:
            acceleration += fd.dot(fd.grad(u), u)
        force -= fd.Constant(c.ice_density) * H * acceleration
        if body_force is not None:
            force += body_force
        others = -(self._pressure * fd.div(v) + fd.inner(force, v)) * fd.dx(degree=2 * degree + 1)

        def strain(w: Any) -> Any:
            D = fd.sym(fd.grad(w))
            return fd.as_vector([(D[0, 0] - D[1, 1]) / 2, D[0, 1], kappa * fd.tr(D)])

        def response(s: Any) -> tuple[Any, Any]:
            scale = H / fd.Constant(self.law.thickness)
            self._psi = scale * self.law.psi(s, **self._parameters)
            return self._psi, scale * self.law.tangent(s, **self._parameters)

        bcs = [fd.DirichletBC(V, 0, walls)] if walls else []
        self._newton = Newton(
            u,
            strain,
            response,
            others,
            bcs,
            floor=_RATE_FLOOR,
            degree=2 * degree,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )
        with stop_annotating():
            self._transport = Transport(u, A, H)
        self._files = Files(self, date)

    @property
    def shear(self) -> Any:
        """The shear strain rate s in 1/s, as UFL. Sea-ice papers' shear deformation is 2s."""
        S = fd.dev(fd.sym(fd.grad(self.velocity)))
        return fd.sqrt(fd.inner(S, S) / 2)

    @property
    def stress(self) -> Any:
        """The stress tensor σ in N/m, as UFL."""
        D, identity = fd.sym(fd.grad(self.velocity)), fd.Identity(2)
        return (
            self._psi * (fd.dev(D) + 2 * self._kappa**2 * fd.tr(D) * identity)
            - self._pressure * identity
        )

    @property
    def volume(self) -> float:
        """Of all the ice, in m³."""
        with stop_annotating():
            return float(fd.assemble(self.thickness * fd.dx))

    def coverage(self) -> Coverage:
        """How much of the present state lies outside the law's training range."""
        return coverage_of(self.law, self.mesh, self._newton.rate, self._parameters)

    def solve_steady(self) -> Any:
        """Find the steady `velocity` for the present ice and forcing, and return it."""
        self._solve(self.time, 0.0)
        return self.velocity

    def step(self, dt: float, *, transport: bool = True) -> None:
        """One backward Euler step of the velocity, which then carries the ice along.

        If the solve fails, the state is left as it was and `ConvergenceError` is raised.
        """
        if not 0 < dt < math.inf:
            raise InputError(f"the time step must be positive, not {dt}.")
        self._solve(self.time + dt, 1 / dt)
        if transport:
            self._transport.advance(dt)
        self.time += dt

    def _solve(self, time: float, inverse_step: float) -> None:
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

        In the folder `output`, at the start, after `every` so many seconds and at the end, this
        adds a record to ``sea_ice.nc`` and ``sea_ice.pvd`` and replaces ``restart.nc``.
        """
        if not (
            0 < dt < math.inf and self.time <= until < math.inf and (every is None or every > 0)
        ):
            raise InputError(
                f"dt and every must be positive, and until at least the present {self.time:g} s."
            )
        start = recorded = self.time
        if output is not None:
            self._files.record(output)
        with progress_bar(progress) as update:
            while (left := until - self.time) > 1e-9 * dt:
                self.step(min(dt, left))
                due = self.time - recorded >= (every or math.inf) - 1e-9 * dt
                if output is not None and (due or until - self.time <= 1e-9 * dt):
                    self._files.record(output)
                    recorded = self.time
                text = f"t = {self.time / 3600:.1f} h, {self.iterations[-1]} Newton iterations"
                update(text, (self.time - start) / (until - start))

    def save(self, path: PathLike) -> None:
        """Write the state: NetCDF for ``.nc``, ParaView for ``.vtu``, and otherwise maps."""
        self._files.save(path)

    def save_restart(self, path: PathLike) -> None:
        self._files.save_restart(path)

    def load_restart(self, path: PathLike) -> None:
        """Take the state and the time from a restart file of this mesh, on any number of ranks."""
        self._files.load_restart(path)


def _initial(name: str, value: Any, mesh: Any, highest: float) -> Any:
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
