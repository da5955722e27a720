"""The law file: one ONNX model with our metadata. Everything read from it is checked here."""

import base64
import binascii
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pydantic
from google.protobuf.message import DecodeError
from numpy.typing import ArrayLike

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.format.metadata import FORMAT_VERSION, Metadata
from rheoexport.format.naming import as_read, as_written
from rheoexport.graph.expr import Expr, evaluate, substitute, variable
from rheoexport.graph.from_onnx import from_onnx, scalars
from rheoexport.graph.to_onnx import to_onnx
from rheoexport.kinds import Kind
from rheoexport.quantities import OUTPUTS, RATE

KEY = "rheoexport"
MEMBER_KEY = "rheoexport.member.{}"
UNCERTAINTY_KEY = "rheoexport.uncertainty"
_UNCERTAINTY_HASH = "uncertainty_sha256"  # in the provenance, so that the digest covers it
MAX_BYTES = 128 * 2**20  # room for a large ensemble, and still safe to read whole
MAX_METADATA_BYTES = 4 * 2**20  # a hundred times a learned law's, and quick to parse
CHECK_TOLERANCE = 1e-9  # allows for another machine's exp and log
_CHUNK = 16384  # rows at a time, which keeps a wide network's temporaries small
_RESEND = "Get a fresh copy, or export the law again."


@dataclass(frozen=True)
class LawFile:
    """A law file that has passed every check."""

    data: bytes
    metadata: Metadata
    graph: dict[str, Expr]
    session: onnxruntime.InferenceSession
    members: tuple[bytes, ...]
    uncertainty: str | None

    @property
    def outputs(self) -> dict[str, Expr]:
        """The expressions of the outputs that the file has."""
        return _outputs(self.graph, self.metadata.kind)

    def run(self, output: str, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        """Run onnxruntime, with no checks or warnings. A gap (NaN) in an input stays a gap.

        Args:
            output: the name of one of the five in `graph`.
            inputs: the values of each input by symbol, in the law's units. They must broadcast.
        """
        kind = self.metadata.kind
        if output not in kind.outputs:
            return self.run("psi", inputs) / 2
        try:
            arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in inputs.values()))
        except ValueError:
            shapes = {name: np.shape(x) for name, x in inputs.items()}
            raise InputError(f"the shapes of the inputs do not broadcast: {shapes}.") from None
        columns = np.array([array.ravel() for array in arrays])
        result = np.empty(columns.shape[1])
        for start in range(0, len(result), _CHUNK):
            rows = slice(start, start + _CHUNK)
            feed = dict(zip(map(kind.called, inputs), columns[:, rows], strict=True))
            result[rows] = self.session.run([output], feed)[0] / kind.outputs[output]
        result[np.isnan(columns).any(axis=0)] = np.nan
        return result.reshape(arrays[0].shape)


def _outputs(graph: Mapping[str, Expr], kind: Kind) -> dict[str, Expr]:
    return {name: graph[name] if x == 1 else x * graph[name] for name, x in kind.outputs.items()}


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the limit. The caller adds the name to any error.

    Args:
        path: the file.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1) if path.stat().st_size <= MAX_BYTES else None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    if data is None or len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES >> 20} MB.")
    return data


def parse_model(data: bytes) -> onnx.ModelProto:
    """An ONNX model, not yet checked. No other file is read.

    Args:
        data: the content of its file.
    """
    model = onnx.ModelProto()
    try:
        model.ParseFromString(data)
    except DecodeError:
        model.Clear()
    if not model.graph.node:
        raise InputError(f"it is not an ONNX file, or it is truncated or damaged. {_RESEND}")
    return model


def start_session(data: bytes) -> onnxruntime.InferenceSession:
    """A quiet onnxruntime session on one thread.

    Args:
        data: a model that `from_onnx` has accepted.
    """
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])


def encode(
    graph: Mapping[str, Expr],
    metadata: Metadata,
    members: Sequence[bytes] = (),
    uncertainty: str | None = None,
) -> bytes:
    """Serialise a law, adding its check values and digest.

    Args:
        graph: the five outputs as expressions.
        metadata: the law's description.
        members: the file of each member of its ensemble.
        uncertainty: its forms, from `encode_forms`.
    """
    kind = metadata.kind
    graph = written = _outputs(graph, kind)
    if kind.rate != RATE:
        roots = substitute([*graph.values()], {RATE: variable(kind.rate)})
        written = dict(zip(graph, roots, strict=True))
    model = to_onnx([kind.rate, *metadata.parameters], written)
    fractions = np.array([0.0, 0.2, 0.45, 0.7, 1.0])
    points = {RATE: np.geomspace(*metadata.ranges[RATE], len(fractions))}
    for i, name in enumerate(metadata.parameters):
        low, high = metadata.ranges[name]
        points[name] = low + (high - low) * np.roll(fractions, 2 + i)
    values = dict(zip(graph, evaluate([*graph.values()], points), strict=True))
    for name, column in values.items():
        if not np.isfinite(column).all():
            raise InputError(f"the law's {name} is not finite over its range. Check the ranges.")
    record = metadata.model_dump(mode="json")
    record["check_values"] = {name: x.tolist() for name, x in (points | values).items()}
    record["members"] = len(members)
    record["provenance"].pop(_UNCERTAINTY_HASH, None)
    if uncertainty is not None:
        record["provenance"][_UNCERTAINTY_HASH] = _hash(uncertainty)
    record = as_written(record)
    record["digest"] = _digest(model, record, members)
    properties = {MEMBER_KEY.format(i): base64.b64encode(m).decode() for i, m in enumerate(members)}
    properties |= {} if uncertainty is None else {UNCERTAINTY_KEY: uncertainty}
    onnx.helper.set_model_props(model, {KEY: json.dumps(record, allow_nan=False)} | properties)
    meanings = " ".join(f"{name}: {x}." for name, x in kind.for_users(kind.meanings).items())
    model.doc_string = f"A {kind.name} law. {meanings} Units and ranges are in the metadata."
    return bytes(model.SerializeToString())


