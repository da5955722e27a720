"""A law as one C99 file."""

from pathlib import Path

from rheoexport.file_kinds import SOURCE_CODE
from rheoexport.format.file import LawFile
from rheoexport.graph.inverse import LONGEST_STEP, MAX_STEPS, REACH, TOLERANCE
from rheoexport.graph.to_source import C
from rheoexport.targets.protocol import Options, Target
from rheoexport.targets.source import (
    argument_names,
    checked_prefix,
    header,
    inverse_results,
    make_body,
    middle_log_rate,
)

_COMMENT_WIDTH = 92  # for reading only: C sets no limit


class CSource(Target):
    """``PREFIX_evaluate``, ``PREFIX_strain_rate`` and ``PREFIX_ranges``, with no shared state."""

    kind, suffixes = SOURCE_CODE, (".c",)

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ("prefix",)

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        prefix = checked_prefix(options)
        lines = [*evaluation(law, prefix), *_inverse(law, prefix)]
        path.write_text("\n".join(lines), encoding="ascii")


def evaluation(law: LawFile, prefix: str) -> list[str]:
    """The lines of the opening comment, ``PREFIX_ranges`` and ``PREFIX_evaluate``.

    Args:
        law: the law to write.
        prefix: what the public names start with.
    """
    arguments, body = argument_names(law), make_body(law, C, "*{name} = {value};")
    declared = [f"double {a}" for a in arguments.values()] + [f"double *{n}" for n in law.outputs]
    signature = f"void {prefix}_evaluate(\n    " + ",\n    ".join(declared) + ")"
    ranges = ", ".join(
        f"{{{C.number(low)}, {C.number(high)}}}"
        for low, high in (law.metadata.ranges[name] for name in arguments)
    )
    statements = [
        *([f"double t[{body.temporaries}];"] if body.temporaries else []),
        *(f"(void){name};" for name in body.unused),
        *body.statements,
    ]
    return [
        "/*",
        *(f" * {line}".rstrip() for line in header(law, _COMMENT_WIDTH)),
        " */",
        "#include <math.h>",
        "",
        "/* The low and high end of the trained range of each input, in order. */",
        f"const double {prefix}_ranges[{len(arguments)}][2] = {{{ranges}}};",
        "",
        f"{signature};",
        "",
        signature,
        "{",
        *(f"    {statement}" for statement in statements),
        "}",
        "",
    ]


def _inverse(law: LawFile, prefix: str) -> list[str]:
    """The loop of `rheoexport.graph.inverse.solve`."""
    (rate, *parameters), results = argument_names(law).values(), inverse_results(law)
    declared = ",\n    ".join(f"double {name}" for name in ["stress", *parameters])
    signature = f"double {prefix}_{rate}(\n    {declared})"
    passed = ", ".join(["exp(x)", *parameters, *(f"&{name}" for name in results)])
    return [
        f"/* The {rate.replace('_', ' ')} at a stress, or HUGE_VAL if the law never reaches it. */",
        f"{signature};",
        "",
        signature,
        "{",
        f"    const double start = {C.number(middle_log_rate(law))}, reach = {REACH};",
        "    double x = start, low = start - reach, high = start + reach;",
        "    if (!(stress > 0)) return stress == 0 ? 0 : NAN;",
        f"    for (int i = 0; i < {MAX_STEPS}; i++) {{",
        f"        double {', '.join(results)}, excess, step;",
        f"        {prefix}_evaluate({passed});",
        "        excess = log(tau / stress);",
        "        if (i == 0 && isnan(excess)) return NAN;",
        f"        if (fabs(excess) < {TOLERANCE} || high - low < {TOLERANCE}) break;",
        "        if (excess < 0) low = x; else high = x;",
        f"        step = excess / fmax(tangent / psi, {TOLERANCE});",
        f"        step = fmax(fmin(step, {LONGEST_STEP}), -{LONGEST_STEP});",
        "        x = fabs(step) < (high - low) / 2 ? x - step : (low + high) / 2;",
        "    }",
        "    return x > start + reach - 1 ? HUGE_VAL : exp(x);",
        "}",
        "",
    ]
