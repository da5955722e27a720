"""`learn --problem shelf`, on products of a shelf whose flow is known by quadrature."""

import json
from pathlib import Path

import firedrake as fd
import numpy as np
import pyproj
import pytest
import xarray
from cf import assert_cf_compliant
from scipy.integrate import cumulative_trapezoid

import rheoexport
from rheoexport.training.shelf.options import ShelfOptions
from rheoexport.training.shelf.outline import read_outline
from rheoexport.training.shelf.problem import Shelf
from rheoexport.training.shelf.products import open_products
from rheoexport.training.shelf.region import read_region
from rheoexport.units import YEAR

X0, Y0, LENGTH, WIDTH = 1900e3, 700e3, 40e3, 20e3
BUOYANCY = 917 * 9.81 * (1 - 917 / 1024)  # Pa/m
POLAR = pyproj.CRS("EPSG:3031").to_cf() | {"latitude_of_projection_origin": -90.0}


def thickness(x):
    return 500 - 250 * (x - X0) / LENGTH


def softness(x):
    return np.exp(0.6 * np.sin(3 * np.pi * (x - X0) / LENGTH))


def speed(x):
    """In m/a, for n = 3 and A = 2e-25, with no drag from the sides."""
    line = X0 + np.linspace(-0.2, 1.2, 5001) * LENGTH
    rates = softness(line) * 2e-25 * (BUOYANCY * thickness(line) / 4) ** 3
    return 100 + YEAR * np.interp(x, line, cumulative_trapezoid(rates, line, initial=0))


def grid(pixel):
    x = X0 + np.arange(-4e3, LENGTH + 4e3, pixel) + pixel / 2
    y = Y0 + np.arange(WIDTH + 3e3, -3e3, -pixel) - pixel / 2
    return {"y": ("y", y, {"units": "meter"}), "x": ("x", x, {"units": "meter"})}, *np.meshgrid(
        x, y
    )


def measures(seed=0):
    coordinates, x, y = grid(900.0)
    noise = np.random.default_rng(seed).standard_normal((2, *x.shape))
    gaps = (np.hypot(x - X0 - 12e3, y - Y0 - 9e3) < 2.5e3) | (x > X0 + LENGTH)
    values = {"VX": speed(x) + noise[0], "VY": noise[1], "ERRX": 1 + 0 * x, "ERRY": 1 + 0 * x}
    attributes = {"units": "meter/year", "grid_mapping": "coord_system"}
    variables = {k: (("y", "x"), np.where(gaps, np.nan, v), attributes) for k, v in values.items()}
    return xarray.Dataset(variables | {"coord_system": ((), 0, POLAR)}, coordinates)


def bedmachine(rise=False):
    coordinates, x, y = grid(500.0)
    aground = (x < X0) | (np.abs(y - Y0 - WIDTH / 2) > WIDTH / 2)
    aground |= rise & (np.hypot(x - X0 - 28e3, y - Y0 - 10e3) < 700)
    mask = np.select([x > X0 + LENGTH, aground], [0, 2], 3).astype("i1")
    variables = {
        "thickness": (("y", "x"), np.where(mask, thickness(x), 0), {"units": "meters"}),
        "mask": (("y", "x"), mask),
    }
    return xarray.Dataset(variables, coordinates)


