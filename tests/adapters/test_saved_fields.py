"""`load_fields` puts a file's fields on any mesh."""

from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import xarray
from scipy.spatial import Delaunay

from rheoexport import ExtrapolationWarning, InputError
from rheoexport.adapters.common.saved_fields import SavedField, as_dataset
from rheoexport.adapters.icepack import load_fields
from rheoexport.netcdf import write_netcdf

FORMATS = Path(__file__).parents[1] / "formats"


def plane(x, y):
    return 1 + x + 2 * y


def saved(seed=0):
    """On the unit square: a plane, twice that plane, and a draw that failed. And a number."""
    corners = [(0, 0), (0, 1), (1, 0), (1, 1)]
    edge = np.linspace(0, 1, 9)[1:-1, None]
    edges = [np.hstack([edge, 0 * edge + k])[:, ::way] for k in (0, 1) for way in (1, -1)]
    nodes = np.vstack([corners, *edges, np.random.default_rng(seed).uniform(0.05, 0.95, (60, 2))])
    values = np.outer([1, 2, np.nan], plane(*nodes.T))
    number = np.zeros((1, 0)), np.zeros((1, 1), int), np.array([[5.0], [6.0], [np.nan]])
    field = SavedField("enhancement", "enhancement", nodes, Delaunay(nodes).simplices, values)
    return as_dataset([field, SavedField("inflow", "inflow", *number)])


@pytest.fixture
def path(tmp_path, seed):
    write_netcdf(saved(seed), tmp_path / "fields.nc")
    return tmp_path / "fields.nc"


def linear(width=1.0, first=0.0):
    return fd.FunctionSpace(fd.RectangleMesh(6, 6, first + width, 1, originX=first), "CG", 1)


@pytest.mark.filterwarnings("error::rheoexport.ExtrapolationWarning")
@pytest.mark.parametrize("kind", ["quadratic", "discontinuous", "extruded"])
def test_a_plane_is_exact_on_other_meshes_up_to_their_edges(path, kind):
    mesh = fd.UnitSquareMesh(7, 5, quadrilateral=kind == "discontinuous")
    if kind == "extruded":
        space = fd.FunctionSpace(fd.ExtrudedMesh(mesh, 1), "CG", 2, vfamily="R", vdegree=0)
    else:
        space = fd.FunctionSpace(mesh, "CG" if kind == "quadratic" else "DG", 2)
    x = fd.SpatialCoordinate(space.mesh())
    truth = fd.Function(space).interpolate(plane(x[0], x[1])).dat.data_ro
    for draw, factor, inflow in ((None, 1, 5), (0, 2, 6)):
        fields = load_fields(path, space, draw)
        assert fields["enhancement"].dat.data_ro == pytest.approx(factor * truth)
        assert fields["inflow"].dat.data_ro == pytest.approx(inflow)


def test_nodes_beyond_the_fit_get_the_value_at_its_edge(path):
    assert load_fields(path, linear(1.02))["enhancement"].dat.data_ro.max() == pytest.approx(
        4, 0.02
    )
    with pytest.warns(ExtrapolationWarning, match="of the nodes lie beyond"):
        assert load_fields(path, linear(4.0))["enhancement"].dat.data_ro.max() <= 4 + 1e-12


def test_a_file_of_version_1_and_an_earlier_one_of_grids_load(tmp_path):
    """The sample is never regenerated."""
    space = linear()
    truth = plane(*space.mesh().coordinates.dat.data_ro.T)
    found = load_fields(FORMATS / "v1_fields.nc", space, draw=0)
    assert found["enhancement"].dat.data_ro == pytest.approx(2 * truth)
    axis = np.linspace(-0.2, 1.2, 15)
    grid = ("y", "x"), np.where(axis > -0.1, plane(axis, axis[::-1, None]), np.nan)
    variables = dict.fromkeys(["enhancement", "enhancement_deviation", "thickness"], grid)
    xarray.Dataset(variables, {"x": axis, "y": axis[::-1]}).to_netcdf(tmp_path / "grids.nc")
    ((name, field),) = load_fields(tmp_path / "grids.nc", space).items()
    assert (name, field.dat.data_ro) == ("enhancement", pytest.approx(truth))


def test_mistakes_are_named(path):
    only_a_field = saved().drop_vars(["unknown2_inflow", "unknown2_inflow_draws"])
    write_netcdf(only_a_field, path.with_name("field.nc"))
    write_netcdf(saved().assign_attrs(rheoexport_fields_version=2), path.with_name("newer.nc"))
    path.with_name("cut.nc").write_bytes(path.read_bytes()[:3000])
    for message, name, space, draw in [
        ("has the draws 0 to 1, and not 2", "fields.nc", linear(), 2),
        ("draw 1 did not converge", "fields.nc", linear(), 1),
        ("this mesh lies outside", "field.nc", linear(first=50.0), None),
        ("same dimension", "fields.nc", fd.FunctionSpace(fd.UnitIntervalMesh(3), "CG", 1), None),
        ("scalar space", "fields.nc", fd.VectorFunctionSpace(linear().mesh(), "CG", 1), None),
        ("newer rheoexport", "newer.nc", linear(), None),
        ("not a whole file", "cut.nc", linear(), None),
        ("no such file", "none.nc", linear(), None),
    ]:
        with pytest.raises(InputError, match=message):
            load_fields(path.with_name(name), space, draw)
