"""Each optimiser has to do the work here: none of these starts is near its optimum."""

from dataclasses import dataclass, fields

import numpy as np
import pytest

from rheoexport import ConvergenceError, InputError
from rheoexport.training import StressData, learn, predict, synthesize
from rheoexport.training.assembly import assemble
from rheoexport.training.inference.lbfgs import minimise
from rheoexport.training.inference.marginal import Marginal
from rheoexport.training.inference.problem import Problem
from rheoexport.training.inference.settings import Settings
from rheoexport.training.inference.solver import Solver
from rheoexport.training.inference.start import first_laws
from rheoexport.training.sources.stress import StressSource

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
RATES = np.geomspace(0.01, 100, 40)


def power_law(kind=StressSource, **more):
    """A problem whose optimum is m = 0.4, and a law with m = 1."""
    source = StressSource.of_data(StressData(RATES, 3 * RATES**0.4))
    problem = Problem([kind(**{x.name: getattr(source, x.name) for x in fields(source)}, **more)])
    return problem, first_laws(problem, None, Settings())[-1]


def optimise(problem, law, optimizer="lbfgs"):
    """The best law, its largest residual, and why it did not converge."""
    marginal = Marginal(problem, Solver(problem).linearise(problem.first_estimate(law)))
    law, _, failure = minimise(marginal, Settings(optimizer=optimizer))
    return law, np.abs(problem.evaluate(problem.first_estimate(law)).residuals).max(), failure


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
def test_the_optimiser_finds_a_power_law(optimizer):
    _, error, failure = optimise(*power_law(), optimizer)
    assert failure is None
    assert error < 1e-3


@pytest.mark.parametrize(
    ("solver", "optimizer"), [("batched", "adam"), ("batched", "lbfgs"), ("firedrake", "lbfgs")]
)
def test_the_optimiser_fits_velocities_through_the_adjoint(solver, optimizer):
    problem = assemble(synthesize(lambda s: 2 * s**-0.6), settings=Settings(solver=solver))
    law = first_laws(problem, None, Settings())[1]
    assert np.abs(problem.evaluate(problem.first_estimate(law)).residuals).max() > 0.3
    _, error, failure = optimise(problem, law, optimizer)
    assert failure is None
    assert error < 2e-3


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
def test_the_optimiser_trains_the_network_from_a_wrong_start(optimizer, seed):
    noise = 1 + 0.03 * np.random.default_rng(seed).standard_normal(len(RATES))
    data, start = StressData(RATES, noise * (1 + RATES**0.6)), StressData(RATES, 2 * RATES**0.3)
    law = learn(data, model="mlp", start=start, optimizer=optimizer, seed=seed, l1=1e-4)
    provenance = law.metadata["provenance"]
    assert list(provenance["evaluations_by_method"]) == [optimizer]
    assert provenance["converged"]
    assert provenance["misfit"] < 0.06  # the start's is 60 %


@dataclass(eq=False)
class Fragile(StressSource):
    """Its solves fail where the exponent is further than `reach` from that of their start."""

    reach: float = 0.0
    failures: int = 0

    def evaluate(self, trial, effects=None, near=None):
        if near and abs(trial.law.weights[0] - near.law.weights[0]) > self.reach:
            self.failures += 1
            raise ConvergenceError("no solution")
        return super().evaluate(trial, effects, near)


def test_a_failed_solve_shortens_the_step():
    problem, law = power_law(Fragile, reach=0.35)
    law, _, failure = optimise(problem, law)
    assert problem.sources[0].failures > 0
    assert (failure, law.weights[0]) == (None, pytest.approx(0.4, abs=1e-3))


def test_a_stall_at_failed_solves_is_no_convergence():
    assert "stalled" in optimise(*power_law(Fragile))[2]


@pytest.mark.long
def test_other_starts_reach_the_same_law(seed):
    data = synthesize("glen-normalised", noise=0.01, seed=seed)
    plain, speed = predict(learn(data), data), np.repeat(data.velocity[9::10], 10)
    for start in ("glen-normalised", synthesize("glen-normalised", kind="stress", noise=0.1)):
        assert np.abs((predict(learn(data, start=start), data) - plain) / speed).max() < 0.01
    with pytest.raises(InputError, match=r"start has stress in \[Pa\]"):
        learn(data, start="glen")
