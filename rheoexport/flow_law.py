"""A law as adapters see it, and its evaluation on floats, arrays, xarray and UFL."""

import copy
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rheoexport import units as unit_parser
from rheoexport.aliases import Json, Operand, Ufl
from rheoexport.errors import ExtrapolationWarning, InputError
from rheoexport.format.file import LawFile
from rheoexport.format.naming import as_written
from rheoexport.graph.expr import Expr, variable
from rheoexport.graph.strain_rate import STRESS, rate_expression, rate_on_numbers
from rheoexport.kinds import FLOW, SLIDING, Kind, require
from rheoexport.quantities import RATE, widened

_INVERSE_TOLERANCE = 1e-10  # in stress: as close as the back ends must agree


class FlowLaw(Protocol):
    """An effective shear viscosity ψ(s, λ). A saved `Law` is one, and so is a law in training.

    An implementation supplies `file`, `graph`, `to_numbers` and `to_ufl`, and inherits the rest.
    A sliding law is one too: its ψ is the basal stress over the speed, and it has no viscosity.
    The five outputs take numbers, arrays, xarray objects, pint quantities or UFL.
    """

    derivatives: ClassVar[int] = 2
    """How often a simulator may differentiate its stress by the velocity. A Hessian takes two."""

    @property
    def file(self) -> LawFile:
        """Where the inputs, units and ranges stand. A law in training has its start's."""

    @property
    def graph(self) -> Mapping[str, Expr]:
        """The five outputs as expressions, which may be combined before they are evaluated."""

    def to_numbers(self, root: Expr, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        """Evaluate an expression built from `graph`, on arrays."""

    def to_ufl(self, root: Expr, inputs: Mapping[str, Operand]) -> Ufl:
        """Translate an expression built from `graph` to UFL."""

    @property
    def name(self) -> str:
        """What the law is called in its file."""
        return self.file.metadata.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its inputs besides the strain rate, in order."""
        return tuple(self.file.metadata.parameters)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each input and output; ``"1"`` where it is dimensionless."""
        return self.kind.for_users(self.file.metadata.units)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value of each input that the law was trained on."""
        return self.kind.for_users(self.file.metadata.ranges)

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The `ranges` by the symbols of `graph`, which are the same for every kind of law."""
        return dict(self.file.metadata.ranges)

    @property
    def kind(self) -> Kind:
        """Whether it is a flow law or a sliding law. Its `name` is ``"flow"`` or ``"sliding"``."""
        return self.file.metadata.kind

    @property
    def dimensionless(self) -> bool:
        """Whether its stress and strain rate have no units."""
        return self.file.metadata.units["stress"] == "1"

    @property
    def thickness(self) -> float | None:
        """For sea ice, the thickness in metres that the stresses hold for."""
        return self.file.metadata.thickness

    @property
    def potential_error(self) -> float:
        """The largest relative error of the stress that its potential gives; 0 if that is exact."""
        return self.file.metadata.potential_error or 0.0

    @property
    def metadata(self) -> Json:
        """A copy of the JSON in the file."""
        return as_written(copy.deepcopy(self.file.metadata.model_dump(mode="json")))

    def note_closure(self, closure: Operand) -> None:
        """Be told the `closure` of a sea-ice solver. A law in training keeps it for its file."""
        return None

    def psi(self, strain_rate: Operand = None, **parameters: Operand) -> Operand:
        """Return ψ, for which the deviatoric stress is ψ S, in Pa s, or N s/m for sea ice.

        Args:
            strain_rate: s = sqrt(S:S / 2), in 1/s. A sliding law takes its `speed`, in m/s.
            parameters: each of the law's by name, in its unit in `units`.
        """
        return self._evaluate("psi", strain_rate, parameters)

    def viscosity(self, strain_rate: Operand = None, **parameters: Operand) -> Operand:
        """Return the viscosity η = ψ / 2, in Pa s, or N s/m for sea ice.

        This is a rheometer's stress divided by its shear rate.

        Args:
            strain_rate: s = sqrt(S:S / 2), in 1/s. A sliding law takes its `speed`, in m/s.
            parameters: each of the law's by name, in its unit in `units`.
        """
        require(FLOW, self.kind, self.name, "a viscosity")
        return self._evaluate("viscosity", strain_rate, parameters)

    def stress(self, strain_rate: Operand = None, **parameters: Operand) -> Operand:
        """Return the stress τ = ψ s, in Pa, or N/m for sea ice.

        Args:
            strain_rate: s = sqrt(S:S / 2), in 1/s. A sliding law takes its `speed`, in m/s.
            parameters: each of the law's by name, in its unit in `units`.
        """
        return self._evaluate("stress", strain_rate, parameters)

    def tangent(self, strain_rate: Operand = None, **parameters: Operand) -> Operand:
        """Return the slope ∂τ/∂s of the stress, in Pa s, or N s/m for sea ice.

        Args:
            strain_rate: s = sqrt(S:S / 2), in 1/s. A sliding law takes its `speed`, in m/s.
            parameters: each of the law's by name, in its unit in `units`.
        """
        return self._evaluate("tangent", strain_rate, parameters)

    def potential(self, strain_rate: Operand = None, **parameters: Operand) -> Operand:
        """Return the potential j = 2 ∫ τ ds, in Pa/s, or N/(m s) for sea ice.

        Its variation is ψ S:δS, for the deviatoric strain-rate tensor S.

        The potential of a sliding law is ∫ τ du, in Pa m/s.

        Args:
            strain_rate: s = sqrt(S:S / 2), in 1/s. A sliding law takes its `speed`, in m/s.
            parameters: each of the law's by name, in its unit in `units`.
        """
        return self._evaluate("potential", strain_rate, parameters)

    def strain_rate(self, stress: Operand, **parameters: Operand) -> Operand:
        """The inverse of `stress`: the s at which the law gives a stress. In 1/s.

        A stress that the law never reaches, above a yield plateau, gives infinity. In UFL the
        inverse is a few Newton steps written out, and gives a very large number there.

        Args:
            stress: τ, in Pa, or N/m for sea ice.
            parameters: each of the law's by name, in its unit in `units`.
        """
        require(FLOW, self.kind, self.name, "a strain rate")
        return self.rate_at(stress, parameters)

    def speed(self, stress: Operand, **parameters: Operand) -> Operand:
        """The inverse of a sliding law's `stress`, in m/s. It is infinite above a limiting stress.

        Args:
            stress: τ, in Pa.
            parameters: each of the law's by name, in its unit in `units`.
        """
        require(SLIDING, self.kind, self.name, "a sliding speed")
        return self.rate_at(stress, parameters)

    def rate_at(self, stress: Operand, parameters: Mapping[str, Operand]) -> Operand:
        """The `strain_rate` or the `speed`, at a `stress` and these `parameters`."""
        inputs = self._inputs(stress, parameters, first=STRESS)
        if self._check_inputs(inputs):
            return self._rate_as_ufl(inputs)
        rates = self._on_arrays(partial(rate_on_numbers, self._numbers, self.domain), inputs)
        self._check_inputs({RATE: rates})
        return self._named(rates, RATE)

    def _rate_as_ufl(self, inputs: Mapping[str, Operand]) -> Ufl:
        found = rate_expression(self.graph, self.domain, self.to_numbers, _INVERSE_TOLERANCE)
        if found is None:
            raise InputError(
                f"the law {self.name!r} cannot be inverted: its stress does not rise everywhere."
            )
        rate, floored, _ = found
        root = rate * (variable(STRESS) / floored)
        # The formula does not read the rate. It tells a law in training where the flow rests on it.
        return self.to_ufl(root, {**inputs, RATE: self.to_ufl(rate, inputs)})

    def check_range(self, name: str, value: ArrayLike) -> None:
        """Refuse a negative strain rate, and warn of values outside the trained range.

        Args:
            name: ``"strain_rate"``, or one of the law's parameters.
            value: in the unit in `units`.
        """
        values = np.asarray(value, dtype=float)
        name, called = RATE if name == self.kind.rate else name, self.kind.called(name)
        if name == RATE and (values < 0).any():
            magnitude = "the magnitude sqrt(S:S / 2)" if self.kind is FLOW else "a magnitude"
            raise InputError(f"{called} is {magnitude} and cannot be negative.")
        (low, high), unit = self.domain[name], self.file.metadata.units[name]
        least, most = widened((low, high))
        outside = (values < least) | (values > most)
        if outside.any():
            warnings.warn(
                f"{called} is outside the training range of {self.name!r}, {low:.6g} to {high:.6g} "
                f"[{unit}], at {outside.sum()} of {outside.size} points (such as "
                f"{values[outside].flat[0]:.6g}). The law is extrapolated there."
                + _conversion(value),
                ExtrapolationWarning,
                stacklevel=5,
            )

    def _numbers(self, output: str, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        return self.to_numbers(self.graph[output], inputs)

    def _inputs(
        self, value: Operand, parameters: Mapping[str, Operand], first: str = RATE
    ) -> dict[str, Operand]:
        """By name, in the law's own units. `value` is that of the input `first`."""
        if value is None and first == RATE:
            parameters = dict(parameters)
            if (value := parameters.pop(self.kind.rate, None)) is None:
                raise InputError(f"the law {self.name!r} needs its {self.kind.rate}, first of all.")
        if set(parameters) != set(self.parameters):
            missing = [name for name in self.parameters if name not in parameters]
            problem = f"needs {missing[0]}=..." if missing else "has no such parameter"
            raise InputError(
                f"the law {self.name!r} {problem}: it takes {list(self.parameters)}, "
                f"and was given {list(parameters)}."
            )
        given = {first: value, **parameters}
        return {name: self._in_own_unit(name, x) for name, x in given.items()}

    def _evaluate(
        self, output: str, strain_rate: Operand, parameters: Mapping[str, Operand]
    ) -> Operand:
        inputs, factor = self._inputs(strain_rate, parameters), self.kind.outputs[output]
        if self._check_inputs(inputs):
            return factor * self.to_ufl(self.graph[output], inputs)
        return self._named(
            self._on_arrays(lambda x: factor * self._numbers(output, x), inputs), output
        )

    def _check_inputs(self, inputs: Mapping[str, Operand]) -> bool:
        """Check the numbers among them, and say whether any is UFL."""
        symbolic = [name for name, x in inputs.items() if _is(x, "ufl.core.expr", "Expr")]
        for name, value in inputs.items():
            if symbolic and (value.ufl_shape if name in symbolic else np.shape(value)):
                raise InputError(f"in a UFL expression, {name} must be a scalar.")
            if name in symbolic:
                continue
            if name != STRESS:
                self.check_range(name, value)
            elif (np.asarray(value) < 0).any():
                magnitude = "the magnitude sqrt(τ:τ / 2)" if self.kind is FLOW else "a magnitude"
                raise InputError(f"stress is {magnitude} and cannot be negative.")
        return bool(symbolic)

    def _named(self, result: Operand, name: str) -> Operand:
        if _is(result, "xarray", "DataArray"):
            result.attrs = {"units": self.file.metadata.units[name]}
            return result.rename(self.kind.called(name))
        return result

    def _on_arrays(
        self, function: Callable[[Mapping[str, ArrayLike]], np.ndarray], inputs: dict[str, Operand]
    ) -> Operand:
        """Apply a function of plain arrays, keeping the dimensions of any xarray input."""

        def numeric(*values: Operand) -> Operand:
            return function(dict(zip(inputs, values, strict=True)))[()]

        if any(_is(x, "xarray", "DataArray") for x in inputs.values()):
            return sys.modules["xarray"].apply_ufunc(
                numeric, *inputs.values(), dask="parallelized", output_dtypes=[float]
            )
        return numeric(*inputs.values())

    def _in_own_unit(self, name: str, value: Operand) -> Operand:
        unit = self.file.metadata.units[name]
        try:
            if _is(value, "pint", "Quantity"):
                return unit_parser.convert(value.magnitude, f"{value.units:D}", unit)
            if _is(value, "xarray", "DataArray"):
                given = str(value.attrs.get("units", unit))
                result = value.copy(deep=False, data=unit_parser.convert(value.data, given, unit))
                changed = unit_parser.convert(1.0, given, unit) != 1
                result.attrs = {"units": unit} | ({"converted_from": given} if changed else {})
                return result
            if _is(value, "ufl.core.expr", "Expr"):
                return value
            return np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.kind.called(name)}: {error}") from None


def _conversion(value: object) -> str:
    """A hint for the range warning: xarray's arithmetic leaves a stale ``units`` attribute."""
    given = getattr(value, "attrs", {}).get("converted_from")
    if given is None:
        return ""
    return (
        f" It was converted from the unit {given!r} in its units attribute. If its values are no "
        "longer in that unit, correct the attribute."
    )


def _is(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
