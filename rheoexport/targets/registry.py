"""The targets by name, for Python and the command line alike."""

import warnings
from contextlib import ExitStack
from pathlib import Path

from rheoexport.errors import InputError
from rheoexport.files import PathLike, atomic
from rheoexport.format.file import LawFile
from rheoexport.targets.c import CSource
from rheoexport.targets.elmer import ElmerSource
from rheoexport.targets.fortran import FortranSource
from rheoexport.targets.netcdf import NetcdfTable
from rheoexport.targets.onnx_file import OnnxFile
from rheoexport.targets.openfoam import OpenfoamTable
from rheoexport.targets.protocol import Options, Target

TARGETS: dict[str, Target] = {
    "onnx": OnnxFile(),
    "c": CSource(),
    "fortran": FortranSource(),
    "netcdf": NetcdfTable(),
    "elmer": ElmerSource(),
    "openfoam": OpenfoamTable(),
}
"""Where two share a suffix, that suffix alone means the earlier."""


def export(law: LawFile, path: PathLike, to: str | None, options: Options) -> str:
    """Write a law in one of the `TARGETS`, and return any advice on using it.

    An existing file is replaced only by a complete one.

    Args:
        law: the law to write.
        path: the file to write.
        to: the target's name, or None for the one that the suffix means.
        options: the target's own, such as ``prefix``.
    """
    to = _choose(Path(path), to)
    known = TARGETS[to].option_names(law)
    for name in options:
        if name not in known:
            warnings.warn(
                f"the option {name!r} has no effect on an export to {to}, which takes "
                f"{', '.join(known) or 'none'}.",
                stacklevel=3,
            )
    options = {name: x for name, x in options.items() if name in known}
    with ExitStack() as files:
        TARGETS[to].write(law, files.enter_context(atomic(path)), options)
        extras = TARGETS[to].extras(law, Path(path), options)
        for name, text in extras.files.items():
            files.enter_context(atomic(Path(path).with_name(name))).write_text(text, "ascii")
    return extras.advice


def _choose(path: Path, to: str | None) -> str:
    meant = [name for name, target in TARGETS.items() if path.suffix.lower() in target.suffixes]
    if to is None:
        if path.suffix and not meant:
            usual = ", ".join(dict.fromkeys(target.suffixes[0] for target in TARGETS.values()))
            raise InputError(
                f"{path}: the suffix {path.suffix} does not say what to write. Use one of "
                f"{usual}, or give --to with one of {', '.join(TARGETS)}."
            )
        return meant[0] if meant else "onnx"
    if to not in TARGETS:
        raise InputError(f"a law exports to {', '.join(TARGETS)}, not to {to!r}.")
    if meant and to not in meant:
        raise InputError(
            f"{path}: the suffix {path.suffix} means {meant[0]}, not {to}. End the name in "
            f"{TARGETS[to].suffixes[0]}, or give --to {meant[0]}."
        )
    return to
