"""Firedrake and its adjoint, for the parts of training that need them."""

from collections.abc import Iterator
from contextlib import contextmanager

from rheoexport.aliases import FiredrakeObject
from rheoexport.errors import InputError

try:
    import firedrake as fd
    import firedrake.adjoint  # noqa: F401  (makes pyadjoint record Firedrake's operations)
    import pyadjoint as adjoint
    from firedrake.assemble import get_assembler
except ImportError:
    raise InputError(
        "this needs Firedrake. Run 'make firedrake' in the checkout, or use the batched solver."
    ) from None

__all__ = ["adjoint", "fd", "get_assembler", "taping"]


@contextmanager
def taping(tape: FiredrakeObject = None) -> Iterator[FiredrakeObject]:
    """Record on a tape of our own, and leave the user's as it was."""
    was_annotating = adjoint.annotate_tape()
    with adjoint.set_working_tape(adjoint.Tape() if tape is None else tape) as tape:
        if not was_annotating:
            adjoint.continue_annotation()
        try:
            yield tape
        finally:
            if not was_annotating:
                adjoint.pause_annotation()
