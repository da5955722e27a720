"""Wrap a user's own feed-forward network as a law."""

import copy
import hashlib
import io
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rheoexport import units as unit_parser
from rheoexport.errors import InputError
from rheoexport.format import file as law_file
from rheoexport.format.build import build_file
from rheoexport.format.metadata import check_parameter_names
from rheoexport.graph.expr import Expr, evaluate, substitute, variable
from rheoexport.graph.from_onnx import from_onnx, scalars
from rheoexport.graph.potential import complete
from rheoexport.graph.sampling import sample_points
from rheoexport.law import Law
from rheoexport.quantities import RATE

_MEANING = re.compile(r"\s*(?:(log10|log|ln)\s*\(\s*(\w+)\s*\)|(\w+))\s*(?:\[(.*)\])?\s*")
_RATES = {RATE: 1.0, "shear_rate": 2.0}
_OUTPUTS = ("psi", "viscosity", "stress")
_FLOAT32_AGREEMENT = 1e-3


def import_network(
    network: Any,
    *,
    inputs: Sequence[str],
    output: str,
    ranges: Mapping[str, tuple[float, float]],
    thickness: float | None = None,
    name: str = "imported",
) -> Law:
    """Make a checked law of an ONNX file or a torch module, float32 or float64.

    Args:
        inputs: what each input column means, in order, such as ``"log10(shear_rate) [1/s]"`` or
            ``"temperature [degC]"``. One is `strain_rate` or `shear_rate`.
        output: `psi`, `viscosity` or `stress`, written the same way: ``"log(viscosity) [Pa s]"``.
            With no units on it and the rate, the law is dimensionless.
        ranges: where the network holds, by input name, in that input's unit and before any log.
        thickness: for a sea-ice law, the thickness in metres that it holds for.

    Outside the ranges ψ is held at its value on their edge. The potential is fitted.
    """
    is_module = hasattr(network, "forward")
    label = type(network).__name__ if is_module else str(network)
    try:
        data = (
            _from_torch(network, len(inputs)) if is_module else law_file.read_bytes(Path(network))
        )
        return _wrap(data, list(map(_Meaning, inputs)), _Meaning(output), ranges, thickness, name)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


class _Meaning:
    def __init__(self, text: str) -> None:
        match = _MEANING.fullmatch(text)
        if not match:
            raise InputError(
                f"cannot read {text!r}. Write NAME, log(NAME) or log10(NAME), then [UNIT]."
            )
        self.name: str = match[2] or match[3]
        self.unit: str | None = match[4]
        self.log_of_base = {None: None, "log10": math.log(10)}.get(match[1], 1.0)

    def affine(self, target: str) -> tuple[float, float]:
        """The offset and factor that take this unit to `target`."""
        try:
            zero, far = unit_parser.convert(np.array([0.0, 2.0**20]), self.unit or "1", target)
        except InputError as error:
            raise InputError(
                f"{self.name}: {error} Give units to both the rate and the output, or to neither."
            ) from None
        return float(zero), float(far - zero) / 2**20


def _wrap(
    data: bytes,
    inputs: list[_Meaning],
    output: _Meaning,
    given: Mapping[str, tuple[float, float]],
    thickness: float | None,
    name: str,
) -> Law:
    if sum(meaning.name in _RATES for meaning in inputs) != 1 or output.name not in _OUTPUTS:
        raise InputError(
            f"one input must be {' or '.join(_RATES)}, and the output one of {_OUTPUTS}."
        )
    check_parameter_names([meaning.name for meaning in inputs if meaning.name not in _RATES])
    units = {"stress": _stress_unit(output)}
    if (units["stress"] == "N/m") != (thickness is not None):
        raise InputError("a thickness goes with a sea-ice law in N/m, and only with one.")
    columns, ranges = [], {}
    for meaning in inputs:
        own = RATE if meaning.name in _RATES else meaning.name
        if own == "temperature" and meaning.unit is None:
            raise InputError("say which scale the temperature is on: [K] or [degC].")
        if meaning.name not in given:
            raise InputError(f"give the range of {meaning.name}: --range {meaning.name}=LOW:HIGH.")
        low, high = given[meaning.name]
        if not (0 if own == RATE or meaning.log_of_base else -math.inf) < low < high < math.inf:
            raise InputError(
                f"the range of {meaning.name} must rise, and be positive for a rate or a log."
            )
        rate_unit = "1" if units["stress"] == "1" else "1/s"
        units[own] = rate_unit if own == RATE else unit_parser.si_unit(meaning.unit or "1")
        offset, factor = meaning.affine(units[own])
        factor /= _RATES.get(meaning.name, 1.0)
        ranges[own] = offset + factor * low, offset + factor * high
        value = (variable(own) - offset) / factor
        columns.append(value.log() / meaning.log_of_base if meaning.log_of_base else value)

    raw, original = _read(data, len(inputs))
    points = sample_points(ranges, 24)
    feeds = np.array(evaluate(columns, points)).T
    (y,) = substitute([raw], {str(i): column for i, column in enumerate(columns)})
    expected = original(feeds)
    difference = np.abs(evaluate([y], points)[0] - expected)
    if not (difference <= _FLOAT32_AGREEMENT * np.abs(expected).max()).all():
        raise InputError(
            "it is not a finite function of each row of input alone, over these ranges."
        )
    value = (y * output.log_of_base).exp() if output.log_of_base else y
    viscous = {"1": "1", "Pa": "Pa s", "N/m": "N s/m"}[units["stress"]]
    value = value * output.affine(units["stress"] if output.name == "stress" else viscous)[1]
    psi = {"psi": value, "viscosity": 2 * value, "stress": value / variable(RATE)}[output.name]
    graph, error = complete(psi, ranges, ranges)
    provenance = {"model": "imported", "network_sha256": hashlib.sha256(data).hexdigest()}
    return Law(
        build_file(
            graph,
            name=name,
            units=units,
            ranges={RATE: ranges[RATE]} | ranges,
            thickness=thickness,
            potential_error=error,
            provenance=provenance,
        )
    )