def decode(data: bytes) -> LawFile:
    """Check a law file, cheapest checks first. onnxruntime sees it only once it is understood.

    Args:
        data: the content of the file.
    """
    model = parse_model(data)
    properties = {entry.key: entry.value for entry in model.metadata_props}
    record = _record(properties)
    try:
        described = as_read(record)
    except (AttributeError, LookupError, TypeError):
        raise InputError(f"its metadata is damaged. {_RESEND}") from None
    metadata = make_metadata(described)
    kind = metadata.kind
    graph = _graph(model, [RATE, *metadata.parameters], kind)
    try:
        keys = map(MEMBER_KEY.format, range(metadata.members))
        members = tuple(base64.b64decode(properties[key], validate=True) for key in keys)
    except (KeyError, ValueError, binascii.Error):
        raise InputError(f"a member of its ensemble is missing or damaged. {_RESEND}") from None
    uncertainty = properties.get(UNCERTAINTY_KEY)
    if uncertainty is None and _UNCERTAINTY_HASH in metadata.provenance:
        raise InputError(f"it is truncated: its uncertainty record is missing. {_RESEND}")
    intact = uncertainty is None or _hash(uncertainty) == metadata.provenance.get(_UNCERTAINTY_HASH)
    if not intact or metadata.digest != _digest(model, record, members):
        raise InputError(f"it was altered after export: its digest does not match. {_RESEND}")
    try:
        onnx.checker.check_model(model)
        session = start_session(data)
        points = {name: np.array(metadata.check_values[name]) for name in metadata.ranges}
        outputs = _outputs(graph, kind)
        stored = [metadata.check_values[name] for name in outputs]
        runs = (
            session.run([*outputs], kind.for_users(points)),
            evaluate([*outputs.values()], points),
        )
        agree = all(np.allclose(run, stored, rtol=CHECK_TOLERANCE, atol=0) for run in runs)
    except Exception as error:  # onnxruntime's errors have no common base class
        reason = ascii(str(error).splitlines()[0][:200])
        raise InputError(f"it is not a valid law: {reason}. {_RESEND}") from None
    if not agree:
        raise InputError(f"it does not reproduce its own check values. {_RESEND}")
    return LawFile(data, metadata, graph, session, members, uncertainty)


def make_metadata(record: Mapping[str, object]) -> Metadata:
    """Check a law's description, and name the first fault in it.

    Args:
        record: the fields of `Metadata`.
    """
    try:
        return Metadata.model_validate(record)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ascii(".".join(map(str, first["loc"]))) if first["loc"] else "the law"
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"the description of {place} is not valid: {message}.") from None


def _record(properties: Mapping[str, str]) -> Json:
    if KEY not in properties:
        raise InputError(
            "it has no rheoexport metadata. If it is a law, it is truncated; if it is your own "
            "network, wrap it with 'rheoexport import'."
        )
    if len(properties[KEY]) > MAX_METADATA_BYTES:
        raise InputError(f"its metadata is over the limit of {MAX_METADATA_BYTES >> 20} MB.")
    try:
        record = json.loads(properties[KEY])
        version = record["format_version"]
        newer = version > FORMAT_VERSION
    except (KeyError, RecursionError, TypeError, ValueError):
        raise InputError(f"its metadata is damaged. {_RESEND}") from None
    if newer:
        raise InputError(
            f"it has the newer format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade rheoexport."
        )
    return dict(record)


def _graph(model: onnx.ModelProto, names: list[str], kind: Kind) -> dict[str, Expr]:
    def run(rows: int) -> dict[str, np.ndarray]:
        return from_onnx(model, {kind.called(x): np.array([variable(x)] * rows) for x in names})

    inputs, outputs = ([x.name for x in own] for own in (model.graph.input, model.graph.output))
    if inputs != [*map(kind.called, names)] or outputs != list(kind.outputs):
        raise InputError(f"its inputs and outputs are not those of its metadata. {_RESEND}")
    one, two = run(1), run(2)
    # A tensor that outgrows the number of rows would take any amount of memory on real input.
    rowwise = all(two[name].size <= 2 * one[name].size for name in one)
    if not rowwise or any(name not in two or two[name].shape != (2,) for name in outputs):
        raise InputError(f"it does not compute one value per row of input. {_RESEND}")
    graph = {name: scalars(one[name])[0] for name in outputs}
    graph |= {name: graph[name] / x for name, x in kind.outputs.items() if x != 1}
    return {name: graph.get(name) or graph["psi"] / 2 for name in OUTPUTS}


def _digest(model: onnx.ModelProto, record: Mapping[str, object], members: Sequence[bytes]) -> str:
    """SHA-256 of what defines the law, in a form that does not depend on protobuf's encoding."""
    nodes = [
        [n.op_type, list(n.input), list(n.output), [[a.name, a.i] for a in n.attribute]]
        for n in model.graph.node
    ]
    weights = [[t.name, onnx.numpy_helper.to_array(t).tolist()] for t in model.graph.initializer]
    described = {key: value for key, value in record.items() if key != "digest"}
    hashes = [hashlib.sha256(member).hexdigest() for member in members]
    text = json.dumps([nodes, weights, described, hashes], sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()


def _hash(text: str | bytes) -> str:
    """Protobuf hands over damaged text as bytes."""
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()
