"""What a fit with unknowns has found: the law's limits, and the unknowns with theirs."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from rheoexport.aliases import Field, Json
from rheoexport.errors import ConvergenceError
from rheoexport.format.forms import Form
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.unknown import Fitted
from rheoexport.training.evidence.cells import Cells
from rheoexport.training.evidence.law_prior import log_n, with_log_n
from rheoexport.training.evidence.posterior import Posterior
from rheoexport.training.evidence.profile import Point, Profile
from rheoexport.training.evidence.settling import ROUGHLY_SETTLED, Settling
from rheoexport.training.models.forms import form_of
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.objectives.simulation.blocks import Block
from rheoexport.training.objectives.trial import Trial

_FAR_FREER = np.log(10)
_SHARES = (0.0, 0.025, 0.1, 0.3, 0.7, 0.9, 0.975, 1.0)  # each stretch of n becomes one Gaussian


@dataclass(frozen=True, eq=False)
class Outcome:
    """`point` is the fit at the median of the `profile`, and `posterior` is linearised there."""

    cells: Cells
    blocks: list[Block]
    profile: Profile
    point: Point
    posterior: Posterior

    def forms(self) -> list[Form]:
        """The law's uncertainty as its file keeps it: a mixture of Gaussians, its own first."""
        forms: list[Form] = []
        for low, high in pairwise(_SHARES):
            sample, own = self.profile.sample(low, high), low < 0.5 < high
            middle = self.point.log_n if own else float(sample.mean())
            law = self.point.trial.law if own else self.profile.trial_at(middle).law
            along = self.profile.trade(middle).law.weights * sample.std()
            spread = np.column_stack([along, self.profile.nearest(middle).spread])
            forms.insert(0 if own else len(forms), form_of(law, spread, high - low))
        return forms

    @cached_property
    def _spread(self) -> np.ndarray:
        """Of the unknowns' logs: at the fitted n, and from one n to another."""
        trial, sample = self.point.trial, self.profile.sample()[5::10]
        along = np.column_stack([self.profile.trial_at(x).logs - trial.logs for x in sample])
        at_one_n = self.posterior.spread[len(trial.law.weights) :]
        return np.hstack([at_one_n, along / np.sqrt(len(sample))])

    def log_deviation(self, block: Block) -> float:
        """The median over its knots."""
        return float(np.median(np.linalg.norm(self._spread[block.columns], axis=1)))

    def prior_of(self, block: Block) -> tuple[float, float | None]:
        """Its size and its length."""
        covariance = self.posterior.covariances.unknowns[self.blocks.index(block)]
        size, length = np.exp(self.point.sizes[[covariance.size, covariance.length]]).tolist()
        return size, length if block.unknown.is_field else None

    def rests_on_prior(self, block: Block) -> bool:
        """Whether n would be much less certain if this field were left far more free."""
        sizes = self.point.sizes.copy()
        sizes[self.posterior.covariances.unknowns[self.blocks.index(block)].size] += _FAR_FREER
        return replace(self.posterior, sizes=sizes).freed()[1] > 2 * self.point.width

    def provenance(self) -> Json:
        """Sizes of errors are over the rms speed, and lengths are in the mesh's unit."""
        unknowns, sizes = {}, np.exp(self.point.sizes).tolist()
        for block in self.blocks:
            size, length = self.prior_of(block)
            own = {"length": length} if length else {"value": block.value(self.point.trial.logs)}
            unknowns[block.name] = {"size": size, "log_deviation": self.log_deviation(block)} | own
        errors = dict.fromkeys((x.size, x.length) for x in self.posterior.covariances.errors)
        least = min(point.score for point in self.profile.points)
        return {
            "unknowns": unknowns,
            "correlated_errors": [{"size": sizes[i], "length": sizes[j]} for i, j in errors],
            "evidence": {
                "limits": list(self.profile.limits),
                "n": [round(float(np.exp(point.log_n)), 4) for point in self.profile.points],
                "log": [round((least - point.score) / 2, 2) for point in self.profile.points],
            },
        }

    def hand_back(self, law: Law) -> None:
        """Tell each `Unknown` what was found. `law` is the fitted one, as exported."""
        drawn: dict[int, np.ndarray] = {}

        def draw(block: Block, seed: int) -> float | Field:
            if seed not in drawn:
                drawn[seed] = self._logs_for(law.draw(seed), seed)
            return block.value(drawn[seed])

        logs = self.point.trial.logs
        for block in self.blocks:
            value, deviation = block.value(logs), block.deviation(logs, self._spread)
            block.unknown.fitted = Fitted(
                value, deviation, *self.prior_of(block), partial(draw, block)
            )

    def _logs_for(self, drawn: Law, seed: int) -> np.ndarray:
        """Fit the unknowns to this law, with a draw of the errors and a draw from their prior."""
        law = self._imitation(drawn)
        n, generator = log_n(law), np.random.default_rng([seed, 1])
        near = replace(self.posterior, sizes=self.profile.nearest(n).sizes)
        noise = np.concatenate([x @ generator.standard_normal(len(x)) for x in near.error_roots])
        centre = near.unknown_root @ generator.standard_normal(len(near.unknown_root))
        settling = Settling(self.cells, near.covariances, None, noise=noise, centre=centre)
        posterior, left = settling.run(Trial(law, self.profile.trial_at(n).logs), near.sizes)
        if left > ROUGHLY_SETTLED:
            raise ConvergenceError(f"the unknowns for draw {seed} did not converge. Try another.")
        return posterior.flow.trial.logs

    def _imitation(self, drawn: Law) -> TrialLaw:
        """The weights of a drawn law, which has this fit's form."""
        scales = self.point.trial.law.model.scales
        rates, parameters = scales.spread_rates()
        inputs = {RATE: rates} | dict(zip(scales.parameters, parameters.T, strict=True))
        target = np.log(drawn.file.run("psi", inputs))
        n = -np.log(np.mean(drawn.file.run("tangent", inputs) / np.exp(target)))
        near = with_log_n(self.profile.trial_at(n).law, n)

        def gaps(weights: np.ndarray) -> np.ndarray:
            return np.asarray(near.at(weights).log_psi(rates[:, None], parameters)[:, 0] - target)

        return near.at(least_squares(gaps, near.weights).x)
