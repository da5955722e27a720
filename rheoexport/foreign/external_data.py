"""The weights that ``torch.onnx.export`` writes beside a network, as ``NAME.onnx.data``."""

import os
from pathlib import Path

import onnx

from rheoexport.errors import InputError
from rheoexport.format.file import MAX_BYTES, read_bytes
from rheoexport.graph.from_onnx import stored_tensors

_ONE_FILE = "or export it as one file (for torch.onnx.export, with external_data=False)"


def data_file(network: Path) -> Path:
    """The only file that a network's external data is read from.

    Args:
        network: the ONNX file.
    """
    return network.parent / f"{network.name}.data"


def embed_external_data(model: onnx.ModelProto, network: Path) -> bytes:
    """Move a model's external weights into it. Gives the content of their file, if it has any.

    ONNX's own loader is not used, since it follows whatever name the model gives.

    Args:
        model: the model, which is changed.
        network: the file that it came from.
    """
    tensors = [t for t in stored_tensors(model) if t.external_data or t.data_location == t.EXTERNAL]
    if not tensors:
        return b""
    path = data_file(network)
    places = [{entry.key: entry.value for entry in tensor.external_data} for tensor in tensors]
    for place in places:
        if place.get("location") not in (path.name, f"./{path.name}"):
            raise InputError(
                f"it keeps external data in {place.get('location', '')!r}, and only {path.name} "
                f"beside it is read. Give it back the name that it was exported under, {_ONE_FILE}."
            )
    data = _read(path)
    spans = [_span(place, len(data), path) for place in places]
    if sum(end - start for start, end in spans) > MAX_BYTES:
        raise InputError(f"its external data is larger than the limit of {MAX_BYTES >> 20} MB.")
    for tensor, (start, end) in zip(tensors, spans, strict=True):
        tensor.raw_data = data[start:end]
        tensor.ClearField("external_data")
        tensor.ClearField("data_location")
    return data


def _read(path: Path) -> bytes:
    real = Path(os.path.realpath(path))
    if real.parent != path.parent.resolve():
        raise InputError(
            f"{path.name} is a link out of its folder, which is not followed. Copy the file "
            f"there, {_ONE_FILE}."
        )
    if not real.is_file():
        raise InputError(f"its weights are in {path.name}. Put that file beside it, {_ONE_FILE}.")
    try:
        return read_bytes(real)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _span(place: dict[str, str], size: int, path: Path) -> tuple[int, int]:
    try:
        start = int(place.get("offset", 0))
        end = start + int(place.get("length", size - start))
    except ValueError:
        raise InputError("the place of its external data is damaged. Export it again.") from None
    if not 0 <= start <= end <= size:
        raise InputError(f"{path.name} is truncated, or is another network's. Export both again.")
    return start, end
