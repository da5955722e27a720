"""A number or a field that is fitted along with the law."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

from rheoexport.aliases import Field
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.kinds import SLIDING, require
from rheoexport.law import Law
from rheoexport.loading import load

DRAWS = 8
"""How many draws a file of fields holds by default."""


@dataclass(frozen=True)
class Fitted:
    """What `learn` found of an `Unknown`, whose properties of the same names say what it is."""

    value: float | Field
    deviation: float | Field
    size: float
    length: float | None
    draw: Callable[[int], float | Field]


def _is_field(start: Field) -> bool:
    return hasattr(start, "ufl_element") and start.ufl_element().family() != "Real"


class Unknown:
    """Something positive that a `Simulation` needs and nobody has measured, such as a friction.

    It is `start` times exp(m). For a field, m has a Matérn prior on its mesh. One `Unknown` in
    several simulations is shared. The `start` itself is never changed.

    Args:
        start: a number, or a scalar Firedrake `Function`, in whatever unit the simulation uses.
            Or a sliding law: the constants of a named one are then fitted, and a learned one is
            continued from its posterior. The `value` is a law with its own `constants` and band.
        size: the standard deviation of m before the fit: 0.1 is about 10 %, and 0.7 a factor of
            two. By default a field's is found from the data, and a number is all but free.
        length: the distance over which a field's m is correlated, in the mesh's unit. By default
            it is found from the data.
    """

    def __init__(
        self,
        start: float | Field | Law | PathLike,
        *,
        size: float | None = None,
        length: float | None = None,
    ) -> None:
        self.is_field, self.is_law = _is_field(start), isinstance(start, Law | str | os.PathLike)
        if getattr(start, "ufl_shape", ()) != ():
            raise InputError("an Unknown is a scalar. Make one for each component.")
        if isinstance(start, Law | str | os.PathLike):
            start = load(start)
            require(SLIDING, start.kind, start.name, "an Unknown")
            if length is not None:
                raise InputError("an unknown law has no length. Give that to its friction factor.")
        elif not self.is_field:
            if not (isinstance(start, Real) or hasattr(start, "dat")):
                raise InputError(
                    f"an Unknown starts from a number or a Firedrake Function, not from a "
                    f"{type(start).__name__}. Interpolate an expression into a Function."
                )
            start = float(start)
            if length is not None:
                raise InputError("an unknown number has no length. Start from a Function.")
        for name, x in (
            ("start", 1 if self.is_field or self.is_law else start),
            ("size", size),
            ("length", length),
        ):
            if x is not None and not (isinstance(x, Real) and 0 < float(x) < math.inf):
                raise InputError(f"the {name} of an Unknown must be a positive number, not {x!r}.")
        self.start: Field = start
        self.given_size, self.given_length = size, length
        self.fitted: Fitted | None = None

    def _fitted(self) -> Fitted:
        if self.fitted is None:
            raise InputError("this Unknown has not been fitted. Give its Simulation to learn.")
        return self.fitted

    @property
    def value(self) -> float | Field:
        """The fitted number or law, or a `Function` in the start's space. It goes with the law."""
        return self._fitted().value

    @property
    def deviation(self) -> float | Field:
        """The standard deviation of `value`, in its unit, with the law's uncertainty included.

        It is `value` times the deviation of its logarithm. So where it is large, the 95 % interval
        is better taken as value · exp(±1.96 deviation / value).
        """
        if self.is_law:
            raise InputError("a law has no one deviation. Use value.constants or value.band.")
        return self._fitted().deviation

    @property
    def size(self) -> float:
        """The prior standard deviation of the unknown's logarithm m, as given or as estimated."""
        return self._fitted().size

    @property
    def length(self) -> float | None:
        """The prior's correlation length, as given or as estimated, in the mesh's unit.

        It is None for a number.
        """
        return self._fitted().length

    def draw(self, seed: int = 0) -> float | Field:
        """A value that fits the data along with ``law.draw(seed)``. It takes a few solves.

        Args:
            seed: the same for the law and for each of its unknowns.
        """
        return self._fitted().draw(seed)
