"""Whatever `run` does is replayed and differentiated, or the cause is named."""

import firedrake as fd
import numpy as np
import pytest
import simulators
from flowline_shelf import OPTIONS, POINTS, START, Shelf, exact, simulation

from rheoexport import ConvergenceError, ConvergenceWarning, InputError
from rheoexport.training import learn
from rheoexport.training.sources.trial import Trial

SHELF = Shelf(12)


def solver_of(law, push=1.0, **options):
    residual, u, h = SHELF.equation(law, push)
    inflow = fd.DirichletBC(SHELF.space, u, 1)  # as icepack has it
    problem = fd.NonlinearVariationalProblem(residual, u, inflow, **options)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=OPTIONS), u, h


def two_inflows(law):
    solver, u, _ = solver_of(law)
    solver.solve()
    first = u.copy(deepcopy=True)
    u.interpolate(50 + SHELF.x / 1e4)
    solver.solve()
    return first + u


def an_inflow_that_follows_the_law(law):
    solver, u, _ = solver_of(law)
    solver.solve()
    u.interpolate(u + 1e4 * u.dx(0))
    solver.solve()
    return u


def changing_constants(law):
    push, total = fd.Constant(1.0), fd.Function(SHELF.space)
    solver, u, _ = solver_of(law, fd.Constant(push) * push)
    for value in (0.7, 1.2):
        push.assign(value)
        solver.solve()
        total = fd.Function(SHELF.space).interpolate(total + push * u)
    return total


def a_coarse_quadrature(law):
    residual, u, _ = SHELF.equation(law)
    rough = residual + fd.sin(SHELF.x / 100) * u * 1e-4 * fd.TestFunction(SHELF.space) * fd.dx
    problem = fd.NonlinearVariationalProblem(
        rough,
        u,
        fd.DirichletBC(SHELF.space, 1, 1),
        form_compiler_parameters={"quadrature_degree": 2},
    )
    fd.NonlinearVariationalSolver(problem, solver_parameters=OPTIONS).solve()
    return u


def time_steps(law):
    solver, u, h = solver_of(law)
    melt = fd.Function(SHELF.space)
    for step, dt in enumerate((0.5, 1.0, 2.0)):
        solver.solve()
        melt.dat.data[:] = 20 * step
        h.project(h - fd.Constant(dt) * (melt + (h * u).dx(0)))
    solver.solve()
    return u


@pytest.mark.parametrize(
    "run",
    [
        two_inflows,
        an_inflow_that_follows_the_law,
        changing_constants,
        a_coarse_quadrature,
        time_steps,
    ],
)
def test_the_replay_and_its_derivatives_are_faithful(run):
    def sampled(law):
        return fd.Function(SHELF.space).interpolate(run(law))

    found = simulators.taylor(sampled, START, POINTS[:, None], "m/a")
    assert found["orders"] == pytest.approx([2, 2], abs=0.1)
    assert found["response"] < 0.02


def test_the_trained_range_holds_every_solve():
    def run(law, pushes):
        total = 0
        for push in pushes:
            solver, u, _ = solver_of(law, fd.Constant(push))
            solver.solve()
            total += u
        return fd.Function(SHELF.space).interpolate(total)

    def rates(*pushes):
        case = lambda law: run(law, pushes), START, POINTS[:, None], "m/a"
        source, law = simulators.source_and_law(*case)
        return np.array(source.evaluate(Trial(law)).ranges()["strain_rate"])

    assert rates(2.0, 1.0) / rates(1.0) == pytest.approx([1, 8], rel=0.2)


def test_what_the_tape_cannot_see_is_named():
    def copied(law):
        return fd.Function(SHELF.space, val=SHELF.run(law).dat.data_ro.copy())

    def rescaled(law):
        u = SHELF.run(law)
        return fd.Function(SHELF.space).interpolate(u * fd.Constant(u.dat.data_ro.max() ** 0.1))

    velocity = exact(lambda stress: 4e-25 * stress**3)
    with pytest.raises(InputError, match=r"does not lead from the law.*\.dat"):
        learn(simulation(copied, velocity), start=START)
    with pytest.raises(ConvergenceError, match=r"differs from its replay.*floats"):
        learn(simulation(rescaled, velocity, 0.05), start=START)


def test_a_failed_solve_does_not_spoil_later_ones():
    source, law = simulators.source_and_law(SHELF.run, START, POINTS[:, None], "m/a")
    source.evaluate(Trial(law))
    before = source.evaluate(Trial(law.at(law.weights + 0.1)))
    with pytest.raises(ConvergenceError):
        source.evaluate(Trial(law.at(law.weights + 1e3)))
    after = source.evaluate(Trial(before.law))
    assert after.residuals == pytest.approx(before.residuals, abs=1e-7)


def test_a_checkpoint_resumes_unless_the_simulator_has_changed(tmp_path):
    velocity, kept = exact(lambda stress: 1e-29 * stress**4), tmp_path / "fit.json"

    def fit(inflow, **options):
        case = simulation(lambda law: SHELF.run(law, inflow), velocity, 0.01)
        return learn(case, start=START, checkpoint=kept, **options).metadata["provenance"]

    with pytest.warns(ConvergenceWarning):
        first = fit(1.0, max_evaluations=2)
    with pytest.warns(ConvergenceWarning) as caught:
        second = fit(1.0, max_evaluations=2)
    assert not any("afresh" in str(each.message) for each in caught)
    assert second["misfit"] < first["misfit"]
    with pytest.warns(UserWarning) as caught:
        fit(2.0, max_evaluations=2)
    assert "starts afresh" in str(caught[0].message)
