"""Fields with which a new law keeps the velocities of a model that was calibrated with another.

Each gives the new law the old stress at today's strain rate or speed. The velocity then solves the
new equations too. A field that is continuous cannot follow the strain rate, which jumps between
cells, so these are discontinuous. Where a law jumps within a cell, as Goldsby and Kohlstedt's does
with temperature, no polynomial can follow it. The stress then matches to first order there.
"""

import math
import warnings
from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from rheoexport.adapters.common.sampling import function_of, gathered, local_values, node_places
from rheoexport.adapters.icepack.bed import sliding_speed
from rheoexport.adapters.icepack.fields import MPA, Binding
from rheoexport.adapters.icepack.flow import Flow
from rheoexport.aliases import Field, Mesh, Operand, Space, Ufl
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.kinds import EFFECTIVE_PRESSURE, SLIDING
from rheoexport.quantities import RATE
from rheoexport.units import YEAR
from rheoexport.validation.weertman import FAR

_DEGREE = 2  # on triangles
_BALANCINGS = 6
_LEAST_SHARE = 0.2  # of its least value at a cell's nodes, below which a field must not dip between


def matching_enhancement(
    law: FlowLaw | PathLike,
    /,
    *,
    velocity: Ufl,
    fluidity: Operand,
    n: float = 3.0,
    space: Space | None = None,
    **fields: Operand,
) -> Field:
    """The `enhancement` with which a flow law keeps the velocities of a model with Glen's law.

    It is E = s / s_law(τ), for today's strain rate s and the old stress τ = (s / A)^(1/n).

    Args:
        law: the new law, in Pa; its file or its name.
        velocity: that of the calibrated model, in m/yr.
        fluidity: the calibrated A, in icepack's MPa⁻ⁿ/yr, with any old enhancement included.
        n: the old exponent.
        space: for the result. By default it is discontinuous.
        fields: the law's parameters, such as `temperature`; `strain_rate_min`, if the model is
            given one; `thickness`, whose degree sets icepack's quadrature; and for the hybrid
            model, `surface`.
    """
    with stop_annotating():
        fields = {**fields, "velocity": velocity}
        binding = Binding(law, {"enhancement": None, "damage": None})
        flow, degrees = Flow(binding, fields), _quadrature_degrees(fields)
        space = space or _discontinuous(flow.mesh, degrees)
        rate, old = (_at_nodes(x, space) for x in (flow.law_rate, fluidity))
        _check(space, "fluidity", old, n, positive=True)
        stress = MPA * (YEAR * rate / old) ** (1 / n)
        parameters = _all_at_nodes(flow.parameters, space)
        own = binding.law.strain_rate(stress, **parameters)
        if where := _where(space, ~np.isfinite(own)):
            raise InputError(
                f"the law {binding.law.name!r} never reaches the old stress {where}, so no "
                "enhancement matches there. Check the fluidity, which is in MPa and years."
            )
        enhancement = _positive(function_of(space, rate / own, "enhancement"))
        if _is_discontinuous(space):
            new = Flow(Binding(binding.law, {"enhancement": enhancement, "damage": None}), fields)
            ratio = (
                new.psi()
                * YEAR
                * flow.law_rate
                / (YEAR * flow.law_rate / fluidity) ** (1 / fd.Constant(n))
            )
            psi, tangent = (
                binding.law.file.run(x, parameters | {RATE: own}) for x in ("psi", "tangent")
            )
            _balance(enhancement, ratio, psi / tangent, degrees)
        return enhancement


def matching_friction(
    law: FlowLaw | PathLike,
    /,
    *,
    velocity: Ufl,
    friction: Operand,
    m: float = 3.0,
    largest: float = math.inf,
    space: Space | None = None,
    **fields: Operand,
) -> Field:
    """The `friction_factor` with which a sliding law keeps the velocities of a Weertman model.

    It is C u^(1/m) / τ_law(u), at today's speed u. A warning says where no factor is allowed that
    matches. It also says where the factor lifts a limit that the effective pressure sets.

    Args:
        law: the new sliding law, or its file.
        velocity: that of the calibrated model, in m/yr.
        friction: the calibrated C, in icepack's MPa (yr/m)^(1/m).
        m: the old exponent.
        largest: the most that the factor may be. With 1, a Coulomb limit is never raised.
        space: for the result. By default it is discontinuous.
        fields: the law's parameters, such as `effective_pressure` in Pa.
    """
    binding, mesh = Binding(law, {}, SLIDING), ufl.domain.extract_unique_domain(velocity)
    if not largest > 0:
        raise InputError("the largest friction factor must be positive.")
    with stop_annotating():
        parameters = binding.inputs(fields, mesh, ()).parameters
        space = space or _discontinuous(mesh, _quadrature_degrees({**fields, "velocity": velocity}))
        speed, old = (_at_nodes(x, space) for x in (sliding_speed(velocity), friction))
        _check(space, "friction", old, m, positive=False)
        stress, inputs = MPA * old * (YEAR * speed) ** (1 / m), _all_at_nodes(parameters, space)
        run, far = binding.law.file.run, FAR * binding.law.domain[RATE][1]
        factor = stress / run("stress", inputs | {RATE: speed})
        afloat = (inputs.get(EFFECTIVE_PRESSURE, np.ones(1)) <= 0) & (stress > 0)
        factor = np.where(afloat, min(1.0, largest), factor)
        unmatched = afloat | (factor > largest)
        lifted = (stress > run("stress", inputs | {RATE: far})) & ~unmatched
        if where := _where(space, unmatched):
            warnings.warn(
                f"no friction factor matches {where}: the effective pressure is not positive "
                f"there, or the factor would be above {largest:g}. The ice will slide faster.",
                stacklevel=2,
            )
        if EFFECTIVE_PRESSURE in inputs and (where := _where(space, lifted)):
            warnings.warn(
                f"the old stress is above the law's Coulomb limit {where}, and the factor raises "
                "that limit. If it may not be raised, give largest=1.",
                stacklevel=2,
            )
        return _positive(function_of(space, np.minimum(factor, largest), "friction_factor"))


