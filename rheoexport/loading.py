"""Open a law by its file or its name."""

import os
from pathlib import Path
from typing import TypeVar, overload

from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.format.file import read_bytes
from rheoexport.law import Law
from rheoexport.laws import NAMED

SomeLaw = TypeVar("SomeLaw", bound=FlowLaw)


@overload
def load(source: PathLike) -> Law: ...
@overload
def load(source: SomeLaw) -> SomeLaw: ...
def load(source: PathLike | FlowLaw) -> FlowLaw:
    """Open a ``.onnx`` law, or one of the closed forms by name.

    Loading runs no code from the file. A damaged, altered or newer file raises `InputError`.

    Args:
        source: a file; a name such as ``glen`` or ``goldsby-kohlstedt``, as docs/laws.md lists
            them; or a law, which is given back as it is.
    """
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "graph"):
            raise InputError(
                f"a {type(source).__name__} is no law. Give a law, its file or its name."
            )
        return source
    if isinstance(source, str) and source in NAMED:
        return NAMED[source]()
    path = Path(source)
    try:
        if not os.path.exists(path):  # noqa: PTH110 - pathlib raises if the folder is closed
            raise InputError(f"no such file. Give a .onnx file or one of {', '.join(NAMED)}.")
        return Law(read_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
