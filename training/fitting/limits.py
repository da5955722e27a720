"""A fit's uncertainty: a Gaussian in the weights of its form, and of the forms that rival it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from rheoexport.aliases import Json
from rheoexport.errors import ConvergenceError
from rheoexport.format.forms import Form
from rheoexport.training.fitting.search import NOISE_FLOOR, RIVAL_PRICE
from rheoexport.training.judging.structure import Structure
from rheoexport.training.models.forms import form_of
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.linearised import Linearised
from rheoexport.training.objectives.protocol import DataObjective, Evaluation
from rheoexport.uncertainty import NORMAL_95

_NEGLIGIBLE = 0.025  # a form less probable than this cannot move a 95 % limit


@dataclass(frozen=True)
class Limits:
    """The law's `forms`, and an `evaluation` whose residuals are independent, of size `noise`.

    `provenance` has whatever else was found on the way.
    """

    evaluation: Evaluation
    noise: float
    forms: list[Form]
    provenance: Json = field(default_factory=dict)


def effective_noise(structure: Structure, stated: float | None, rows: int, weights: int) -> float:
    """The deviation that independent residuals would need, to leave as much open as these do.

    It allows for the weights that were fitted, for correlation, and for being an estimate itself.
    It is never below the stated uncertainty.
    """
    free = max(rows - weights, rows / 3, 1)  # a network has more weights than it really uses
    variance = structure.total**2 * structure.inflation * rows / free + NOISE_FLOOR**2
    student = stdtrit(max(free / structure.inflation, 1), 0.975) / NORMAL_95
    return float(max(student * np.sqrt(variance), stated or 0.0))


def forms_of(
    objective: DataObjective, best: Evaluation, rivals: Sequence[TrialLaw], noise: float
) -> list[Form]:
    """The best law's form first. Each has a probability ∝ exp(−(χ² + a price per weight) / 2)."""
    judge = Linearised(best, noise, radius=np.inf) if objective.costly else objective
    evaluations = [best]
    for law in rivals:
        try:
            evaluations.append(judge.evaluate(law, best))
        except ConvergenceError:
            continue
    scores = np.array(
        [
            each.residuals @ each.residuals / noise**2
            + RIVAL_PRICE * each.law.model.charged_weights(each.law.weights)
            for each in evaluations
        ]
    )
    odds = np.exp(np.minimum(scores[0] - scores, 0) / 2)  # none is preferred to the law itself
    odds = np.where(odds > _NEGLIGIBLE * odds.sum(), odds, 0)
    pairs = zip(evaluations, odds / odds.sum(), strict=True)
    return [_form(each, float(share), noise) for each, share in pairs if share > 0]


def _form(evaluation: Evaluation, probability: float, noise: float) -> Form:
    model, weights = evaluation.law.model, evaluation.law.weights
    deviations = model.deviations(weights)
    design = evaluation.jacobian() / noise * deviations
    values, vectors = np.linalg.eigh(design.T @ design)
    spread = deviations[:, None] * vectors / np.sqrt(1 + values.clip(min=0))
    return form_of(evaluation.law, spread, probability, evaluation.parameters)
