"""Turn a graph into a law, and check that every form of it agrees."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import __version__, _format
from .errors import ConvergenceError
from .graph.expr import Expr, evaluate
from .graph.to_ufl import sample_ufl
from .law import Law
from .metadata import OUTPUTS, RATE, output_units

AGREEMENT = 1e-10
"""The relative difference allowed between back ends, and in a closed-form potential."""

Points = dict[str, np.ndarray]
Ranges = Mapping[str, tuple[float, float]]


def make_law(
    graph: Mapping[str, Expr],
    *,
    units: Mapping[str, str],
    ranges: Ranges,
    reference: Callable[[Points], np.ndarray] | None = None,
    **description: Any,
) -> Law:
    """Export `graph`, refusing if onnxruntime, UFL and the `reference` ψ do not agree.

    `units` holds that of ``stress`` and of each parameter. `description` fills `Metadata`.
    """
    parameters = [name for name in ranges if name != RATE]
    provenance = description.pop("provenance", {})
    versions = provenance.get("versions", {}) | {"rheoexport": __version__}
    record = description | {
        "parameters": parameters,
        "units": output_units(units["stress"]) | {name: units[name] for name in parameters},
        "ranges": ranges,
        "provenance": provenance | {"versions": versions},
    }
    law = Law(_format.encode(graph, _format.make_metadata(record)))
    points = sample_points(ranges, 200)
    exported = law._numeric("psi", points)
    sources = [evaluate([graph["psi"]], points)[0], *([reference(points)] if reference else [])]
    errors = {
        "the model and onnxruntime": max(largest_difference(exported, x) for x in sources),
        "onnxruntime and UFL": back_end_error(law, points),
    }
    if description.get("potential_error") is None:
        errors["the potential's derivative and twice the stress"] = potential_error(law, points)
    for pair, error in errors.items():
        if not error <= AGREEMENT:
            raise ConvergenceError(f"the law was not exported: {pair} differ by {error:.1e}.")
    return law


def sample_points(ranges: Ranges, count: int, ends: float = 0.05) -> Points:
    """The same points at every call: log-uniform in strain rate, and a share on both `ends`."""
    generator = np.random.default_rng(0)
    points = {}
    for name in [RATE, *(name for name in ranges if name != RATE)]:
        low, high = ranges[name]
        t = np.clip(generator.uniform(-ends, 1 + ends, count), 0, 1)
        values = low * (high / low) ** t if name == RATE else low + (high - low) * t
        points[name] = np.clip(values, low, high)
    return points


def largest_difference(a: np.ndarray, b: np.ndarray, scale: np.ndarray | None = None) -> float:
    """The largest of |a − b| relative to `scale`, by default to b. Infinite if any is NaN."""
    with np.errstate(all="ignore"):
        relative = np.where(a == b, 0.0, np.abs((a - b) / (b if scale is None else scale)))
    return float(np.where(np.isnan(relative), np.inf, relative).max())


def back_end_error(law: Law, points: Points) -> float:
    """The largest relative difference between onnxruntime and UFL, over the five outputs."""
    values = {name: law._numeric(name, points) for name in OUTPUTS}
    # On a plateau of stress the tangent is a small difference of terms the size of ψ.
    scales = {"tangent": np.maximum(np.abs(values["tangent"]), np.abs(values["psi"]))}
    return max(
        largest_difference(sample_ufl(law._file.graph[name], points), x, scales.get(name))
        for name, x in values.items()
    )


def potential_error(law: Law, points: Points) -> float:
    """The largest relative error in the stress that UFL derives from the potential."""
    slope = sample_ufl(law._file.graph["potential"], points, by=RATE)
    return largest_difference(slope / 2, law._numeric("stress", points))
