"""A sea-ice closure as a law's file holds it: a graph and some numbers, and never code.

With s the shear strain rate, the law is evaluated at s_eff = g(s, κ div u), and the potential is
j(s_eff) − p div u. So the mean normal stress and the largest shear stress are

    σ_I = 2κ τ(s_eff) ∂g/∂x − p,    σ_II = τ(s_eff) ∂g/∂s.
"""

import base64
import binascii
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.format.file import parse_model
from rheoexport.format.metadata import Metadata
from rheoexport.graph.activations import smaller
from rheoexport.graph.expr import Expr, derivative, evaluate, ordered, substitute, variable
from rheoexport.graph.from_onnx import from_onnx, scalars
from rheoexport.graph.sampling import Points
from rheoexport.graph.to_onnx import to_onnx

KEY = "closure"
"""Its key in the provenance, which the digest covers and earlier releases pass over."""
THICKNESS, CONCENTRATION, SHEAR, DIVERGENCE = ("thickness", "concentration", "shear", "divergence")
_INPUTS = THICKNESS, CONCENTRATION, SHEAR, DIVERGENCE
_VERSION = 1
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 721)  # of the flow: from convergence to divergence
_ICE = {THICKNESS: np.geomspace(0.05, 10, 7), CONCENTRATION: np.linspace(0, 1, 21)[:, None]}
_NO_SHEAR = 1e-12  # of the divergence
_ROUNDING = 1e-9
_SAME = 1e-6


def number_name(label: str) -> str:
    """The name of a closure's number as an input of its graph."""
    return f"number {label}"


