"""Fit a model to a table: the convex search, then LBFGS; and the same for a resample."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch

from rheoexport.graph.sampling import sample_points
from rheoexport.law import Law
from rheoexport.progress import Update
from rheoexport.quantities import RATE
from rheoexport.training._checkpoint import Checkpoint
from rheoexport.training._convex import Convex, Unit
from rheoexport.training._misfits import Misfit, StressMisfit, misfit_of
from rheoexport.training._mlp import Mlp
from rheoexport.training._model import Model, Scales
from rheoexport.training._moves import Start, power_laws
from rheoexport.training._optimise import Minimiser
from rheoexport.training._search import Candidate, Search
from rheoexport.training.data.records import Data, StressData, stack

SEARCH_ROWS = 4000
"""A longer stress table is sampled to choose the model, and used whole for the last steps."""
_L1 = 3.0  # in χ²: a Laplace prior whose scale is a typical weight of a tanh network
_MONOTONICITY = 1e7
_START_ACCURACY = 0.02


@dataclass(frozen=True)
class Settings:
    model: str = "convex"
    solver: str = "batched"
    optimizer: str = "lbfgs"
    seed: int = 0
    max_evaluations: int = 20_000
    l1: float | None = None
    monotonicity: float | None = None


@dataclass(frozen=True)
class Fit:
    """`noise` is the weighted rms misfit by which χ² is measured."""

    model: Model
    weights: np.ndarray
    noise: float
    converged: bool = False
    history: list[tuple[float, float]] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        ranges = list(self.model.scales.ranges.items())
        described = asdict(self.model) | {"scales": [ranges, self.model.scales.log_stress]}
        return {"model": described, "weights": self.weights.tolist(), "noise": float(self.noise)}

    @staticmethod
    def from_json(record: dict[str, Any]) -> "Fit":
        ranges, log_stress = record["model"]["scales"]
        scales = Scales({name: (low, high) for name, (low, high) in ranges}, log_stress)
        if "units" in record["model"]:
            units = (Unit(t, c, tuple(p), h) for t, c, p, h in record["model"]["units"])
            model: Model = Convex(scales, tuple(units))
        else:
            model = Mlp(**record["model"] | {"scales": scales})
        return Fit(model, np.array(record["weights"]), record["noise"])


@dataclass
class Fitter:
    settings: Settings
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    update: Update = lambda text, fraction: None

    def fit(self, data: Data, start: Law | StressData | None) -> Fit:
        state = self.checkpoint.state
        sample = sampled(data, self.settings.seed)
        misfit = misfit_of(sample, self.settings.solver)
        if "fit" in state:
            fit = Fit.from_json(state["fit"])
        else:
            pilot = self._search(misfit, start)
            fit = Fit(pilot.model, pilot.weights, pilot.noise)
            if self.settings.model == "mlp":
                fit = self._network(misfit, fit, misfit_of(data))
        if state.get("finished"):
            return replace(fit, converged=True, history=[(np.nan, np.nan)] * state["finished"])
        if sample is data or isinstance(fit.model, Mlp):
            fit = self.minimise(misfit, fit)
        if sample is not data:
            fit = self.minimise(misfit_of(data), fit, misfit)
        self.checkpoint.update(fit=fit.to_json(), finished=fit.converged and len(fit.history))
        return fit

    def refit(self, data: Data, fit: Fit, member: int) -> Fit:
        """One member of the ensemble. The convex model's size is chosen again as well."""
        generator = np.random.default_rng([self.settings.seed, 1, member])
        misfit, sample = misfit_of(data, self.settings.solver), sampled(data, self.settings.seed)
        misfit.resample(generator)
        if sample is not data:
            return self.minimise(misfit, fit, misfit_of(sample))
        if isinstance(fit.model, Convex):
            best = Search(misfit).run([(fit.model, fit.weights)], rounds=3, patience=0)
            fit = Fit(best.model, best.weights, best.noise)
        return self.minimise(misfit, fit)

    def _search(self, misfit: Misfit, start: Law | StressData | None) -> Candidate:
        def report(best: Candidate) -> None:
            self.checkpoint.update(search=Fit(best.model, best.weights, best.noise).to_json())
            size = f"{best.model.terms} terms, {best.model.size} weights"
            self.update(f"Choosing the size: {size}, misfit {best.noise:.2%}", None)

        starts = power_laws(misfit, misfit.scales())
        if "search" in self.checkpoint.state:
            saved = Fit.from_json(self.checkpoint.state["search"])
            assert isinstance(saved.model, Convex)
            starts = [(saved.model, saved.weights)]
        elif start is not None:
            given = imitate(start, misfit.scales(), misfit.parameters)
            if Search(misfit).descend(*given, 0).score < np.inf:
                starts = [given]
        return Search(misfit).run(starts, report=report)

    def _network(self, misfit: Misfit, pilot: Fit, whole: Misfit) -> Fit:
        """An untrained network, scaled to the data. The convex `pilot` tells the noise level.

        As in the paper, a velocity fit starts from a short fit to stresses: here the pilot's.
        """
        settings = self.settings
        whole.errors(pilot.model, pilot.weights)
        ranges = whole.ranges(whole.trained_rates(pilot.noise))
        points = sample_points(ranges, 300)
        rates = points.pop(RATE)
        log_psi = pilot.model.evaluate(pilot.weights, rates[:, None], stack(points, 300))[0][:, 0]
        scales = Scales(ranges, float(np.mean(log_psi + np.log(rates))))
        per_row = misfit.size / pilot.noise**2  # from the mean squared misfit to χ²
        model = Mlp(
            scales,
            log_psi=float(log_psi.max()) + scales.half_width / 2,
            l1=_L1 if settings.l1 is None else settings.l1 * per_row,
            monotonicity=_MONOTONICITY
            if settings.monotonicity is None
            else settings.monotonicity * per_row,
        )
        weights = model.initial(np.random.default_rng([settings.seed, 0]))
        if not isinstance(misfit, StressMisfit):
            stresses = StressData(rates, rates * np.exp(log_psi), parameters=points)
            warm = Fitter(replace(settings, optimizer="lbfgs", max_evaluations=300))
            weights = warm.minimise(StressMisfit(stresses), Fit(model, weights, 0.01)).weights
        return Fit(model, weights, pilot.noise)

    def minimise(self, misfit: Misfit, fit: Fit, sample: Misfit | None = None) -> Fit:
        """Minimise χ² plus the model's penalty. A `sample` of the rows supplies the curvature."""
        model, probe = fit.model, sample or misfit

        def objective(weights: torch.Tensor) -> torch.Tensor:
            return misfit.chi_square(model, weights) / fit.noise**2 + model.penalty(weights)

        def curvature(weights: np.ndarray) -> np.ndarray:
            assert isinstance(model, Convex)
            probe.errors(model, weights)
            design = probe.jacobian(model, weights) / fit.noise
            return misfit.size / probe.size * design.T @ design + np.diag(model.deviations**-2.0)

        def report(minimiser: Minimiser) -> None:
            self.checkpoint.update(fit=replace(fit, weights=minimiser.weights).to_json())
            self.update(
                f"Fitting: {len(minimiser.history)} evaluations, χ² {minimiser.value:.5g}", None
            )

        convex = isinstance(model, Convex)
        # Past the sample, what is left to gain is measured per sampled row.
        tolerance = (0.01 if convex else 1.0) * misfit.size / probe.size
        minimiser = Minimiser(
            objective, fit.weights, tolerance, curvature if convex else None, report
        )
        if sample and not convex:
            minimiser.round_length = 8
        converged = minimiser.run(self.settings.optimizer, self.settings.max_evaluations)
        return Fit(model, minimiser.weights, fit.noise, converged, fit.history + minimiser.history)


