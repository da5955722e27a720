"""Show that a law's stress rises at every point of its ranges, or find a point where it does not.

The ranges are cut into boxes. A box is done once its bounds show that ψ and the slope are positive
all over it, and any other is split. At a kink, the two sides are bounded apart.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rheoexport.graph.enclosure import OPEN, Condition, Enclosed, enclose
from rheoexport.graph.expr import (
    Expr,
    evaluate,
    lift,
    linear,
    ordered,
    select,
    substitute,
    translate,
    variable,
)
from rheoexport.graph.sampling import Points, sample_points
from rheoexport.quantities import RATE, Ranges, spans_decades

BEYOND = 1e3
"""A solver's iterates stray about this far outside the trained strain rates."""

_FIRST_PIECES = 128  # of the range of log s: fewer would take as long
_WORK = 1e8  # boxes times the operands of the graph: a few seconds
_LEAST_BOXES, _LEAST_OPERANDS = 500, 200  # fewer of either take about as long
_MOST_BOXES = 20_000  # at once, which bounds the memory
_LINES = 8  # sets of parameters, along whose flow curves jumps are sought
_JUMP_PIECES, _JUMP_ROUNDS = 16, 6  # these place a jump to 1e-8 in log s
_ROUNDING = 1e-9  # a relative fall of the stress that is no jump


@dataclass(frozen=True)
class Rising:
    """The outcome of `prove_rising`.

    Args:
        boxes: how many were bounded.
        left: the share of the ranges for which the work ran out before anything was shown.
        fault: one point where ψ or the slope is not positive, or where the stress jumps down.
        jump: the relative fall of the stress, if it jumps there.
    """

    boxes: int
    left: float = 0.0
    fault: Points | None = None
    jump: float = 0.0


def solver_ranges(ranges: Ranges) -> dict[str, tuple[float, float]]:
    """With the strain rates that a solver may stray to.

    Args:
        ranges: the trained ones.
    """
    low, high = ranges[RATE]
    return {**ranges, RATE: (low / BEYOND, high * BEYOND)}


