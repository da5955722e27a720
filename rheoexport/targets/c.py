"""A law as one C99 file."""

from pathlib import Path

from rheoexport.format.file import LawFile
from rheoexport.graph.to_source import C
from rheoexport.quantities import OUTPUTS
from rheoexport.targets.protocol import Options, Target
from rheoexport.targets.source import argument_names, checked_prefix, header, make_body

_COMMENT_WIDTH = 92  # for reading only: C sets no limit


class CSource(Target):
    """``PREFIX_evaluate`` and ``PREFIX_ranges``. All temporaries are on the caller's stack."""

    suffixes = (".c",)

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ("prefix",)

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        path.write_text("\n".join(_lines(law, checked_prefix(options))), encoding="ascii")


def _lines(law: LawFile, prefix: str) -> list[str]:
    arguments, body = argument_names(law), make_body(law, C, "*{name} = {value};")
    declared = [f"double {a}" for a in arguments.values()] + [f"double *{n}" for n in OUTPUTS]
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
