"""Fields with which a new law keeps the velocities of a model that was calibrated with another.

Each gives the new law the old stress at today's strain rate or speed. The velocity then solves the
new equations too. A field that is continuous cannot follow the strain rate, which jumps between
cells, so these are discontinuous and quadratic.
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

_DEGREE, _VERTICAL_DEGREE = 2, 6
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
        space: for the result. By default it is discontinuous and quadratic.
        fields: the law's parameters, such as `temperature`; `strain_rate_min`, if the model is
            given one; and for the hybrid model, `thickness` and `surface`.
    """
    binding = Binding(law, {"enhancement": None, "damage": None})
    with stop_annotating():
        flow = Flow(binding, {**fields, "velocity": velocity})
        space = space or _discontinuous(flow.mesh, _VERTICAL_DEGREE)
        rate, old = (_at_nodes(x, space) for x in (flow.law_rate, fluidity))
        _check(space, "fluidity", old, n, positive=True)
        stress = MPA * (YEAR * rate / old) ** (1 / n)
        own = binding.law.strain_rate(stress, **_all_at_nodes(flow.parameters, space))
        if where := _where(space, ~np.isfinite(own)):
            raise InputError(
                f"the law {binding.law.name!r} never reaches the old stress {where}, so no "
                "enhancement matches there. Check the fluidity, which is in MPa and years."
            )
        return _positive(function_of(space, rate / own, "enhancement"))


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
        space: for the result. By default it is discontinuous and quadratic.
        fields: the law's parameters, such as `effective_pressure` in Pa.
    """
    binding, mesh = Binding(law, {}, SLIDING), ufl.domain.extract_unique_domain(velocity)
    if not largest > 0:
        raise InputError("the largest friction factor must be positive.")
    with stop_annotating():
        parameters = binding.inputs(fields, mesh, ()).parameters
        space = space or _discontinuous(mesh, _VERTICAL_DEGREE)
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


def _discontinuous(mesh: Mesh, vertical_degree: int) -> Space:
    layers = {"vfamily": "DG", "vdegree": vertical_degree} if mesh.extruded else {}
    family = "DQ" if "quadrilateral" in str(mesh.ufl_cell()) else "DG"
    return fd.FunctionSpace(mesh, family, _DEGREE, **layers)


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
    if space.ufl_element().sobolev_space != ufl.L2 or not len(values):
        return field
    mesh, cells = space.mesh(), values.reshape(-1, space.finat_element.space_dimension())
    layers = {"vfamily": "CG", "vdegree": 2 * _VERTICAL_DEGREE} if mesh.extruded else {}
    finer = fd.BrokenElement(fd.FunctionSpace(mesh, "CG", 4, **layers).ufl_element())
    lowest = local_values(field, mesh, finer).reshape(len(cells), -1).min(axis=1)
    least, mean = _LEAST_SHARE * cells.min(axis=1), cells.mean(axis=1)
    dips = (lowest < least) & (least > 0)
    shares = (mean - least)[dips] / (mean - lowest)[dips]
    cells[dips] = mean[dips, None] + shares[:, None] * (cells[dips] - mean[dips, None])
    return field