def _quadrature_degrees(fields: Mapping[str, Operand]) -> tuple[int, ...]:
    """Those that icepack takes for these fields: in the plane, and on a layered mesh vertically."""

    def degrees(name: str, otherwise: list[int]) -> list[int]:
        if not isinstance(fields.get(name), fd.Function):
            return otherwise
        return list(np.ravel(fields[name].ufl_element().degree()).tolist())

    layered = ufl.domain.extract_unique_domain(fields["velocity"]).extruded
    plan, *vertical = degrees("velocity", [_DEGREE] * (1 + layered))
    own = 3 * (plan - 1) + 2 * degrees("thickness", [plan])[0]
    return own, *(3 * max(x - 1, 0) + x + 1 for x in vertical)


def _discontinuous(mesh: Mesh, degrees: tuple[int, ...]) -> Space:
    """Along an interval its nodes are Gauss's points for these `degrees`, so the match is exact."""
    plan, *vertical = (degree // 2 for degree in degrees)
    layers = {"vfamily": "DG", "vdegree": vertical[0]} if vertical else {}
    degree = _DEGREE if "triangle" in str(mesh.ufl_cell()) else plan
    return fd.FunctionSpace(mesh, _family(mesh), degree, **layers)


def _family(mesh: Mesh) -> str:
    return "DQ" if "quadrilateral" in str(mesh.ufl_cell()) else "DG"


def _is_discontinuous(space: Space) -> bool:
    return bool(space.ufl_element().sobolev_space == ufl.L2)


def _balance(enhancement: Field, ratio: Ufl, n: np.ndarray, degrees: tuple[int, ...]) -> None:
    """Adjust the `enhancement` until the best linear fit to the stress `ratio` in each cell is 1.

    Args:
        ratio: of the new stress to the old. It varies as the enhancement to the power −1/n.
        n: the law's local exponent at each node.
        degrees: of the solver's quadrature.
    """
    space = enhancement.function_space()
    layers = {"vfamily": "DG", "vdegree": 1} if space.mesh().extruded else {}
    linear = fd.FunctionSpace(space.mesh(), _family(space.mesh()), 1, **layers)
    dx = fd.dx(degree=degrees if layers else degrees[0])
    for _ in range(_BALANCINGS):
        excess = fd.assemble((ratio - 1) * fd.TestFunction(linear) * dx).riesz_representation()
        enhancement.dat.data[:] *= np.exp(np.clip(n * _at_nodes(excess, space), -1, 1))
        _positive(enhancement)


def _at_nodes(value: Operand, space: Space) -> np.ndarray:
    return local_values(value, space.mesh(), space.ufl_element())


def _all_at_nodes(values: Mapping[str, Operand], space: Space) -> dict[str, np.ndarray]:
    return {name: _at_nodes(x, space) for name, x in values.items()}


def _check(space: Space, name: str, values: np.ndarray, exponent: float, positive: bool) -> None:
    """A fitted friction may dip below zero between its nodes, and is taken as it is."""
    if not exponent > 0:
        raise InputError("the exponent of the old law must be positive.")
    if where := _where(space, ~np.isfinite(values) | (positive & (values <= 0))):
        raise InputError(f"the {name} is no{' positive' * positive} number {where}. Correct it.")


def _where(space: Space, marked: np.ndarray) -> str:
    """In words, where the `marked` nodes of all ranks lie; or an empty text."""
    mesh, places = space.mesh(), node_places(space)
    marked, places = gathered(mesh, np.broadcast_to(marked, len(places))), gathered(mesh, places)
    if not marked.any():
        return ""
    ends = zip("xyz", places[marked].min(axis=0), places[marked].max(axis=0), strict=False)
    box = " and ".join(f"{axis} = {low:.6g} to {high:.6g}" for axis, low, high in ends)
    return f"at {marked.mean():.1%} of the nodes, within {box}"


def _positive(field: Field) -> Field:
    """Where the strain rate nearly vanishes a polynomial can dip below zero, so it is damped."""
    space, values = field.function_space(), field.dat.data
    if not (_is_discontinuous(space) and len(values)):
        return field
    mesh, cells = space.mesh(), values.reshape(-1, space.finat_element.space_dimension())
    layers = {"vfamily": "CG", "vdegree": 12} if mesh.extruded else {}
    finer = fd.BrokenElement(fd.FunctionSpace(mesh, "CG", 6, **layers).ufl_element())
    lowest = local_values(field, mesh, finer).reshape(len(cells), -1).min(axis=1)
    least, mean = _LEAST_SHARE * cells.min(axis=1), cells.mean(axis=1)
    dips = (lowest < least) & (least > 0)
    shares = (mean - least)[dips] / (mean - lowest)[dips]
    cells[dips] = mean[dips, None] + shares[:, None] * (cells[dips] - mean[dips, None])
    return field
