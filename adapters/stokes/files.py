"""A Stokes solution as NetCDF, as a ParaView file, or as a figure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure

from rheoexport.adapters.common.output import Cells, on_root, write
from rheoexport.adapters.common.sampling import Points
from rheoexport.adapters.stokes.flowline import Flowline
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.quantities import RATE
from rheoexport.units import YEAR
from rheoexport.validation.plot import save_figure


def save(path: PathLike, flowline: Flowline, law: FlowLaw, fields: Mapping[str, Any]) -> None:
    suffix = Path(path).suffix
    if suffix == ".nc":
        write(flowline.mesh, path, _dataset(flowline, law, fields).to_netcdf)
    elif suffix == ".vtu":
        Cells(flowline.mesh).write_vtu(path, fields)
    else:
        figure = _figure(flowline, fields)
        on_root(flowline.mesh, lambda: save_figure(figure, path))


def _dataset(flowline: Flowline, law: FlowLaw, fields: Mapping[str, Any]) -> xarray.Dataset:
    """At the mesh's vertices, by level and x."""
    level = np.linspace(0, 1, flowline.layers + 1)
    z = flowline.bed + level[:, None] * (flowline.surface - flowline.bed)
    points = Points(flowline.mesh, np.column_stack([np.tile(flowline.x, len(level)), z.ravel()]))
    scalars = {"vx": fields["velocity"][0], "vz": fields["velocity"][1]}
    scalars |= {name: x for name, x in fields.items() if name != "velocity"}
    units = law.units | {"vx": "m s-1", "vz": "m s-1", "pressure": "Pa", RATE: "s-1"}
    variables: dict[str, Any] = {
        name: (("level", "x"), points.sample(x).reshape(z.shape), {"units": units[name]})
        for name, x in scalars.items()
    }
    variables["bed"] = "x", flowline.bed, {"units": "m", "standard_name": "bedrock_altitude"}
    variables["surface"] = (
        "x",
        flowline.surface,
        {"units": "m", "standard_name": "surface_altitude"},
    )
    coordinates = {
        "x": ("x", flowline.x, {"units": "m", "axis": "X"}),
        "level": (
            "level",
            level,
            {"units": "1", "long_name": "height above the bed over thickness"},
        ),
        "z": (("level", "x"), z, {"units": "m", "standard_name": "altitude"}),
    }
    return xarray.Dataset(variables, coordinates, {"Conventions": "CF-1.8", "flow_law": law.name})


def _figure(flowline: Flowline, fields: Mapping[str, Any]) -> Figure:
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
