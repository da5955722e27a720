"""Turn a fit into a law: its graph, and what its file says about it."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from rheoexport.aliases import Json
from rheoexport.format.build import build_file
from rheoexport.graph.sampling import Points
from rheoexport.law import Law
from rheoexport.quantities import RATE, Ranges
from rheoexport.training.data.records import stack
from rheoexport.training.fitting.fit import Fit
from rheoexport.training.fitting.uncertainty import determination
from rheoexport.training.objectives.protocol import DataObjective, Source


@dataclass(frozen=True)
class Description:
    """What a law and the members of its ensemble have in common."""

    name: str
    source: Source
    ranges: Ranges
    determination: list[Json]
    provenance: Json


def describe(objective: DataObjective, fit: Fit, name: str, provenance: Json) -> Description:
    """Measure the fit's misfit, its trained ranges, and how well the data determine it."""
    model, source, sample = fit.law.model, objective.source, objective.sample(0)
    # A table is solved afresh, so that a fit which was resumed gives the very same file.
    evaluation = fit.evaluation if objective.costly else None
    evaluation = evaluation or objective.evaluate(fit.law)
    ranges = model.valid_within(evaluation.ranges(fit.noise))
    measured = {
        "data_sha256": source.digest,
        "rows": objective.size,
        "misfit": float(np.sqrt(np.mean(evaluation.errors**2))),
        "notes": [*source.provenance["notes"], *fit.notes],
    }
    deviations = determination(
        evaluation if sample is objective else sample.evaluate(fit.law),
        replace(model.scales, ranges=dict(ranges)),
        fit.noise * math.sqrt(sample.size / objective.size),
    )
    return Description(name, source, ranges, deviations, source.provenance | measured | provenance)


def export(fit: Fit, description: Description) -> Law:
    """The law, once its file has been checked against the model."""
    model, weights = fit.law.model, fit.law.weights

    def model_psi(points: Points) -> np.ndarray:
        rates, columns = points[RATE], {name: points[name] for name in model.scales.parameters}
        return np.asarray(np.exp(fit.law.log_psi(rates[:, None], stack(columns, len(rates)))[:, 0]))

    outcome = {
        "weights": int(np.count_nonzero(weights)),
        "converged": fit.failure is None,
        "evaluations": fit.evaluations.total(),
        "evaluations_by_method": dict(fit.evaluations),
        "versions": {"torch": str(torch.__version__), "numpy": np.__version__},
    }
    graph, potential_error = model.exported(weights, description.ranges)
    file = build_file(
        graph,
        name=description.name,
        units=description.source.units,
        ranges=description.ranges,
        thickness=description.source.thickness,
        determination=description.determination,
        potential_error=potential_error,
        provenance=description.provenance | model.summary() | outcome,
        reference=model_psi,
    )
    return Law(file)
