"""The Stokes equations on Taylor–Hood elements."""

import warnings
from collections.abc import Mapping

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from rheoexport.adapters.common.coverage import Coverage, coverage_of
from rheoexport.adapters.common.laws import physical, psi_and_tangent
from rheoexport.adapters.common.newton import EffectiveRate, Newton
from rheoexport.adapters.common.parameters import check_kelvin, parameter_fields
from rheoexport.adapters.common.ranks import failing_together
from rheoexport.adapters.common.sampling import (
    FieldSource,
    Points,
    as_field,
    discontinuous,
    gathered,
    local_values,
)
from rheoexport.adapters.stokes import files
from rheoexport.adapters.stokes.flowline import BED, ENDS, Flowline
from rheoexport.aliases import Field, Ufl
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.graph.expr import evaluate
from rheoexport.kinds import SLIDING
from rheoexport.quantities import RATE

_FLOOR = 1e-6  # the regularisation of strain rate and sliding speed, over their typical values
_PENALTY = 1e6  # ice passes through a sliding bed at about the typical speed over this
_TOLERANCE = 1e-9  # of the residual over the load: far below the error of any mesh
_LEAST_SLOPE = 1e-6  # gives level ice, which has no driving stress, a scale all the same
_BEYOND = 1e4  # the typical strain rate is sought up to this factor outside the trained ones
_WEERTMAN = 3.0  # the usual exponent of sliding


