"""Firedrake and its adjoint, for the parts of training that need them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rheoexport.errors import InputError

try:
    import firedrake as fd
    import firedrake.adjoint  # noqa: F401  (makes pyadjoint record Firedrake's operations)
    import pyadjoint as adjoint
except ImportError:
    raise InputError(
        "this needs Firedrake. Run 'make firedrake' in the checkout, or use the batched solver."
    ) from None

__all__ = ["adjoint", "fd", "taping"]


@contextmanager
def taping() -> Iterator[Any]:
    """Record on a tape of our own, and leave the user's as it was."""
    was_annotating = adjoint.annotate_tape()
    with adjoint.set_working_tape(adjoint.Tape()) as tape:
        if not was_annotating:
            adjoint.continue_annotation()
        try:
            yield tape
        finally:
            if not was_annotating:
                adjoint.pause_annotation()


def warm_start(tape: Any) -> None:
    """Make replays start each nonlinear solve from its last solution, not the user's first guess.

    This reads Firedrake's record of its solvers. It passes over a solver that serves several
    solves, and does nothing where the record has another form: replays are then only slower.
    """
    blocks: dict[Any, list[Any]] = {}
    for block in tape.get_blocks():
        if solver := getattr(block, "_ad_solvers", {}).get("forward_nlvs"):
            blocks.setdefault(solver, []).append(block)
    for solver, (block, *others) in blocks.items():
        if not others and not solver._problem.restrict:
            last = block.get_outputs()[0]
            solver.snes.setInitialGuess(_copy_solution, args=(last, solver._problem))


def _copy_solution(snes: Any, guess: Any, last: Any, problem: Any) -> None:
    start = last.saved_output.copy(deepcopy=True)
    for bc in problem.dirichlet_bcs():
        bc.apply(start)
    with start.dat.vec_ro as values:
        values.copy(guess)