def _stress_unit(output: _Meaning) -> str:
    unit = unit_parser.parse(output.unit or "1")
    if unit.dimensionless:
        return "1"
    stress = unit if output.name == "stress" else unit / unit_parser.parse("s")
    for candidate in ("Pa", "N/m"):
        if stress.is_compatible_with(unit_parser.parse(candidate)):
            return candidate
    raise InputError(f"[{output.unit}] is not a unit of {output.name}.")


def _read(data: bytes, count: int) -> tuple[Expr, Callable[[np.ndarray], np.ndarray]]:
    """The output as an expression of inputs "0", "1", ...; and the network as ONNX runs it."""
    model = law_file.parse_model(data)
    weights = {tensor.name for tensor in model.graph.initializer}
    ports = [port for port in model.graph.input if port.name not in weights]
    shapes = [[d.dim_value for d in port.type.tensor_type.shape.dim] for port in ports]
    if len(ports) == 1 and shapes[0] == [count]:
        shapes = [[1, count]]  # exported with a single row and no batch dimension
    widths = [math.prod(n or 1 for n in shape[1:]) for shape in shapes]
    if sum(widths) != count or len(model.graph.output) != 1:
        raise InputError(
            f"it has {sum(widths)} input columns and {len(model.graph.output)} outputs. "
            f"A law needs one output, and a meaning for each column; {count} were given."
        )

    def feed(row: np.ndarray, rows: int) -> dict[str, np.ndarray]:
        arrays = {}
        for port, part in zip(ports, np.split(row, np.cumsum(widths)[:-1]), strict=True):
            shape = [d.dim_value or 1 for d in port.type.tensor_type.shape.dim]
            arrays[port.name] = (
                part.reshape(shape) if rows == 1 else np.tile(part, rows).reshape(rows, *shape[1:])
            )
        return arrays

    # A network exported with a fixed number of rows must be given that many.
    rows = max([shape[0] for shape in shapes if shape] + [1])
    if rows > 4096:
        raise InputError("its batch size is fixed above 4096. Export it with one row of input.")
    symbols = np.array([variable(str(i)) for i in range(count)])
    result = from_onnx(model, feed(symbols, rows)).get(model.graph.output[0].name)
    if result is None or result.size != rows:
        raise InputError("its output must be one number per row of input.")

    def original(table: np.ndarray) -> np.ndarray:
        try:
            session = law_file.start_session(data)
        except (
            Exception
        ):  # onnxruntime lacks some operators in float64; ONNX's own evaluator has them
            from onnx.reference import ReferenceEvaluator

            session = ReferenceEvaluator(model)
        dtype = np.float32 if ports[0].type.tensor_type.elem_type == 1 else np.float64
        try:
            return np.array(
                [np.ravel(session.run(None, feed(row, rows))[0])[0] for row in table.astype(dtype)]
            )
        except Exception as error:
            raise InputError(f"it does not run: {str(error).splitlines()[0][:200]!a}.") from None

    return scalars(result)[0], original


def _from_torch(module: Any, count: int) -> bytes:
    import inspect

    import torch

    network = copy.deepcopy(module).cpu().eval()
    dtype = next((p.dtype for p in network.parameters()), torch.float64)
    required = [
        p for p in inspect.signature(network.forward).parameters.values() if p.default is p.empty
    ]
    shapes = [(2, 1)] * count if len(required) == count > 1 else [(2, count)]
    file = io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the tracing exporter, which needs no onnxscript
            examples = tuple(torch.ones(shape, dtype=dtype) for shape in shapes)
            torch.onnx.export(network, examples, file, dynamo=False, opset_version=17)  # type: ignore[arg-type]
    except Exception as error:  # the module is the user's own code
        raise InputError(
            f"torch cannot export it for input of shape [N, {count}]: {error}"
        ) from None
    return file.getvalue()
