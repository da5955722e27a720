"""Sea-ice output: CF NetCDF, ParaView, maps, and restart files."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np
import xarray
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from rheoexport.adapters.common.output import Cells, on_root, write
from rheoexport.adapters.common.sampling import discontinuous, gathered, local_values
from rheoexport.errors import InputError
from rheoexport.files import PathLike, atomic
from rheoexport.validation.plot import save_figure

if TYPE_CHECKING:
    from rheoexport.adapters.sea_ice.solver import SeaIceSolver

_DAY = 86400.0
_RESTART_VERSION = 1
_ATTRIBUTES = {
    "u": {"units": "m s-1", "standard_name": "sea_ice_x_velocity"},
    "v": {"units": "m s-1", "standard_name": "sea_ice_y_velocity"},
    "concentration": {"units": "1", "standard_name": "sea_ice_area_fraction"},
    "thickness": {
        "units": "m",
        "standard_name": "sea_ice_thickness",
        "long_name": "ice volume per area",
    },
    "shear": {"units": "s-1", "long_name": "shear strain rate sqrt(S:S / 2)"},
    "divergence": {"units": "s-1", "standard_name": "divergence_of_sea_ice_velocity"},
}


class Files:
    def __init__(self, solver: "SeaIceSolver", start_date: np.datetime64 | None) -> None:
        self._solver, self._mesh = solver, solver.mesh
        self._time_unit = "s" if start_date is None else f"seconds since {start_date}"

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._mesh)

    def _fields(self) -> dict[str, Any]:
        solver = self._solver
        state = {
            "velocity": solver.velocity,
            "concentration": solver.concentration,
            "thickness": solver.thickness,
        }
        return state | {"shear": solver.shear, "divergence": fd.div(solver.velocity)}

    def _dataset(self) -> xarray.Dataset:
        """Cell means, with the cells' corners as the bounds of their coordinates."""
        cells = self._cells
        means = {name: cells.values(x).mean(axis=1) for name, x in self._fields().items()}
        means["u"], means["v"] = means.pop("velocity").T
        variables: dict[str, Any] = {
            n: (("time", "cell"), means[n][None], a) for n, a in _ATTRIBUTES.items()
        }
        coordinates: dict[str, Any] = {
            "time": (
                "time",
                [self._solver.time],
                {"units": self._time_unit, "standard_name": "time"},
            )
        }
        for i, name in enumerate("xy"):
            attributes = {
                "units": "m",
                "standard_name": f"projection_{name}_coordinate",
                "bounds": f"{name}_bounds",
            }
            coordinates[name] = "cell", cells.centres[:, i], attributes
            variables[f"{name}_bounds"] = ("cell", "corner"), cells.corners[..., i]
        return xarray.Dataset(
            variables, coordinates, {"Conventions": "CF-1.8", "flow_law": self._solver.law.name}
        )

    def _maps(self) -> Figure:
        cells, fields = self._cells, self._fields()
        figure = Figure(figsize=(14, 4), layout="constrained")
        speed, shear, cover = panels = figure.subplots(1, 3, sharey=True)
        cells.draw(
            speed,
            np.linalg.norm(cells.values(fields["velocity"]), axis=-1),
            "speed [m/s]",
            unit=1e3,
        )
        cells.draw(
            shear,
            _DAY * cells.values(fields["shear"]),
            "shear strain rate [1/day]",
            unit=1e3,
            decades=2,
            cmap="magma",
        )
        cells.draw(
            cover, cells.values(fields["concentration"]), "concentration", unit=1e3, cmap="Blues_r"
        )
        for axes in panels:
            axes.set(aspect="equal", xlabel="x [km]")
        speed.set_ylabel("y [km]")
        figure.suptitle(f"t = {self._solver.time / _DAY:.3g} days")
        return figure

    def save(self, path: PathLike) -> None:
        if Path(path).suffix == ".nc":
            write(self._mesh, path, self._dataset().to_netcdf)
        elif Path(path).suffix == ".vtu":
            self._cells.write_vtu(path, self._fields())
        else:
            figure = self._maps()
            on_root(self._mesh, lambda: save_figure(figure, path))

    def record(self, output: PathLike) -> None:
        """Add the state to a run's files. Earlier records stay, so a restart continues them."""
        folder, time, now = Path(output), self._solver.time, self._dataset()
        self.save(folder / _frame(time))

        def extend() -> None:
            history, path = now, folder / "sea_ice.nc"
            if path.exists() and time > 0:
                earlier = xarray.load_dataset(path, decode_times=False, decode_timedelta=False)
                if earlier.x.shape != now.x.shape or not np.allclose(earlier.x, now.x):
                    raise InputError(f"{path} is from another mesh. Choose another output folder.")
                parts = [earlier.isel(time=earlier.time < time), now]
                history = xarray.concat(
                    parts, "time", data_vars="minimal", coords="minimal", compat="override"
                )
            with atomic(path) as scratch:
                history.to_netcdf(scratch)
            frames = "".join(
                f'<DataSet timestep="{t}" file="{_frame(t)}"/>\n' for t in history.time.values
            )
            with atomic(folder / "sea_ice.pvd") as scratch:
                scratch.write_text(
                    f'<VTKFile type="Collection"><Collection>\n{frames}</Collection></VTKFile>\n'
                )

        on_root(self._mesh, extend)
        self.save_restart(folder / "restart.nc")

    def _nodes(self, function: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each node of each own cell: its index, and a place that is the same on any ranks.

        The place lies a little inside the cell, which tells apart the two sides of a periodic seam.
        """
        mesh, space = self._mesh, function.function_space()
        degree = np.max(space.ufl_element().degree())
        element = discontinuous(mesh, int(degree))
        own = slice(mesh.cell_set.size)
        places = local_values(fd.SpatialCoordinate(mesh), mesh, element)[
            fd.FunctionSpace(mesh, element).cell_node_list[own]
        ]
        inside = 0.9 * places + 0.1 * places.mean(axis=1, keepdims=True)
        return space.cell_node_list[own].ravel(), inside.reshape(-1, 2)

    def _state(self) -> list[Any]:
        return [self._solver.velocity, self._solver.concentration, self._solver.thickness]

    def save_restart(self, path: PathLike) -> None:
        variables: dict[str, Any] = {}
        for function in self._state():
            name, (nodes, places) = function.name(), self._nodes(function)
            values = gathered(self._mesh, function.dat.data_ro_with_halos[nodes])
            variables[name] = (f"{name}_node", "axis")[: values.ndim], values
            variables[f"{name}_place"] = (f"{name}_node", "axis"), gathered(self._mesh, places)
        attributes = {"restart_version": _RESTART_VERSION, "time": self._solver.time}
        write(self._mesh, path, xarray.Dataset(variables, attrs=attributes).to_netcdf)

    def load_restart(self, path: PathLike) -> None:
        try:
            saved = xarray.load_dataset(path, engine="netcdf4")
            version, time = saved.attrs["restart_version"], float(saved.attrs["time"])
            stored = [
                (saved[f.name()].values, saved[f"{f.name()}_place"].values) for f in self._state()
            ]
        except (KeyError, OSError, ValueError):
            raise InputError(
                f"{path}: is missing, damaged or no restart file. Give one that save_restart or "
                "run wrote."
            ) from None
        if version > _RESTART_VERSION:
            raise InputError(f"{path}: is from a newer release. Upgrade rheoexport.")
        matched = []
        for function, (values, places) in zip(self._state(), stored, strict=True):
            nodes, wanted = self._nodes(function)
            distance, index = KDTree(places).query(wanted)
            distance = gathered(self._mesh, distance)
            if len(distance) != len(places) or distance.max() > 1e-9 * np.abs(places).max():
                raise InputError(
                    f"{path}: is from another mesh or degree. Build the solver as it was then."
                )
            matched.append((function, nodes, values[index]))
        for function, nodes, values in matched:
            function.dat.data_with_halos[nodes] = values
            function.dat.halo_valid = False
        self._solver.time = time


def _frame(time: float) -> str:
    return f"sea_ice_{time:012.2f}.vtu"
