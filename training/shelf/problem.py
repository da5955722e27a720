"""A shelf's mesh, its fields and its observations, as a `Simulation` with unknown softness."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from rheoexport.adapters.common.sampling import function_of, local_values
from rheoexport.adapters.shelf.mesh import PRESCRIBED, shelf_mesh
from rheoexport.adapters.shelf.solver import solve_shelf
from rheoexport.aliases import Field, Space
from rheoexport.errors import InputError
from rheoexport.flow_law import FlowLaw
from rheoexport.law import Law
from rheoexport.laws import glen
from rheoexport.training.data.observations import Observations, Simulation
from rheoexport.training.data.unknown import Unknown
from rheoexport.training.shelf.meshing import triangulate
from rheoexport.training.shelf.options import ShelfOptions
from rheoexport.training.shelf.products import Grid
from rheoexport.training.shelf.region import Region
from rheoexport.training.taping import fd

_MOST_PIXELS = 100_000  # by default; they are averaged into some hundreds of cells in any case
_NEIGHBOURS = (12, 200)  # the fewest and the most pixels that set a node's value
_CORRELATED_ERROR = 0.01  # of the rms speed: some m/a, as in the mosaics' own accounts
_RATE_FACTOR = 2e-25  # Pa⁻³ s⁻¹: Glen's at −15 °C, as a start where no temperature is given


class Shelf:
    """The fields on its `mesh` are the `velocity` in m/a, `thickness` in m and `parameters`.

    `pixels` marks, on the velocity's grid, those that are observed.
    """

    def __init__(self, region: Region, options: ShelfOptions) -> None:
        self.region, self.notes = region, list(region.notes)
        self._correlated_error = options.correlated_error
        self.triangles = made = triangulate(region, options.spacing)
        self.mesh = shelf_mesh(made.vertices, made.triangles, made.edges, made.at_front)
        linear, quadratic = (fd.FunctionSpace(self.mesh, "CG", degree) for degree in (1, 2))
        self.thickness = function_of(linear, self._at_nodes("thickness", linear))
        components = [self._at_nodes(name, quadratic) for name in ("vx", "vy")]
        self.velocity = function_of(
            fd.VectorFunctionSpace(self.mesh, "CG", 2), np.column_stack(components)
        )
        self.parameters = {
            name: function_of(linear, self._at_nodes(name, linear))
            for name in {"temperature"} & region.grids.keys()
        }
        self.unknowns = {"enhancement": Unknown(fd.Function(linear).assign(1.0))}
        if options.thickness_error:
            self.unknowns["thickness"] = Unknown(self.thickness, size=options.thickness_error)
        self.pixels = self._choose_pixels(options.every)
        front = np.linalg.norm(
            np.diff(made.vertices[made.edges[made.at_front]], axis=1), axis=2
        ).sum()
        self.notes.append(
            f"Meshed {made.polygon.area / 1e6:.0f} km² with {len(made.triangles)} cells of "
            f"{made.spacing / 1e3:g} km, and {front / 1e3:.0f} km of calving front. "
            f"{self.pixels.sum()} pixels are fitted."
        )

    def _at_nodes(self, quantity: str, space: Space) -> np.ndarray:
        grid = self.region.on_shelf(quantity)
        if np.isfinite(grid.values).sum() < _NEIGHBOURS[0]:  # a grid that is coarser than the shelf
            grid = self.region.grids[quantity]
        nodes = local_values(fd.SpatialCoordinate(self.mesh), self.mesh, space.ufl_element())
        return _smoothed(grid, nodes, self.triangles.spacing / (2 * space.ufl_element().degree()))

    def _choose_pixels(self, every: int | None) -> np.ndarray:
        grid = self.region.on_shelf("vx")
        pixels = np.isfinite(grid.values)
        pixels &= shapely.contains_xy(self.triangles.polygon, grid.x, grid.y[:, None])
        every = every or int(np.ceil(pixels.sum() / _MOST_PIXELS))
        rows, columns = np.indices(pixels.shape)
        pixels &= (columns + round(every**0.5) * rows) % every == 0
        if pixels.sum() < 2 * _NEIGHBOURS[0]:
            raise InputError(f"--set every={every} leaves {pixels.sum()} pixels. Use more of them.")
        return pixels

    @property
    def start(self) -> Law:
        """Glen's law, from which the fit sets out."""
        return glen() if self.parameters else glen(rate_factor=_RATE_FACTOR)

    def run(self, law: FlowLaw, enhancement: Field, thickness: Field | None = None) -> Field:
        """The velocity in m/a."""
        thickness = self.thickness if thickness is None else thickness
        parameters = {name: x for name, x in self.parameters.items() if name in law.parameters}
        return solve_shelf(law, self.velocity, thickness, [PRESCRIBED], enhancement, parameters)

    def simulation(self) -> Simulation:
        grids, errors = self.region.grids, None
        velocity = np.column_stack([grids[name].values[self.pixels] for name in ("vx", "vy")])
        stated = [grids[x].values[self.pixels] for x in ("vx_error", "vy_error") if x in grids]
        if stated and (known := np.column_stack(stated) > 0).any():
            errors = np.column_stack(stated)
            errors = np.where(known, errors, np.quantile(errors[known], 0.9))
        places = grids["vx"].places[self.pixels]
        bound = self._correlated_error or max(
            _CORRELATED_ERROR * float(np.sqrt(np.mean(velocity**2))),
            0.0 if errors is None else float(np.median(errors)),
        )
        seen = Observations(
            places, velocity, unit="m/a", uncertainty=errors, max_correlated_error=bound
        )
        return Simulation(self.run, seen, "m/a", "the shelf", self.unknowns)


def _smoothed(grid: Grid, nodes: np.ndarray, radius: float) -> np.ndarray:
    """At each node, a plane through the pixels within about `radius`, or else the nearest ones.

    Unlike a mean, a plane is right at the edge of a shear margin.
    """
    known = np.isfinite(grid.values)
    places, values = grid.places[known], grid.values[known]
    count = min(int(np.clip(np.pi * (radius / grid.pixel) ** 2, *_NEIGHBOURS)), len(values))
    distances, nearest = KDTree(places).query(nodes, np.arange(1, count + 1))
    offsets = (places[nearest] - nodes[:, None]) / distances[:, -1:, None]
    design = np.dstack([np.ones(nearest.shape), offsets])
    weights = np.exp(-(offsets**2).sum(axis=2))
    near = values[nearest]
    centred = near - near.mean(axis=1, keepdims=True)
    inverse = np.linalg.pinv(weights[..., None] * design, 1e-3)[:, 0]
    plane = near.mean(axis=1) + (inverse * weights * centred).sum(axis=1)
    return np.asarray(plane.clip(near.min(axis=1), near.max(axis=1)))
