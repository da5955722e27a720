"""The unknowns of a fit as one flat vector, `logs`, in which each has a block.

An unknown is its start times exp(m). A number's block is its m. A field's block holds m at some
hundreds of knots, between which a spline gives it. So no matrix of the fit grows with the square
of the mesh, and a finer mesh leaves the fit's unknowns as they were.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.interpolate import RBFInterpolator

from rheoexport.adapters.common.sampling import function_of, gathered, node_places
from rheoexport.aliases import Field, Mesh
from rheoexport.errors import InputError
from rheoexport.neighbours import tree_of
from rheoexport.training.clouds import far_apart
from rheoexport.training.data.observations import Simulation, named_unknowns
from rheoexport.training.data.unknown import Unknown
from rheoexport.training.sources.noise import Covariance, Size
from rheoexport.training.taping import fd

MOST_KNOTS = 600
"""Each costs a right-hand side whenever the flow is linearised."""
_NUMBER_SIZE = 2.0  # of an unknown number's logarithm, unless it is given
_LEVEL_SIZE = 1.0  # of the logarithm of a factor on a whole field
_MIMICKED = 0.02  # what is left of that factor's effect, if the law can do the same
_DIGITS = 9  # of a node's place over the mesh's extent: the rest depends on the number of ranks


class Block:
    """`columns` is its place in the flat vector.

    A field has `knots`, in the mesh's unit, along those of the mesh's `axes` that it varies on.
    """

    def __init__(self, name: str, unknown: Unknown, first: int) -> None:
        self.name, self.unknown, self.knots = name, unknown, np.zeros((1, 1))
        if unknown.is_field:
            space = unknown.start.function_space()
            self._mesh, self._start = space.mesh(), unknown.start.dat.data_ro.copy()
            starts = gathered(self._mesh, self._start)
            if not (np.isfinite(starts).all() and starts.min() >= 0 and starts.any()):
                raise InputError(
                    f"the start of {name} runs from {starts.min():g} to {starts.max():g}. It must "
                    "be positive, or zero where it is to stay so."
                )
            self._nodes = node_places(space)
            self._choose_knots(gathered(self._mesh, self._nodes)[starts > 0])
        self.columns = slice(first, first + len(self.knots))

    def _choose_knots(self, nodes: np.ndarray) -> None:
        self.axes = np.flatnonzero(np.ptp(nodes, axis=0) > 10.0**-_DIGITS * np.abs(nodes).max())
        nodes = nodes[:, self.axes]
        if len(np.unique(nodes, axis=0)) < 2 + len(self.axes):
            raise InputError(f"{self.name} has too few nodes for a field. Start from a number.")
        self._corner, self.extent = nodes.min(axis=0), float(np.linalg.norm(np.ptp(nodes, axis=0)))
        places = np.unique(((nodes - self._corner) / self.extent).round(_DIGITS), axis=0)
        self.knots = self._corner + self.extent * places[far_apart(places, MOST_KNOTS)]

    @property
    def specification(self) -> str:
        """What a checkpoint must share with it."""
        return repr(
            (self.name, len(self.knots), self.unknown.given_size, self.unknown.given_length)
        )

    @cached_property
    def spacing(self) -> float:
        """The typical distance between knots."""
        return float(np.median(tree_of(self.knots).query(self.knots, 2)[0][:, 1]))

    def prior(self, by_weight: np.ndarray, by_log: np.ndarray) -> Covariance:
        """That of m. A field may also be off by one factor all over, unless the law can mimic that.

        In a plane it may be drawn out in one direction, since softness lies in streaks along the
        flow. A prior that could not know so would blame the streaks on n.

        Args:
            by_weight: the derivatives of the residuals by the law's weights.
            by_log: those by this block's m.
        """
        size, length = self.unknown.given_size, self.unknown.given_length
        of_size, of_length = f"{self.name}: size", f"{self.name}: length"
        if not self.unknown.is_field:
            return Covariance.of_a_number(Size.given(of_size, size or _NUMBER_SIZE))
        uniform = by_log.sum(axis=1)
        left = uniform - by_weight @ np.linalg.lstsq(by_weight, uniform, rcond=None)[0]
        has_level = size is None and np.linalg.norm(left) > _MIMICKED * np.linalg.norm(uniform)
        stretches = 2 * (length is None and len(self.axes) == 2)
        lengths = self.extent / 5, self.spacing, 2 * self.extent
        return Covariance(
            self.knots,
            Size.given(of_size, size) if size else Size(of_size, 0.3, 1e-3, 5.0),
            Size.given(of_length, length) if length else Size(of_length, *lengths, 1.5),
            tuple(Size(f"{self.name}: stretch {k}", 1, 0.02, 50, 1.0) for k in range(stretches)),
            has_level * _LEVEL_SIZE,
        )

    @cached_property
    def shapes(self) -> np.ndarray:
        """At this rank's nodes, the spline that is 1 at one knot and 0 at the rest."""
        knots, nodes = (
            (x - self._corner) / self.extent for x in (self.knots, self._nodes[:, self.axes])
        )
        return np.asarray(RBFInterpolator(knots, np.eye(len(knots)))(nodes))

    def field(self, logs: np.ndarray, mesh: Mesh) -> Field:
        """The unknown as the simulation on `mesh` gets it."""
        if not self.unknown.is_field:
            return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=self.value(logs), name=self.name)
        return self.value(logs)

    def value(self, logs: np.ndarray) -> Field:
        """A number, or a new `Function`."""
        if not self.unknown.is_field:
            return float(self.unknown.start * np.exp(logs[self.columns][0]))
        return self._function(self._start * np.exp(self.shapes @ logs[self.columns]))

    def deviation(self, logs: np.ndarray, spread: np.ndarray) -> float | Field:
        """That of the `value`, if the errors of `logs` are `spread` times standard normal ones."""
        if not self.unknown.is_field:
            return self.value(logs) * float(np.linalg.norm(spread[self.columns]))
        of_log = np.linalg.norm(self.shapes @ spread[self.columns], axis=1)
        return self._function(self.value(logs).dat.data_ro * of_log)

    def _function(self, values: np.ndarray) -> Field:
        return function_of(self.unknown.start.function_space(), values)

    def directions(self, logs: np.ndarray, mesh: Mesh) -> np.ndarray:
        """The derivative of this rank's rows of the `field`, by each of the block's logs."""
        if not self.unknown.is_field:
            return np.full((int(mesh.comm.rank == 0), 1), self.value(logs))
        return np.asarray(self.value(logs).dat.data_ro[:, None] * self.shapes)


def blocks_of(simulations: Iterable[Simulation]) -> dict[Unknown, Block]:
    """One for each unknown, however many simulations share it."""
    blocks: dict[Unknown, Block] = {}
    first = 0
    for unknown, (_, label) in named_unknowns(simulations).items():
        blocks[unknown] = Block(label, unknown, first)
        first = blocks[unknown].columns.stop
    return blocks
