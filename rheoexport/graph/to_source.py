"""Translate expressions to straight-line C99 or Fortran 2003."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rheoexport.graph.expr import Expr, translate

_TERMS_PER_LINE = 2  # keeps within Fortran's 132 columns and needs no continuation lines


@dataclass(frozen=True)
class Language:
    number: Callable[[float], str]
    temporary: str
    end: str
    templates: Mapping[str, str]


_SHARED = {"mul": "{0} * {1}", "div": "{0} / {1}"}
_SHARED |= {name: name + "({0})" for name in ("exp", "log", "sqrt", "tanh")}

C = Language(
    number=lambda x: np.format_float_scientific(x, trim="0"),
    temporary="t[{}]",
    end=";",
    templates=_SHARED | {"pow": "pow({0}, {1})", "select": "{0} < {1} ? {2} : {3}"},
)
FORTRAN = Language(
    number=lambda x: np.format_float_scientific(x, trim="0") + "_dp",
    temporary="t({})",
    end="",
    templates=_SHARED | {"pow": "{0} ** {1}", "select": "merge({2}, {3}, {0} < {1})"},
)


def to_source(
    roots: Sequence[Expr], inputs: Mapping[str, str], language: Language
) -> tuple[list[str], list[str], int]:
    """The statements, the name of each root's value, and the length of the array of temporaries."""
    lines: list[str] = []
    count = 0

    def number(x: float) -> str:
        return f"({language.number(x)})" if x < 0 else language.number(abs(x))

    def rule(node: Expr, args: list[str]) -> str:
        nonlocal count
        if not args:
            return inputs[node.value] if node.op == "input" else number(node.value)
        name = language.temporary.format(count)
        count += 1
        if node.op == "linear":
            terms = [
                a if w == 1 else f"{number(w)} * {a}"
                for w, a in zip(node.value[1:], args, strict=True)
            ]
            terms += [number(node.value[0])] if node.value[0] else []
            for i in range(0, len(terms), _TERMS_PER_LINE):
                summed = [name] * (i > 0) + terms[i : i + _TERMS_PER_LINE]
                lines.append(f"{name} = {' + '.join(summed)}{language.end}")
            return name
        exponent = node.args[-1].value
        if (
            node.op == "pow"
            and node.args[1].op == "const"
            and exponent % 1 == 0
            and abs(exponent) < 1e9
        ):
            args[1] = (
                f"({exponent:.0f})"  # Fortran allows a negative base only with an integer power
            )
        lines.append(f"{name} = {language.templates[node.op].format(*args)}{language.end}")
        return name

    results = translate(roots, rule)
    return lines, results, max(count, 1)
