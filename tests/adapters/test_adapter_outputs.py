"""The solvers' NetCDF files follow CF-1.8, and the folders of earlier releases continue."""

import shutil
from pathlib import Path

import firedrake as fd
import made_up_laws
import numpy as np
import pytest
import xarray
from cf import assert_cf_compliant

import rheoexport
from rheoexport import InputError
from rheoexport.adapters.sea_ice import Closure, SeaIceSolver, rectangle
from rheoexport.adapters.stokes import Flowline, StokesSolver

# What release 0.1.0 wrote for `floe().run(600, 600, output=...)`. It is never regenerated.
OLD_RUN = Path(__file__).parent / "v1_run"


def floe(mesh=None, **options):
    return SeaIceSolver(
        rheoexport.laws.hibler(),
        Closure.hibler(),
        rectangle(3e4, 3e4, 1e4) if mesh is None else mesh,
        thickness=lambda x, y: 0.2 + x / 1e5 + y / 2e5,
        concentration=0.8,
        wind=(10.0, 3.0),
        **options,
    )


def read(path):
    return xarray.load_dataset(path, decode_times=False, decode_timedelta=False)


def signed_areas(saved):
    x, y = saved.x_bounds.values, saved.y_bounds.values
    return (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) / 2


@pytest.mark.parametrize(
    ("name", "unit", "stored"),
    [("temperature", "K", "temperature"), ("pressure", "Pa", "parameter_pressure")],
)
def test_a_stokes_file(name, unit, stored, tmp_path):
    flowline = Flowline([0, 1e3], [0, -50], [100, 50], columns=3, layers=2, periodic=True)
    law = made_up_laws.newtonian(name, unit, 200.0, 300.0)
    solver = StokesSolver(law, flowline, parameters={name: 250.0})
    solver.solve()
    solver.save(tmp_path / "flow.nc")
    assert_cf_compliant(tmp_path / "flow.nc")
    saved = read(tmp_path / "flow.nc")
    assert saved[stored].values == pytest.approx(250)
    assert saved.pressure[0].values == pytest.approx(910 * 9.81 * 100, rel=0.01)


@pytest.mark.parametrize(
    ("quadrilateral", "start_date"),
    [(True, None), (False, "2020-01-01")],
)
def test_a_sea_ice_run(quadrilateral, start_date, tmp_path):
    solver = floe(fd.SquareMesh(3, 3, 3e4, quadrilateral=quadrilateral), start_date=start_date)
    solver.run(600, 600, output=tmp_path)
    solver.save(tmp_path / "now.nc")
    for name in ("sea_ice.nc", "now.nc"):
        assert_cf_compliant(tmp_path / name)
        assert signed_areas(read(tmp_path / name)) == pytest.approx(1e8 if quadrilateral else 5e7)


def test_a_run_of_the_first_release_continues(tmp_path):
    folder = shutil.copytree(OLD_RUN, tmp_path / "old")
    floe().run(1200, 600, output=tmp_path / "new", every=600)
    solver = floe()
    solver.load_restart(folder / "restart.nc")
    solver.run(1200, 600, output=folder)
    continued = read(folder / "sea_ice.nc")
    assert continued.time.values.tolist() == [0, 600, 1200]
    xarray.testing.assert_allclose(continued, read(tmp_path / "new" / "sea_ice.nc"), atol=1e-8)
    assert_cf_compliant(folder / "sea_ice.nc")


def test_a_run_keeps_its_dates_and_refuses_others(tmp_path):
    floe(start_date="2020-01-01").run(600, 600, output=tmp_path)
    undated, later = floe(), floe(start_date="2020-02-01")
    for solver in (undated, later):
        solver.load_restart(tmp_path / "restart.nc")
    with pytest.raises(InputError, match="same start_date"):
        later.run(1200, 600, output=tmp_path)
    undated.run(1200, 600, output=tmp_path)
    last = xarray.load_dataset(tmp_path / "sea_ice.nc").time.values[-1]
    assert last == np.datetime64("2020-01-01T00:20")
    (tmp_path / "sea_ice.nc").write_text("not NetCDF")
    with pytest.raises(InputError, match="damaged"):
        undated.run(1800, 600, output=tmp_path)
