"""What the rows of an objective are, for judging a fit and for drawing it."""

from dataclasses import dataclass, replace

import numpy as np

from rheoexport.training.data.origins import Origins


@dataclass(frozen=True, eq=False)
class Axis:
    """Something that the misfit should not depend on, with its value in each row."""

    name: str
    unit: str
    values: np.ndarray
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows with the same number in `curve` are one flow curve, profile or velocity component.

    A curve runs along the `positions`. The `conditions` are the parameters and the forcing.
    """

    measured: Axis
    curve: np.ndarray
    positions: tuple[Axis, ...]
    conditions: tuple[Axis, ...]
    scale: np.ndarray | None
    """What turns an error into a difference of `measured`; None if it is a log of their ratio."""
    stated: np.ndarray | None
    """The standard deviation of each error, if the user gave one."""
    origins: Origins | None
    tolerable: float
    """A systematic error that is too small to matter, however significant it is."""
    advice: str
    """What to try if the law does not fit."""
    leniency: float = 1.0
    """How many times larger these errors are than the errors of stress that they stand for."""

    def __len__(self) -> int:
        return len(self.curve)

    def of(self, rows: np.ndarray) -> "Rows":
        """Only some of the `rows`."""

        def part(axis: Axis) -> Axis:
            return replace(axis, values=axis.values[rows])

        return replace(
            self,
            measured=part(self.measured),
            curve=self.curve[rows],
            positions=tuple(map(part, self.positions)),
            conditions=tuple(map(part, self.conditions)),
            scale=None if self.scale is None else self.scale[rows],
            stated=None if self.stated is None else self.stated[rows],
            origins=self.origins and self.origins.of(rows),
        )
