"""Tables, profiles and simulations that fit one law together."""

import warnings

import boreholes_by_quadrature as boreholes
import firedrake as fd
import flowline_shelf
import numpy as np
import pandas as pd
import pytest

import rheoexport
from rheoexport import InputError, MisfitWarning
from rheoexport.adapters.icepack import viscosity
from rheoexport.training import Observations, Simulation, StressData, Unknown, learn

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")


def at_one_stress(seed, law=boreholes.cubic):
    """These fix the activation energy, and say nothing of n."""
    temperature = np.linspace(248, 271, 12)
    rates = law(1e5, temperature) * np.exp(np.random.default_rng(seed).normal(0, 0.03, 12))
    columns = {"stress [Pa]": 1e5, "strain_rate [1/s]": rates, "temperature [K]": temperature}
    return pd.DataFrame(columns)


def one_hole(seed, quantity="velocity"):
    """Its stress and its temperature rise together."""
    return boreholes.survey(quantity=quantity, holes=boreholes.HOLES[:1], noise=0.01, seed=seed)


def interval_of_n(data, **options):
    return rheoexport.validate(learn(data, **options)).glen["n_interval"]


@pytest.mark.parametrize("quantity", ["velocity", "tilt_rate"])
def test_creep_at_one_stress_and_one_borehole_fix_n_together(quantity, seed):
    table, hole = at_one_stress(seed), one_hole(seed + 1, quantity)
    with pytest.raises(InputError, match="one stress fixes no exponent"):
        learn(table)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        alone = interval_of_n(hole)
    low, high = interval_of_n([table, hole])
    assert high - low < min(0.4, np.ptp(alone) / 3)
    assert abs(3 - (low + high) / 2) < high - low


def test_the_summary_says_how_well_each_file_is_fitted(cli, seed):
    at_one_stress(seed).to_csv("creep.csv", index=False)
    one_hole(seed).to_csv("hole.csv", index=False)
    one_hole(seed + 1, "tilt_rate").to_csv("tilt.csv", index=False)
    status, printed = cli("learn", "creep.csv", "hole.csv", "tilt.csv", "-o", "law.onnx")
    assert status == 0
    records = rheoexport.load("law.onnx").metadata["provenance"]["sources"]
    assert {x["name"]: x["rows"] for x in records} == {
        "creep.csv": 12,
        "hole.csv": 41,
        "tilt.csv": 41,
    }
    assert all(f"{x['name']}: {x['rows']} rows" in printed for x in records)


def test_sources_that_disagree_are_named(seed):
    generator = np.random.default_rng(seed)
    stress, temperature = 10 ** generator.uniform(4.5, 5.3, 40), generator.uniform(245, 270, 40)
    rates = 3 * boreholes.cubic(stress, temperature) * np.exp(generator.normal(0, 0.02, 40))
    table = StressData(
        rates, stress, parameters={"temperature": temperature}, units={"stress": "Pa"}
    )
    with pytest.warns(MisfitWarning, match="sources disagree"):
        learn([table, boreholes.survey(noise=0.003, seed=seed)])


def test_sources_must_share_their_parameters():
    table = StressData([1e-10, 1e-9, 1e-8], [1e5, 2e5, 4e5], units={"stress": "Pa"})
    with pytest.raises(InputError, match=r"has temperature and the table has not.*--set"):
        learn([table, one_hole(0)])


def test_creep_at_one_stress_and_one_speed_of_a_shelf_fix_n_together(seed):
    def law(stress):
        return 2e-10 * (stress / 1e5) ** 3.7

    generator, speed = np.random.default_rng(seed), flowline_shelf.exact(law)[-1:]
    rates = law(1e6) * np.exp(generator.normal(0, 0.05, 10))
    table = StressData(rates, np.full(10, 1e6), units={"stress": "Pa"})
    seen = Observations(flowline_shelf.POINTS[-1:], speed, unit="m/a", uncertainty=0.01 * speed)
    shelf = Simulation(flowline_shelf.Shelf().run, seen, "m/a")
    low, high = interval_of_n([table, shelf], start=flowline_shelf.START)
    assert high - low < 0.3
    assert abs(3.7 - (low + high) / 2) < high - low


@pytest.mark.parametrize("softness_is_unknown", [False, True])
def test_so_do_a_table_and_an_icepack_shelf_that_has_one_stress(softness_is_unknown, seed):
    """A shelf of uniform thickness between frictionless walls spreads at one strain rate."""
    icepack = pytest.importorskip(
        "icepack", reason="icepack is in no registry: see docs/icepack.md"
    )
    mesh, generator = fd.RectangleMesh(8, 4, 20e3, 10e3), np.random.default_rng(seed)
    Q, V = fd.FunctionSpace(mesh, "CG", 1), fd.VectorFunctionSpace(mesh, "CG", 2)
    guess = fd.Function(V).interpolate(fd.as_vector([100 + fd.SpatialCoordinate(mesh)[0] / 200, 0]))

    def run(law, **softness):
        model = icepack.models.IceShelf(viscosity=viscosity(law))
        solver = icepack.solvers.FlowSolver(model, dirichlet_ids=[1], side_wall_ids=[3, 4])
        return solver.diagnostic_solve(
            velocity=guess, thickness=fd.Function(Q).assign(400), **softness
        )

    def law(stress):
        return 2e-10 * (stress / 1e5) ** 3.7

    points = generator.uniform(0, (20e3, 10e3), (80, 2))
    speed = 100 + flowline_shelf.YEAR * law(flowline_shelf.BUOYANCY * 400 / 4) * points[:, 0]
    velocity = generator.normal(np.column_stack([speed, 0 * speed]), 1.0)
    unknowns = {"enhancement": Unknown(fd.Function(Q).assign(1))} if softness_is_unknown else {}
    shelf = Simulation(run, Observations(points, velocity, unit="m/a"), "m/a", unknowns=unknowns)
    rates = law(1e6) * np.exp(generator.normal(0, 0.05, 10))
    table = StressData(rates, np.full(10, 1e6), units={"stress": "Pa"})
    low, high = interval_of_n([table, shelf], start=flowline_shelf.START)
    print(low, high)
    # An unknown softness may be off its start all over this small shelf, which n then allows for.
    assert high - low < (1.2 if softness_is_unknown else 0.5)
    assert abs(3.7 - (low + high) / 2) < high - low
    with pytest.warns(UserWarning, match="do not fix n"):
        learn(shelf, start=flowline_shelf.START)
