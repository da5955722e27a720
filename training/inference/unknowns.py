"""The posterior of the unknown numbers and fields: their values, deviations and draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from rheoexport.aliases import Field, Json
from rheoexport.errors import ConvergenceError
from rheoexport.format.closure import closure_of
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training.data.unknown import Fitted, Unknown
from rheoexport.training.inference.laplace import Laplace
from rheoexport.training.inference.law_prior import holds_n, log_n, with_log_n
from rheoexport.training.inference.problem import Problem
from rheoexport.training.inference.profile import Point, Profile
from rheoexport.training.inference.projection import Roots
from rheoexport.training.inference.solver import CONVERGED, Solver, slack_for
from rheoexport.training.models.protocol import TrialLaw
from rheoexport.training.sources.trial import Trial

if TYPE_CHECKING:
    from rheoexport.training.sources.blocks import Block

_ROUGHER = 4.0  # a draw needs no score, so its fit may be less exact
_HELD = 1e-5  # the deviation of a prior that holds a number
_SAMPLES, _BATCHES = 192, 6  # of the linearised posterior, which give a deviation to 5 %


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`point` is the fit at the median of the `profile`, and `laplace` is linearised there.

    `mesh_errors` are further errors of the law's weights and the unknowns' logs, as columns.
    """

    problem: Problem
    profile: Profile
    point: Point
    laplace: Laplace
    mesh_errors: np.ndarray

    @property
    def blocks(self) -> list["Block"]:
        return self.problem.unknowns

    @cached_property
    def _errors(self) -> np.ndarray:
        """Columns whose product with their transpose is the covariance of the logs.

        They are the errors from n to n, through the law's other weights, of the mesh, and at the
        fitted law.
        """
        laplace, logs, sample = self.laplace, self.point.trial.logs, self.profile.sample()[5::10]
        projection, roots = laplace.whitening.projection, laplace.unknown_roots
        assert projection
        along = np.column_stack([self.profile.trial_at(x).logs - logs for x in sample])
        parts = [along / np.sqrt(len(sample)), roots.solve(laplace.of_unknowns(laplace.explained))]
        parts.append(self.mesh_errors[len(self.point.trial.law.weights) :])
        for seed in range(_BATCHES):
            signs = projection.signs(_SAMPLES // _BATCHES, seed + 1)
            errors = laplace.of_unknowns(projection(signs) - signs)
            parts.append(roots.solve(errors) / np.sqrt(_SAMPLES))
        return np.hstack(parts)

    @cached_property
    def _deviations(self) -> dict["Block", np.ndarray]:
        """Of each block's m."""
        return {x: np.linalg.norm(x.m(self._errors), axis=1) for x in self.blocks}

    def errors_of(self, block: "Block") -> np.ndarray:
        """Those of a block's m, with a column for each independent standard normal error."""
        return block.m(self._errors)

    def errors_of_law(self, rates: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Those of log ψ at some points, for the first of the columns of `errors_of`.

        The law has no part in the other columns.
        """
        law, sample, rates = self.point.trial.law, self.profile.sample()[5::10], rates[:, None]
        along = np.hstack([self.profile.trial_at(x).law.log_psi(rates, parameters) for x in sample])
        along = (along - law.log_psi(rates, parameters)) / np.sqrt(len(sample))
        slopes = law.model.sensitivities(law.weights, rates, parameters)[:, 0]
        of_mesh = self.mesh_errors[: len(law.weights)]
        return np.hstack([along, slopes @ self.laplace.spread, slopes @ of_mesh])

    def spread_of(self, numbers: Sequence[Unknown]) -> np.ndarray:
        """The errors of the logs of these `numbers` are this matrix times standard normal ones."""
        blocks = {block.unknown: block for block in self.blocks}
        errors = np.vstack([blocks[number].m(self._errors) for number in numbers])
        basis, lengths, _ = np.linalg.svd(errors, full_matrices=False)
        return np.asarray(basis * lengths)

    def log_deviation(self, block: "Block") -> float:
        """Of a number's logarithm, or the median of a field's over its region."""
        own = self._deviations[block]
        if not block.unknown.is_field:
            return float(own[0])
        order = np.argsort(own)
        return float(np.interp(0.5, np.cumsum(block.weights[order]), own[order]))

    def prior_of(self, block: "Block") -> tuple[float, float | None]:
        """Its size and its length."""
        prior, sizes = block.prior, self.point.estimate.sizes
        length = float(np.exp(prior.length.log(sizes))) if prior.length else None
        return float(np.exp(prior.size.log(sizes))), length

    def rests_on_prior(self, block: "Block") -> bool:
        """Whether n would be much less certain if this field were left far more free."""
        if holds_n(self.point.trial.law):
            return False
        return self.laplace.with_freer_fields([block]).freed[1] > 2 * self.point.width

    def provenance(self) -> Json:
        """Sizes of errors are over the rms speed, and lengths are in the mesh's unit."""
        unknowns, sizes, solved = {}, self.point.estimate.sizes, self.profile.solved
        for block in self.blocks:
            size, length = self.prior_of(block)
            own = {"length": length} if length else {"value": block.value(self.point.trial.logs)}
            unknowns[block.name] = {"size": size, "log_deviation": self.log_deviation(block)} | own
        priors = [x.covariance for x in self.laplace.errors.sparse if x.smooth]
        errors = np.exp(
            [[x.log(sizes) for x in own] for own in dict.fromkeys(x.sizes for x in priors)]
        )
        least = min(point.score for point in solved)
        return {
            "unknowns": unknowns,
            "correlated_errors": [{"size": a, "length": b} for a, b in errors.tolist()],
            "evidence": {
                "limits": list(self.profile.interval),
                "widening": round(self.profile.dispersion.total**0.5, 2),
                "n": [round(float(np.exp(point.log_n)), 4) for point in solved],
                "log": [round((least - point.score) / 2, 2) for point in solved],
            },
        }

    def hand_back(self, law: Law) -> None:
        """Tell each `Unknown` what was found. `law` is the fitted one, as exported."""
        drawn: dict[int, np.ndarray] = {}

        def draw(block: "Block", seed: int) -> float | Field:
            if seed not in drawn:
                drawn[seed] = self._logs_for(law.draw(seed), seed)
            return block.value(drawn[seed])

        logs = self.point.trial.logs
        for block in self.blocks:
            value, deviation = block.value(logs), block.deviation(logs, self._deviations[block])
            block.unknown.fitted = Fitted(
                value, deviation, *self.prior_of(block), partial(draw, block)
            )

    def _logs_for(self, drawn: Law, seed: int) -> np.ndarray:
        """Fit the unknowns to this law, with a draw of the errors and a draw from their prior.

        A number in the law's closure has been drawn with the law, and keeps that value.
        """
        law = self._imitation(drawn)
        n, generator = log_n(law), np.random.default_rng([seed, 1])
        nearest = self.profile.nearest(n).estimate
        noise = self.laplace.errors.draw(nearest.sizes, generator)
        roots = Roots(self.laplace.priors, nearest.sizes)
        centre = roots.solve(generator.standard_normal(roots.count))
        logs, sizes = self.profile.trial_at(n).logs, dict(nearest.sizes)
        closure = closure_of(drawn.file.metadata)
        held = {
            x: closure.numbers[x.name] for x in self.blocks if closure and x.name in closure.numbers
        }
        for block, value in held.items():
            logs[block.columns] = centre[block.columns] = np.log(value / block.unknown.start)
            sizes[block.prior.size.name] = np.log(_HELD)
        solver = Solver(self.problem, holds_law=True, holds_sizes=True, noise=noise, centre=centre)
        solver = replace(solver, slack=_ROUGHER * slack_for(nearest))
        found = solver.solve(replace(nearest, trial=Trial(law, logs), sizes=sizes))
        if found.left > CONVERGED * solver.slack:
            raise ConvergenceError(f"the unknowns for draw {seed} did not converge. Try another.")
        logs = found.estimate.trial.logs.copy()
        for block in held:
            logs[block.columns] = centre[block.columns]
        return logs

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
