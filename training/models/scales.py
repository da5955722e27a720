"""What a model is told about the data before it is fitted."""

from dataclasses import dataclass

import numpy as np

from rheoexport.graph.sampling import sample_points
from rheoexport.quantities import RATE


@dataclass(frozen=True)
class Scales:
    """The extent of the data, by which a model normalises its inputs and output.

    `ranges` has the strain rate first. `log_stress` is the logarithm of a typical stress.
    """

    ranges: dict[str, tuple[float, float]]
    log_stress: float

    @property
    def parameters(self) -> list[str]:
        return list(self.ranges)[1:]

    @property
    def log_rate(self) -> float:
        """The middle of log s."""
        return float(np.log(self.ranges[RATE]).mean())

    @property
    def half_width(self) -> float:
        """Half the extent of log s, and at least 1."""
        return max(float(np.ptp(np.log(self.ranges[RATE]))) / 2, 1.0)

    def normalise(self, parameters: np.ndarray) -> np.ndarray:
        """Map each parameter's range to [-1, 1]; one that never varies maps to 0."""
        low, high = np.array([self.ranges[n] for n in self.parameters]).reshape(-1, 2).T
        factor = np.divide(2, high - low, out=np.zeros_like(low), where=high > low)
        return np.asarray((parameters - (low + high) / 2) * factor)

    def spread_rates(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Strain rates all over the range, each paired with one of the rows of `parameters`."""
        count = 300  # several for each weight of the largest model
        rows = np.random.default_rng(0).integers(len(parameters), size=count)
        return sample_points(self.ranges, count)[RATE], parameters[rows]


@dataclass(frozen=True)
class Stresses:
    """Points near the flow curves: a strain rate, a row of parameters and a stress for each."""

    scales: Scales
    rates: np.ndarray
    parameters: np.ndarray
    stresses: np.ndarray


def ranges_of(
    rates: tuple[float, float], names: list[str], parameters: np.ndarray
) -> dict[str, tuple[float, float]]:
    """The given range of strain rates, and the extent of each column of `parameters`."""
    extents = [(float(x.min()), float(x.max())) for x in parameters.T]
    return {RATE: (float(rates[0]), float(rates[1]))} | dict(zip(names, extents, strict=True))
