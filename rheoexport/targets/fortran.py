"""A law as one Fortran 2003 module, in the source form that compilers expect of its suffix."""

import textwrap
from pathlib import Path

from rheoexport.file_kinds import SOURCE_CODE
from rheoexport.format.file import LawFile
from rheoexport.graph.inverse import LONGEST_STEP, MAX_STEPS, REACH, TOLERANCE
from rheoexport.graph.to_source import FORTRAN
from rheoexport.quantities import RATE
from rheoexport.targets.protocol import Options, Target
from rheoexport.targets.source import (
    argument_names,
    checked_prefix,
    header,
    inverse_results,
    make_body,
    middle_log_rate,
)

FIXED_FORM_SUFFIXES = (".f", ".for", ".ftn")
FREE_COLUMNS = 132  # the standard's limits on a line, in free and in fixed form
FIXED_COLUMNS = 72


class FortranSource(Target):
    """``PREFIX_module``, with ``PREFIX_evaluate``, ``PREFIX_strain_rate`` and ``PREFIX_ranges``."""

    kind, suffixes = SOURCE_CODE, (".f90", ".f95", ".f03", ".f08", *FIXED_FORM_SUFFIXES)

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ("prefix",)

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        form = fixed_form if path.suffix.lower() in FIXED_FORM_SUFFIXES else free_form
        statements = module(law, checked_prefix(options))
        path.write_text("".join(f"{form(line)}\n" for line in statements), encoding="ascii")


def module(law: LawFile, prefix: str) -> list[str]:
    """The module's comments and statements, one to an item. A statement may be of any length.

    Args:
        law: the law to write.
        prefix: what the public names start with.
    """
    arguments, body = argument_names(law), make_body(law, FORTRAN, "{name} = {value}")
    ends = ", ".join(FORTRAN.number(x) for name in arguments for x in law.metadata.ranges[name])
    shape = f"2, {len(arguments)}"
    everything = ", ".join([*arguments.values(), *law.outputs])  # a line can break at a space
    declarations = [
        *(f"    real(dp), intent(in) :: {argument}" for argument in arguments.values()),
        f"    real(dp), intent(out) :: {', '.join(law.outputs)}",
    ]
    return [
        *(f"! {line}".rstrip() for line in header(law, FIXED_COLUMNS - len("! "))),
        f"module {prefix}_module",
        "  implicit none",
        "  private",
        f"  public :: {prefix}_evaluate, {prefix}_{arguments[RATE]}, {prefix}_ranges",
        "  integer, parameter :: dp = selected_real_kind(15, 307)",
        "! The low and high end of the trained range of each input, in order.",
        f"  real(dp), parameter :: {prefix}_ranges({shape}) = reshape([{ends}], [{shape}])",
        "contains",
        f"  elemental subroutine {prefix}_evaluate( {everything})",
        *declarations,
        f"    call compute( {everything})",
        f"  end subroutine {prefix}_evaluate",
        *_inverse(law, prefix),
        "! Recursive, so that no compiler shares the temporaries among threads.",
        f"  pure recursive subroutine compute( {everything})",
        *declarations,
        *([f"    real(dp) :: t(0:{body.temporaries - 1})"] if body.temporaries else []),
        *(["! The law does not depend on these."] if body.unused else []),
        *(f"    psi = {name}" for name in body.unused),
        *(f"    {statement}" for statement in body.statements),
        "  end subroutine compute",
        f"end module {prefix}_module",
    ]


def _inverse(law: LawFile, prefix: str) -> list[str]:
    """The loop of `rheoexport.graph.inverse.solve`."""
    (rate, *parameters), results = argument_names(law).values(), ", ".join(inverse_results(law))
    passed = ", ".join(["exp(x)", *parameters, results])
    tolerance, longest, reach = map(FORTRAN.number, (TOLERANCE, LONGEST_STEP, REACH))
    name = f"{prefix}_{rate}"
    return [
        f"! The {rate.replace('_', ' ')} at a stress; huge() if the law never reaches that.",
        f"  elemental function {name}( {', '.join(['stress', *parameters])}) result(rate)",
        *(f"    real(dp), intent(in) :: {argument}" for argument in ["stress", *parameters]),
        f"    real(dp), parameter :: start = {FORTRAN.number(middle_log_rate(law))}",
        "    real(dp) :: rate, x, low, high, excess, step",
        f"    real(dp) :: {results}",
        "    integer :: i",
        "    x = start",
        f"    low = start - {reach}",
        f"    high = start + {reach}",
        "    rate = 0",
        "    if (abs(stress) <= 0) return",
        f"    do i = 1, {MAX_STEPS}",
        f"      call compute( {passed})",
        "      excess = log(tau / stress)",
        "      rate = excess",
        "! Not a number, as for a negative stress.",
        "      if (i == 1 .and. .not. abs(excess) >= 0) return",
        f"      if (min(abs(excess), high - low) < {tolerance}) exit",
        "      low = merge(x, low, excess < 0)",
        "      high = merge(high, x, excess < 0)",
        f"      step = excess / max(tangent / psi, {tolerance})",
        f"      step = max(min(step, {longest}), -{longest})",
        "      x = merge(x - step, (low + high) / 2, abs(step) < (high - low) / 2)",
        "    end do",
        f"    rate = merge(huge(x), exp(x), x > start + {reach} - 1)",
        f"  end function {name}",
    ]


def free_form(statement: str) -> str:
    """A statement on lines of up to 132 columns, each but the last ending in ``&``.

    Args:
        statement: an item of `module`.
    """
    return " &\n".join(_wrap(statement, FREE_COLUMNS - len(" &"), "", " " * 8))


def fixed_form(statement: str) -> str:
    """A statement in columns 7 to 72, with ``&`` in column 6 of each further line.

    Args:
        statement: an item of `module`.
    """
    return "\n".join(_wrap(statement, FIXED_COLUMNS, " " * 6, "     &      "))


def _wrap(statement: str, width: int, first: str, further: str) -> list[str]:
    if statement.startswith("!"):
        return [statement]
    if len(first + statement) <= width:
        return [first + statement]
    return textwrap.wrap(
        statement, width, initial_indent=first, subsequent_indent=further, break_on_hyphens=False
    )
