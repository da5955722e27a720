"""Each optimiser has to do the work here: none of these starts is near its optimum."""

from dataclasses import dataclass

import numpy as np
import pytest

from rheoexport import ConvergenceError, InputError
from rheoexport.training import StressData, learn, predict, synthesize
from rheoexport.training.fitting.first_guess import first_laws
from rheoexport.training.fitting.fit import Fit, optimise
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.objectives.profiles import ProfileObjective
from rheoexport.training.objectives.stress import StressObjective

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
RATES = np.geomspace(0.01, 100, 40)


def power_law(kind=StressObjective):
    """An objective whose optimum is m = 0.4, and a law with m = 1."""
    objective = StressObjective.of_data(StressData(RATES, 3 * RATES**0.4))
    law = first_laws(objective, None, Settings())[-1]
    return kind(objective.points, objective.row_weights, objective.source, objective.rows), law


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
def test_the_optimiser_finds_a_power_law(optimizer):
    objective, law = power_law()
    fit = optimise(objective, Fit(law, 1.0), Settings(optimizer=optimizer))
    assert fit.failure is None
    assert np.abs(objective.evaluate(fit.law).errors).max() < 1e-3


@pytest.mark.parametrize(
    ("solver", "optimizer"), [("batched", "adam"), ("batched", "lbfgs"), ("firedrake", "lbfgs")]
)
def test_the_optimiser_fits_velocities_through_the_adjoint(solver, optimizer):
    objective = ProfileObjective(synthesize(lambda s: 2 * s**-0.6), solver)
    law = first_laws(objective, None, Settings())[1]
    assert np.abs(objective.evaluate(law).errors).max() > 0.3
    fit = optimise(objective, Fit(law, 1.0), Settings(optimizer=optimizer))
    assert fit.failure is None
    assert np.abs(objective.evaluate(fit.law).errors).max() < 2e-3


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
class Fragile(StressObjective):
    """Its solves fail where the exponent is further than `reach` from that of their start."""

    reach: float = 0.0
    failures: int = 0

    def evaluate(self, law, near=None):
        if near and abs(law.weights[0] - near.law.weights[0]) > self.reach:
            self.failures += 1
            raise ConvergenceError("no solution")
        return super().evaluate(law, near)


def test_a_failed_solve_shortens_the_step():
    objective, law = power_law(Fragile)
    objective.reach = 0.35
    fit = optimise(objective, Fit(law, 1.0), Settings())
    assert objective.failures > 0
    assert (fit.failure, fit.law.weights[0]) == (None, pytest.approx(0.4, abs=1e-3))


def test_a_stall_at_failed_solves_is_no_convergence():
    objective, law = power_law(Fragile)
    assert "stalled" in optimise(objective, Fit(law, 1.0), Settings()).failure


@pytest.mark.long
def test_other_starts_reach_the_same_law(seed):
    data = synthesize("glen-normalised", noise=0.01, seed=seed)
    plain, speed = predict(learn(data), data), np.repeat(data.velocity[9::10], 10)
    for start in ("glen-normalised", synthesize("glen-normalised", kind="stress", noise=0.1)):
        assert np.abs((predict(learn(data, start=start), data) - plain) / speed).max() < 0.01
    with pytest.raises(InputError, match=r"start has stress in \[Pa\]"):
        learn(data, start="glen")