def sampled(data: Data, seed: int) -> Data:
    """The data, or a sample of a long stress table that keeps the extremes of every input."""
    if not isinstance(data, StressData) or len(data) <= SEARCH_ROWS:
        return data
    inputs = [data.strain_rate, *data.parameters.values()]
    drawn = np.random.default_rng([seed, 2]).choice(len(data), SEARCH_ROWS, replace=False)
    rows = np.union1d(drawn, [find(x) for x in inputs for find in (np.argmin, np.argmax)])
    return replace(
        data,
        strain_rate=data.strain_rate[rows],
        stress=data.stress[rows],
        parameters={name: x[rows] for name, x in data.parameters.items()},
        uncertainty=None if data.uncertainty is None else data.uncertainty[rows],
    )


def imitate(start: Law | StressData, scales: Scales, parameters: np.ndarray) -> Start:
    """A small convex model near a given law, or fitted to given stresses."""
    if isinstance(start, Law):
        rates = sample_points(scales.ranges, 300)[RATE]
        rows = parameters[np.random.default_rng(0).integers(len(parameters), size=300)]
        columns = dict(zip(scales.parameters, rows.T, strict=True))
        stress = start.file.run("stress", {RATE: rates} | {n: columns[n] for n in start.parameters})
        start = StressData(rates, stress, parameters=columns)
    columns = {n: start.parameters.get(n, np.mean(scales.ranges[n])) for n in scales.parameters}
    misfit = misfit_of(sampled(replace(start, parameters=columns), 0))
    best = Search(misfit, _START_ACCURACY).run(power_laws(misfit, scales), patience=0)
    return best.model, best.weights
