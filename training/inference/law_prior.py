"""The prior of a law's weights, when its n or all of them are held."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from rheoexport.errors import ConvergenceError
from rheoexport.training.models.arrays import by_weight
from rheoexport.training.models.protocol import TrialLaw

_HELD = 1e-9  # in log n
_STILL = 1e-4  # in log n: a prior so narrow is as good as held
_NEWTON_STEPS = 30
_LONGEST = 0.5  # in log n: a longer Newton step could leave the laws whose stress rises


def log_n(law: TrialLaw) -> float:
    """n is one over the mean slope of log τ against log s, over the rates of the start's flow."""
    rates, parameters = law.model.scales.spread_rates()
    return float(-np.log(law.model.evaluate(law.weights, rates[:, None], parameters)[1].mean()))


def log_n_gradient(law: TrialLaw) -> np.ndarray:
    """By the weights."""
    return by_weight(lambda weights: log_n(law.at(weights)), law.weights)


def holds_n(law: TrialLaw) -> bool:
    """Whether no weight changes n, as in a power law whose exponent the user holds."""
    return bool(np.linalg.norm(law.model.deviations(law.weights) * log_n_gradient(law)) < _STILL)


def prior_of_n(law: TrialLaw) -> tuple[float, float]:
    """−2 log of the prior of the law's log n, and that prior's deviation.

    It is flat, unless the user has given a prior.
    """
    if not law.model.informed(law.weights).any() or holds_n(law):
        return 0.0, np.inf
    gradient = log_n_gradient(law)
    deviation = float(np.linalg.norm(law.model.deviations(law.weights) * gradient))
    return float(gradient @ law.weights / deviation) ** 2, deviation


def with_log_n(law: TrialLaw, target: float) -> TrialLaw:
    """The law that has this log n and is nearest, as its prior measures distance."""
    for _ in range(_NEWTON_STEPS):
        with np.errstate(all="ignore"):
            gap = target - log_n(law)
            if abs(gap) < _HELD or (abs(gap) < _STILL and holds_n(law)):
                return law
            gradient = log_n_gradient(law)
            way = law.model.deviations(law.weights) ** 2 * gradient
            law = law.at(law.weights + way * np.clip(gap, -_LONGEST, _LONGEST) / (gradient @ way))
    raise ConvergenceError(f"no law of this form has n = {np.exp(target):.3g}.")


@dataclass(frozen=True, eq=False)
class LawPrior:
    """Near some law, the weights are `mean` + `root` z, for standard normal z.

    `log_n` is the value at which the prior holds log n, if it does.
    """

    mean: np.ndarray
    root: np.ndarray
    log_n: float | None = None

    @staticmethod
    def free(law: TrialLaw) -> "LawPrior":
        """The model's own prior."""
        return LawPrior(0 * law.weights, np.diag(law.model.deviations(law.weights)))

    @staticmethod
    def about(law: TrialLaw) -> "LawPrior":
        """As wide as the model's own prior, and centred on this law's weights."""
        return LawPrior(law.weights, np.diag(law.model.deviations(law.weights)))

    @staticmethod
    def fixed(law: TrialLaw) -> "LawPrior":
        """The prior that holds every weight."""
        return LawPrior(law.weights, np.zeros((len(law.weights), 0)))

    @staticmethod
    def given(law: TrialLaw, target: float) -> "LawPrior":
        """The model's own prior, on the condition that log n is the `target`."""
        if holds_n(law):
            return LawPrior.free(law)
        deviations, gradient = law.model.deviations(law.weights), log_n_gradient(law)
        normal = deviations * gradient
        distance = (gradient @ with_log_n(law, target).weights) / (normal @ normal)
        root = deviations[:, None] * null_space(normal[None])
        return LawPrior(distance * deviations * normal, root, target)

    def z_of(self, law: TrialLaw) -> np.ndarray:
        """The coordinates of the nearest weights that this prior allows."""
        deviations = law.model.deviations(law.weights)
        return np.asarray(((law.weights - self.mean) / deviations**2) @ self.root)
