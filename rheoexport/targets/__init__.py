"""A law as one C file, one Fortran file, or a NetCDF look-up table."""

import json
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rheoexport.errors import InputError
from rheoexport.files import PathLike, atomic
from rheoexport.format.file import LawFile
from rheoexport.graph.to_source import FORTRAN, C, Language, to_source
from rheoexport.quantities import MEANINGS, OUTPUTS, RATE

_TABLE_ENTRIES = 1_000_000


def export(law: LawFile, path: PathLike, to: str, prefix: str) -> None:
    writers: dict[str, Callable[[Path], Any]] = {
        "c": lambda file: file.write_text(_c(law, prefix), encoding="ascii"),
        "fortran": lambda file: file.write_text(_fortran(law, prefix), encoding="ascii"),
        "netcdf": lambda file: _table(law).to_netcdf(file),
    }
    if to not in writers:
        raise InputError(f"a law exports to {', '.join(writers)}, not to {to!r}.")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise InputError(
            f"the prefix {prefix!r} must be a letter and up to 39 letters, digits or _."
        )
    with atomic(path) as scratch:
        writers[to](scratch)


def _inert(text: str) -> str:
    """Text that can end no comment or string, splice no line and form no trigraph."""
    return re.sub(r"[^A-Za-z0-9 .,:;=+()\[\]^/_%-]", "_", text.replace("**", "^"))


def _arguments(law: LawFile) -> dict[str, str]:
    """The suffix keeps a parameter clear of keywords, library functions and our own names."""
    return {RATE: RATE} | {name: f"{name}_in" for name in law.metadata.parameters}


def _header(law: LawFile) -> list[str]:
    lines = [
        f"Flow law {law.metadata.name}, written by rheoexport.",
        "",
        "Inputs, and their trained ranges:",
    ]
    for name, argument in _arguments(law).items():
        low, high = law.metadata.ranges[name]
        meaning = f" {MEANINGS[name]}" if name == RATE else ""
        lines.append(
            f"  {argument} [{law.metadata.units[name]}], {low:.6g} to {high:.6g}.{meaning}"
        )
    lines += [
        "Outputs:",
        *(f"  {name} [{law.metadata.units[name]}]: {MEANINGS[name]}" for name in OUTPUTS),
    ]
    if law.metadata.thickness is not None:
        lines.append(f"Stresses hold for sea ice {law.metadata.thickness:g} m thick.")
    lines.append("Outside its ranges the law extrapolates, with no warning.")
    return [
        part
        for line in lines
        for part in textwrap.wrap(_inert(line), 92, subsequent_indent="      ") or [""]
    ]


def _body(law: LawFile, language: Language) -> tuple[list[str], list[str], int, list[str]]:
    """As `to_source`, and the arguments that the law does not use."""
    arguments = _arguments(law)
    lines, results, count = to_source([law.graph[name] for name in OUTPUTS], arguments, language)
    words = set(re.findall(r"\w+", " ".join(lines + results)))
    return lines, results, count, [a for a in arguments.values() if a not in words]


def _c(law: LawFile, prefix: str) -> str:
    lines, results, count, unused = _body(law, C)
    inputs = [f"double {argument}" for argument in _arguments(law).values()]
    signature = (
        f"void {prefix}_evaluate(\n    "
        + ",\n    ".join([*inputs, *(f"double *{n}" for n in OUTPUTS)])
        + ")"
    )
    ranges = ", ".join(
        f"{{{C.number(low)}, {C.number(high)}}}"
        for low, high in (law.metadata.ranges[name] for name in _arguments(law))
    )
    statements = [
        f"double t[{count}];",
        *(f"(void){name};" for name in unused + ["t"] * (not lines)),
        *lines,
        *(f"*{name} = {result};" for name, result in zip(OUTPUTS, results, strict=True)),
    ]
    return "\n".join(
        [
            "/*",
            *(f" * {line}".rstrip() for line in _header(law)),
            " */",
            "#include <math.h>",
            "",
            "/* The low and high end of the trained range of each input, in order. */",
            f"const double {prefix}_ranges[{len(inputs)}][2] = {{{ranges}}};",
            "",
            f"{signature};",
            "",
            signature,
            "{",
            *(f"    {statement}" for statement in statements),
            "}",
            "",
        ]
    )


def _fortran(law: LawFile, prefix: str) -> str:
    lines, results, count, unused = _body(law, FORTRAN)
    arguments = _arguments(law)
    ranges = [", ".join(map(FORTRAN.number, law.metadata.ranges[name])) for name in arguments]
    statements = [
        *(f"real(dp), intent(in) :: {argument}" for argument in arguments.values()),
        f"real(dp), intent(out) :: {', '.join(OUTPUTS)}",
        *([f"real(dp) :: t(0:{count - 1})"] if lines else []),
        *(f"psi = {name}  ! the law does not depend on it" for name in unused),
        *lines,
        *(f"{name} = {result}" for name, result in zip(OUTPUTS, results, strict=True)),
    ]
    return "\n".join(
        [
            *(f"! {line}".rstrip() for line in _header(law)),
            f"module {prefix}_module",
            "  implicit none",
            "  private",
            f"  public :: {prefix}_evaluate, {prefix}_ranges",
            "  integer, parameter :: dp = selected_real_kind(15, 307)",
            "  ! The low and high end of the trained range of each input, in order.",
            f"  real(dp), parameter :: {prefix}_ranges(2, {len(ranges)}) = reshape([ &",
            "    " + ", &\n    ".join(ranges) + f"], [2, {len(ranges)}])",
            "contains",
            f"  elemental subroutine {prefix}_evaluate( &",
            "      " + ", &\n      ".join([*arguments.values(), ", ".join(OUTPUTS)]) + ")",
            *(f"    {statement}" for statement in statements),
            f"  end subroutine {prefix}_evaluate",
            f"end module {prefix}_module",
            "",
        ]
    )


def _table(law: LawFile) -> Any:
    """Over the trained range: 40 strain rates per decade, and up to 101 values of a parameter."""
    import xarray

    low, high = law.metadata.ranges[RATE]
    rates = np.geomspace(low, high, min(2000, 2 + int(40 * np.log10(high / low))))
    count = int(
        min(101, (_TABLE_ENTRIES / len(rates)) ** (1 / max(len(law.metadata.parameters), 1)))
    )
    if count < 3:
        raise InputError(
            f"{law.metadata.name!r} has too many parameters for a table. Export it to C."
        )
    axes = {RATE: rates} | {
        n: np.unique(np.linspace(*law.metadata.ranges[n], count)) for n in law.metadata.parameters
    }
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))

    def described(name: str) -> dict[str, str]:
        return {"units": _inert(law.metadata.units[name]), "long_name": MEANINGS.get(name, name)}

    return xarray.Dataset(
        {name: (list(axes), law.run(name, grid), described(name)) for name in OUTPUTS},
        coords={name: (name, values, described(name)) for name, values in axes.items()},
        attrs={
            "title": _inert(f"Flow law {law.metadata.name}"),
            "Conventions": "CF-1.8",
            "comment": "Interpolate the logarithms, in log strain_rate and linearly in parameters.",
            "rheoexport": json.dumps(law.metadata.model_dump(mode="json")),
        },
    )
