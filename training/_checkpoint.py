"""The best state of a fit in progress, kept in a JSON file so that the fit can resume."""

import hashlib
import json
import time
import warnings
from pathlib import Path
from typing import Any

from rheoexport.files import PathLike, atomic
from rheoexport.mpi import is_root, world

_VERSION = 1
_INTERVAL = 2.0  # seconds between writes


class Checkpoint:
    """`state` is what an earlier run with the same `identity` had reached."""

    def __init__(self, path: PathLike | None = None, identity: Any = None) -> None:
        self._path = None if path is None else Path(path)
        self._identity = json.loads(json.dumps(identity))
        self._written = time.monotonic()
        self.state: dict[str, Any] = self._read() if self._path else {}

    def _read(self) -> dict[str, Any]:
        assert self._path is not None
        text = self._path.read_bytes() if is_root() and self._path.is_file() else None
        if comm := world():
            text = comm.bcast(text)
        if text is None:
            return {}
        try:
            record = json.loads(text)
            if (record["version"], record["identity"]) == (_VERSION, self._identity):
                return dict(record["state"])
        except (KeyError, TypeError, ValueError):
            pass
        aside = self._path.with_name(f"{self._path.name}.{hashlib.sha256(text).hexdigest()[:8]}")
        if is_root():
            self._path.replace(aside)
        message = (
            f"{self._path} is from other data or settings. It is kept as {aside}; this fit starts "
            "afresh."
        )
        warnings.warn(message, stacklevel=4)
        return {}

    def update(self, **state: Any) -> None:
        self.state = self.state | state
        if time.monotonic() - self._written > _INTERVAL:
            self.write()

    def write(self) -> None:
        if self._path and self.state and is_root():
            with atomic(self._path) as scratch:
                scratch.write_text(
                    json.dumps(
                        {"version": _VERSION, "identity": self._identity, "state": self.state}
                    )
                )
        self._written = time.monotonic()

    def remove(self) -> None:
        if self._path and is_root():
            self._path.unlink(missing_ok=True)
