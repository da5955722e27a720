"""The one place where files are written.

A file is replaced only by a complete one of its own kind, and never if it is read-only or an input.
"""

import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from rheoexport.errors import InputError
from rheoexport.file_kinds import CHECKPOINT, Kind, kind_of

PathLike = str | os.PathLike[str]

_TELL: ContextVar[Callable[[str], None]] = ContextVar("tell", default=lambda sentence: None)


@contextmanager
def naming_outputs(tell: Callable[[str], None]) -> Iterator[None]:
    """Within the block, name each file that is written.

    Args:
        tell: is given a sentence for each, but for a checkpoint, which a finished fit removes.
    """
    token = _TELL.set(tell)
    try:
        yield
    finally:
        _TELL.reset(token)


def check_outputs(
    outputs: Sequence[tuple[PathLike | None, Kind | None]], inputs: Iterable[PathLike | None] = ()
) -> None:
    """Refuse outputs that could not all be written without loss, before any long work is done.

    Args:
        outputs: each file to write, with its kind. None stands for one that is not wanted.
        inputs: the files that are read.
    """
    given, read = [(path, kind) for path, kind in outputs if path is not None], list(inputs)
    for k, (path, kind) in enumerate(given):
        if any(source is not None and _same(path, source) for source in read):
            raise InputError(f"{path} is an input too, and would be lost. Choose another output.")
        if any(_same(path, other) for other, _ in given[:k]):
            raise InputError(
                f"{path} is given twice, and each output needs a file. Name them apart."
            )
        check_writable(path, kind)


def _same(a: PathLike, b: PathLike) -> bool:
    a, b = Path(os.path.realpath(a)), Path(os.path.realpath(b))
    try:
        return a == b or a.samefile(b)
    except OSError:  # one of them does not exist
        return False


def check_writable(path: PathLike, kind: Kind | None) -> Path:
    """The file that `path` leads to, if it can be written without loss.

    Args:
        path: the file to be written. Its folder need not exist yet.
        kind: of what is to be written. None allows any file to be replaced.
    """
    target = Path(os.path.realpath(path))
    with _as_input_error(path):
        if target.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{path}: cannot write in {folder}. Choose another folder.")
        if target.exists():
            _check_replaceable(path, target, kind)
    return target


def _check_replaceable(path: PathLike, target: Path, kind: Kind | None) -> None:
    facts = target.stat()
    if not stat.S_ISREG(facts.st_mode):
        raise InputError(f"{path} is no ordinary file. Give the name of a file to write.")
    if not (facts.st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
        raise InputError(f"{path} is read-only. Choose another name, or make it writable.")
    if kind is None or not facts.st_size:
        return
    found = kind_of(target)
    if found != kind and (found or target.suffix.lower() not in kind.suffixes):
        raise InputError(
            f"{path} exists and holds {found.name if found else 'something else'}, which would be "
            f"lost to {kind.name}. Choose another name for the output, or remove that file first."
        )


@contextmanager
def atomic(path: PathLike, kind: Kind | None = None, content: str = "") -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` if the block succeeds.

    Args:
        path: the file to write. Missing folders are made.
        kind: as for `check_writable`.
        content: a few words on it, such as ``"12 rows"``, for the sentence that names the file.
    """
    target = check_writable(path, kind)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}{Path(path).suffix[:16]}")
    with _as_input_error(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    if kind != CHECKPOINT:
        _TELL.get()(f"Wrote {content} to {path}" if content else f"Wrote {path}")


@contextmanager
def _as_input_error(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(
            f"{path}: cannot be written ({reason}). Choose another name or place."
        ) from None
