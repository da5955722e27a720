"""One shelf in the layouts of the public products, and outlines as people draw them."""

import json
import random
import tracemalloc

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xarray
from shelf_products import LENGTH, POLAR, WIDTH, X0, Y0, bedmachine, measures, written

from rheoexport import InputError
from rheoexport.training.shelf.options import ShelfOptions
from rheoexport.training.shelf.outline import read_outline
from rheoexport.training.shelf.survey import survey

SOUTH = pyproj.CRS("EPSG:3031")


def surveyed(paths, names=None, **settings):
    options = ShelfOptions.of({"spacing": "3km"} | settings)
    (shelf,), notes = survey([paths], [], options, names or {}, {})
    return shelf, " ".join(notes)


def bedmap3(declared=True):
    """Integers, with the ocean as the fill value. The shelf's sides are transiently grounded."""
    old = bedmachine()
    mask = (
        old.mask.where(old.mask > 0).where((old.mask != 2) | (old.x < X0), 2).where(old.x > X0, 1)
    )
    mask = mask.where(old.mask > 0)
    meanings = "grounded_ice transiently_grounded_ice_shelf floating_ice_shelf rock"
    mask.attrs = (
        {"flag_values": np.int16([1, 2, 3, 4]), "flag_meanings": meanings} if declared else {}
    )
    made = xarray.Dataset({"mask": mask, "ice_thickness": old.thickness.where(old.mask > 0)})
    for variable in made.data_vars.values():
        variable.encoding = {"dtype": "int16", "_FillValue": -9999}
    return made


def its_live():
    old, mask = measures(), bedmachine().mask
    names = {"VX": "vx", "VY": "vy", "ERRX": "vx_error", "ERRY": "vy_error"}
    made = (
        old.rename(names)
        .drop_vars("coord_system")
        .assign(mapping=((), 0, {"spatial_epsg": 3031.0}))
    )
    for name in names.values():
        made[name].attrs = {"units": "m/y", "grid_mapping": "mapping"}
        made[name].encoding = {"_FillValue": -32767.0}
    return made.assign(
        floatingice=(mask.sel(x=old.x, y=old.y, method="nearest") == 3).astype("u1").variable
    )


def geotiff(path, array, scale=1.0):
    pixel = float(array.x[1] - array.x[0])
    corner = rasterio.Affine(pixel, 0, array.x[0] - pixel / 2, 0, -pixel, array.y[0] + pixel / 2)
    layout = {"height": len(array.y), "width": len(array.x), "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", **layout, crs="EPSG:3031", transform=corner, nodata=-2e9) as file:
        file.write((scale * array).fillna(-2e9).values, 1)
    return path


def as_geotiffs(folder, scale=1.0):
    velocity, ice = measures(), bedmap3()
    files = [
        geotiff(folder / f"mosaic_{x.lower()}_v02.tif", velocity[x], scale) for x in ("VX", "VY")
    ]
    files.append(geotiff(folder / "bm3_thickness.tif", ice.ice_thickness))
    return [*files, geotiff(folder / "bm3_masks.tif", ice.mask)]


LAYOUTS = {
    "Bedmap3": lambda folder: written(folder, measures(), bedmap3()),
    "Bedmap3 without its flags": lambda folder: written(folder, measures(), bedmap3(False)),
    "ITS_LIVE": lambda folder: written(folder, its_live(), bedmachine().drop_vars("mask")),
    "other dimensions": lambda folder: written(
        folder, measures().rename_dims(x="nx", y="ny").drop_indexes(["x", "y"]), bedmachine()
    ),
    "GeoTIFF": as_geotiffs,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_shelf(tmp_path, layout):
    shelf, notes = surveyed(LAYOUTS[layout](tmp_path))
    assert shelf.triangles.polygon.area == pytest.approx(LENGTH * WIDTH, rel=0.06)
    assert shelf.triangles.front_length == pytest.approx(WIDTH, rel=0.15)
    assert np.nanmax(shelf.epochs[0].grids["vx"].values) == pytest.approx(
        float(measures().VX.max())
    )
    assert "The map's scale is 0.99" in notes  # at 71.5° south
    assert ("which includes firn" in notes) == layout.startswith(("Bedmap", "Geo"))


def test_a_geotiff_that_may_be_in_metres_a_day_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match="--unit vx=m/a"):
        surveyed(as_geotiffs(tmp_path, 1 / 365.25))


