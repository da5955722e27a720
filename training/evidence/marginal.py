"""How the data bear on the law once the unknowns are integrated out, as an `Evaluation`.

With it, the size search and the determination of stress work as they do without unknowns.
"""

from dataclasses import dataclass

import numpy as np

from rheoexport.training.evidence.cells import Cells
from rheoexport.training.evidence.posterior import Posterior
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.protocol import Evaluation
from rheoexport.training.objectives.simulation.landmarks import AtLandmarks, Landmarks


@dataclass(frozen=True, eq=False)
class _Marginal(AtLandmarks):
    law: TrialLaw
    errors: np.ndarray
    residuals: np.ndarray
    landmarks: Landmarks
    by_landmark: np.ndarray


def marginal(cells: Cells, posterior: Posterior) -> Evaluation:
    """Its residuals are independent, with a deviation of one.

    They do not pull on the present weights: that pull is the joint optimum's bias.
    """
    flow, law = posterior.flow, posterior.flow.trial.law
    by_weight = flow.jacobian[:, : len(law.weights)]
    landmarks, response = cells.response(flow.trial)
    # The fields mimic most of any change of the law, so what is left of it must be exact.
    sensitivities = law.model.sensitivities(law.weights, landmarks.rates, landmarks.parameters)[
        :, 0
    ]
    response += (by_weight - response @ sensitivities) @ np.linalg.pinv(sensitivities, 1e-6)

    of_unknowns = posterior.design[:, -len(flow.trial.logs) :]
    basis, values, _ = np.linalg.svd(of_unknowns, full_matrices=False)

    def whitened(columns: np.ndarray) -> np.ndarray:
        columns = posterior.whitened(columns)
        return np.asarray(columns - (basis * (1 - (1 + values**2) ** -0.5)) @ (basis.T @ columns))

    residuals = whitened(flow.at(np.concatenate([law.weights, 0 * flow.trial.logs])))
    pulled = whitened(by_weight)
    residuals -= pulled @ np.linalg.lstsq(pulled, residuals, rcond=1e-6)[0]
    return _Marginal(law, residuals, residuals, landmarks, whitened(response))
