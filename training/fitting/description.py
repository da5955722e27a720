"""Judge a finished fit, and work out what its file should say."""

from dataclasses import dataclass, replace

import numpy as np

from rheoexport.aliases import Json
from rheoexport.format.findings import Findings
from rheoexport.format.forms import encode_forms
from rheoexport.quantities import Ranges
from rheoexport.training.fitting.determination import determination
from rheoexport.training.fitting.fit import Fit
from rheoexport.training.fitting.limits import Limits, effective_noise, forms_of
from rheoexport.training.fitting.search import local_problem
from rheoexport.training.judging.cautions import choice_of_control, tied_parameters
from rheoexport.training.judging.structure import structure_of
from rheoexport.training.judging.verdict import verdict_on
from rheoexport.training.judging.wild import note_on
from rheoexport.training.objectives.protocol import DataObjective, Evaluation, Source

_MOST_LISTED = 1000  # wild rows in the file


@dataclass(frozen=True)
class Description:
    """What a law's file says of it. The members of its ensemble share all but the uncertainty."""

    name: str
    source: Source
    ranges: Ranges
    determination: list[Json]
    provenance: Json
    findings: Findings
    uncertainty: str | None


def describe(
    objective: DataObjective, fit: Fit, whole: Evaluation, name: str, seed: int, accept_misfit: bool
) -> Description:
    """`whole` is the fit's evaluation on `objective`, in which wild rows have no weight.

    A long table is judged on the sample that chose the law's form, and has that sample's limits.
    """
    model, source, sample = fit.law.model, objective.source, objective.sample(seed)
    evaluation = whole if sample is objective else sample.evaluate(fit.law)
    used = np.flatnonzero(sample.row_weights)
    rows, weights = sample.rows.of(used), sample.row_weights[used]
    structure = structure_of(evaluation.residuals[used], rows)
    stated = None if rows.stated is None else float(np.sqrt(np.mean((weights * rows.stated) ** 2)))
    verdict = verdict_on(structure, evaluation.errors[used], stated, rows, accept_misfit)

    wild = np.flatnonzero(objective.row_weights == 0)
    cautions = [note_on(wild, whole.errors, objective.rows)] if len(wild) else []
    cautions += [*fit.notes, *fit.cautions, *tied_parameters(evaluation, fit.noise)]
    if sample.control_is_assumed and not verdict.gross:
        cautions += choice_of_control(evaluation, sample.row_weights, structure.scatter)
    findings = Findings(verdict=verdict, cautions=cautions)

    noise = effective_noise(structure, stated, len(used), int(np.count_nonzero(fit.law.weights)))
    limits = fit.limits or Limits(
        evaluation, noise, forms_of(sample, evaluation, fit.rivals, noise)
    )
    evaluation, noise = limits.evaluation, limits.noise
    ranges = model.valid_within(whole.ranges(fit.noise))
    measured = {
        "data_sha256": source.digest,
        "rows": objective.size,
        "misfit": float(np.sqrt(np.mean(np.delete(whole.errors, wild) ** 2))),
        "notes": [*source.provenance["notes"], *fit.notes],
        "wild_rows": wild[:_MOST_LISTED].tolist(),
    }
    measured |= model.interpretation(fit.law.weights, local_problem(evaluation, noise))
    return Description(
        name,
        source,
        ranges,
        determination(evaluation, replace(model.scales, ranges=dict(ranges)), noise),
        source.provenance | measured | limits.provenance | findings.model_dump(),
        findings,
        encode_forms(limits.forms, model.scales.parameters),
    )