def test_the_firns_air_is_taken_off(tmp_path):
    ice = bedmap3()
    paths = written(
        tmp_path, measures(), ice.assign(air=(0 * ice.mask + 12).assign_attrs(units="m"))
    )
    whole, *solid = (
        np.nanmax(x[0].epochs[0].grids["thickness"].values)
        for x in (surveyed(paths), surveyed(paths, firn="12m"), surveyed(paths, {"firn": "air"}))
    )
    assert solid == pytest.approx([whole - 12] * 2)


def test_a_shelf_with_no_front_is_refused_unless_the_user_says_so(tmp_path):
    ice = bedmachine()
    paths = written(tmp_path, measures(), ice[["thickness"]].where(ice.mask == 3).where(ice.x > X0))
    with pytest.raises(InputError, match=r"no calving front.*front=gaps.*front=none"):
        surveyed(paths)
    assert surveyed(paths, front="none")[0].triangles.front_length == 0
    paths = written(tmp_path, measures(), ice[["thickness"]].where(ice.mask > 0))
    assert surveyed(paths, front="gaps")[0].triangles.front_length > WIDTH / 2


def test_other_projections_are_refused_and_other_spellings_of_one_are_not(tmp_path):
    def declaring(**changes):
        mapping = {k: x for k, x in POLAR.items() if k != "crs_wkt"} | changes
        return written(tmp_path, measures(), bedmachine().assign(mapping=((), 0, mapping)))

    surveyed(declaring())
    for changes in ({"standard_parallel": -70.0}, {"straight_vertical_longitude_from_pole": 70.0}):
        with pytest.raises(InputError, match="declare different projections"):
            surveyed(declaring(**changes))
    with pytest.raises(InputError, match="declare different projections"):
        surveyed(written(tmp_path, measures(), bedmachine().assign_attrs(proj4="+init=epsg:3413")))


def test_many_times_are_read_one_at_a_time(tmp_path):
    one, peaks = measures(), []
    for count in (2, 400):
        stack = one.assign(VX=one.VX.expand_dims(time=count))
        paths = written(tmp_path, stack, bedmachine())
        tracemalloc.start()
        surveyed(paths, time="mean")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < stack.VX.nbytes / 4


@pytest.mark.parametrize("east", [-150, 210])
def test_an_outline_in_degrees_may_cross_180(tmp_path, east):
    (path := tmp_path / "ross.csv").write_text(f"lon,lat\n160,-78\n{east},-78\n{east},-85\n160,-85")
    project = pyproj.Transformer.from_crs("EPSG:4326", SOUTH, always_xy=True).transform
    inside = [
        read_outline(path, SOUTH).contains(shapely.Point(project(x, -81))) for x in (180, -60)
    ]
    assert inside == [True, False]


def test_lines_in_any_order_enclose_their_area_less_the_islands(tmp_path, seed):
    pick, lines = random.Random(seed), []
    for radius, centre, count in ((9e3, 0, 5), (2e3, 4e3, 2), (1e3, -4e3, 1)):
        angles = np.linspace(0, 2 * np.pi, 200)
        ring = np.column_stack([np.cos(angles), np.sin(angles)]) * radius + (X0 + centre, Y0)
        lines += [x[:: pick.choice([1, -1])].tolist() for x in np.array_split(ring, count)]
    pick.shuffle(lines)
    shapes = [{"type": "MultiLineString", "coordinates": x} for x in (lines[:3], lines[3:])]
    features = [{"type": "Feature", "properties": {}, "geometry": x} for x in shapes]
    (path := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert read_outline(path, SOUTH).area == pytest.approx(np.pi * (81 - 4 - 1) * 1e6, rel=2e-3)
