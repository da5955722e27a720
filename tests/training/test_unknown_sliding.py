"""Learn a sliding law through a simulator: a stream along a line, in Firedrake alone."""

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import solve_bvp

import rheoexport
from rheoexport import InputError, sliding
from rheoexport.adapters.icepack import friction, load_fields, viscosity
from rheoexport.training import Observations, Simulation, Unknown, learn
from rheoexport.units import YEAR

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")

LENGTH, THICKNESS, INFLOW, PULL = 40e3, 800.0, 30.0, 0.15  # m, m, m/a and MPa
POINTS = np.linspace(200, LENGTH - 200, 120)
ICE = rheoexport.laws.glen(rate_factor=3e-25)
START = sliding.regularised_coulomb(3, 1.5e5, 1000 / YEAR)
OPTIONS = {"snes_linesearch_type": "cp", "snes_rtol": 1e-10, "snes_stol": 1e-10}


def exact(steepness, patches):
    """By collocation, for n = 3.5 and a bed with m = 2.5, 100 kPa and 150 m/a. In MPa and years."""

    def slopes(x, state):
        u, force = np.abs(state[0]), state[1]
        drag = 0.1 * np.exp(patches * np.sin(7 * x)) * (u / (u + 150)) ** 0.4
        stress = force / (2 * THICKNESS)
        rate = 0.008 * np.sign(stress) * np.abs(stress / 0.1) ** 3.5
        return LENGTH * np.array([rate, drag - steepness * (0.05 + 0.03 * x)])

    def ends(first, last):
        return [first[0] - INFLOW, last[1] - 2 * THICKNESS * PULL]

    x = np.linspace(0, 1, 100)
    guess = np.array([INFLOW + 300 * x, 0 * x + THICKNESS * PULL])
    found = solve_bvp(slopes, ends, x, guess, tol=1e-6, max_nodes=10_000)
    assert found.success
    return found.sol(POINTS / LENGTH)[0]


@pytest.fixture(scope="module")
def mesh():
    return fd.IntervalMesh(30, LENGTH)


def flow(mesh, steepness, law, bed, friction_factor=1.0):
    x, space = fd.SpatialCoordinate(mesh)[0] / LENGTH, fd.FunctionSpace(mesh, "CG", 2)
    u = fd.Function(space).interpolate(INFLOW + 300 * x)
    fields = {"velocity": u, "thickness": THICKNESS, "friction_factor": friction_factor}
    driving = fd.Constant(steepness) * (0.05 + 0.03 * x)
    energy = viscosity(law)(**fields) + friction(bed)(**fields) - driving * u
    action = energy * fd.dx(degree=4) - 2 * THICKNESS * PULL * u * fd.ds(2)
    inflow = fd.DirichletBC(space, INFLOW, 1)
    fd.solve(fd.derivative(action, u) == 0, u, inflow, solver_parameters=OPTIONS)
    return u


def seen(steepness, patches, generator):
    return Observations(
        POINTS, generator.normal(exact(steepness, patches), 1.0), unit="m/a", uncertainty=1.0
    )


def epochs(mesh, steepnesses, seed):
    generator, factor = np.random.default_rng(seed), fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    unknowns = {"bed": Unknown(START), "friction_factor": Unknown(factor.assign(1))}

    def simulation(steepness):
        def run(law, **fields):
            return flow(mesh, steepness, law, **fields)

        return Simulation(run, seen(steepness, 0.2, generator), "m/a", unknowns=unknowns)

    return list(map(simulation, steepnesses)), unknowns


def test_two_epochs_fix_both_laws_and_a_forecast_from_saved_files(mesh, seed, tmp_path):
    simulations, unknowns = epochs(mesh, (1.0, 1.15), seed)
    law = learn(simulations, start=ICE, fields=tmp_path / "fields.nc", draws=2)
    bed = unknowns["bed"].value
    assert "One snapshot" not in str(law.metadata["provenance"]["cautions"])
    assert rheoexport.validate(law).glen["n"] == pytest.approx(3.5, rel=0.2)
    threshold = bed.constants["threshold_speed"]
    assert 50 < YEAR * threshold.value < 450 and threshold.low < threshold.value < threshold.high
    assert rheoexport.validate(bed).passed
    space, future = fd.FunctionSpace(mesh, "CG", 1), exact(1.25, 0.2)
    for draw in (None, 1):
        fields = load_fields(tmp_path / "fields.nc", space, draw)
        u = flow(mesh, 1.25, law if draw is None else law.draw(draw), **fields)
        assert fd.PointEvaluator(mesh, POINTS).evaluate(u) == pytest.approx(future, rel=0.05, abs=3)
    assert fields["bed"].stress(1e-5) == unknowns["bed"].draw(1).stress(1e-5) != bed.stress(1e-5)


def test_one_snapshot_gives_a_warning(mesh, seed):
    simulations, unknowns = epochs(mesh, (1.0,), seed)
    with pytest.warns(UserWarning, match="One snapshot cannot fix a sliding law"):
        learn(simulations, start=ICE, hold={"n": 3.5})
    assert "One snapshot" in str(unknowns["bed"].value.metadata["provenance"]["cautions"])


def test_a_sliding_law_is_learned_alone(mesh, seed):
    ice = rheoexport.laws.glen(n=3.5, rate_factor=0.008 / YEAR / 1e5**3.5)
    data = seen(1.0, 0.0, np.random.default_rng(seed))
    simulation = Simulation(lambda bed: flow(mesh, 1.0, ice, bed), data, "m/a")
    u = np.array([50.0, 150, 400])
    law = learn(simulation, start=START, model="regularised-coulomb")
    assert law.stress(u / YEAR) == pytest.approx(1e5 * (u / (u + 150)) ** 0.4, rel=0.02)


def test_a_flow_law_cannot_be_an_unknown():
    with pytest.raises(InputError, match="needs a sliding law"):
        Unknown(ICE)
