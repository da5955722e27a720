"""What the design of an experiment leaves open, however well the law fits."""

import numpy as np
from scipy.spatial import KDTree

from rheoexport.quantities import RATE
from rheoexport.training.objectives.protocol import Evaluation

_MOVES_N = 0.03  # a smaller change of n is within the limits of nearly any experiment
_TIED_SHARE = 0.1  # of the variance of log s: what is left of it among like parameters
_TIED_SPREAD = 0.3  # in log s: too narrow a range to show a slope
_MOST_POINTS = 2000


def choice_of_control(evaluation: Evaluation, weights: np.ndarray, scatter: float) -> list[str]:
    """Both values of n, if it matters whether the stress or the rate was set.

    With the scatter σ in log τ, the slope of log τ on log s is m. Were it in log s, the slope
    would be m + σ² / (m Var log s), where the variance is at fixed parameters.
    """
    law, x = evaluation.law, np.log(evaluation.rates[:, 0])
    y = x + law.log_psi(evaluation.rates, evaluation.parameters)[:, 0]
    z = law.model.scales.normalise(evaluation.parameters)
    design, both = (weights[:, None] * np.column_stack(c) for c in ([np.ones_like(x), z], [x, y]))
    x, y = (both - design @ np.linalg.lstsq(design, both, rcond=None)[0]).T
    if not x @ y > 0:
        return []
    by_rate, by_stress = x @ x / (x @ y), 1 / ((x @ y) / (x @ x) + len(x) * scatter**2 / (x @ y))
    if by_rate < (1 + _MOVES_N) * by_stress:
        return []
    return [
        f"The scatter makes n depend on which quantity was set: n = {by_rate:.3g} if it was the "
        f"rate, as this fit assumes, and n = {by_stress:.3g} if it was the stress, as in a creep "
        "test. Say which with --controlled rate or --controlled stress."
    ]


def tied_parameters(evaluation: Evaluation, noise: float) -> list[str]:
    """A warning if each value of the parameters comes with nearly one strain rate."""
    scales, rates = evaluation.law.model.scales, evaluation.rates
    z = np.repeat(scales.normalise(evaluation.parameters), rates.shape[1], axis=0)
    seen = np.flatnonzero(rates.ravel() >= evaluation.ranges(noise)[RATE][0])
    seen = np.random.default_rng(0).permutation(seen)[:_MOST_POINTS]
    z, x = z[seen], np.log(rates.ravel()[seen])
    names = [name for name, column in zip(scales.parameters, z.T, strict=True) if np.ptp(column)]
    if not names:
        return []
    pairs = KDTree(z).query(z, 2)[1]
    nearest = np.where(pairs[:, 0] == np.arange(len(x)), pairs[:, 1], pairs[:, 0])
    variance = np.mean((x - x[nearest]) ** 2) / 2
    if variance > min(_TIED_SHARE * x.var(), _TIED_SPREAD**2):
        return []
    listed = " and ".join(names)
    effect = "the activation energy" if names == ["temperature"] else f"the effect of {listed}"
    return [
        f"Strain rate and {listed} change together in these data, so they do not fix both n and "
        f"{effect}: the split between them rests on the law's form alone. Add data with other "
        f"strain rates at the same {listed}."
    ]
