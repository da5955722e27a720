"""A network in ONNX."""

import hashlib
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx.reference import ReferenceEvaluator

from rheoexport.errors import InputError
from rheoexport.foreign.external_data import embed_external_data
from rheoexport.foreign.network import Network
from rheoexport.format.file import parse_model, read_bytes, start_session
from rheoexport.graph.expr import Expr, variable
from rheoexport.graph.from_onnx import from_onnx, scalars

MAX_FIXED_ROWS = 4096  # a batch of fixed size is translated whole, row after row


def read_file(path: Path, count: int) -> Network:
    """The network in an ONNX file, with ONNX's own runtime as the original.

    Args:
        path: the file.
        count: how many input columns it should have.
    """
    data = read_bytes(path)
    model = parse_model(data)
    digest = hashlib.sha256(data + embed_external_data(model, path)).hexdigest()
    network = OnnxNetwork(model, count)
    found = Network(network.translate(), network.by_row, network.as_batch, network.dtype, digest)

    def by_reference() -> Network:
        """In float32, onnxruntime's sigmoid and tanh lose the digits of their tails."""
        other = OnnxNetwork(model, count, by_reference=True)
        return replace(found, by_row=other.by_row, as_batch=other.as_batch)

    return replace(found, slower=by_reference)


class OnnxNetwork:
    """A model whose inputs, side by side, are the columns of a table."""

    def __init__(self, model: onnx.ModelProto, count: int, by_reference: bool = False) -> None:
        """Check that the model has one output, and the right number of columns.

        Args:
            model: one that holds all of its weights.
            count: how many input columns it should have.
            by_reference: whether to run it in ONNX's reference evaluator.
        """
        weights = {tensor.name for tensor in model.graph.initializer}
        ports = {p.name: p.type.tensor_type for p in model.graph.input if p.name not in weights}
        shapes = {name: [d.dim_value for d in port.shape.dim] for name, port in ports.items()}
        # Exported with a single row, it may have no dimension for the batch.
        self._batched = list(shapes.values()) != [[count]] and all(shapes.values())
        self._row_shapes = {
            name: [n or 1 for n in (shape[1:] if self._batched else shape)]
            for name, shape in shapes.items()
        }
        self._widths = [math.prod(shape) for shape in self._row_shapes.values()]
        if sum(self._widths) != count or len(model.graph.output) != 1:
            raise InputError(
                f"it has {sum(self._widths)} input columns and {len(model.graph.output)} outputs. "
                f"A law needs one output, and a meaning for each column; {count} were given."
            )
        # 0 stands for a batch of any size.
        self._rows = max(0, *(shape[0] for shape in shapes.values())) if self._batched else 1
        if self._rows > MAX_FIXED_ROWS:
            raise InputError(
                f"its batch size is fixed above {MAX_FIXED_ROWS}. Export it with one row of input."
            )
        single = next(iter(ports.values())).elem_type == onnx.TensorProto.FLOAT
        self.dtype: type = np.float32 if single else np.float64
        self._model, self._by_reference = model, by_reference

    def translate(self) -> Expr:
        """The output as an expression of the inputs ``"0"``, ``"1"``, ..."""
        batch = self._filled(np.array([variable(str(i)) for i in range(sum(self._widths))]))
        result = from_onnx(self._model, self._feed(batch)).get(self._model.graph.output[0].name)
        if result is None or result.size != len(batch):
            raise InputError("its output must be one number per row of input.")
        return scalars(result)[0]

    def by_row(self, table: np.ndarray) -> np.ndarray:
        """Run each row with no other beside it.

        Args:
            table: one column for each input.
        """
        return np.array([self._run(self._filled(row))[0] for row in table])

    def as_batch(self, table: np.ndarray) -> np.ndarray:
        """Run as many rows together as the model takes.

        Args:
            table: one column for each input.
        """
        size = self._rows or len(table)
        batches = np.resize(table, (math.ceil(len(table) / size), size, table.shape[1]))
        return np.concatenate([self._run(batch) for batch in batches])[: len(table)]

    def _filled(self, row: np.ndarray) -> np.ndarray:
        """The smallest batch that the model takes, of copies of one row."""
        return np.tile(row, (self._rows or 1, 1))

    def _feed(self, batch: np.ndarray) -> dict[str, np.ndarray]:
        parts = np.split(batch, np.cumsum(self._widths)[:-1], axis=1)
        return {
            name: part.reshape([len(batch), *shape] if self._batched else shape)
            for (name, shape), part in zip(self._row_shapes.items(), parts, strict=True)
        }

    @cached_property
    def _session(self) -> onnxruntime.InferenceSession | ReferenceEvaluator:
        # onnxruntime lacks some operators in float64; ONNX's evaluator has them.
        if not self._by_reference:
            with suppress(Exception):
                return start_session(self._model.SerializeToString())
        return ReferenceEvaluator(self._model)

    def _run(self, batch: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                result = np.ravel(next(iter(self._session.run(None, self._feed(batch)))))
        except Exception as error:  # onnxruntime's errors have no common base class
            reason = str(error).partition("\n")[0][:200]
            raise InputError(f"it does not run on {len(batch)} rows: {reason!a}.") from None
        if result.size != len(batch):
            raise InputError("its output must be one number per row of input.")
        return result
