"""A shelf's mesh, its fields and its observations, as simulations with an unknown softness."""

import numpy as np
import shapely

from rheoexport.adapters.common.sampling import function_of, node_places
from rheoexport.adapters.shelf.mesh import PRESCRIBED, shelf_mesh
from rheoexport.adapters.shelf.solver import solve_shelf
from rheoexport.aliases import Field, Space
from rheoexport.errors import InputError
from rheoexport.flow_law import FlowLaw
from rheoexport.law import Law
from rheoexport.laws import glen
from rheoexport.neighbours import tree_of
from rheoexport.training.data.holes import members
from rheoexport.training.data.observations import Observations, Simulation
from rheoexport.training.data.unknown import Unknown
from rheoexport.training.shelf.options import ShelfOptions
from rheoexport.training.shelf.products import Grid
from rheoexport.training.shelf.region import Region
from rheoexport.training.shelf.survey import Survey
from rheoexport.training.taping import fd

_PIXELS_IN_A_CELL, _PIXELS = 6, (5000, 100_000)  # by default: more cost time, and say little more
_NEIGHBOURS = (16, 200)  # the fewest and the most pixels that set a node's value
_BEYOND = 0.25  # of the range of those pixels
_CORRELATED_ERROR = 0.01  # of the rms speed: some m/a, as in the mosaics' own accounts
_THICKNESS_ERROR = 0.05  # as surveys of shelves give it; a fit that ignores it has too low an n
_RATE_FACTOR = 2e-25  # Pa⁻³ s⁻¹: Glen's at −15 °C, as a start where no temperature is given


class Shelf:
    """The `epochs` of a `survey`, on one `mesh` and with one unknown `softness`."""

    def __init__(self, survey: Survey, options: ShelfOptions) -> None:
        self.survey, made, count = survey, survey.triangles, len(survey.epochs)
        self.mesh = shelf_mesh(made.vertices, made.triangles, made.edges, made.at_front)
        self.softness = Unknown(fd.Function(fd.FunctionSpace(self.mesh, "CG", 1)).assign(1.0))
        names = [survey.name or "the shelf"]
        if count > 1:
            names = [f"{survey.name} epoch {k + 1}".strip() for k in range(count)]
        self.epochs: list[Epoch] = []
        for name, region in zip(names, survey.epochs, strict=True):
            self.epochs.append(Epoch(name, self, region, options, next(iter(self.epochs), None)))


class Epoch:
    """A shelf at one time, with the fields `velocity` in m/a, `thickness` in m and `parameters`.

    `pixels` marks, on the velocity's grid, those that are observed. Unless the user states the
    thickness's error, a later epoch has the same relative error as the `first`.
    """

    def __init__(
        self, name: str, shelf: Shelf, region: Region, options: ShelfOptions, first: "Epoch | None"
    ) -> None:
        self.name, self.region, self._correlated_error = name, region, options.correlated_error
        self.triangles, mesh = shelf.survey.triangles, shelf.mesh
        linear, quadratic = (fd.FunctionSpace(mesh, "CG", degree) for degree in (1, 2))
        self.thickness = function_of(linear, self._at_nodes("thickness", linear))
        components = [self._at_nodes(name, quadratic) for name in ("vx", "vy")]
        self.velocity = function_of(
            fd.VectorFunctionSpace(mesh, "CG", 2), np.column_stack(components)
        )
        self.parameters = {
            name: function_of(linear, self._at_nodes(name, linear))
            for name in {"temperature"} & region.grids.keys()
        }
        self.unknowns = {"enhancement": shelf.softness}
        self._shares_error_with = first if options.thickness_error is None else None
        if self._shares_error_with:
            self.unknowns["thickness"] = self._shares_error_with.unknowns["thickness"]
        elif options.thickness_error != 0:
            size = options.thickness_error or _THICKNESS_ERROR
            self.unknowns["thickness"] = Unknown(self.thickness, size=size)
        self.pixels = self._choose_pixels(options.every)

    def _at_nodes(self, quantity: str, space: Space) -> np.ndarray:
        grid = self.region.on_shelf(quantity)
        if np.isfinite(grid.values).sum() < _NEIGHBOURS[0]:  # a grid that is coarser than the shelf
            grid = self.region.grids[quantity]
        nodes, degree = node_places(space), space.ufl_element().degree()
        values = _smoothed(grid, nodes, self.triangles.side_at(nodes) / (2 * degree))
        if quantity in ("vx", "vy"):
            return values
        return values.clip(np.nanmin(grid.values), np.nanmax(grid.values))

    def _choose_pixels(self, every: int | None) -> np.ndarray:
        grid = self.region.on_shelf("vx")
        pixels = np.isfinite(grid.values)
        pixels &= shapely.contains_xy(self.triangles.polygon, grid.x, grid.y[:, None])
        most = np.clip(_PIXELS_IN_A_CELL * len(self.triangles.triangles), *_PIXELS)
        every = every or int(np.ceil(pixels.sum() / most))
        rows, columns = np.indices(pixels.shape)
        pixels &= (columns + round(every**0.5) * rows) % every == 0
        if pixels.sum() < 2 * _NEIGHBOURS[0]:
            raise InputError(f"--set every={every} leaves {pixels.sum()} pixels. Use more of them.")
        return pixels

    @property
    def start(self) -> Law:
        """Glen's law, from which the fit sets out."""
        return glen() if self.parameters else glen(rate_factor=_RATE_FACTOR)

    def own_thickness(self, unknown: Field) -> Field:
        """This epoch's, from a value of its `unknown` thickness. That may be the first epoch's."""
        first = self._shares_error_with
        return unknown * (self.thickness / first.thickness) if first else unknown

    def run(self, law: FlowLaw, enhancement: Field, thickness: Field | None = None) -> Field:
        """The velocity in m/a."""
        thickness = self.thickness if thickness is None else self.own_thickness(thickness)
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
        return Simulation(self.run, seen, "m/a", self.name, self.unknowns)


def _smoothed(grid: Grid, nodes: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """At each node, a quadratic through the pixels within its radius, or else the nearest ones.

    A mean or a plane would be off all along a shear margin, and so would shift the whole shelf.
    """
    known = np.isfinite(grid.values)
    places, values = grid.places[known], grid.values[known]
    counts = np.clip(np.pi * (radii / grid.pixel) ** 2, *_NEIGHBOURS).astype(int)
    tree, found = tree_of(places), np.empty(len(nodes))
    for own in members(counts := counts.clip(max=len(values))):
        distances, nearest = tree.query(nodes[own], np.arange(counts[own[0]]) + 1)
        offsets = (places[nearest] - nodes[own, None]) / distances[:, -1:, None]
        found[own] = _quadratic(offsets, values[nearest])
    return found


def _quadratic(offsets: np.ndarray, near: np.ndarray) -> np.ndarray:
    """For each node, the weighted quadratic through the values `near` it, at the offset zero.

    Where the pixels all lie to one side, as in a gap, it goes only a little beyond their range.
    """
    x, y = offsets.transpose(2, 0, 1)
    design = np.dstack([np.ones(near.shape), x, y, x * x, x * y, y * y])
    weights = np.exp(-(x * x + y * y))
    centred = near - near.mean(axis=1, keepdims=True)
    inverse = np.linalg.pinv(weights[..., None] * design, 1e-2)[:, 0]
    found = near.mean(axis=1) + (inverse * weights * centred).sum(axis=1)
    beyond = _BEYOND * np.ptp(near, axis=1)
    return np.asarray(found.clip(near.min(axis=1) - beyond, near.max(axis=1) + beyond))
