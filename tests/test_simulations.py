"""Learning through simulators, in serial and on two ranks."""

import importlib.util
import json

import numpy as np
import pytest
import simulators
import xarray

import rheoexport
from rheoexport import InputError
from rheoexport.training import Observations, Simulation, learn

needs_icepack = pytest.mark.skipif(
    not importlib.util.find_spec("icepack"), reason="icepack is in no registry: see docs/icepack.md"
)
YEAR = 365.25 * 86400


@pytest.mark.parametrize(
    "names", [["stokes", "sea_ice"], pytest.param(["shelf"], marks=needs_icepack)], ids=" ".join
)
def test_taylor_order_and_solutions_in_serial_and_on_two_ranks(names, mpiexec, tmp_path):
    serial = {name: simulators.taylor(name) for name in names}
    for folder in ("serial", "serial", "mixed"):
        simulators.steps(tmp_path / folder)
    parallel = json.loads(mpiexec(simulators.__file__, tmp_path / "mixed", *names).splitlines()[-1])
    for name in names:
        a, b = serial[name], parallel[name]
        difference = (
            np.abs(np.subtract(a["velocity"], b["velocity"])).max() / np.abs(a["velocity"]).max()
        )
        print(name, a["orders"], b["orders"], difference)
        assert a["orders"] + b["orders"] == pytest.approx([2] * 4, abs=0.05)
        assert difference < 1e-8
    # A serial run that two ranks restart ends as the serial one does.
    a, b = (xarray.load_dataset(tmp_path / folder / "sea_ice.nc") for folder in ("serial", "mixed"))
    xarray.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-12)


@needs_icepack
def test_a_law_in_training_fits_the_shallow_ice_hook():
    assert simulators.taylor("shallow_ice")["orders"] == pytest.approx([2, 2], abs=0.05)


@needs_icepack
def test_a_twin_shelf_recovers_n_4_from_n_3():
    import glaciers

    from rheoexport.adapters.icepack import viscosity

    fields, options = glaciers.setup("shelf", "xy", cells=10)

    def run(law):
        return glaciers.solve("shelf", viscosity(law), fields, options)

    truth, generator = rheoexport.laws.glen(n=4, rate_factor=3e-30), np.random.default_rng(0)
    x, y = np.linspace(250, 22e3, 30), np.linspace(250, 11750, 20)  # some columns are off the shelf
    u = simulators.sample(run(truth), np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(
        20, 30, 2
    )
    u = np.nan_to_num(u, nan=100)
    sigma = 0.02 * np.hypot(u[..., 0], u[..., 1])
    u += sigma[..., None] * generator.standard_normal(u.shape)
    u[5:8, 10:15] = np.nan
    variables = {"vx": u[..., 0], "vy": u[..., 1], "error": sigma}
    grid = xarray.Dataset(
        {k: (("y", "x"), v / YEAR, {"units": "m s-1"}) for k, v in variables.items()},
        {"x": ("x", x / 1e3, {"units": "km"}), "y": y},
    )
    with pytest.warns(UserWarning) as caught:
        law = learn(
            Simulation(run, Observations.from_grid(grid, uncertainty="error"), "m/a"),
            start=simulators.GLEN,
        )
    assert "30 of 1200 observed values are gaps" in str(caught[0].message)
    assert "60 of 600 points lie outside" in str(caught[1].message)
    s = np.geomspace(*law.ranges["strain_rate"], 50)  # the central 98 % of the flow's rates
    error = np.abs(law.stress(s) / truth.stress(s) - 1).max()
    print(error, law.metadata["provenance"]["evaluations"])
    assert error < 0.05


def test_two_glaciers_share_a_law_and_its_ensemble():
    truth, simulations = rheoexport.laws.glen(n=3.6, rate_factor=1e-27), []
    for seed in (0, 1):
        run, start, points, unit = simulators.stokes()
        exact = simulators.sample(run(truth), points)
        noisy = exact * (1 + 0.01 * np.random.default_rng(seed).standard_normal(exact.shape))
        simulations.append(
            Simulation(
                run,
                Observations(
                    points, YEAR * noisy, unit="m/a", uncertainty=0.01 * YEAR * np.abs(exact)
                ),
                unit,
            )
        )
    law = learn(simulations, start=start, ensemble=2)
    assert law.metadata["provenance"]["rows"] == 76
    for each in (law, *law.members):
        assert rheoexport.validate(each, truth, tolerance=0.03).passed


def test_a_failed_solve_does_not_spoil_later_ones():
    run, law, points, unit = simulators.sea_ice()
    seen = Observations(points, simulators.sample(run(law), points), unit=unit)
    source = simulators.SimulatedSource([Simulation(run, seen, unit)], law, simulators.Settings())
    model, weights = source.initial()
    source._residuals(model, weights)
    before = source._residuals(model, weights + 0.1)
    with pytest.raises(rheoexport.ConvergenceError):
        source._residuals(model, weights + 1e3)
    assert source._residuals(model, weights + 0.1) == pytest.approx(before, abs=1e-7)


def test_wrong_units_and_places_are_named():
    run, law, points, _ = simulators.stokes()
    speeds = simulators.sample(run(law), points)
    with pytest.raises(InputError, match=r"times those observed.*unit \(m/a\)"):
        learn(Simulation(run, Observations(points, speeds, unit="m/s"), "m/a"), start=law)
    with pytest.raises(InputError, match="no observation lies on the mesh"):
        learn(Simulation(run, Observations(points + 1e5, speeds, unit="m/s"), "m/s"), start=law)
    with pytest.raises(InputError, match="start="):
        learn(Simulation(run, Observations(points, speeds, unit="m/s"), "m/s"))
    with pytest.raises(InputError, match="vx has no units"):
        Observations.from_grid(
            xarray.Dataset({"vx": ("x", [1.0]), "vy": ("x", [1.0])}, {"x": [0], "y": 0})
        )
