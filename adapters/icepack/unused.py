"""Warn of fields that were meant to shape the ice's rheology, and do not reach the law.

Every hook of an icepack model is given every field, so one that the law does not read may belong
to the friction. Only its name can tell that it was meant for the law.
"""

import difflib
import warnings
from collections.abc import Mapping

import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from rheoexport.aliases import Operand, Ufl
from rheoexport.flow_law import FlowLaw
from rheoexport.kinds import SLIDING

_RHEOLOGY = (
    "fluidity",
    "flow_law",
    "glen",
    "rate_factor",
    "hardness",
    "rheology",
    "viscosity",
    "strain_rate",
    "temperature",
)
_ICEPACKS_OWN = ("velocity", "thickness", "surface", "friction", "side_friction", "bed")
_MISSPELT = 0.8  # difflib's likeness: one wrong letter in a word of five or more


class ReadFields(dict[str, Ufl]):
    """The dictionary of fields, which notes in `read` the names that are looked up.

    Args:
        fields: the keywords that a hook was given.
    """

    def __init__(self, fields: Mapping[str, Ufl]) -> None:
        super().__init__(fields)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Ufl:
        self.read.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Operand = None) -> Operand:
        self.read.add(name)
        return super().get(name, default)


def warn_of_unused(law: FlowLaw, fields: Mapping[str, Ufl], inputs: Mapping[str, Operand]) -> None:
    """Warn of each field that has a rheological name and is in none of the law's inputs.

    Args:
        law: the law in use.
        fields: those that nothing looked up by name.
        inputs: the law's parameters and factors, by name.
    """
    expressions = [x for x in inputs.values() if isinstance(x, ufl.core.expr.Expr)]
    reached = {id(x) for root in expressions for x in traverse_unique_terminals(root)}
    sliding = law.kind is SLIDING
    for name, value in fields.items():
        meant = _is_rheological(name, [*inputs] if sliding else [*inputs, *_RHEOLOGY])
        if id(value) in reached or not (meant or (sliding and name == "friction")):
            continue
        if name == "friction":
            advice = (
                "Its stress is multiplied by the field friction_factor, which matching_friction "
                "finds from a calibrated friction. Leave the field out, or say so: "
                "(law, friction=None)."
            )
        elif name in inputs:
            advice = f"The adapter's keyword {name}= overrides it. Give only one of the two."
        else:
            advice = (
                f"Its inputs are {list(inputs)}. Leave the field out, or if another term reads "
                f"it, say so: (law, {name}=None)."
            )
        warnings.warn(
            f"the field {name!r} has no effect on the law {law.name!r}. {advice}",
            stacklevel=5,
        )


def _is_rheological(name: str, words: list[str]) -> bool:
    """Whether the name holds one of the words, or misspells one."""
    if name in _ICEPACKS_OWN:
        return False
    name, words = name.lower(), [word.lower() for word in words]
    holds = any(f"_{word}_" in f"_{name}_" for word in words)
    return holds or bool(difflib.get_close_matches(name, words, cutoff=_MISSPELT))
