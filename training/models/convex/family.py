"""The sum of power laws as a family that chooses its own size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rheoexport.aliases import Json
from rheoexport.training.models.convex.moves import Moves
from rheoexport.training.models.convex.terms import (
    EPSILON,
    EXPONENT,
    SHARED,
    STRESS,
    PowerLawSum,
    Unit,
)
from rheoexport.training.models.protocol import LocalProblem, Model, ModelOptions, TrialLaw
from rheoexport.training.models.scales import Scales, Stresses

_PLAUSIBLE_EXPONENTS = (0.05, 4.0)  # a rough estimate outside these is noise, and hard to solve
_OTHER_EXPONENTS = (0.5, 1.0)  # tried as well, since a flow with these can always be solved


@dataclass(frozen=True)
class Convex(PowerLawSum, Model):
    """τ = Σ a s (s² + ε²)^((m − 1)/2), with the terms and features that the data ask for."""

    @classmethod
    def starts(cls, guess: Stresses, options: ModelOptions) -> list[TrialLaw]:
        """Single power laws through the rough stresses, with several exponents."""
        scales = guess.scales
        z = scales.normalise(guess.parameters)
        varying = [axis for axis in range(z.shape[1]) if z[:, axis].any()]
        units = (Unit(0, EXPONENT), Unit(0, STRESS), *(Unit(SHARED, STRESS, (a,)) for a in varying))
        x, y = np.log(guess.rates) - scales.log_rate, np.log(guess.stresses) - scales.log_stress
        design = np.column_stack([np.ones_like(x), z[:, varying]])
        own = np.linalg.lstsq(np.column_stack([x, design]), y, rcond=None)[0][0]
        return [
            TrialLaw(
                cls(scales, units),
                np.array([m, *np.linalg.lstsq(design, y - m * x, rcond=None)[0]]),
            )
            for m in (np.clip(own, *_PLAUSIBLE_EXPONENTS), *_OTHER_EXPONENTS)
        ]

    def charged_weights(self, weights: np.ndarray) -> int:
        """The first term's ε is free: a missed corner at the data's edge would distort m."""
        skipping = sum(map(self.skips_a_degree, self.units))
        return len(weights) + skipping - (Unit(0, EPSILON) in self.units)

    def smaller(self, weights: np.ndarray, local: LocalProblem) -> list[TrialLaw]:
        return [TrialLaw(*move) for move in Moves(self, weights, local).removing_one()]

    def larger(self, weights: np.ndarray, local: LocalProblem) -> list[list[TrialLaw]]:
        moves = Moves(self, weights, local)
        groups = moves.adding_a_feature(), moves.adding_a_corner(), moves.adding_a_term()
        return [[TrialLaw(*move) for move in group] for group in groups]

    def summary(self) -> Json:
        return {"terms": self.terms}

    def to_json(self) -> Json:
        return {"units": self.units}

    @classmethod
    def from_json(cls, record: Json, scales: Scales, options: ModelOptions) -> Self:
        return cls(scales, tuple(Unit(t, c, tuple(p), h) for t, c, p, h in record["units"]))
