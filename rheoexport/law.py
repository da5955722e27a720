"""A flow law, and its evaluation on floats, arrays, xarray and UFL."""

from __future__ import annotations

import copy
import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import _format, _units
from ._files import PathLike, atomic
from .errors import ExtrapolationWarning, InputError
from .graph.expr import Expr, evaluate, substitute, variable
from .metadata import OUTPUTS, RATE, output_units

_CHUNK = 16384


class Law:
    """An effective shear viscosity ψ(s, λ), as held in one ``.onnx`` file.

    Get one from `rheoexport.load`, `rheoexport.laws` or `rheoexport.training.learn`. Each of the
    five outputs takes the strain rate s = sqrt(S:S / 2) and the parameters by name, in the law's
    `units`. Pint quantities, and xarray objects with a ``units`` attribute, are converted.
    """

    def __init__(self, data: bytes) -> None:
        """Read a law from the bytes of its file."""
        self._file = _format.decode(data)

    def __repr__(self) -> str:
        inputs = ", ".join((RATE, *self.parameters))
        return f"<Law {self.name!r}: ({inputs}) -> stress [{self.units['stress']}]>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Law, (self._file.data,)

    @property
    def name(self) -> str:
        return self._file.metadata.name

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self._file.metadata.parameters)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each input and output; ``"1"`` where it is dimensionless."""
        return dict(self._file.metadata.units)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value of each input that the law was trained on."""
        return dict(self._file.metadata.ranges)

    @property
    def dimensionless(self) -> bool:
        return self.units["stress"] == "1"

    @property
    def thickness(self) -> float | None:
        """For sea ice, the thickness in metres that the stresses hold for."""
        return self._file.metadata.thickness

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the JSON in the file."""
        return copy.deepcopy(self._file.metadata.model_dump(mode="json"))

    @cached_property
    def members(self) -> tuple[Law, ...]:
        """The ensemble's refits, each an ordinary law. Empty without an ensemble."""
        members = tuple(map(Law, self._file.members))
        if any(m.parameters != self.parameters or m.units != self.units for m in members):
            raise InputError(f"the members of {self.name!r} do not have its inputs and units.")
        return members

    def psi(self, strain_rate: Any, **parameters: Any) -> Any:
        """ψ, such that the deviatoric stress is ψ S."""
        return self._evaluate("psi", strain_rate, parameters)

    def viscosity(self, strain_rate: Any, **parameters: Any) -> Any:
        """η = ψ / 2, a rheometer's stress over its shear rate."""
        return self._evaluate("viscosity", strain_rate, parameters)

    def stress(self, strain_rate: Any, **parameters: Any) -> Any:
        """τ = ψ s."""
        return self._evaluate("stress", strain_rate, parameters)

    def tangent(self, strain_rate: Any, **parameters: Any) -> Any:
        """∂τ/∂s."""
        return self._evaluate("tangent", strain_rate, parameters)

    def potential(self, strain_rate: Any, **parameters: Any) -> Any:
        """j = 2 ∫ τ ds, whose variation is ψ S:δS."""
        return self._evaluate("potential", strain_rate, parameters)

    def band(self, strain_rate: Any, **parameters: Any) -> tuple[Any, Any]:
        """The lower and upper stress of the pointwise 95 % band, from the members' spread."""
        from scipy.special import stdtrit

        count = len(self.members)
        if count < 2:
            raise InputError(f"the law {self.name!r} has no band. Learn it with --ensemble K.")
        stress = self.stress(strain_rate, **parameters)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            logs = [np.log(member.psi(strain_rate, **parameters)) for member in self.members]
        variance = sum((x - sum(logs) / count) ** 2 for x in logs) / (count - 1)
        factor = np.exp(stdtrit(count - 1, 0.975) * np.sqrt(variance))
        return stress / factor, stress * factor

    def scaled(self, *, strain_rate: float, stress: float, thickness: float | None = None) -> Law:
        """Give a dimensionless law SI units.

        `strain_rate` (1/s) and `stress` (Pa) are the values that 1 stands for. With a `thickness`
        (m) the result is a sea-ice law, and `stress` is in N/m. Parameters stay as they are.
        """
        if not self.dimensionless:
            raise InputError(f"the law {self.name!r} is in SI already, so it takes no scales.")
        if not (0 < strain_rate < math.inf and 0 < stress < math.inf):
            raise InputError("the scales of strain_rate and stress must be positive and finite.")
        record = self.metadata
        record["units"] |= output_units("Pa" if thickness is None else "N/m")
        record["thickness"] = thickness
        record["ranges"][RATE] = [strain_rate * s for s in record["ranges"][RATE]]
        record["provenance"]["scales"] = {RATE: strain_rate, "stress": stress}
        for row in record["determination"]:
            row[RATE] = [strain_rate * s for s in row[RATE]]
        members = [
            member.scaled(strain_rate=strain_rate, stress=stress, thickness=thickness)
            for member in self.members
        ]
        return self._revised(record, members, rescale(self._file.graph, strain_rate, stress))

    def save(self, path: PathLike) -> None:
        """Write the ``.onnx`` file. An existing file is replaced only by a complete one."""
        with atomic(path) as scratch:
            scratch.write_bytes(self._file.data)

    def export(self, path: PathLike, to: str, *, prefix: str = "flow_law") -> None:
        """Write the law for another simulator: `to` is ``"c"``, ``"fortran"`` or ``"netcdf"``.

        The names in a source file start with `prefix`.
        """
        from ._targets import export

        export(self, path, to, prefix)

    def _revised(
        self,
        record: Mapping[str, Any],
        members: Sequence[Law],
        graph: Mapping[str, Expr] | None = None,
    ) -> Law:
        files = [member._file.data for member in members]
        return Law(_format.encode(graph or self._file.graph, _format.make_metadata(record), files))

    def _evaluate(self, output: str, strain_rate: Any, parameters: Mapping[str, Any]) -> Any:
        if set(parameters) != set(self.parameters):
            missing = [name for name in self.parameters if name not in parameters]
            problem = f"needs {missing[0]}=..." if missing else "has no such parameter"
            raise InputError(
                f"the law {self.name!r} {problem}: it takes {list(self.parameters)}, "
                f"and was given {list(parameters)}."
            )
        given = {RATE: strain_rate, **parameters}
        inputs = {name: self._in_own_unit(name, value) for name, value in given.items()}
        symbolic = [name for name, x in inputs.items() if _is(x, "ufl.core.expr", "Expr")]
        for name, value in inputs.items():
            if symbolic and (value.ufl_shape if name in symbolic else np.shape(value)):
                raise InputError(f"in a UFL expression, {name} must be a scalar.")
            if name not in symbolic:
                self._check_range(name, value)
        if symbolic:
            return self._ufl(self._graph[output], inputs)

        def numeric(*values: Any) -> Any:
            return self._numeric(output, dict(zip(inputs, values, strict=True)))[()]

        if any(_is(x, "xarray", "DataArray") for x in inputs.values()):
            result = sys.modules["xarray"].apply_ufunc(
                numeric, *inputs.values(), dask="parallelized", output_dtypes=[float]
            )
            result.attrs = {"units": self.units[output]}
            return result.rename(output)
        return numeric(*inputs.values())

    @property
    def _graph(self) -> Mapping[str, Expr]:
        """The outputs as expressions, which `_ufl` and `_numpy` evaluate, alone or combined."""
        return self._file.graph

    def _ufl(self, root: Expr, inputs: Mapping[str, Any]) -> Any:
        from .graph.to_ufl import to_ufl

        return to_ufl(root, inputs)

    def _numpy(self, root: Expr, inputs: Mapping[str, Any]) -> np.ndarray:
        return evaluate([root], inputs)[0]

    def _numeric(self, output: str, inputs: Mapping[str, Any]) -> np.ndarray:
        """Run onnxruntime, with no checks or warnings. A gap (NaN) in an input stays a gap."""
        try:
            arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in inputs.values()))
        except ValueError:
            shapes = {name: np.shape(x) for name, x in inputs.items()}
            raise InputError(f"the shapes of the inputs do not broadcast: {shapes}.") from None
        columns = np.array([array.ravel() for array in arrays])
        result = np.empty(columns.shape[1])
        for start in range(0, len(result), _CHUNK):
            rows = slice(start, start + _CHUNK)
            feed = dict(zip(inputs, columns[:, rows], strict=True))
            result[rows] = self._file.session.run([output], feed)[0]
        result[np.isnan(columns).any(axis=0)] = np.nan
        return result.reshape(arrays[0].shape)

    def _in_own_unit(self, name: str, value: Any) -> Any:
        unit = self.units[name]
        try:
            if _is(value, "pint", "Quantity"):
                return _units.convert(value.magnitude, f"{value.units:D}", unit)
            if _is(value, "xarray", "DataArray"):
                given = str(value.attrs.get("units", unit))
                return value.copy(deep=False, data=_units.convert(value.data, given, unit))
            if _is(value, "ufl.core.expr", "Expr"):
                return value
            return np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: {error}") from None

    def _check_range(self, name: str, value: Any) -> None:
        values = np.asarray(value, dtype=float)
        if name == RATE and (values < 0).any():
            raise InputError("strain_rate is the magnitude sqrt(S:S / 2) and cannot be negative.")
        low, high = self.ranges[name]
        outside = (values < low - 1e-9 * abs(low)) | (values > high + 1e-9 * abs(high))
        if outside.any():
            warnings.warn(
                f"{name} is outside the training range of {self.name!r}, {low:.6g} to {high:.6g} "
                f"[{self.units[name]}], at {outside.sum()} of {outside.size} points (such as "
                f"{values[outside].flat[0]:.6g}). The law is extrapolated there.",
                ExtrapolationWarning,
                stacklevel=4,
            )


def rescale(graph: Mapping[str, Expr], strain_rate: float, stress: float) -> dict[str, Expr]:
    """The five outputs of a dimensionless graph, given what 1 stands for."""
    roots = substitute([graph[name] for name in OUTPUTS], {RATE: variable(RATE) / strain_rate})
    factors = {"stress": stress, "potential": stress * strain_rate}
    return {
        name: factors.get(name, stress / strain_rate) * root
        for name, root in zip(OUTPUTS, roots, strict=True)
    }


def _is(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def load(source: PathLike | Law) -> Law:
    """Open a ``.onnx`` law, or one of the closed forms by name.

    The names are ``glen``, ``glen-normalised`` and ``viscous-plastic``. Loading runs no code from
    the file. A damaged, altered or newer file raises `InputError`.
    """
    from .laws import _NAMED

    if isinstance(source, Law):
        return source
    if isinstance(source, str) and source in _NAMED:
        return _NAMED[source]()
    path = Path(source)
    try:
        if not path.exists():
            raise InputError(f"no such file. Give a .onnx file or one of {', '.join(_NAMED)}.")
        return Law(_format.read_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
