"""A sliding law that is learned beside the flow law, as ``Unknown(sliding_law)``.

Its form is that of its start, and each of its weights becomes an unknown number of the one inverse
problem. Afterwards those numbers, and their joint posterior, are exported as a law.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Operand, Ufl
from rheoexport.flow_law import FlowLaw
from rheoexport.format.build import build_file
from rheoexport.format.constants import encode_constants
from rheoexport.format.file import LawFile
from rheoexport.format.forms import encode_forms, weight_names
from rheoexport.graph.expr import Expr, evaluate
from rheoexport.graph.potential import quadrature_error
from rheoexport.kinds import SLIDING
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.observations import Simulation, named_unknowns
from rheoexport.training.data.unknown import Fitted, Unknown
from rheoexport.training.inference.unknowns import Unknowns
from rheoexport.training.models import name_of
from rheoexport.training.models.constants import weight_symbols
from rheoexport.training.models.forms import form_of
from rheoexport.training.models.of_a_law import trial_of
from rheoexport.training.reporting.constants import gaussian_constants

_LARGEST_SIZE = 2.0  # of a weight's prior about the start, as for any unknown number
_OBSERVED = (0.01, 0.99)  # the quantiles of the observed speeds that are the trained range
ONE_SNAPSHOT = (
    "One snapshot cannot fix a sliding law: the unknown field can make up for any law, so this one "
    "rests on the field's prior and on the start. Do not forecast with it. Add a second epoch with "
    "other speeds, as a Simulation with the same Unknown."
)


@dataclass(frozen=True)
class _InTraining(FlowLaw):
    """The law that the user's function is given. Its `weights` are UFL, by name."""

    start: Law
    open_graph: Mapping[str, Expr]
    weights: Mapping[str, Ufl]

    derivatives: ClassVar[int] = 1

    @property
    def file(self) -> LawFile:
        return self.start.file

    @property
    def graph(self) -> Mapping[str, Expr]:
        return self.open_graph

    def check_range(self, name: str, value: ArrayLike) -> None:
        """The trained range is what this fit will find out."""

    def to_numbers(self, root: Expr, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        return evaluate([root], {**inputs, **{k: float(x) for k, x in self.weights.items()}})[0]

    def to_ufl(self, root: Expr, inputs: Mapping[str, Operand]) -> Ufl:
        from rheoexport.graph.to_ufl import to_ufl  # UFL is slow to import

        return to_ufl(root, {**inputs, **self.weights})


class UnknownSliding:
    """An `unknown` whose start is a sliding law, as the `numbers` exp(weight − its first value)."""

    def __init__(self, unknown: Unknown, label: str, simulations: Sequence[Simulation]) -> None:
        self.unknown, self._label = unknown, label
        own = [x.observations.velocity for x in simulations if unknown in x.unknowns.values()]
        speeds = np.concatenate([np.linalg.norm(x, axis=1) for x in own])
        low, high = np.quantile(speeds[speeds > 0], _OBSERVED)
        self._ranges = unknown.start.domain | {RATE: (float(low), float(max(high, 1.01 * low)))}
        self._first, names = trial_of(unknown.start, self._ranges)
        model, weights = self._first.model, self._first.weights
        self._graph = model.graph(weight_symbols(len(weights)))
        sizes = model.deviations(weights).clip(max=_LARGEST_SIZE).tolist()
        self.numbers = {
            f"{name} of {label}": Unknown(1.0, size=unknown.given_size or size)
            for name, size in zip(names, sizes, strict=True)
        }

    def law_for(self, fields: dict[str, Ufl]) -> FlowLaw:
        """The law at the `fields` of its `numbers`, which are taken out of them."""
        import ufl

        pairs = zip(self._first.weights.tolist(), self.numbers, strict=True)
        weights = [first + ufl.ln(fields.pop(name)) for first, name in pairs]
        named = dict(zip(weight_names(len(weights)), weights, strict=True))
        return _InTraining(self.unknown.start, self._graph, named)

    def hand_back(self, unknowns: Unknowns, flow_law: Law) -> None:
        """Tell the `unknown` its value, once the `numbers` have theirs."""
        numbers = list(self.numbers.values())
        facts = flow_law.file.metadata.provenance
        record = {key: facts[key] for key in ("converged", "data_sha256", "verdict")}
        record["cautions"] = [x for x in facts["cautions"] if x == ONE_SNAPSHOT or self._label in x]

        def law_at(values: list[float], name: str, spread: np.ndarray | None = None) -> Law:
            trial = self._first.at(self._first.weights + np.log(values))
            model, units = trial.model, self.unknown.start.file.metadata.units
            graph, own, forms = model.graph(trial.weights), dict(record), None
            own |= {"model": name_of(model), **model.summary(trial.weights)}
            if spread is not None:
                form, constants = gaussian_constants(trial, form_of(trial, spread, 1.0), units)
                own, forms = (
                    own | encode_constants(constants),
                    encode_forms([form], model.scales.parameters),
                )
            file = build_file(
                graph,
                name=name,
                units=units,
                ranges=self._ranges,
                provenance=own,
                potential_error=quadrature_error(graph, self._ranges),
                uncertainty=forms,
            )
            return Law(file)

        def draw(seed: int) -> Law:
            return law_at([x.draw(seed) for x in numbers], f"{self._label} draw {seed}")

        law = law_at([x.value for x in numbers], self._label, unknowns.spread_of(numbers))
        self.unknown.fitted = Fitted(
            law, None, self.unknown.given_size or _LARGEST_SIZE, None, draw
        )


def with_numbers(
    simulations: Sequence[Simulation],
) -> tuple[list[Simulation], list[UnknownSliding]]:
    """The `simulations` with numbers in place of each unknown sliding law, and those laws."""
    laws = {
        unknown: UnknownSliding(unknown, label, simulations)
        for unknown, (_, label) in named_unknowns(simulations).items()
        if unknown.is_law
    }

    def changed(simulation: Simulation) -> Simulation:
        own = {name: laws[x] for name, x in simulation.unknowns.items() if x.is_law}
        unknowns = {name: x for name, x in simulation.unknowns.items() if not x.is_law}

        def with_laws(model: Callable[..., Ufl]) -> Callable[..., Ufl]:
            def run(law: FlowLaw, **fields: Ufl) -> Ufl:
                sliding = {name: each.law_for(fields) for name, each in own.items()}
                return model(law, **fields, **sliding)

            return run

        if not own:
            return simulation
        run, fine = with_laws(simulation.run), simulation.fine and with_laws(simulation.fine)
        numbers = {name: x for each in own.values() for name, x in each.numbers.items()}
        return replace(simulation, run=run, unknowns=unknowns | numbers, fine=fine)

    return list(map(changed, simulations)), list(laws.values())


def rests_on_one_snapshot(simulations: Sequence[Simulation], start: object) -> bool:
    """Whether a sliding law is fitted beside fields, none of which two simulations share.

    Args:
        start: the user's. If it is a sliding law, that is what is learned.
    """
    uses = [x for simulation in simulations for x in simulation.unknowns.values()]
    sliding = any(x.is_law for x in uses) or (isinstance(start, Law) and start.kind is SLIDING)
    fields = [x for x in uses if x.is_field]
    return sliding and bool(fields) and len(set(fields)) == len(fields)
