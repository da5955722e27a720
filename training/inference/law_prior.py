"""The stress exponent n of a law, and the prior of its weights with n free or held."""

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
    """Return the natural logarithm of a law's overall stress exponent n.

        n = 1 / mean(d log τ / d log s)

    The mean is over points that are spread over the ranges of strain rate and of the parameters.

    Args:
        law: the law, whose model's `scales` give those ranges.
    """
    rates, parameters = law.model.scales.spread_rates()
    return float(-np.log(law.model.evaluate(law.weights, rates[:, None], parameters)[1].mean()))


def log_n_gradient(law: TrialLaw) -> np.ndarray:
    """Return the derivative of log n by each of a `law`'s weights."""
    return by_weight(lambda weights: log_n(law.at(weights)), law.weights)


def holds_n(law: TrialLaw) -> bool:
    """Return whether a `law`'s n cannot vary, as in a power law whose exponent the user holds."""
    return bool(np.linalg.norm(law.model.deviations(law.weights) * log_n_gradient(law)) < _STILL)


def prior_of_n(law: TrialLaw) -> tuple[float, float]:
    """Return −2 log of the prior density at a `law`'s log n, and the prior's standard deviation.

    Unless the user has given a prior, it is flat, and the result is (0, inf).
    """
    if not law.model.informed(law.weights).any() or holds_n(law):
        return 0.0, np.inf
    gradient = log_n_gradient(law)
    deviation = float(np.linalg.norm(law.model.deviations(law.weights) * gradient))
    return float(gradient @ law.weights / deviation) ** 2, deviation


def with_log_n(law: TrialLaw, target: float) -> TrialLaw:
    """Return the nearest law of the same form that has a given n.

    Args:
        law: the law to change. Distance is measured in prior standard deviations of its weights.
        target: the natural logarithm of the wanted n.

    Raises:
        ConvergenceError: if Newton's method finds no such law.
    """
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
    """A Gaussian prior of a law's weights, θ = mean + root z, where z is standard normal.

    Args:
        mean: the prior mean of the weights.
        root: a square root of the prior covariance, with a row for each weight and a column for
            each direction in which the weights may vary.
        log_n: the value at which the prior holds log n, or None. That condition is linearised, so
            such a prior applies only near the law for which it was made.
    """

    mean: np.ndarray
    root: np.ndarray
    log_n: float | None = None

    @staticmethod
    def free(law: TrialLaw) -> "LawPrior":
        """Return the prior that a `law`'s model defines: independent weights with mean zero."""
        return LawPrior(0 * law.weights, np.diag(law.model.deviations(law.weights)))

    @staticmethod
    def about(law: TrialLaw) -> "LawPrior":
        """Return a prior as wide as the model's own, but centred on this `law`'s weights."""
        return LawPrior(law.weights, np.diag(law.model.deviations(law.weights)))

    @staticmethod
    def fixed(law: TrialLaw) -> "LawPrior":
        """Return the prior that holds every weight at its value in this `law`."""
        return LawPrior(law.weights, np.zeros((len(law.weights), 0)))

    @staticmethod
    def given(law: TrialLaw, target: float) -> "LawPrior":
        """Return the model's own prior, conditioned on a value of n.

        Args:
            law: the law about which the condition is linearised. If its n cannot vary, the prior is
                returned without the condition.
            target: the natural logarithm of that n.
        """
        if holds_n(law):
            return LawPrior.free(law)
        deviations, gradient = law.model.deviations(law.weights), log_n_gradient(law)
        normal = deviations * gradient
        distance = (gradient @ with_log_n(law, target).weights) / (normal @ normal)
        root = deviations[:, None] * null_space(normal[None])
        return LawPrior(distance * deviations * normal, root, target)

    def z_of(self, law: TrialLaw) -> np.ndarray:
        """Return the coordinates z of the allowed weights that are nearest to those of a `law`."""
        deviations = law.model.deviations(law.weights)
        return np.asarray(((law.weights - self.mean) / deviations**2) @ self.root)