def written(folder, *datasets):
    paths = [folder / f"product{i}.nc" for i in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    return paths


def shelf_of(paths, outline=None, **settings):
    options = ShelfOptions.of({"spacing": "3km"} | settings)
    with open_products(paths, {}, {}) as products:
        shape = outline and read_outline(outline, products["vx"])
        return Shelf(read_region(products, options, shape), options)


def test_one_command_gives_the_law_the_fields_and_the_maps(cli, tmp_path, seed):
    paths = written(tmp_path, measures(seed), bedmachine())
    status, said = cli(
        "learn", *paths, "--problem", "shelf", "--set", "spacing=3km", "-o", "a.onnx"
    )
    assert status == 0, said
    assert "calving front" in said and "does not fit" not in said
    assert Path("a-maps.png").stat().st_size and not list(tmp_path.glob("*.checkpoint"))
    assert_cf_compliant("a-fields.nc")
    fields, law = xarray.load_dataset("a-fields.nc"), rheoexport.load("a.onnx")
    assert fields.x.values == pytest.approx(measures().x.values)
    assert fields.y.values == pytest.approx(measures().y.values)
    assert np.nanmax(np.abs(fields.speed - speed(fields.x))) < 0.02 * speed(X0 + LENGTH)
    assert float(fields.residual_x.std()) == pytest.approx(1, abs=0.3)
    # Whatever the split between n and softness, the stress is set by the thickness alone.
    ratio = fields.stress / (BUOYANCY * thickness(fields.x) / 4)
    assert float(ratio.median()) == pytest.approx(1, abs=0.03)
    low, high = rheoexport.validate(law).glen["n_interval"]
    assert low < 3 < high
    middle = fields.enhancement.sel(y=Y0 + WIDTH / 2, method="nearest").dropna("x")
    wave, trend = np.log(softness(middle.x.values)), np.log(thickness(middle.x.values))
    design = np.column_stack([wave, trend, np.ones_like(wave)])
    assert np.linalg.lstsq(design, np.log(middle.values))[0][0] == pytest.approx(1, abs=0.2)


def test_the_solver_agrees_with_icepack_around_an_ice_rise(tmp_path):
    icepack = pytest.importorskip(
        "icepack", reason="icepack is in no registry: see docs/icepack.md"
    )
    shelf = shelf_of(written(tmp_path, measures(), bedmachine(rise=True)))
    x, y = fd.SpatialCoordinate(shelf.mesh)
    space = shelf.thickness.function_space()
    enhancement = fd.Function(space).interpolate(fd.exp(fd.sin(x / 5e3) * fd.cos(y / 4e3)))
    ours = shelf.run(shelf.start, enhancement)
    solver = icepack.solvers.FlowSolver(icepack.models.IceShelf(), dirichlet_ids=[1])
    fluidity = fd.Function(space).assign(2e-25 * 1e18 * YEAR * enhancement)
    theirs = solver.diagnostic_solve(velocity=ours, thickness=shelf.thickness, fluidity=fluidity)
    print(fd.errornorm(theirs, ours) / fd.norm(ours))
    assert fd.errornorm(theirs, ours) < 1e-3 * fd.norm(ours) < fd.errornorm(shelf.velocity, ours)


def test_gaps_are_bridged_ice_rises_kept_and_only_the_seaward_edge_is_front(tmp_path):
    made = shelf_of(written(tmp_path, measures(), bedmachine(rise=True))).triangles
    (rise,) = made.polygon.interiors
    assert rise.centroid.coords[0] == pytest.approx((X0 + 28e3, Y0 + 10e3), abs=300)
    assert made.polygon.area == pytest.approx(LENGTH * WIDTH, rel=0.08)
    x, y = made.vertices[made.edges].mean(axis=1).T
    assert x[made.at_front].min() > X0 + LENGTH - 2e3
    assert made.at_front[(x > X0 + LENGTH - 2e3) & (np.abs(y - Y0 - WIDTH / 2) < 8e3)].all()


def test_its_live_s_names_other_units_and_temperature_give_the_same_shelf(tmp_path):
    usual = shelf_of(written(tmp_path, measures(), bedmachine()))
    other = measures().rename(VX="vx", VY="vy", ERRX="vx_error", ERRY="vy_error").fillna(-32767)
    other = other.isel(y=slice(None, None, -1)).transpose("x", "y")
    for name in ("vx", "vy", "vx_error", "vy_error"):
        other[name] = (other[name] / 365.25).where(other[name] > -32767, -32767)
        other[name] = other[name].expand_dims(time=1).assign_attrs(units="m/d")
    ice = bedmachine()
    ice["temperature"] = (0 * ice.thickness - 18).assign_attrs(units="degC")
    ice["mask"] = (ice.mask + 5).assign_attrs(
        flag_values=[5, 7, 8], flag_meanings="ocean grounded_ice floating_ice"
    )
    ice = ice.assign_coords({k: (ice[k] / 1e3).assign_attrs(units="km") for k in "xy"})
    shelf = shelf_of(written(tmp_path, ice, other))
    assert shelf.parameters["temperature"].dat.data_ro == pytest.approx(255.15)
    assert list(shelf.start.parameters) == ["temperature"]
    a, b = (each.simulation().observations for each in (usual, shelf))
    assert np.sort(b.velocity, axis=0) == pytest.approx(np.sort(a.velocity, axis=0), abs=1e-12)
    assert b.uncertainty == pytest.approx(a.uncertainty, abs=1e-12)


def test_a_box_or_an_outline_picks_the_region(tmp_path):
    paths = written(tmp_path, measures(), bedmachine())
    corners = np.array([(10, 4), (30, 4), (30, 17), (10, 17), (10, 4)]) * 1e3 + (X0, Y0)
    degrees = pyproj.Transformer.from_crs(3031, 4326, always_xy=True).transform(*corners.T)
    polygon = {"type": "Polygon", "coordinates": [np.transpose(degrees).tolist()]}
    (tmp_path / "a.geojson").write_text(json.dumps(polygon))
    np.savetxt(tmp_path / "a.csv", corners, delimiter=",", header="x,y", comments="")
    for shelf in (
        shelf_of(paths, x="1910,1930km", y="704km,717km"),
        shelf_of(paths, tmp_path / "a.geojson"),
        shelf_of(paths, tmp_path / "a.csv"),
    ):
        assert shelf.triangles.polygon.bounds == pytest.approx((*corners[0], *corners[2]), abs=1e3)
        assert not shelf.triangles.at_front.any()


def unitless(dataset):
    dataset["VX"].attrs.pop("units")
    return dataset


@pytest.mark.parametrize(
    ("products", "flags", "message"),
    [
        (lambda: [measures()], [], "found no grid of thickness"),
        (lambda: [unitless(measures()), bedmachine()], [], "--unit vx=m/a"),
        (lambda: [measures(), bedmachine()], ["--unit", "vx=mm/century"], "correct the unit"),
        (lambda: [measures(), measures(), bedmachine()], [], "Give one of them"),
        (lambda: [measures().rename(x="lon"), bedmachine()], [], "map projection"),
        (
            lambda: [measures(), bedmachine().assign_coords(x=lambda d: d.x - X0)],
            [],
            "must overlap",
        ),
        (
            lambda: [measures(), bedmachine().assign(mask=lambda d: d.mask.clip(0, 1))],
            [],
            "3 is floating",
        ),
        (lambda: [measures(), bedmachine()], ["--set", "spacing=3"], "Try --set spacing="),
        (lambda: [measures(), bedmachine()], ["--set", "spacing=3kg"], "like --set spacing=3km"),
        (lambda: [measures(), bedmachine()], ["--set", "slope=1"], "no effect on a shelf"),
        (lambda: [measures(), bedmachine()], ["--outline", "product0.nc"], "Give GeoJSON"),
        (lambda: [measures(), bedmachine()], ["--fields", "product1.nc"], "would be lost"),
        (lambda: [measures(), bedmachine()], ["--start", "glen"], "needs temperature"),
    ],
)
def test_bad_input_is_named_with_its_fix(cli, tmp_path, products, flags, message):
    paths = written(tmp_path, *products())
    status, said = cli("learn", *paths, "--problem", "shelf", "-o", "a.onnx", *flags)
    assert status != 0 and message in " ".join(said.split()) and "Traceback" not in said
    assert sorted(tmp_path.iterdir()) == paths