def log_slope(root: Expr) -> Expr:
    """d log f / d log s, with the factors that would cancel left out, since bounds cannot see that.

    Args:
        root: the expression f.
    """
    zero = lift(0.0)

    def rule(node: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        """d node / d log s, and the same over the node."""
        if all(part == (zero, zero) for part in parts):
            return (node, lift(1.0)) if node.name == RATE else (zero, zero)
        d, own = zip(*parts, strict=True)
        a, b = node.args[0], node.args[min(1, len(d) - 1)]
        if node.op == "select":
            return select(a, b, d[2], d[3]), select(a, b, own[2], own[3])
        if node.op == "mul":
            return d[0] * b + a * d[1], own[0] + own[1]
        if node.op == "div":
            return (d[0] - node * d[1]) / b, own[0] - own[1]
        if node.op == "pow":
            by_exponent = d[1] * a.log()
            return d[0] * b * a ** (b - 1) + node * by_exponent, b * own[0] + by_exponent
        if node.op in ("exp", "sqrt"):
            relative = d[0] if node.op == "exp" else own[0] / 2
            return node * relative, relative
        if node.op == "linear":
            change = linear(node.weights, d)
            return change, own[0] if len(d) == 1 and node.value == 0 else change / node
        change = own[0] if node.op == "log" else d[0] * (1 - node * node)
        return change, change / node

    return translate([root], rule)[0][1]


@dataclass(frozen=True)
class _Boxes:
    """Their corners, by input and box, and the side of some conditions that each stands for."""

    low: np.ndarray
    high: np.ndarray
    assumed: Mapping[Condition, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.low.shape[1])

    def __getitem__(self, chosen: np.ndarray) -> "_Boxes":
        assumed = {condition: x[chosen] for condition, x in self.assumed.items()}
        return _Boxes(self.low[:, chosen], self.high[:, chosen], assumed)

    def cut(self, pieces: int, sides: np.ndarray | int = 0) -> "_Boxes":
        """Each in equal pieces along one of its sides; or in copies, if that side is negative."""
        source = np.arange(len(self)).repeat(pieces)
        own, number = self[source], np.tile(np.arange(pieces), len(self))
        along = np.arange(len(self.low))[:, None] == np.broadcast_to(sides, len(self))[source]
        step = along * (own.high - own.low) / pieces
        return replace(own, low=own.low + number * step, high=own.high - number[::-1] * step)


class _Search:
    """Works in the logarithm of the strain rate, and of each parameter that spans decades."""

    def __init__(self, graph: Mapping[str, Expr], ranges: Ranges) -> None:
        self._ranges, self._names = ranges, [RATE, *(name for name in ranges if name != RATE)]
        self._logs = [name for name in self._names if name == RATE or spans_decades(ranges[name])]
        roots = [graph["stress"], graph["psi"], graph["tangent"], log_slope(graph["stress"])]
        self._stress, *self._roots = substitute(roots, {x: variable(x).exp() for x in self._logs})
        self._operands = sum(len(node.args) for node in ordered(self._roots)) + 1
        ends = self._coordinates({name: np.array(ends) for name, ends in ranges.items()})
        self._whole = _Boxes(ends[:, :1], ends[:, 1:])

    def _coordinates(self, points: Points) -> np.ndarray:
        return np.array([np.log(points[x]) if x in self._logs else points[x] for x in self._names])

    def _point(self, coordinates: np.ndarray) -> Points:
        pairs = zip(self._names, coordinates[:, None], strict=True)
        return {name: np.exp(x) if name in self._logs else x for name, x in pairs}

    def _at(self, roots: list[Expr], coordinates: np.ndarray) -> list[np.ndarray]:
        return evaluate(roots, dict(zip(self._names, coordinates, strict=True)))

    def _enclose(self, roots: list[Expr], boxes: _Boxes) -> Enclosed:
        return enclose(roots, self._names, boxes.low, boxes.high, boxes.assumed)

    def _shares(self, boxes: _Boxes) -> np.ndarray:
        """Each side of each box, over that of the ranges."""
        whole = self._whole.high - self._whole.low
        return np.asarray((boxes.high - boxes.low) / np.where(whole > 0, whole, 1.0))

    def bound(self) -> Rising:
        """Split boxes until all are done, or the centre of one is at fault."""
        boxes, count, work, rounds = self._whole.cut(_FIRST_PIECES), 0, 0.0, 0
        while len(boxes):
            work += max(len(boxes), _LEAST_BOXES) * max(self._operands, _LEAST_OPERANDS)
            if rounds and work > _WORK:
                distinct = np.unique(boxes.low + boxes.high, axis=1, return_index=True)[1]
                shares = self._shares(boxes[distinct])
                left = np.where(shares > 0, shares, 1).prod(axis=0).sum()
                return Rising(count, min(float(left), 1.0))
            centres = (boxes.low + boxes.high) / 2
            psi, tangent = self._at(self._roots[:2], centres)
            with np.errstate(all="ignore"):
                slopes = np.where(psi > 0, tangent / psi, -np.inf)
            if not slopes.min() > 0:
                return Rising(count, fault=self._point(centres[:, slopes.argmin()]))
            batches = np.array_split(np.arange(len(boxes)), len(boxes) // _MOST_BOXES + 1)
            count, rounds = count + len(boxes), rounds + 1
            boxes = _joined([self._refined(boxes[batch], rounds) for batch in batches])
        return Rising(count)

    def _refined(self, boxes: _Boxes, rounds: int) -> _Boxes:
        """The halves of those that are not done, or the two sides of a kink in them.

        Most laws have a tangent that is positive term by term, so the first round tries that alone.
        """
        found = self._enclose(self._roots[: 2 if rounds == 1 else 3], boxes)
        psi, *slopes = found.roots
        done = (psi.low > 0) & ((slopes[0].low > 0) | (slopes[-1].low > 0))
        kept = np.flatnonzero(~(done | found.impossible))
        errors = np.where(psi.low > 0, slopes[-1].spreads, psi.spreads) + 0 * boxes.low
        useful = np.isfinite(errors).all(axis=0) & errors.any(axis=0) & (rounds > 1)
        sides = np.where(useful, errors, self._shares(boxes)).argmax(axis=0)[kept]
        undecided = np.array([x[kept] == OPEN for x in found.truths.values()], dtype=bool)
        count = undecided.sum(axis=0)  # each kink doubles the work, so boxes first shrink
        at_kink = (count > 0) & (count <= 1 + rounds // 6)
        halves = boxes[kept].cut(2, np.where(at_kink, -1, sides))
        assumed = dict(halves.assumed)
        for condition, own in zip(found.truths, undecided, strict=True):
            if (chosen := (own & at_kink).repeat(2)).any():
                before = assumed.get(condition, OPEN)
                assumed[condition] = np.where(chosen, np.tile([0, 1], len(kept)), before)
                at_kink = at_kink & ~own
        return replace(halves, assumed=assumed)

    def jump(self) -> Rising | None:
        """A fall of the stress where a condition changes, along the flow curves of some samples."""
        if not (switches := _switches(self._stress)):
            return None
        lines = self._coordinates(sample_points(self._ranges, _LINES if self._names[1:] else 1))
        boxes = _Boxes(lines, lines.copy())
        boxes.low[0], boxes.high[0] = self._whole.low[0], self._whole.high[0]
        boxes = boxes.cut(_FIRST_PIECES)
        for rounds in range(_JUMP_ROUNDS + 1):
            before, after = (self._at([self._stress], x)[0] for x in (boxes.low, boxes.high))
            if (falls := 1 - after / before).max() > _ROUNDING:
                return Rising(0, 0.0, self._point(boxes.low[:, falls.argmax()]), float(falls.max()))
            if rounds == _JUMP_ROUNDS:
                break
            truths = self._enclose([select(a, b, 0, 1) for a, b in switches], boxes).truths
            boxes = boxes[np.any([truths[x] == OPEN for x in switches], axis=0)]
            if not 0 < len(boxes) < _LEAST_BOXES:
                break
            boxes = boxes.cut(_JUMP_PIECES)
        return None


def _joined(parts: list[_Boxes]) -> _Boxes:
    assumed = {
        condition: np.concatenate([x.assumed.get(condition, np.full(len(x), OPEN)) for x in parts])
        for condition in dict.fromkeys(condition for x in parts for condition in x.assumed)
    }
    return _Boxes(np.hstack([x.low for x in parts]), np.hstack([x.high for x in parts]), assumed)


def _switches(stress: Expr) -> list[Condition]:
    """The conditions on the strain rate at which the stress might jump.

    A minimum, a maximum or a size cannot jump: it chooses between the two things that it compares.
    """
    varying, found = set[Expr](), dict[Condition, None]()
    for node in ordered([stress]):
        if node.name == RATE or varying.intersection(node.args):
            varying.add(node)
        if node.op == "select" and varying.intersection(node.args[:2]):
            a, b, low, high = node.args
            if high.op == "select" and low is b and high.args[1] is high.args[3] is a:
                continue  # the lower end of a clip
            if {low, high} != {a, b} and not (b is lift(0.0) and {low, high} == {a, -a}):
                found[a, b] = None
    return list(found)


def prove_rising(graph: Mapping[str, Expr], ranges: Ranges) -> Rising:
    """Whether ψ > 0 and ∂τ/∂s > 0 at every point, and not only at samples.

    Args:
        graph: a law's outputs, of which `psi`, `stress` and `tangent` are used.
        ranges: of each input.
    """
    search = _Search(graph, ranges)
    found = search.bound()
    return found if found.fault else search.jump() or found
