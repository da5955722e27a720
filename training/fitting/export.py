"""Turn a fit into a law: its graph, checked against the model."""

import numpy as np
import torch

from rheoexport.format.build import build_file
from rheoexport.graph.potential import complete
from rheoexport.graph.sampling import Points
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.records import stack
from rheoexport.training.fitting.description import Description
from rheoexport.training.fitting.fit import Fit
from rheoexport.training.models import name_of


def export(fit: Fit, description: Description) -> Law:
    """The law, once its file has been checked against the model."""
    model, weights = fit.law.model, fit.law.weights

    def model_psi(points: Points) -> np.ndarray:
        rates, columns = points[RATE], {name: points[name] for name in model.scales.parameters}
        return np.asarray(np.exp(fit.law.log_psi(rates[:, None], stack(columns, len(rates)))[:, 0]))

    outcome = {
        "model": name_of(model),
        "weights": int(np.count_nonzero(weights)),
        "converged": fit.failure is None,
        "evaluations": fit.evaluations.total(),
        "evaluations_by_method": dict(fit.evaluations),
        "versions": {"torch": str(torch.__version__), "numpy": np.__version__},
    }
    graph, potential_error = model.graph(weights), None
    if domain := model.clamped_to():
        graph, potential_error = complete(graph["psi"], description.ranges, domain)
    file = build_file(
        graph,
        name=description.name,
        units=description.source.units,
        ranges=description.ranges,
        thickness=description.source.thickness,
        determination=description.determination,
        potential_error=potential_error,
        provenance=description.provenance | model.summary(weights) | outcome,
        reference=model_psi,
        uncertainty=description.uncertainty,
    )
    return Law(file)