@dataclass(frozen=True, eq=False)
class NumberErrors:
    """The posterior of the logarithms of a closure's numbers, given the law.

    Their errors are `slopes` times those of the law's log stress at the `points`, plus `spread`
    times standard normal ones. Each matrix has a row for each number.
    """

    points: Points
    slopes: np.ndarray
    spread: np.ndarray

    def draw(self, of_law: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """A column for each column of errors `of_law` at the `points`."""
        z = generator.standard_normal((self.spread.shape[1], of_law.shape[1]))
        return np.asarray(self.slopes @ of_law + self.spread @ z)


@dataclass(frozen=True, eq=False)
class ClosureGraph:
    """What completes a shear law.

    Args:
        graph: ``kappa``; ``tensile``; the ``shape`` g of `SHEAR` and of `DIVERGENCE`, which is
            κ div u; and any ``pressure`` in N/m, of `THICKNESS` and `CONCENTRATION`.
        replacement: whether the pressure is limited by the law's stress.
        numbers: the value of each further input of the graph, by its label.
        errors: those of the numbers, if they were fitted.
    """

    graph: Mapping[str, Expr]
    replacement: bool
    numbers: Mapping[str, float]
    errors: NumberErrors | None = None

    def fixed(self) -> "ClosureGraph":
        """With the values of its numbers written into the graph."""
        values = {number_name(label): x for label, x in self.numbers.items()}
        roots = substitute([*self.graph.values()], values)
        return ClosureGraph(dict(zip(self.graph, roots, strict=True)), self.replacement, {})

    def moved(self, logs: np.ndarray) -> "ClosureGraph":
        """With each number multiplied by the exponential of its entry in `logs`."""
        values = np.exp(logs) * list(self.numbers.values())
        numbers = dict(zip(self.numbers, values.tolist(), strict=True))
        return replace(self, numbers=numbers, errors=None)

    def drawn(
        self, change: Callable[[Points], np.ndarray], generator: np.random.Generator
    ) -> "ClosureGraph":
        """One that goes with a drawn law, whose log stress is higher by `change` of some points."""
        if self.errors is None:
            return self
        return self.moved(self.errors.draw(change(self.errors.points)[:, None], generator)[:, 0])

    @property
    def pressure_over_stress(self) -> Expr:
        """The p/τ at which the tensile strength is ``tensile`` times the compressive one."""
        graph, k = self.graph, self.graph["tensile"]
        (opening,), (closing,) = (
            substitute([graph["shape"]], {SHEAR: _NO_SHEAR, DIVERGENCE: x}) for x in (1.0, -1.0)
        )
        return 2 * graph["kappa"] * (opening - k * closing) / (1 + k)

    @property
    def is_elliptic(self) -> bool:
        """Whether its shape is the ellipse, whatever its numbers are."""
        shape, flows = self.graph["shape"], _directions()
        if any(node.op == "input" and node.name not in flows for node in ordered([shape])):
            return False
        return bool(np.allclose(evaluate([shape], flows)[0], 1, _ROUNDING, 0))

    @property
    def is_proportional_to_thickness(self) -> bool:
        """Whether it has a pressure that is positive, and a multiple of the thickness."""
        if "pressure" not in self.graph:
            return False
        (pressure,) = self._values([self.graph["pressure"]], _ICE)
        ratio = pressure / _ICE[THICKNESS]
        return bool(ratio.min() > 0 and np.allclose(ratio, ratio[:, :1], _SAME, 0))

    def _values(self, roots: list[Expr], inputs: Mapping[str, ArrayLike]) -> list[np.ndarray]:
        numbers = {number_name(label): x for label, x in self.numbers.items()}
        return evaluate(roots, {**numbers, **inputs})

    def yield_curve(
        self, stress: float, thickness: float, concentration: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """σ_I and σ_II in N/m, from pure convergence to pure divergence, at one s_eff.

        Args:
            stress: the law's τ(s_eff) for this thickness, in N/m.
            thickness: in m.
            concentration: from 0 to 1.
        """
        graph, limit = self.graph, stress * self.pressure_over_stress
        pressure = graph.get("pressure", limit)
        pressure = smaller(pressure, limit) if self.replacement else pressure
        normal = 2 * graph["kappa"] * stress * derivative(graph["shape"], DIVERGENCE) - pressure
        ice = {THICKNESS: thickness, CONCENTRATION: concentration}
        roots = [normal, stress * derivative(graph["shape"], SHEAR)]
        first, second = self._values(roots, _directions() | ice)
        return first, second

    def check(self) -> None:
        """Refuse a closure whose potential is not convex, or that changes the law in pure shear."""
        graph, flows = self.graph, _directions()
        kappa, tensile = self._values([graph["kappa"], graph["tensile"]], {})
        if not 0 < kappa < np.inf:
            raise InputError(f"kappa must be positive, not {kappa}.")
        if not 0 <= tensile < np.inf:
            raise InputError(f"tensile must be at least 0, not {tensile}.")
        g, scaled = (
            self._values([graph["shape"]], {name: k * x for name, x in flows.items()})[0]
            for k in (1.0, 1e-7)
        )
        around = np.pad(g, 1, mode="reflect")
        bend = around[:-2] + around[2:] - 2 * np.cos(_ANGLES[1] - _ANGLES[0]) * g
        demands = {
            "be positive and finite": np.isfinite(g).all() and g.min() > 0,
            "double when s and x both double": np.allclose(scaled, 1e-7 * g, _ROUNDING, 0),
            "equal s where x is 0": abs(g[len(g) // 2] - 1) < _ROUNDING,
            "be convex, and must not fall as s rises": bend.min() > -_ROUNDING,
        }
        for demand in (text for text, holds in demands.items() if not holds):
            raise InputError(f"the shape g(s, x) of a closure must {demand}.")

    def same_as(self, other: "ClosureGraph") -> bool:
        """Whether both give the same stress, to about six digits."""
        inputs = {name: x[::20, None, None] for name, x in _directions().items()} | _ICE
        names = [x for x in self.graph if x != "tensile" or self.replacement]
        if (self.replacement, self.graph.keys()) != (other.replacement, other.graph.keys()):
            return False
        own, others = (x._values([x.graph[n] for n in names], inputs) for x in (self, other))  # noqa: SLF001
        return bool(np.allclose(own, others, _SAME, 0, equal_nan=True))

    def record(self) -> Json:
        """As the provenance holds it."""
        model = to_onnx([*_INPUTS, *map(number_name, self.numbers)], self.graph)
        record: Json = {
            "version": _VERSION,
            "graph": base64.b64encode(model.SerializeToString()).decode(),
            "replacement": self.replacement,
            "numbers": [list(pair) for pair in self.numbers.items()],
        }
        if errors := self.errors:
            record["points"] = {name: x.tolist() for name, x in errors.points.items()}
            record |= {"slopes": errors.slopes.tolist(), "spread": errors.spread.tolist()}
        return {KEY: record}


def _directions() -> dict[str, np.ndarray]:
    return {SHEAR: np.maximum(np.cos(_ANGLES), _NO_SHEAR), DIVERGENCE: np.sin(_ANGLES)}


def closure_of(metadata: Metadata) -> ClosureGraph | None:
    """The closure in a law's file, or None if it has none.

    Args:
        metadata: the law's.
    """
    if (record := metadata.provenance.get(KEY)) is None:
        return None
    try:
        if record["version"] > _VERSION:
            raise InputError("it is from a newer release. Upgrade rheoexport.")
        numbers = {str(label): float(x) for label, x in record["numbers"]}
        symbols = {x: np.array([variable(x)]) for x in (*_INPUTS, *map(number_name, numbers))}
        tensors = from_onnx(parse_model(base64.b64decode(record["graph"])), symbols)
        names = ["kappa", "tensile", "shape", *["pressure"] * ("pressure" in tensors)]
        graph, errors = {name: scalars(tensors[name])[0] for name in names}, None
        if "points" in record:
            points = {name: np.array(record["points"][name], float) for name in metadata.ranges}
            slopes, spread = (np.array(record[key], float) for key in ("slopes", "spread"))
            errors = NumberErrors(points, slopes, spread)
            if {len(slopes), len(spread)} != {len(numbers)} or spread.ndim != 2:
                raise ValueError
            if any(x.shape != slopes.shape[1:] for x in points.values()):
                raise ValueError
        closure = ClosureGraph(graph, bool(record["replacement"]), numbers, errors)
        closure.check()
    except InputError as error:
        raise InputError(f"the closure of {metadata.name!r} cannot be used: {error}") from None
    except (LookupError, TypeError, ValueError, binascii.Error):
        raise InputError(f"the closure of {metadata.name!r} is damaged. Attach it again.") from None
    return closure
