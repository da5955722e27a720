"""Turn a graph into a law file, and check that every form of it agrees."""

from collections.abc import Callable, Mapping

import numpy as np

from rheoexport.aliases import Json
from rheoexport.errors import ConvergenceError
from rheoexport.format.file import LawFile, decode, encode, make_metadata
from rheoexport.graph.expr import Expr, evaluate
from rheoexport.graph.sampling import Points, largest_difference, sample_points
from rheoexport.graph.to_ufl import sample_ufl
from rheoexport.kinds import kind_for
from rheoexport.quantities import OUTPUTS, RATE, Ranges
from rheoexport.version import __version__

AGREEMENT = 1e-10
"""The relative difference allowed between back ends, and in a closed-form potential.

Rounding in float64 stays well below it, and one constant held in float32 goes well above.
"""
FITTED_POTENTIAL = 1e-3
"""What is allowed in the stress of any other potential: well below the error of any data."""


def build_file(
    graph: Mapping[str, Expr],
    *,
    units: Mapping[str, str],
    ranges: Ranges,
    reference: Callable[[Points], np.ndarray] | None = None,
    provenance: Json | None = None,
    uncertainty: str | None = None,
    **description: object,
) -> LawFile:
    """Export `graph`, refusing if onnxruntime, UFL and the `reference` ψ do not agree.

    Args:
        graph: the five outputs as expressions.
        units: that of ``stress`` and of each parameter; for a sliding law, that of `RATE` too.
        ranges: the trained range of each input, in those units.
        reference: gives ψ at points by the model's own code.
        provenance: how the law was made.
        uncertainty: its forms, from `encode_forms`.
        description: further fields of `Metadata`, such as ``name``.
    """
    parameters = [name for name in ranges if name != RATE]
    provenance = provenance or {}
    versions = provenance.get("versions", {}) | {"rheoexport": __version__}
    record = description | {
        "parameters": parameters,
        "units": kind_for(units).units(units["stress"])
        | {name: units[name] for name in parameters},
        "ranges": ranges,
        "provenance": provenance | {"versions": versions},
    }
    file = decode(encode(graph, make_metadata(record), (), uncertainty))
    points = sample_points(ranges, 200)
    exported = file.run("psi", points)
    sources = [evaluate([graph["psi"]], points)[0], *([reference(points)] if reference else [])]
    errors = {
        "the model and onnxruntime": max(largest_difference(exported, x) for x in sources),
        "onnxruntime and UFL": back_end_error(file, points),
    }
    if description.get("potential_error") is None:
        errors["the potential's derivative and twice the stress"] = potential_error(file, points)
    for pair, error in errors.items():
        if not error <= AGREEMENT:
            raise ConvergenceError(f"the law was not exported: {pair} differ by {error:.1e}.")
    return file


def back_end_error(file: LawFile, points: Points) -> float:
    """The largest relative difference between onnxruntime and UFL, over the five outputs.

    Args:
        file: the law.
        points: where to compare them.
    """
    values = {name: file.run(name, points) for name in OUTPUTS}
    # On a plateau of stress the tangent is a small difference of terms the size of ψ.
    scales = {"tangent": np.maximum(np.abs(values["tangent"]), np.abs(values["psi"]))}
    return max(
        largest_difference(sample_ufl(file.graph[name], points), x, scales.get(name))
        for name, x in values.items()
    )


def potential_error(file: LawFile, points: Points) -> float:
    """The largest relative error in the stress that UFL derives from the potential, τ = j′/2.

    Args:
        file: the law.
        points: where to compare them.
    """
    slope = sample_ufl(file.graph["potential"], points, by=RATE)
    return largest_difference(slope / 2, file.run("stress", points))
