"""The choices of one fit."""

import math
from dataclasses import dataclass

from rheoexport.errors import InputError
from rheoexport.training.models import AUTO, CONTENDERS, MODELS
from rheoexport.training.models.protocol import Model, ModelOptions
from rheoexport.training.sources.profiles import SOLVERS

OPTIMIZERS = ("lbfgs", "adam")


@dataclass(frozen=True)
class Settings:
    """The arguments of `learn` of the same names. Checkpoints hold these fields, so add none."""

    model: str = AUTO
    solver: str = "batched"
    optimizer: str = "lbfgs"
    seed: int = 0
    max_evaluations: int = 20_000
    l1: float | None = None
    monotonicity: float | None = None

    def __post_init__(self) -> None:
        known = {"model": (AUTO, *MODELS), "solver": SOLVERS, "optimizer": OPTIMIZERS}
        for name, choices in known.items():
            if getattr(self, name) not in choices:
                listed = " or ".join(", ".join(choices).rsplit(", ", 1))
                raise InputError(f"{name} is {listed}, not {getattr(self, name)!r}.")
        if self.seed < 0 or self.max_evaluations < 1:
            raise InputError("seed must be at least 0, and max_evaluations at least 1.")
        for name, weight in (("l1", self.l1), ("monotonicity", self.monotonicity)):
            if weight is not None and not (name in self.family.takes and 0 <= weight < math.inf):
                takers = " or ".join(key for key, each in MODELS.items() if name in each.takes)
                raise InputError(f"{name} is a weight of at least 0, for the {takers} model only.")

    @property
    def family(self) -> type[Model]:
        """The one that the fit begins with."""
        return MODELS[CONTENDERS[0] if self.model == AUTO else self.model]

    @property
    def out_of_evaluations(self) -> str:
        """Why a fit that has spent its budget did not converge."""
        return f"it used up its {self.max_evaluations} evaluations; allow it more"

    @property
    def options(self) -> ModelOptions:
        return ModelOptions(self.seed, self.l1, self.monotonicity)
