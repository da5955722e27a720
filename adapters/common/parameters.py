"""The fields that a law's parameters are given: their names, their unit and their range."""

from collections.abc import Iterable, Mapping

import firedrake as fd
import numpy as np
import ufl

from rheoexport.adapters.common.sampling import (
    FieldSource,
    as_field,
    discontinuous,
    gathered,
    local_values,
)
from rheoexport.aliases import Mesh, Operand, Ufl
from rheoexport.errors import InputError
from rheoexport.flow_law import FlowLaw
from rheoexport.kinds import EFFECTIVE_PRESSURE

_IN_MPA = 100.0  # an effective pressure that is nowhere higher is in MPa: in Pa it is 1 cm of water
_ZERO_CELSIUS = 273.15  # K
# A temperature is taken to be in °C if it passes both tests. For ice that is anything below 50,
# which leaves the 100 K of an icy moon to the warning about extrapolation.
_FAR_TOO_COLD = 0.5  # of the lowest trained temperature: no material keeps its law down to there
_PLAUSIBLY_WARM = 50.0  # K: read as °C, it is at most this far above the highest trained one


def check_names(law: FlowLaw, given: Iterable[str], others: tuple[str, ...] = ()) -> None:
    """Refuse a name that means nothing to the law.

    Args:
        law: whose parameters are allowed.
        given: the names that the user wrote.
        others: further names that are allowed.
    """
    for name in given:
        if name not in (*law.parameters, *others):
            raise InputError(
                f"{name!r} is not a parameter of {law.name!r}. The choices are "
                f"{[*law.parameters, *others]}."
            )


def check_values(law: FlowLaw, parameters: Mapping[str, Operand], mesh: Mesh) -> None:
    """Refuse gaps and °C, and warn of values outside the trained range, alike on every rank.

    Args:
        law: whose units and ranges apply.
        parameters: by name, each a number or UFL in the law's unit.
        mesh: where they are used.
    """
    for name, parameter in parameters.items():
        values = _values(parameter, mesh)
        if not np.isfinite(values).all():
            raise InputError(f"{name} is not finite everywhere on the mesh. Fill its gaps.")
        _refuse_celsius(law, name, values)
        if name == EFFECTIVE_PRESSURE and law.units[name] == "Pa" and 0 < values.max() < _IN_MPA:
            raise InputError(
                f"{name} is at most {values.max():g}, and must be in Pa. If it is in icepack's "
                "MPa, multiply it by 1e6."
            )
        law.check_range(name, values)


def check_kelvin(law: FlowLaw, parameters: Mapping[str, Ufl], mesh: Mesh) -> None:
    """Refuse °C in fields that may have changed since `check_values` saw them.

    Args:
        law: whose units and ranges apply.
        parameters: by name, as UFL.
        mesh: where they are used.
    """
    for name, parameter in parameters.items():
        if _is_temperature(law, name):
            _refuse_celsius(law, name, _values(parameter, mesh))


def parameter_fields(
    law: FlowLaw, given: Mapping[str, FieldSource], mesh: Mesh, element: Ufl
) -> dict[str, Ufl]:
    """Each of the law's parameters as checked UFL.

    Args:
        law: whose parameters are needed.
        given: a solver's ``parameters`` argument, in the law's units.
        mesh: where they are used.
        element: the scalar element in which a function of the coordinates is sampled.
    """
    check_names(law, given)
    for name in law.parameters:
        if name not in given:
            raise InputError(
                f"the law needs the field {name!r}. Pass parameters={{{name!r}: ...}}."
            )
    fields = {name: as_field(name, given[name], mesh, element) for name in law.parameters}
    check_values(law, fields, mesh)
    return fields


def _values(parameter: Operand, mesh: Mesh) -> np.ndarray:
    """Those of all ranks. An expression is sampled at the centres: it may be singular on edges."""
    if isinstance(parameter, fd.Function | fd.Constant):
        local = parameter.dat.data_ro
    elif isinstance(parameter, ufl.core.expr.Expr):
        local = local_values(parameter, mesh, discontinuous(mesh, 0))
    else:
        local = np.asarray(parameter, dtype=float)
    return gathered(mesh, np.ravel(local))


def _is_temperature(law: FlowLaw, name: str) -> bool:
    """An absolute one. A difference of temperatures may be zero or less."""
    return (law.units[name] == "K" or name == "temperature") and law.ranges[name][0] > 0


def _refuse_celsius(law: FlowLaw, name: str, values: np.ndarray) -> None:
    low, high = law.ranges[name]
    limit = min(_FAR_TOO_COLD * low, high + _PLAUSIBLY_WARM - _ZERO_CELSIUS)
    if _is_temperature(law, name) and values.min() < limit:
        raise InputError(
            f"{name} runs from {values.min():g} to {values.max():g}, and must be in kelvin: the "
            f"law {law.name!r} holds from {low:g} to {high:g} K. If it is in °C, add 273.15."
        )
