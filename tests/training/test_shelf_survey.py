"""`read --problem shelf`: the region, front and mesh that would be fitted; epochs and times."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from shelf_products import LENGTH, WIDTH, X0, Y0, bedmachine, measures, written

from rheoexport.training.shelf.options import ShelfOptions
from rheoexport.training.shelf.survey import survey


def surveyed(epochs, **settings):
    return survey(epochs, [], ShelfOptions.of(settings), {}, {})[0][0]


def test_read_gives_the_area_the_front_and_a_plot(cli, tmp_path):
    paths = written(tmp_path, measures(), bedmachine())
    status, said = cli("read", *paths, "--problem", "shelf", "--json", "--plot", "mesh.png")
    record = json.loads(said)
    assert status == 0 and Path("mesh.png").stat().st_size
    assert record["area"] == pytest.approx(LENGTH * WIDTH, rel=0.05)
    assert record["front_length"] == pytest.approx(WIDTH, rel=0.1)
    assert "km of calving front" in cli("read", *paths, "--problem", "shelf")[1]


@pytest.mark.parametrize("place", [6e3, 13e3])
def test_the_mesh_is_finer_at_a_shear_margin_and_keeps_its_budget(tmp_path, place, seed):
    velocity = measures(seed)
    velocity["VX"] += 150 * np.tanh((velocity.y - Y0 - place) / 800)
    made = surveyed([written(tmp_path, velocity, bedmachine())], spacing="2km").triangles
    budget = LENGTH * WIDTH / (3**0.5 / 4 * 2e3**2)
    assert 0.75 * budget < len(made.triangles) < 1.02 * budget
    near = np.abs(made.vertices[made.triangles].mean(axis=1)[:, 1] - Y0 - place)
    assert np.median(made.sides[near < 1.5e3]) < 0.65 * np.median(made.sides[near > 4e3])
    (ax, ay), (bx, by) = np.diff(made.vertices[made.triangles], axis=1).transpose(1, 2, 0)
    assert np.abs(ax * by - ay * bx).sum() / 2 == pytest.approx(made.polygon.area)


def test_epochs_share_the_ice_that_floats_in_both(tmp_path):
    later = bedmachine()
    later["mask"] = later.mask.where(later.x < X0 + 30e3, 0)
    a, b, c, d = written(tmp_path, measures(), bedmachine(), measures(1), later)
    made = surveyed([[a, b], [c, d]], spacing="3km", front="none").triangles
    assert made.polygon.area == pytest.approx(30e3 * WIDTH, rel=0.06)
    assert made.front_length == 0  # in the first epoch that edge has ice beyond it


def with_times(*factors):
    one = measures()
    return one.assign(
        VX=xarray.concat([k * one.VX for k in factors], "time").assign_attrs(one.VX.attrs)
    )


@pytest.mark.parametrize(("time", "factors"), [("each", [1, 3]), ("mean", [2]), ("2", [3])])
def test_several_times_are_used_as_the_user_says(tmp_path, time, factors):
    epochs = surveyed([written(tmp_path, with_times(1, 3), bedmachine())], time=time).epochs
    fastest = [np.nanmax(each.grids["vx"].values) for each in epochs]
    assert fastest == pytest.approx(np.multiply(factors, float(measures().VX.max())))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("product2.nc product1.nc", "has 2 values of time. Give --set time=each"),
        ("product2.nc product1.nc --set time=3", "Choose from 1 to 2"),
        ("product0.nc product1.nc --set time=mean", "no file has several times"),
        ("product1.nc --epoch product0.nc --epoch ./product0.nc", "count twice"),
        ("--epoch product0.nc,product1.nc --epoch product1.nc", "found no grid of vx"),
        ("product0.nc product1.nc --outline a.csv --outline a.csv", "hold the same ice"),
        ("product0.nc product1.nc -o a.txt", "Give --plot or --json"),
        ("", "no data file"),
    ],
)
def test_bad_input_is_named_with_its_fix(cli, tmp_path, flags, message):
    written(tmp_path, measures(), bedmachine(), with_times(1, 2))
    np.savetxt("a.csv", np.add([(0, 0), (3e4, 0), (3e4, 2e4), (0, 2e4)], (X0, Y0)), delimiter=",")
    status, said = cli("read", "--problem", "shelf", *flags.split())
    assert status == 2 and message in " ".join(said.split())
