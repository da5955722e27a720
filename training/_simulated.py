"""Learn through users' simulators, with the same model, optimiser and export as for tables.

Every change of the model's form means compiling the simulator again. So the form is settled at the
start: the start's own, with every further weight that might be wanted. A first fit frees only the
basic weights, and the linearised problem then says which others the data ask for.
"""

import contextlib
import hashlib
import itertools
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from rheoexport.errors import ConvergenceError, InputError
from rheoexport.graph.sampling import sample_points
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.training._convex import BELOW_DATA, EPSILON, EXPONENT, SHARED, STRESS, Convex, Unit
from rheoexport.training._determination import curve_rows
from rheoexport.training._fitting import Fit, Fitter, Settings, imitate
from rheoexport.training._misfits import Implicit, normalised
from rheoexport.training._model import Scales
from rheoexport.training._optimise import Minimiser
from rheoexport.training._replay import Replay
from rheoexport.training._search import NOISE_FLOOR
from rheoexport.training.data.observations import Simulation
from rheoexport.training.data.records import stack

_TOO_RICH = (
    "The data ask for a richer law, but the simulation does not converge with it from its own "
    "first guess. The simpler law is kept; a more robust solver would allow more."
)
_TOLERANCE = 2.0  # in χ²: well below what one more weight must gain
_DIFFERENCE = 1e-3  # the step in a weight for the Gauss–Newton matrix, which only guides the search


def _is_near(model: Convex, trial: np.ndarray, best: np.ndarray) -> bool:
    """Whether stress and exponent stay within a factor. A failing solve costs many good ones."""
    points = sample_points(model.scales.ranges, 100)
    rates = points.pop(RATE)[:, None]
    (a, m), (b, n) = (model.evaluate(w, rates, stack(points, 100)) for w in (trial, best))
    return bool(np.abs(a - b).max() < 1.5 and np.abs(np.log((m + 0.02) / (n + 0.02))).max() < 0.7)


