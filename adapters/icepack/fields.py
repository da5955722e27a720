"""Find a law's inputs among icepack's fields."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import ufl

from rheoexport.adapters.common.laws import check_names, physical, warn_outside
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw

Hook = Callable[..., Any]
_FACTORS = {"enhancement": 1.0, "damage": 0.0}


def field(fields: Mapping[str, Any], name: str, hint: str = "") -> Any:
    if name not in fields:
        raise InputError(
            f"the field {name!r} is missing; given were {sorted(fields)}. Pass {name}=... to the "
            f"solver{hint}."
        )
    return fields[name]


class Binding:
    """A law, and where each of its parameters and factors comes from."""

    def __init__(self, law: FlowLaw | PathLike, sources: Mapping[str, Any]) -> None:
        self.law, self._sources = physical(law, "Pa"), sources
        check_names(self.law, sources, tuple(_FACTORS))

    def _find(self, name: str, fields: Mapping[str, Any]) -> Any:
        source = self._sources.get(name, name)
        if isinstance(source, str) or source is None:
            return field(
                fields, source or name, f", or tell the adapter where {name} is: (law, {name}=...)"
            )
        return (
            source(fields)
            if callable(source) and not isinstance(source, ufl.core.expr.Expr)
            else source
        )

    def parameters(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        values = {name: self._find(name, fields) for name in self.law.parameters}
        for name, value in values.items():
            warn_outside(self.law, name, value)
        if "fluidity" in fields and all(
            isinstance(x, int | float | None) for x in self._sources.values()
        ):
            warnings.warn(
                "the field 'fluidity' has no effect: the law replaces it. To scale the law, use "
                "'enhancement'.",
                stacklevel=2,
            )
        return values

    def factor(self, name: str, fields: Mapping[str, Any]) -> Any:
        """A law that has a parameter of this name accounts for it already."""
        wanted = self._sources[name] is not None if name in self._sources else name in fields
        value = (
            self._find(name, fields)
            if wanted and name not in self.law.parameters
            else _FACTORS[name]
        )
        if isinstance(value, int | float) and not (
            value > 0 if name == "enhancement" else 0 <= value < 1
        ):
            raise InputError(
                f"{name} is {value}. Enhancement is positive, and damage from 0 to below 1."
            )
        return value
