"""What every adapter asks of a law, and how far a solution strays from what it was trained on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from rheoexport.adapters.common.sampling import as_field
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.loading import load
from rheoexport.quantities import RATE


def physical(source: FlowLaw | PathLike, stress_unit: str) -> FlowLaw:
    """The law, if its stress is in `stress_unit`."""
    law = load(source)
    if law.dimensionless:
        extra = ", thickness=... m" if stress_unit == "N/m" else ""
        raise InputError(
            f"the law {law.name!r} is dimensionless. Give its scales, the values that 1 stands "
            f"for: law.scaled(strain_rate=... 1/s, stress=... {stress_unit}{extra})."
        )
    if law.units["stress"] != stress_unit:
        raise InputError(
            f"the law {law.name!r} has stress in {law.units['stress']}, and this model needs "
            f"{stress_unit}. Laws in N/m are for sea ice; laws in Pa for icepack and Stokes."
        )
    return law


def check_names(law: FlowLaw, given: Mapping[str, Any], others: tuple[str, ...] = ()) -> None:
    for name in given:
        if name not in (*law.parameters, *others):
            raise InputError(
                f"{name!r} is not a parameter of {law.name!r}. The choices are "
                f"{[*law.parameters, *others]}."
            )


def warn_outside(law: FlowLaw, name: str, value: Any) -> None:
    """Warn of a parameter's field outside the trained range; refuse one that is clearly in °C."""
    if isinstance(value, fd.Function | fd.Constant):
        value = value.dat.data_ro
    if not isinstance(value, ufl.core.expr.Expr):
        if name == "temperature" and np.size(value) and -100 < np.min(value) < 0:
            raise InputError(
                f"the temperature is {np.min(value):g}, and must be in kelvin. Add 273.15."
            )
        law.check_range(name, value)


def parameter_fields(
    law: FlowLaw, given: Mapping[str, Any], mesh: Any, element: Any
) -> dict[str, Any]:
    """Each of the law's parameters as UFL, from a solver's ``parameters`` argument."""
    check_names(law, given)
    fields = {}
    for name in law.parameters:
        if name not in given:
            raise InputError(
                f"the law needs the field {name!r}. Pass parameters={{{name!r}: ...}}."
            )
        fields[name] = as_field(name, given[name], mesh, element)
        warn_outside(law, name, fields[name])
    return fields


@dataclass(frozen=True)
class Coverage:
    """How much of a solution lies outside the law's training range.

    `fraction` is the share of the domain where any input does, and `by_input` the share for each.
    `field` is the share of each cell, as a piecewise constant `Function`.
    """

    fraction: float
    field: Any
    by_input: dict[str, float]


def coverage_of(law: FlowLaw, mesh: Any, rate: Any, parameters: Mapping[str, Any]) -> Coverage:
    space, dx = fd.FunctionSpace(mesh, "DG", 0), fd.dx(domain=mesh, degree=4)
    outside = {}
    for name, value in {RATE: rate, **parameters}.items():
        low, high = (
            fd.Constant(x + sign * 1e-9 * abs(x))
            for sign, x in zip((-1, 1), law.ranges[name], strict=True)
        )
        outside[name] = fd.conditional(fd.Or(fd.lt(value, low), fd.gt(value, high)), 1.0, 0.0)
    anywhere = fd.min_value(sum(outside.values()), 1.0)
    with stop_annotating():
        test, volume = fd.TestFunction(space), fd.assemble(fd.Constant(1.0) * dx)
        field = fd.Function(space, name="outside_training_range")
        field.dat.data[:] = (
            fd.assemble(anywhere * test * dx).dat.data_ro / fd.assemble(test * dx).dat.data_ro
        )
        shares = {name: float(fd.assemble(x * dx) / volume) for name, x in outside.items()}
        return Coverage(float(fd.assemble(field * dx) / volume), field, shares)