class SimulatedSource:
    parallel = False  # the ranks, if any, are at work inside the simulator

    def __init__(self, simulations: list[Simulation], start: Any, settings: Settings) -> None:
        if not isinstance(start, Law):
            raise InputError("a simulation needs a law to start from, such as start='glen'.")
        if settings.model != "convex":
            raise InputError(
                "a simulation learns the convex model: the mlp has no potential until it is "
                "exported."
            )
        self.start = start
        if len(simulations) > 1:
            simulations = [
                replace(s, name=f"simulation {i}") if s.name == Simulation.name else s
                for i, s in enumerate(simulations, 1)
            ]
        self._replays = [Replay(simulation, start) for simulation in simulations]
        self._notes = [note for replay in self._replays for note in replay.notes]
        for note in self._notes:
            warnings.warn(note, stacklevel=3)
        if len({replay.deviation is None for replay in self._replays}) > 1:
            raise InputError(
                "give uncertainties with the observations of every simulation, or of none."
            )
        self.digest = hashlib.sha256(
            "".join(s.observations.digest() for s in simulations).encode()
        ).hexdigest()
        self._observed = np.concatenate([r.observed for r in self._replays])
        self._speed = np.concatenate([np.full(len(r.observed), r.speed) for r in self._replays])
        ratios = [
            np.ones(len(r.observed)) if r.deviation is None else r.speed / r.deviation
            for r in self._replays
        ]
        self._scale = normalised(np.concatenate(ratios)) / self._speed
        self._linearised: tuple[Any, ...] = (None, None)

    def _extent(self) -> tuple[dict[str, tuple[float, float]], np.ndarray]:
        """The ranges that the flows cover, less the lowest and highest 1 % of strain rates."""
        parts = [replay.inputs() for replay in self._replays]
        inputs = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        rates = inputs.pop(RATE)
        low, high = np.quantile(rates[rates > 0], [0.01, 0.99])
        ranges = {name: (float(x.min()), float(x.max())) for name, x in inputs.items()}
        ranges = {
            name: (a, b) if b - a > 1e-9 * abs(b) else (a, a) for name, (a, b) in ranges.items()
        }
        return {RATE: (float(low), float(max(high, 1.01 * low)))} | ranges, stack(
            inputs, len(rates)
        )

    def initial(self) -> tuple[Convex, np.ndarray]:
        ranges, parameters = self._extent()
        middle = {
            name: np.sqrt(a * b) if name == RATE else (a + b) / 2 for name, (a, b) in ranges.items()
        }
        scales = Scales(ranges, float(np.log(self.start.file.run("stress", middle))))
        model, weights = imitate(self.start, scales, parameters)
        axes = [i for i, (a, b) in enumerate(list(ranges.values())[1:]) if b > a]
        extra = {Unit(0, EPSILON): -scales.half_width - 2}
        extra |= {Unit(SHARED, channel, (a,)): 0.0 for a in axes for channel in (STRESS, EXPONENT)}
        extra |= {
            Unit(SHARED, STRESS, pair): 0.0
            for pair in itertools.combinations_with_replacement(axes, 2)
        }
        return model.adding(
            weights, {unit: x for unit, x in extra.items() if unit not in model.units}
        )

    def _residuals(self, model: Convex, weights: np.ndarray) -> np.ndarray:
        predicted = np.concatenate([replay.predict(model, weights) for replay in self._replays])
        return np.asarray(self._scale * (predicted - self._observed))

    def chi_square(self, model: Convex, weights: torch.Tensor) -> torch.Tensor:
        residuals = self._residuals(model, weights.detach().numpy().copy())
        ends = np.cumsum([len(replay.observed) for replay in self._replays])[:-1]

        def adjoint(scale: np.ndarray) -> Any:
            seeds = np.split(2 * scale * self._scale * residuals, ends)
            return sum(map(Replay.gradient, self._replays, seeds))

        result: torch.Tensor = Implicit.apply(weights, residuals @ residuals, adjoint)
        return result

    def _linearise(self, model: Convex, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the objective's gradient and Gauss–Newton matrix."""
        residuals = self._residuals(model, weights)
        noise = float(np.sqrt(np.mean(residuals**2) + NOISE_FLOOR**2))
        # The Jacobian costs a solve per weight, so it is kept while the weights stay near.
        if self._linearised[0] is not model or np.abs(weights - self._linearised[1]).max() > 0.05:
            jacobian = np.zeros((len(residuals), model.size))
            for k, direction in enumerate(np.eye(model.size)):
                for step in (_DIFFERENCE, -_DIFFERENCE):  # at the solver's limit, one way may fail
                    with contextlib.suppress(ConvergenceError):
                        moved = self._residuals(model, weights + step * direction)
                        jacobian[:, k] = (moved - residuals) / step
                        break
            self._linearised = model, weights, jacobian
        design, precision = self._linearised[2] / noise, model.deviations**-2.0
        return (
            design.T @ residuals / noise + precision * weights,
            design.T @ design + np.diag(precision),
        )

    def _minimise(self, fitter: Fitter, fit: Fit, free: np.ndarray) -> Fit:
        model, rows = fit.model, len(self._observed)
        assert isinstance(model, Convex)
        embed, held = np.eye(model.size)[:, free], np.where(free, 0.0, fit.weights)

        def objective(some: torch.Tensor) -> torch.Tensor:
            # The noise level is not known beforehand; at its best value, χ² becomes this logarithm.
            weights = torch.from_numpy(held) + torch.from_numpy(embed) @ some
            if not _is_near(model, weights.detach().numpy(), held + embed @ minimiser.weights):
                raise ConvergenceError("the step is too long to be worth a solve.")
            variance = self.chi_square(model, weights) / rows + NOISE_FLOOR**2
            return rows * torch.log(variance / NOISE_FLOOR**2) + model.penalty(weights)

        def curvature(some: np.ndarray) -> np.ndarray:
            return np.asarray(embed.T @ self._linearise(model, held + embed @ some)[1] @ embed)

        def report(minimiser: Minimiser) -> None:
            best = replace(fit, weights=held + embed @ minimiser.weights)
            fitter.checkpoint.update(fit=best.to_json(), free=free.tolist())
            fitter.update(
                f"Fitting {free.sum()} weights: {len(minimiser.history)} evaluations", None
            )

        minimiser = Minimiser(objective, fit.weights[free], _TOLERANCE, curvature, report)
        left = max(fitter.settings.max_evaluations - len(fit.history), 1)
        converged = minimiser.run(fitter.settings.optimizer, left)
        return Fit(
            model,
            held + embed @ minimiser.weights,
            fit.noise,
            converged,
            fit.history + minimiser.history,
        )

    def fit(self, fitter: Fitter) -> Fit:
        state = fitter.checkpoint.state
        fit = Fit.from_json(state["fit"]) if "fit" in state else Fit(*self.initial(), 1.0)
        model = fit.model
        assert isinstance(model, Convex)
        # An ε below the flow's strain rates stays there unless the data ask for it.
        basic = [
            w > -model.scales.half_width
            if unit == Unit(0, EPSILON)
            else unit.constant or (unit.channel, len(unit.powers)) == (STRESS, 1)
            for unit, w in zip(model.units, fit.weights, strict=False)
        ]
        free = np.array(state.get("free", basic + [False] * 2 * len(model.hinges)))
        fit = self._minimise(fitter, fit, free)
        while fit.converged and (wider := self._widen(model, fit.weights, free)) is not None:
            richer = self._attempt(fitter, fit, wider)
            if richer is None:
                self._notes.append(_TOO_RICH)
                warnings.warn(_TOO_RICH, stacklevel=3)
                break
            fit, free = richer, wider
        self._free, corner = free, model.units.index(Unit(0, EPSILON))
        if fit.converged and not free[corner]:  # no sign of it, so move it well out of the way
            weights = fit.weights.copy()
            weights[corner] = -model.scales.half_width - BELOW_DATA
            fit = self._attempt(fitter, replace(fit, weights=weights), free) or fit
        return fit

    def _widen(self, model: Convex, weights: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """`free` with the one more weight that gains most, if that gain is worth a weight."""
        gradient, matrix = self._linearise(model, weights)

        def gain(chosen: np.ndarray) -> float:
            step = np.linalg.solve(matrix[np.ix_(chosen, chosen)], gradient[chosen])
            return float(gradient[chosen] @ step)

        options = [free | (np.arange(model.size) == k) for k in np.flatnonzero(~free)]
        best = max(options, key=gain, default=free)
        return best if gain(best) - gain(free) > np.log(len(self._observed)) else None

    def _attempt(self, fitter: Fitter, fit: Fit, free: np.ndarray) -> Fit | None:
        """A further fit, if the simulators can also solve its law from their own first guesses."""
        try:
            fit = self._minimise(fitter, fit, free)
            self._confirm(fit)
        except ConvergenceError:
            return None
        return fit

    def _confirm(self, fit: Fit) -> None:
        assert isinstance(fit.model, Convex)
        for replay in self._replays:
            replay.confirm(fit.model, fit.weights)

    def refit(self, settings: Settings, fit: Fit, member: int) -> Fit:
        generator, scale = np.random.default_rng([settings.seed, 1, member]), self._scale
        counts = generator.multinomial(len(scale), np.full(len(scale), 1 / len(scale)))
        self._scale, self._linearised = scale * np.sqrt(counts), (None, None)
        try:
            return self._minimise(Fitter(settings), fit, self._free)
        finally:
            self._scale = scale

    def describe(self, fit: Fit) -> dict[str, Any]:
        model = fit.model
        assert isinstance(model, Convex)
        covariance = np.linalg.inv(self._linearise(model, fit.weights)[1])
        errors = self._residuals(model, fit.weights) / self._scale / self._speed
        self._confirm(fit)
        ranges, parameters = self._extent()

        def deviation(rates: np.ndarray, rows: np.ndarray) -> np.ndarray:
            by_weight = model.sensitivities(fit.weights, rates, rows)[1]
            return np.asarray(
                np.sqrt(np.einsum("ijk,kl,ijl->ij", by_weight, covariance, by_weight))
            )

        provenance = {
            "data_sha256": self.digest,
            "rows": len(errors),
            "notes": self._notes,
            "loss": "velocity",
            "problem": "simulation",
            "misfit": float(np.sqrt(np.mean(errors**2))),
        }
        return {
            "units": self.start.units,
            "ranges": ranges,
            "thickness": self.start.thickness,
            "determination": curve_rows(
                replace(model.scales, ranges=ranges), parameters, deviation
            ),
            "provenance": provenance,
        }
