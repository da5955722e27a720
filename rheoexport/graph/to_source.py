"""Translate expressions to straight-line C99 or Fortran 2003."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rheoexport.graph.expr import Expr, translate

_TERMS_PER_STATEMENT = 2  # a wide layer's sum in one statement would pass Fortran's 255 lines
_LARGEST_INTEGER = 1e9  # within a default integer of either language


@dataclass(frozen=True)
class Language:
    """How a language writes a number, a temporary, a statement's end, and each operation."""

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
    """The statements, the name of each root's value, and the length of the array of temporaries.

    A temporary is used again once its value is spent, so that the array fits a thread's stack.

    Args:
        roots: the expressions to compute.
        inputs: the variable that holds each input, by the input's name.
        language: `C` or `FORTRAN`.
    """
    lines: list[str] = []
    temporaries: set[str] = set()
    spare: list[str] = []

    def number(x: float) -> str:
        return f"({language.number(x)})" if x < 0 else language.number(abs(x))

    def rule(node: Expr, args: list[str]) -> str:
        if not args:
            return inputs[node.name] if node.op == "input" else number(node.value)
        name = spare.pop() if spare else language.temporary.format(len(temporaries))
        temporaries.add(name)
        if node.op == "linear":
            terms = [
                a if w == 1 else f"{number(w)} * {a}"
                for w, a in zip(node.weights, args, strict=True)
            ]
            terms += [number(node.value)] if node.value else []
            for i in range(0, len(terms), _TERMS_PER_STATEMENT):
                summed = [name] * (i > 0) + terms[i : i + _TERMS_PER_STATEMENT]
                lines.append(f"{name} = {' + '.join(summed)}{language.end}")
            return name
        if node.op == "pow" and _is_integer(node.args[1]):
            # Fortran allows a negative base only with an integer power.
            args[1] = f"({node.args[1].value:.0f})"
        lines.append(f"{name} = {language.templates[node.op].format(*args)}{language.end}")
        return name

    def release(name: str) -> None:
        if name in temporaries:
            spare.append(name)

    results = translate(roots, rule, release)
    return lines, results, len(temporaries)


def _is_integer(x: Expr) -> bool:
    return x.op == "const" and x.value % 1 == 0 and abs(x.value) < _LARGEST_INTEGER
