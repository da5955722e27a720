"""A network that is a torch module. Only a caller who has one imports this."""

import hashlib
import inspect
import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from rheoexport.errors import InputError
from rheoexport.foreign.network import Network
from rheoexport.foreign.onnx_network import OnnxNetwork
from rheoexport.format.file import parse_model
from rheoexport.graph.to_onnx import OPSET

_DTYPES: dict[torch.dtype, type] = {torch.float32: np.float32, torch.float64: np.float64}
_CAUTION = (
    "its forward turns a tensor into a Python value, as a branch does, and the law keeps only "
    "the way that it went for one example. If that depends on the data, use torch.where."
)


def read_module(module: object, example: np.ndarray) -> Network:
    """The network in a module, with the module itself, in evaluation mode, as the original.

    Args:
        module: a ``torch.nn.Module``, which may be TorchScript. It is left in the mode it had.
        example: a few rows of input within the ranges, on which it is traced.
    """
    if not isinstance(module, torch.nn.Module):
        raise InputError("it is no torch.nn.Module. Export it to ONNX, and import that file.")
    network = _TorchNetwork(module, example)
    data, lossy = network.trace(example)
    return Network(
        OnnxNetwork(parse_model(data), example.shape[1]).translate(),
        network.by_row,
        network.as_batch,
        _DTYPES[network.dtype],
        hashlib.sha256(data).hexdigest(),
        _CAUTION if lossy else None,
    )


class _TorchNetwork:
    """A module that takes a table whole, or one argument for each of its columns."""

    def __init__(self, module: torch.nn.Module, example: np.ndarray) -> None:
        tensors = itertools.chain(module.parameters(), module.buffers())
        weights = [tensor for tensor in tensors if tensor.is_floating_point()]
        first = weights[0] if weights else torch.zeros(0, dtype=torch.float64)
        if first.dtype not in _DTYPES:
            raise InputError(f"its weights are {first.dtype}. Call .float() on it first.")
        self.module, self.dtype, self.device = module, first.dtype, first.device
        self.by_column = _required_arguments(module) == example.shape[1] > 1
        if not weights:
            try:
                self.as_batch(example)
            except InputError:  # it may hold float32 constants, as a frozen module does
                self.dtype = torch.float32

    def trace(self, example: np.ndarray) -> tuple[bytes, bool]:
        """Its ONNX, and whether torch warned that the trace may not hold for other input."""
        # The tracing exporter needs no onnxscript. In older releases it is the only one.
        older = "dynamo" not in inspect.signature(torch.onnx.export).parameters
        options = {"opset_version": OPSET} | ({} if older else {"dynamo": False})
        file = io.BytesIO()
        with (
            self._evaluating("torch cannot export it"),
            warnings.catch_warnings(record=True) as said,
        ):
            warnings.simplefilter("ignore")
            warnings.filterwarnings("always", "Converting a tensor", torch.jit.TracerWarning)
            warnings.filterwarnings("ignore", module=r"torch\.")  # its layers check only shapes
            torch.onnx.export(self.module, self._arguments(example), file, **options)  # type: ignore[arg-type]
        return file.getvalue(), bool(said)

    def by_row(self, table: np.ndarray) -> np.ndarray:
        try:
            return self._run(table[:, None])[:, 0]
        except InputError:  # squeeze() often breaks a batch of one, so give each row twice
            return self._run(np.stack([table, table], axis=1))[:, 0]

    def as_batch(self, table: np.ndarray) -> np.ndarray:
        return self._run(table[None])[0]

    def _run(self, batches: np.ndarray) -> np.ndarray:
        results = []
        with self._evaluating("it does not run"), torch.no_grad():
            for batch in batches:
                result = self.module(*self._arguments(batch))
                if isinstance(result, dict):
                    result = list(result.values())
                (result,) = result if isinstance(result, tuple | list) else [result]
                results.append(result.reshape(len(batch)).tolist())
        return np.array(results, dtype=float)

    def _arguments(self, batch: np.ndarray) -> tuple[torch.Tensor, ...]:
        parts = np.hsplit(batch, batch.shape[1]) if self.by_column else [batch]
        return tuple(torch.tensor(x.tolist(), dtype=self.dtype, device=self.device) for x in parts)

    @contextmanager
    def _evaluating(self, failure: str) -> Iterator[None]:
        """Run the user's code in evaluation mode. The module itself runs: not all can be copied."""
        modes = {part: part.training for part in self.module.modules() if hasattr(part, "training")}
        try:
            self.module.eval()
            yield
        except Exception as error:  # the module is the user's own code
            shape = "one [N, 1] tensor per input" if self.by_column else "one [N, inputs] tensor"
            raise InputError(f"{failure} on {shape}, for any N: {error}") from None
        finally:
            for part, training in modes.items():
                part.training = training


def _required_arguments(module: torch.nn.Module) -> int:
    if schema := getattr(module.forward, "schema", None):  # TorchScript; the first is self
        return sum(not argument.has_default_value() for argument in schema.arguments[1:])
    parameters = inspect.signature(module.forward).parameters.values()
    return sum(p.default is p.empty and p.kind is not p.VAR_KEYWORD for p in parameters)
