"""Small icepack problems, shared by the tests and the benchmarks. Units: MPa, m, yr."""

import firedrake as fd
import icepack
from icepack.constants import gravity, ice_density, water_density

LENGTH, WIDTH = 20e3, 12e3


def setup(model, axes, cells=6, temperatures=(255.0, 268.0)):
    """The fields and solver options of a shelf, stream or hybrid problem on a mesh with `axes`."""
    plan = "y" in axes
    mesh = (
        fd.RectangleMesh(cells, cells, LENGTH, WIDTH)
        if plan
        else fd.IntervalMesh(4 * cells, LENGTH)
    )
    flat, layered = {}, {}
    if "z" in axes:
        mesh = fd.ExtrudedMesh(mesh, layers=1)
        flat, layered = {"vfamily": "R", "vdegree": 0}, {"vfamily": "GL", "vdegree": 2}
    Q = fd.FunctionSpace(mesh, "CG", 2, **flat)
    V = (
        fd.VectorFunctionSpace(mesh, "CG", 2, dim=2, **layered)
        if plan
        else fd.FunctionSpace(mesh, "CG", 2, **layered)
    )
    position = fd.SpatialCoordinate(mesh)
    x = position[0] / LENGTH
    bump = fd.sin(fd.pi * position[1] / WIDTH) if plan else 1.0
    speed = 100 + 150 * x + 20 * x * bump
    cold, warm = temperatures
    h = fd.Function(Q).interpolate(500 - 100 * x + 20 * bump * x * (1 - x))
    fields = {
        "velocity": fd.Function(V).interpolate(fd.as_vector([speed, 0]) if plan else speed),
        "thickness": h,
        "temperature": fd.Function(Q).interpolate(cold + (warm - cold) * x),
    }
    if model != "shelf":
        fields["surface"] = fd.Function(Q).interpolate(
            (1 - ice_density / water_density) * h + 40 * (1 - x)
        )
        stress = ice_density * gravity * 450 * 50 / LENGTH
        fields["friction"] = fd.Function(Q).interpolate(stress / speed ** (1 / 3) * (1 - x))
    return fields, {"dirichlet_ids": [1, 3, 4] if plan else [1]}


MODELS = {
    "shelf": icepack.models.IceShelf,
    "stream": icepack.models.IceStream,
    "hybrid": icepack.models.HybridModel,
}


def built_in(model):
    """icepack's own viscosity, with its rate factor taken at the quadrature points."""
    own = (
        icepack.models.hybrid.viscosity
        if model == "hybrid"
        else icepack.models.viscosity.viscosity_depth_averaged
    )
    return lambda **fields: own(**fields, fluidity=icepack.rate_factor(fields["temperature"]))


def solve(model, hook, fields, options):
    return icepack.solvers.FlowSolver(MODELS[model](viscosity=hook), **options).diagnostic_solve(
        **fields
    )


def difference(a, b):
    return fd.norm(a - b) / fd.norm(b)
