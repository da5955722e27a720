"""The stress and velocity misfits, with the derivatives that fitting and diagnostics need."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch.utils.checkpoint import checkpoint

from rheoexport.errors import InputError
from rheoexport.quantities import RATE
from rheoexport.training._batched import batched_solver
from rheoexport.training._convex import Convex
from rheoexport.training._model import Model, Scales
from rheoexport.training.data.cases import cases_of
from rheoexport.training.data.records import Data, StressData, VelocityData, stack

_CHUNK = 50_000


class Misfit(ABC):
    """Relative errors, one per row, times `row_weights` whose geometric mean is one.

    The law enters at the strain rates `rates` (by row and column) and the `parameters` (by row).
    `rates` and `response` belong to the latest call of `errors`.
    """

    row_weights: np.ndarray
    rates: np.ndarray
    parameters: np.ndarray
    names: list[str]

    @property
    def size(self) -> int:
        return len(self.row_weights)

    @abstractmethod
    def errors(self, model: Model, weights: np.ndarray) -> np.ndarray:
        """Unweighted relative errors. Raises `ConvergenceError` if a solve fails."""

    @abstractmethod
    def chi_square(self, model: Model, weights: torch.Tensor) -> torch.Tensor:
        """The sum of squared residuals, in torch's autograd."""

    @abstractmethod
    def response(self, change: np.ndarray) -> np.ndarray:
        """How the residuals follow changes of log ψ at `rates`; one column per change."""

    @abstractmethod
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """A rough strain rate and stress for each row of `parameters`, from the data alone."""

    def trained_rates(self, noise: float = 0.0) -> tuple[float, float]:
        return float(self.rates.min()), float(self.rates.max())

    def residuals(self, model: Model, weights: np.ndarray) -> np.ndarray:
        return self.row_weights * self.errors(model, weights)

    def jacobian(self, model: Convex, weights: np.ndarray) -> np.ndarray:
        return self.response(model.sensitivities(weights, self.rates, self.parameters)[1])

    def ranges(self, rates: tuple[float, float]) -> dict[str, tuple[float, float]]:
        extents = [(float(x.min()), float(x.max())) for x in self.parameters.T]
        return {RATE: rates} | dict(zip(self.names, extents, strict=True))

    def scales(self) -> Scales:
        rates, stresses = self.estimate()
        return Scales(self.ranges((rates.min(), rates.max())), float(np.log(stresses).mean()))

    def resample(self, generator: np.random.Generator) -> None:
        """Draw the rows anew with replacement, as weights."""
        counts = generator.multinomial(self.size, np.full(self.size, 1 / self.size))
        self.row_weights = self.row_weights * np.sqrt(counts)


def normalised(weights: np.ndarray) -> np.ndarray:
    """So that a typical row has weight one, and the weighted misfit reads as a relative error."""
    return np.asarray(weights / np.exp(np.log(weights).mean()))


