"""Where the simulator is wrong, and no law can make up for it, the fit says so."""

import firedrake as fd
import flowline_shelf
import numpy as np
import pytest
import simulators

import rheoexport
from rheoexport import MisfitWarning
from rheoexport.adapters.icepack import viscosity
from rheoexport.training import Observations, Simulation, learn

NO_ICEPACK = "icepack is in no registry: see docs/icepack.md"
GLEN = rheoexport.laws.glen(rate_factor=3e-25)
OPTIONS = {"snes_linesearch_type": "bisection", "snes_max_it": 100}


def observed(velocity, points, seed):
    """With 1 % noise, whose size the learner is not told."""
    exact = simulators.sample(velocity, points).reshape(len(points), -1)
    noise = np.random.default_rng(seed).standard_normal(exact.shape)
    noisy = exact + 0.01 * np.linalg.norm(exact, axis=1, keepdims=True) * noise
    return Observations(points, noisy.squeeze(), unit="m/a")


def test_a_sound_simulator_has_limits_and_a_biased_survey_a_warning(seed, tmp_path):
    run, x = flowline_shelf.Shelf().run, flowline_shelf.POINTS
    velocity = flowline_shelf.exact(lambda stress: 1e-10 * (stress / 1e5) ** 3.5)
    sound = flowline_shelf.simulation(run, velocity, 0.003, seed)
    report = rheoexport.validate(learn(sound, start=flowline_shelf.START, plot=tmp_path / "a.svg"))
    assert not any("does not fit" in each for each in report.warnings)
    assert report.glen["n_interval"] == pytest.approx([3.5, 3.5], rel=0.03)
    assert "residual" in (tmp_path / "a.svg").read_text()

    biased = velocity * np.where((x > 8e3) & (x < 11e3), 1.1, 1)
    with pytest.warns(MisfitWarning, match=r"off by .* at x \d"):
        learn(flowline_shelf.simulation(run, biased, 0.003, seed), start=flowline_shelf.START)


def test_a_shelf_with_soft_margins(seed, tmp_path):
    icepack = pytest.importorskip("icepack", reason=NO_ICEPACK)
    length, width = 60e3, 40e3
    mesh = fd.RectangleMesh(24, 16, length, width)
    x, y = fd.SpatialCoordinate(mesh)
    Q, V = fd.FunctionSpace(mesh, "CG", 2), fd.VectorFunctionSpace(mesh, "CG", 2)
    inflow = fd.Function(V).interpolate(fd.as_vector([1200 * y / width * (1 - y / width), 0]))
    thickness = fd.Function(Q).interpolate(700 - 350 * x / length)
    soft = 1 + 3 * (fd.exp(-((y / 5e3) ** 2)) + fd.exp(-(((width - y) / 5e3) ** 2)))

    def run(law, **sources):
        solver = icepack.solvers.FlowSolver(
            icepack.models.IceShelf(viscosity=viscosity(law, **sources)),
            dirichlet_ids=[1, 3, 4],
            diagnostic_solver_parameters=OPTIONS,
        )
        return solver.diagnostic_solve(velocity=inflow, thickness=thickness)

    truth = run(GLEN, enhancement=fd.Function(Q).interpolate(soft))
    seen = observed(truth, simulators.scatter(length, width, 1500), seed)
    with pytest.warns(MisfitWarning, match="systematic"):
        law = learn(Simulation(run, seen, "m/a"), start=GLEN, plot=tmp_path / "map.png")
    print(law.metadata["provenance"], rheoexport.validate(law).glen)


def test_a_stream_with_too_much_friction(seed):
    pytest.importorskip("icepack", reason=NO_ICEPACK)
    import glaciers

    fields, options = glaciers.setup("stream", "x", cells=10)
    del fields["temperature"]
    options["diagnostic_solver_parameters"] = OPTIONS
    truth = glaciers.solve("stream", viscosity(GLEN), fields, options)
    seen = observed(truth, np.linspace(100, glaciers.LENGTH - 100, 200)[:, None], seed)
    friction = fields["friction"]
    friction.assign(1.3 * friction)

    def run(law):
        return glaciers.solve("stream", viscosity(law), fields, options)

    with pytest.warns(MisfitWarning, match="friction"):
        law = learn(Simulation(run, seen, "m/a"), start=GLEN)
    print(law.metadata["provenance"], rheoexport.validate(law).glen)


@pytest.mark.parametrize("ripple", [0.0, 0.05])
def test_a_misfit_that_is_finer_than_the_mesh_is_not_taken_for_scatter(ripple, seed):
    points = np.linspace(100, flowline_shelf.LENGTH - 100, 16_000)  # 27 ripples in each cell
    exact = flowline_shelf.exact(lambda x: 2e-10 * (x / 1e5) ** 3)
    velocity = np.interp(points, flowline_shelf.POINTS, exact)
    errors = np.random.default_rng(seed).normal(
        ripple * np.sin(np.arange(16_000) * np.pi / 10), 0.01
    )
    seen = flowline_shelf.Observations(points, velocity + velocity.mean() * errors, unit="m/a")
    case = flowline_shelf.Simulation(flowline_shelf.Shelf().run, seen, "m/a")
    verdict = learn(case, start=flowline_shelf.START).metadata["provenance"]["verdict"]
    assert verdict["fits"] == (ripple == 0)
