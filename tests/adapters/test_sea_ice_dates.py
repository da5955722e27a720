"""Forcing and output on every CF calendar."""

import cftime
import numpy as np
import pytest
import xarray
from cf import assert_cf_compliant

from rheoexport import InputError
from rheoexport.adapters.sea_ice import Closure, SeaIceSolver, rectangle

DAY = 86400.0
DRIFT = (1.2 / 1027 / 3) ** 0.5  # of open water, over the wind's speed
MESH = rectangle(3e4, 3e4, 1e4)


def rising(calendar):
    """From 0 on 27 February of a leap year, to 12 m/s on 1 March."""
    dates = [cftime.datetime(2000, *day, calendar=calendar) for day in ((2, 27), (3, 1))]
    return xarray.Dataset({"u": ("time", [0.0, 12.0]), "v": 0.0}, {"time": dates})


def open_water(**options):
    return SeaIceSolver(
        "viscous-plastic",
        Closure.viscous_plastic(),
        MESH,
        thickness=0,
        concentration=0,
        walls=(),
        **options,
    )


def wind_after_a_step(solver, dt):
    solver.step(dt)
    return solver.velocity.dat.data_ro[:, 0] / DRIFT


@pytest.mark.parametrize(
    ("calendar", "days"),
    [("noleap", 2), ("all_leap", 3), ("360_day", 4), ("julian", 3), ("standard", 3)],
)
def test_each_calendar_counts_its_own_days(calendar, days, tmp_path):
    solver = open_water(wind=rising(calendar), start_date="2000-02-27")
    assert wind_after_a_step(solver, 2 * DAY) == pytest.approx(12 * 2 / days, rel=1e-6)
    solver.save(tmp_path / "ice.nc")
    saved = xarray.load_dataset(tmp_path / "ice.nc", decode_times=False).time
    date = cftime.num2date(saved.item(), saved.units, saved.calendar)
    assert (date.calendar, date.day) == (calendar, 1 if calendar == "noleap" else 29)
    assert_cf_compliant(tmp_path / "ice.nc")


@pytest.mark.parametrize("decoded", [True, False])
def test_a_climate_models_file_from_the_year_1(decoded, tmp_path):
    time = ("time", [57.0, 59.0], {"units": "days since 0001-01-01", "calendar": "365_day"})
    rising("noleap").assign_coords(time=time).to_netcdf(tmp_path / "wind.nc")
    wind = xarray.load_dataset(tmp_path / "wind.nc", decode_times=decoded)
    solver = open_water(wind=wind, start_date="0001-02-28T06:00")
    assert wind_after_a_step(solver, DAY / 4) == pytest.approx(9, rel=1e-6)


@pytest.mark.parametrize("start", ["2000-02-30", cftime.Datetime360Day(2000, 2, 30)])
def test_a_start_on_30_february(start):
    solver = open_water(wind=rising("360_day"), start_date=start)
    assert wind_after_a_step(solver, DAY / 2) == pytest.approx(10.5, rel=1e-6)


def test_times_that_are_no_dates():
    for time in (np.array([0, 2], "timedelta64[h]"), ("time", [0, 2], {"units": "hours"})):
        solver = open_water(wind=rising("noleap").assign_coords(time=time))
        assert wind_after_a_step(solver, 1800) == pytest.approx(3, rel=1e-6)


def test_mistakes_with_dates_are_named():
    with pytest.raises(InputError, match="no date on the noleap calendar"):
        open_water(wind=rising("noleap"), start_date="2000-02-29")
    with pytest.raises(InputError, match="start_date 'yesterday' is no date"):
        open_water(start_date="yesterday")
    with pytest.raises(InputError, match=r"wind: .* give the solver a start_date"):
        open_water(wind=rising("noleap"))
    with pytest.warns(UserWarning, match="the calendars differ"):
        open_water(wind=rising("standard"), ocean=rising("noleap"), start_date="2000-02-27")
