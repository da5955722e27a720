"""A Stokes solution as NetCDF, as a ParaView file, or as a figure."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray
from matplotlib.figure import Figure

from rheoexport.adapters.common.output import Cells
from rheoexport.adapters.common.ranks import on_root
from rheoexport.adapters.common.sampling import Points
from rheoexport.adapters.stokes.flowline import Flowline
from rheoexport.aliases import Ufl
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.netcdf import file_attributes, write_netcdf
from rheoexport.quantities import RATE
from rheoexport.units import YEAR
from rheoexport.validation.plot import save_figure

_ATTRIBUTES = {
    "vx": {"units": "m s-1", "long_name": "horizontal velocity"},
    "vz": {"units": "m s-1", "long_name": "upward velocity"},
    "pressure": {"units": "Pa", "long_name": "pressure"},
    RATE: {"units": "s-1", "long_name": "strain rate sqrt(S:S / 2)"},
    "bed": {"units": "m", "long_name": "bed", "standard_name": "bedrock_altitude"},
    "surface": {"units": "m", "long_name": "surface", "standard_name": "surface_altitude"},
    "x": {
        "units": "m",
        "long_name": "horizontal distance along the flowline",
        "standard_name": "projection_x_coordinate",
        "axis": "X",
    },
    "level": {
        "units": "1",
        "long_name": "height above the bed over thickness",
        "axis": "Z",
        "positive": "up",
    },
    "z": {"units": "m", "long_name": "altitude", "standard_name": "altitude", "positive": "up"},
}


def save(
    path: PathLike,
    flowline: Flowline,
    law: FlowLaw,
    solution: Mapping[str, Ufl],
    parameters: Mapping[str, Ufl],
) -> None:
    """Write a solution.

    Args:
        path: NetCDF for ``.nc``, ParaView for ``.vtu``, and otherwise a figure.
        flowline: where it was solved.
        law: the law that was solved.
        solution: `velocity` in m/s, `pressure` in Pa and `strain_rate` in 1/s.
        parameters: by name, in the law's units.
    """
    suffix = Path(path).suffix
    fields = {**solution, **{_stored_name(name): x for name, x in parameters.items()}}
    if suffix == ".nc":
        dataset = _dataset(flowline, law, fields)
        on_root(flowline.mesh, lambda: write_netcdf(dataset, path))
    elif suffix == ".vtu":
        Cells(flowline.mesh).write_vtu(path, fields)
    else:
        figure = _figure(flowline, fields)
        on_root(flowline.mesh, lambda: save_figure(figure, path))


def _stored_name(parameter: str) -> str:
    """A parameter such as `pressure` must not take the place of the solution's."""
    taken = parameter.lower() in (*_ATTRIBUTES, "velocity")
    return f"parameter_{parameter}" if taken else parameter


def _dataset(flowline: Flowline, law: FlowLaw, fields: Mapping[str, Ufl]) -> xarray.Dataset:
    """At the mesh's vertices, by level and x."""
    level = np.linspace(0, 1, flowline.layers + 1)
    z = flowline.bed + level[:, None] * (flowline.surface - flowline.bed)
    points = Points(flowline.mesh, np.column_stack([np.tile(flowline.x, len(level)), z.ravel()]))
    scalars = {"vx": fields["velocity"][0], "vz": fields["velocity"][1]}
    scalars |= {name: x for name, x in fields.items() if name != "velocity"}
    dataset = xarray.Dataset(
        {name: (("level", "x"), points.sample(x).reshape(z.shape)) for name, x in scalars.items()},
        {"x": flowline.x, "level": level, "z": (("level", "x"), z)},
        file_attributes("Stokes flow along a flowline", law.name),
    )
    dataset["bed"], dataset["surface"] = ("x", flowline.bed), ("x", flowline.surface)
    for name, attributes in _ATTRIBUTES.items():
        dataset[name].attrs.update(attributes)
    for name in law.parameters:
        dataset[_stored_name(name)].attrs.update(
            units=law.units[name], long_name=f"{name}, as given to the flow law"
        )
    return dataset


def _figure(flowline: Flowline, fields: Mapping[str, Ufl]) -> Figure:
    cells, figure = Cells(flowline.mesh), Figure(figsize=(9, 8), layout="constrained")
    speed, rate, pressure = figure.subplots(3, 1, sharex=True)
    cells.draw(
        speed, YEAR * np.linalg.norm(cells.values(fields["velocity"]), axis=-1), "speed [m/a]"
    )
    cells.draw(
        rate, YEAR * cells.values(fields[RATE]), "strain rate [1/a]", decades=3, cmap="magma"
    )
    cells.draw(pressure, cells.values(fields["pressure"]) / 1e6, "pressure [MPa]", cmap="cividis")
    for axes in figure.axes[:3]:
        axes.set_ylabel("z [m]")
    pressure.set_xlabel("x [m]")
    return figure
