"""The law's own least-squares problem: everything else integrated out, with its sizes held.

Forms of law are ranked on it, LBFGS trains the network on it, and it says how well the data
determine the stress.
"""

import math
from dataclasses import dataclass

import numpy as np

from rheoexport.quantities import RATE
from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.penalties import penalties_of
from rheoexport.training.inference.problem import Problem, Residuals
from rheoexport.training.models.local import LocalProblem
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.sources.protocol import Evaluation


class Marginal:
    """Its residuals are independent, and should have the standard deviation `scatter`.

    That is the geometric mean of the rows' own errors, so the residuals read as relative errors.

    Args:
        problem: one without a simulator, or its `StandIn`.
        laplace: its linearisation, which supplies the sizes.
    """

    def __init__(self, problem: Problem, laplace: Laplace) -> None:
        self._problem, self._laplace, self.size = problem, laplace, problem.size
        self._whitening, self._shift = laplace.whitening, laplace.errors.shift
        variances = self._whitening.ordinary
        counted = variances < 1e6  # a resample leaves rows out
        self.scatter = math.exp(np.log(variances[counted]).mean() / 2)
        least = laplace.errors.least_diagonal() / variances
        self.least_scatter = self.scatter * min(math.sqrt(least[counted].mean()), 1.0)
        """The `scatter` if the errors were as small as they may be."""
        self.penalties = penalties_of(problem, laplace.estimate)
        self.start = self._whitened_evaluation(laplace.evaluation)

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """From the problem's residuals, or columns of their changes, to its own."""
        return self.scatter * self._whitening(x)

    def whiten_transposed(self, y: np.ndarray) -> np.ndarray:
        return self.scatter * self._whitening.transposed(y)

    def _whitened_evaluation(self, whole: Residuals) -> "Whitened":
        return Whitened(whole.law, self.whiten(whole.residuals - self._shift), whole, self)

    def evaluate(self, law: TrialLaw, near: "Whitened | None" = None) -> "Whitened":
        """Raises `ConvergenceError` if a flow cannot be solved. Solves start from `near`."""
        estimate = self._laplace.estimate.with_law(law)
        whole = self._problem.evaluate(estimate, near.whole if near else None)
        return self._whitened_evaluation(whole)

    def misfit(self, evaluation: "Whitened") -> float:
        """The scatter that fits these residuals best."""
        rms = math.sqrt(evaluation.residuals @ evaluation.residuals / self.size)
        return max(rms, self.least_scatter)


@dataclass(frozen=True, eq=False)
class Whitened(Evaluation):
    """An evaluation of a `Marginal`. `whole` is the problem's own."""

    law: TrialLaw
    residuals: np.ndarray
    whole: Residuals
    _marginal: Marginal

    @property
    def rates(self) -> np.ndarray:
        return self.whole.rates

    @property
    def parameters(self) -> np.ndarray:
        return self.whole.parameters

    def response(self, change: np.ndarray) -> np.ndarray:
        return self._marginal.whiten(self.whole.response(change))

    def ranges(self, noise: float = 0.0) -> dict[str, tuple[float, float]]:
        return self.whole.ranges(noise)

    def jacobian(self) -> np.ndarray:
        return self._marginal.whiten(self.whole.jacobian())

    def gradient(self, seed: np.ndarray) -> np.ndarray:
        return self.whole.gradient(self._marginal.whiten_transposed(seed))

    def local(self, noise: float, price: float = 0.0) -> LocalProblem:
        """As a model sees it, if the residuals have the deviation `noise`."""
        return LocalProblem(
            self.rates,
            self.parameters,
            self.residuals / noise,
            lambda change: self.response(change) / noise,
            self.ranges()[RATE],
            price,
        )