class StokesSolver:
    """A solver for the Stokes flow of a glacier along a flowline, under a stress-free surface.

        −div(ψ S) + grad p = ρg,    div u = 0

    Here u is the velocity, p the pressure, S the deviatoric strain rate, and ψ is given by the law.

    Args:
        law: a law in Pa, its file or its name.
        flowline: the mesh.
        parameters: the law's parameters in its units, so temperature in kelvin. Each is a number,
            a function of the arrays (x, z) in m, or UFL.
        friction: None for no slip. Otherwise Weertman's C in τ = −C |u|^(1/m − 1) u, in
            Pa (s/m)^(1/m), given like a parameter; the ice then slides along the bed.
        friction_exponent: m.
        sliding: a sliding law or its file, in place of `friction`. Its own parameters, such as
            ``effective_pressure`` in Pa, are among the `parameters`.
        friction_factor: multiplies that law's stress, and is given like a parameter.
        density: ρ in kg/m³.
        gravity: g in m/s².
        body_force: a further force per volume in N/m³, as a UFL vector.
        strain_rate_min: added in quadrature to the strain rate, in 1/s. By default 1e-6 of the
            rate that the law gives at the mean driving stress.
        max_iterations: of Newton's method, after which `solve` raises `ConvergenceError`.

    After `solve`, `velocity` (m/s) and `pressure` (Pa) are Firedrake functions.
    """

    def __init__(
        self,
        law: FlowLaw | PathLike,
        flowline: Flowline,
        *,
        parameters: Mapping[str, FieldSource] | None = None,
        friction: FieldSource | None = None,
        friction_exponent: float = _WEERTMAN,
        sliding: FlowLaw | PathLike | None = None,
        friction_factor: FieldSource | None = None,
        density: float = 910.0,
        gravity: float = 9.81,
        body_force: Ufl | None = None,
        strain_rate_min: float | None = None,
        max_iterations: int = 100,
    ) -> None:
        with failing_together(flowline.mesh):
            self.law, self.flowline = physical(law, "Pa"), flowline
            self.sliding = None if sliding is None else physical(sliding, "Pa", SLIDING)
        if (friction is not None and self.sliding) or (
            friction_factor is not None and not self.sliding
        ):
            raise InputError(
                "give friction=C for Weertman's law, or else sliding=law and any friction_factor."
            )
        if not (
            density > 0
            and gravity > 0
            and friction_exponent > 0
            and (strain_rate_min is None or strain_rate_min > 0)
        ):
            raise InputError(
                "density, gravity, friction_exponent and strain_rate_min must be positive."
            )
        if friction is None and friction_exponent != _WEERTMAN:
            warnings.warn(
                "friction_exponent has no effect by itself. Give friction=... too.",
                stacklevel=2,
            )
        mesh = flowline.mesh
        linear = discontinuous(mesh, 1)
        given, of_bed = dict(parameters or {}), self.sliding.parameters if self.sliding else ()
        own = {
            name: x
            for name, x in given.items()
            if name in self.law.parameters or name not in of_bed
        }
        self._parameters = parameter_fields(self.law, own, mesh, linear)

        # The pressure is solved for less its hydrostatic part, which leaves this force.
        surface = as_field(
            "surface", lambda x, z: np.interp(x, flowline.x, flowline.surface), mesh, linear
        )
        weight = fd.Constant(density * gravity)
        force = -weight * fd.as_vector([surface.dx(0), 0])
        if body_force is not None:
            force += body_force

        # The unknowns are scaled by the mean driving stress, and by what the law makes of it.
        height = float(np.mean(flowline.surface - flowline.bed))
        forces = gathered(mesh, local_values(force, mesh, discontinuous(mesh, 0)))
        typical = height * max(
            np.linalg.norm(forces, axis=1).mean(), _LEAST_SLOPE * density * gravity
        )
        rate = fd.Constant(self._rate_at(typical))
        stress, H = fd.Constant(typical), fd.Constant(height)
        speed = rate * H
        V, Q = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)
        state = fd.Function(V * Q)
        (u, p), (v, q) = fd.split(state), fd.TestFunctions(V * Q)
        others = (
            -(p * fd.div(v) + q * fd.div(u) + fd.inner(force, v) / stress) / H * fd.dx(degree=4)
        )
        coefficient = (
            (1.0 if friction_factor is None else friction_factor) if self.sliding else friction
        )
        if coefficient is not None:
            C, m = as_field("friction", coefficient, mesh, linear), fd.Constant(friction_exponent)
            if gathered(mesh, local_values(C, mesh, linear)).min() < 0:
                raise InputError("the friction coefficient cannot be negative.")
            n = fd.FacetNormal(mesh)
            along = u - fd.inner(u, n) * n
            square = speed**2 * (fd.inner(along, along) + _FLOOR**2)
            if self.sliding:
                own = {name: x for name, x in given.items() if name in of_bed}
                fields = parameter_fields(self.sliding, own, mesh, linear)
                # A law in training takes its speed inside the cells too, where there is no normal.
                square = speed**2 * (fd.inner(u, u) + _FLOOR**2)
                drag = psi_and_tangent(self.sliding, fd.sqrt(square), fields)[0]
            else:
                drag = square ** ((1 / m - 1) / 2)
            others += C * drag * speed / stress * fd.inner(along, v) / H * fd.ds(BED, degree=4)
            # Two points per facet: a third would pin the ice at every corner of the bed.
            others += _PENALTY * fd.inner(u, n) * fd.inner(v, n) / H * fd.ds(BED, degree=3)
        walls = [BED] * (coefficient is None) + [ENDS] * _has_walls(flowline)

        def strain(w: Ufl) -> Ufl:
            D = fd.sym(fd.grad(fd.split(w)[0]))
            return fd.as_vector([(D[0, 0] - D[1, 1]) / 2, D[0, 1]])

        def response(s: Ufl) -> tuple[Ufl, Ufl]:
            self._rate = fd.sqrt(s.ufl_operands[0] * speed**2)
            psi, tangent = psi_and_tangent(self.law, self._rate, self._parameters)
            return psi * rate / stress, tangent * rate / stress

        floor = (
            fd.Constant(_FLOOR if strain_rate_min is None else strain_rate_min / float(rate)) / H
        )
        bcs = [fd.DirichletBC(state.function_space().sub(0), 0, walls)] if walls else []
        self._newton = Newton(
            state,
            strain,
            response,
            others,
            bcs,
            effective_rate=lambda e: EffectiveRate.length(e, floor),
            degree=4,
            tolerance=_TOLERANCE,
            max_iterations=max_iterations,
        )
        self._velocity = speed * u
        self._pressure = stress * p + weight * (surface - fd.SpatialCoordinate(mesh)[1])
        self.velocity, self.pressure = (
            fd.Function(V, name="velocity"),
            fd.Function(Q, name="pressure"),
        )
        self.iterations = 0

    def _rate_at(self, stress: float) -> float:
        """The strain rate at which the law gives `stress`, at the mean of each parameter."""
        mesh, (low, high) = self.flowline.mesh, self.law.domain[RATE]
        centres = discontinuous(mesh, 0)
        means = {
            name: gathered(mesh, local_values(x, mesh, centres)).mean()
            for name, x in self._parameters.items()
        }
        rates = np.geomspace(low / _BEYOND, high * _BEYOND, 400)
        # A law in training answers as its start, so that the regularisation stays put.
        (stresses,) = evaluate([self.law.file.graph["stress"]], {RATE: rates} | means)
        if not np.isfinite(stresses).all():
            raise InputError(f"the law is not finite at {means}. Check the parameters' units.")
        return float(np.exp(np.interp(np.log(stress), np.log(stresses), np.log(rates))))

    def solve(self) -> Field:
        """Solve, from rest or from the last solution, and return `velocity` in m/s."""
        check_kelvin(self.law, self._parameters, self.flowline.mesh)
        self.iterations = self._newton.solve()
        self.velocity.interpolate(self._velocity)
        self.pressure.interpolate(self._pressure)
        return self.velocity

    @property
    def strain_rate(self) -> Ufl:
        """The strain rate that the law sees, in 1/s, as UFL."""
        return self._rate

    def surface_velocity(self, x: ArrayLike) -> np.ndarray:
        """The horizontal and vertical velocity in m/s at the surface, one row for each `x`.

        Args:
            x: horizontal distances in m.
        """
        return Points(self.flowline.mesh, self.flowline.surface_points(x)).sample(self.velocity)

    def coverage(self) -> Coverage:
        """How much of the solution lies outside the law's training range."""
        return coverage_of(self.law, self.flowline.mesh, self._rate, self._parameters)

    def save(self, path: PathLike) -> None:
        """Write the solution.

        Args:
            path: NetCDF for ``.nc``, ParaView for ``.vtu``, and otherwise a figure.
        """
        fields = {"velocity": self.velocity, "pressure": self.pressure, RATE: self._rate}
        files.save(path, self.flowline, self.law, fields, self._parameters)


def _has_walls(flowline: Flowline) -> bool:
    return not flowline.periodic and bool((flowline.surface - flowline.bed)[[0, -1]].any())