class StressMisfit(Misfit):
    """log of the law's stress over the measured one."""

    def __init__(self, data: StressData) -> None:
        self.names = list(data.parameters)
        self.rates = data.strain_rate[:, None]
        self.parameters = stack(data.parameters, len(data))
        self._log_psi = np.log(data.stress / data.strain_rate)
        given = data.uncertainty is not None
        self.row_weights = normalised(
            data.stress / data.uncertainty if given else np.ones(len(data))
        )
        self._chunks = [slice(i, i + _CHUNK) for i in range(0, len(data), _CHUNK)]

    def _errors(self, model: Model, weights: Any, rows: slice) -> Any:
        log_psi = model.evaluate(weights, self.rates[rows], self.parameters[rows])[0][:, 0]
        return log_psi - (torch if torch.is_tensor(log_psi) else np).asarray(self._log_psi[rows])

    def errors(self, model: Model, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([self._errors(model, weights, rows) for rows in self._chunks])

    def chi_square(self, model: Model, weights: torch.Tensor) -> torch.Tensor:
        def part(weights: torch.Tensor, rows: slice) -> torch.Tensor:
            residuals = torch.from_numpy(self.row_weights[rows]) * self._errors(
                model, weights, rows
            )
            return residuals.square().sum()

        if len(self._chunks) == 1:
            return part(weights, self._chunks[0])
        # Recomputing each chunk in the backward pass keeps memory flat in the number of rows.
        parts = [checkpoint(part, weights, rows, use_reentrant=False) for rows in self._chunks]
        return torch.stack(parts).sum()

    def response(self, change: np.ndarray) -> np.ndarray:
        return self.row_weights[:, None] * change[:, 0]

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rates[:, 0], self.rates[:, 0] * np.exp(self._log_psi)


class Implicit(torch.autograd.Function):
    """A solver's `result`, which depends on `inputs`; `adjoint` carries gradients back."""

    @staticmethod
    def forward(ctx: Any, inputs: torch.Tensor, result: Any, adjoint: Callable[..., Any]) -> Any:
        ctx.adjoint = adjoint
        return torch.tensor(result, dtype=torch.float64)

    @staticmethod
    def backward(ctx: Any, *seeds: torch.Tensor) -> Any:
        return torch.tensor(ctx.adjoint(seeds[0].numpy())), None, None


class VelocityMisfit(Misfit):
    """The law's velocity less the measured one, over the case's largest measured speed.

    `chi_square` uses the named `solver`. Everything else uses the batched one, which has the same
    discretisation.
    """

    def __init__(self, data: VelocityData, solver: str = "batched") -> None:
        self.names, self._data = list(data.parameters), data
        self.grid, self._case, self.parameters = cases_of(data)
        self._batched = batched_solver(self.grid)
        self._sampling = self.grid.sampling(self._case, data.y)
        high, low = np.full(self.grid.cases, -np.inf), np.full(self.grid.cases, np.inf)
        np.maximum.at(high, self._case, data.velocity)
        np.minimum.at(low, self._case, data.velocity)
        self._spread = high - low
        self._speed = self._spread if data.problem.sliding else np.maximum(high, -low)
        for case in np.flatnonzero(self._speed == 0):
            row = np.argmax(self._case == case)
            columns = {**data.forcing, **data.parameters}
            label = ", ".join(f"{name} = {x[row]:g}" for name, x in columns.items())
            raise InputError(f"the case with {label} shows no deformation. Leave it out.")
        speed = self._speed[self._case]
        self.row_weights = normalised(
            speed / (speed if data.uncertainty is None else data.uncertainty)
        )
        self._by_case = scipy.sparse.csr_array(
            (np.ones(len(data)), (self._case, np.arange(len(data))))
        )
        self._firedrake: Any = None
        if solver == "firedrake":
            from rheoexport.training._firedrake import FiredrakeSolver

            self._firedrake = FiredrakeSolver(self.grid, self.parameters, self._speed)

    def _relative(self, difference: np.ndarray) -> np.ndarray:
        """Scale columns of velocity differences, less the best basal speed if the bed slides."""
        relative = difference / self._speed[self._case, None]
        if self._data.problem.sliding:
            squares = self.row_weights[:, None] ** 2
            means = self._by_case @ (squares * relative) / (self._by_case @ squares + 1e-300)
            return np.asarray(relative - means[self._case])
        return np.asarray(relative)

    def _errors(self, u: np.ndarray) -> np.ndarray:
        return self._relative((self._sampling @ u.ravel() - self._data.velocity)[:, None])[:, 0]

    def errors(self, model: Model, weights: np.ndarray) -> np.ndarray:
        u = self._batched.solve(model.curve(weights, self.parameters))
        self.rates = self._batched.rates
        return self._errors(u)

    def chi_square(self, model: Model, weights: torch.Tensor) -> torch.Tensor:
        values, solver = weights.detach().numpy(), self._firedrake or self._batched
        if self._firedrake:
            u = self._firedrake.solve(model, values)
        else:
            u = solver.solve(model.curve(values, self.parameters))
        residuals = self.row_weights * self._errors(u)
        # The basal speeds are at their optimum, so they add nothing to the gradient.
        seed = self._sampling.T @ (2 * self.row_weights * residuals / self._speed[self._case])

        def adjoint(scale: np.ndarray) -> np.ndarray:
            return np.asarray(solver.adjoint(scale * seed.reshape(u.shape)))

        log_psi, _ = model.evaluate(weights, solver.rates, self.parameters)
        result: torch.Tensor = Implicit.apply(log_psi, residuals @ residuals, adjoint)
        return result

    def response(self, change: np.ndarray) -> np.ndarray:
        nodal = self._batched.response(change).reshape(-1, change.shape[-1])
        return self.row_weights[:, None] * self._relative(self._sampling @ nodal)

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates from the spread of each profile; stresses from the force that it leaves."""
        data, grid = self._data, self.grid
        spread = (
            np.maximum(self._spread, 1e-3 * self._speed) if data.problem.periodic else self._speed
        )
        drives = [self._sampling @ drive.ravel() for drive in grid.drives]
        force = np.abs(data.problem.force(data.velocity, drives))
        mean = self._by_case @ force / self._by_case.sum(axis=1)
        span = data.problem.length / (4 if data.problem.periodic else 1)
        return spread / data.problem.length, span * np.maximum(mean, 1e-9 * mean.max() + 1e-300)

    def scales(self) -> Scales:
        """A profile holds rates well below its mean one, so the range reaches further down."""
        scales = super().scales()
        low, high = scales.ranges[RATE]
        return replace(scales, ranges=scales.ranges | {RATE: (low / 10, high * 2)})

    def trained_rates(self, noise: float = 0.0) -> tuple[float, float]:
        """Without the lowest rates, whose share of a case's deformation is lost in the noise."""
        ordered = np.sort(self.rates, axis=1)
        visible = ordered.cumsum(axis=1) >= np.clip(noise, 1e-3, 0.1) * ordered.sum(
            axis=1, keepdims=True
        )
        return float(ordered[visible].min()), float(ordered.max())


def misfit_of(data: Data, solver: str = "batched") -> Misfit:
    return StressMisfit(data) if isinstance(data, StressData) else VelocityMisfit(data, solver)
