"""Average floe-level output over strips and time."""

import os
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray
from numpy.typing import ArrayLike

from rheoexport import units as unit_parser
from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.training.data.records import StressData, VelocityData
from rheoexport.training.problems import OceanShear

_VARIABLES = {"y": "m", "u": "m/s", "area": "m^2", "stress_xy": "N/m"}
_NORMAL_STRESSES = {"stress_xx": "N/m", "stress_yy": "N/m"}
_BLOCKS = 8  # of time: enough for a standard error, and each longer than a contact lasts
_COVER_TOLERANCE = 0.1  # a larger gap between stated and measured concentration is a wrong unit
Run = xarray.Dataset | PathLike


def coarse_grain(
    runs: Run | Iterable[Run],
    problem: OceanShear | None = None,
    *,
    strips: int = 10,
    spin_up: float = 0.25,
) -> tuple[StressData, VelocityData]:
    """Turn floe runs of `problem`, one per case, into stress and velocity data.

    A run is a dataset or NetCDF file with `y`, `u`, `area` and `stress_xy` over ``time`` and one
    floe dimension, in SI unless their ``units`` say otherwise. `stress_xy` is each floe's own mean
    stress in N/m, tension positive. NaN marks a floe that does not exist at that time.
    `ocean_speed`, and optionally `wind_speed` and `concentration`, are attributes or scalars.

    Uncertainties are standard errors from eight blocks of time.

    Args:
        runs: one run or several, each a dataset or a NetCDF file as described above.
        problem: the strip of sea ice that was simulated. By default, ``OceanShear()``.
        strips: how many bands along y are averaged over. Each gives one row per run.
        spin_up: the fraction of each run's start that is left out.
    """
    problem = problem or OceanShear()
    t = _all_strips(runs, problem, strips, spin_up, _VARIABLES)

    relative = np.hypot(t["stress_error"] / t["stress"], t["shear_error"] / t["shear"])
    used = (t["stress"] * t["shear"] > 0) & (relative < 1)
    note = f"{(~used).sum()} of {len(used)} strips have no stress and shear clear of their noise."
    stress = StressData(
        np.abs(t["shear"][used]),
        np.abs(t["stress"][used]),
        problem.thickness,
        parameters={"concentration": t["concentration"][used]},
        uncertainty=np.abs(t["stress"] * np.maximum(relative, 1e-9))[used],
        units={"stress": "N/m"},
        notes=() if used.all() else (note,),
    )
    velocity = VelocityData(
        problem,
        t["y"],
        t["velocity"],
        {name: t[name] for name in problem.forcing},
        parameters={"concentration": t["concentration"]},
        uncertainty=np.maximum(t["velocity_error"], 1e-9 * np.abs(t["velocity"]).max()),
    )
    return stress, velocity


def pressure_table(
    runs: Run | Iterable[Run],
    problem: OceanShear | None = None,
    *,
    strips: int = 10,
    spin_up: float = 0.25,
) -> pd.DataFrame:
    """The pressure p = −(σxx + σyy) / 2 that goes with the shear stress, in each strip of each run.

    The runs need `stress_xx` and `stress_yy` as well. The columns are in SI: ``concentration``,
    ``ocean_speed``, ``y``, ``strain_rate``, the shear ``stress``, ``pressure``, its standard error
    ``pressure_error``, and ``stress_yy``, which is the same in all strips of a steady run.

    Args:
        runs, problem, strips, spin_up: as for `coarse_grain`.
    """
    t = _all_strips(runs, problem or OceanShear(), strips, spin_up, _VARIABLES | _NORMAL_STRESSES)
    t |= {"strain_rate": np.abs(t["shear"]), "stress": np.abs(t["stress"])}
    conditions = ["concentration", "ocean_speed", "y", "strain_rate"]
    return pd.DataFrame(t)[[*conditions, "stress", "pressure", "pressure_error", "stress_yy"]]


def _all_strips(
    runs: Run | Iterable[Run],
    problem: OceanShear,
    strips: int,
    spin_up: float,
    variables: dict[str, str],
) -> dict[str, np.ndarray]:
    """The averages of all runs, one after another. `variables` has those to read, and units."""
    listed = [runs] if isinstance(runs, xarray.Dataset | str | os.PathLike) else runs
    if strips < 2 or not 0 <= spin_up < 1:
        raise InputError("give at least 2 strips, and a spin_up from 0 up to but not 1.")
    tables = []
    for number, run in enumerate(listed, 1):
        label = f"run {number}" if isinstance(run, xarray.Dataset) else str(run)
        try:
            dataset = run if isinstance(run, xarray.Dataset) else xarray.load_dataset(run)
            tables.append(_strips(dataset, problem, strips, spin_up, variables))
        except (OSError, ValueError) as error:
            raise InputError(f"{label}: {error}") from None
    if not tables:
        raise InputError("no floe runs were given.")
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _si(variable: xarray.DataArray, unit: str) -> np.ndarray:
    try:
        return np.asarray(
            unit_parser.convert(variable.values, str(variable.attrs.get("units", unit)), unit)
        )
    except InputError as error:
        raise InputError(f"{variable.name}: {error}") from None


def _scalar(run: xarray.Dataset, name: str, unit: str, default: float | None) -> float:
    value = _si(run[name], unit) if name in run.variables else run.attrs.get(name, default)
    if value is None or np.size(value) != 1:
        raise InputError(f"it needs one {name} in {unit}, as an attribute or a scalar variable.")
    return float(np.ravel(value)[0])


def _strips(
    run: xarray.Dataset, problem: OceanShear, strips: int, spin_up: float, variables: dict[str, str]
) -> dict[str, np.ndarray]:
    if missing := [name for name in variables if name not in run.variables]:
        raise InputError(f"it has no variable {missing[0]!r}. Rename one with Dataset.rename.")
    fields = xarray.broadcast(*(run[name] for name in variables))
    if fields[0].ndim != 2 or "time" not in fields[0].dims:
        raise InputError("its variables must run over 'time' and one dimension of floes.")
    first = int(spin_up * run.sizes["time"])
    y, u, area, stress, *normal = (
        _si(field.transpose("time", ...), unit)[first:]
        for field, unit in zip(fields, variables.values(), strict=True)
    )
    if len(y) < _BLOCKS:
        raise InputError(f"it has {len(y)} times after the spin-up, and needs {_BLOCKS}.")
    exists = np.isfinite(y + u + area + stress + sum(normal))
    block = np.broadcast_to((np.arange(len(y)) * _BLOCKS // len(y))[:, None], y.shape)[exists]
    frames = np.bincount(np.arange(len(y)) * _BLOCKS // len(y))[:, None]
    width = problem.length / strips
    strip, offset = np.divmod(y[exists] % problem.length, width)
    bins = block * strips + strip.astype(int).clip(0, strips - 1)
    u, area, stress, offset = u[exists], area[exists], stress[exists], offset - width / 2

    def total(values: ArrayLike) -> np.ndarray:
        return np.bincount(bins, area * values, _BLOCKS * strips).reshape(_BLOCKS, strips)

    cover = total(1.0)
    if not cover.all():
        raise InputError("a strip holds no floe. Check the problem's length, or use fewer strips.")
    # An area-weighted line through each strip's floes gives its central speed and its shear.
    mean_y, mean_u = total(offset) / cover, total(u) / cover
    slope = (total(offset * u) / cover - mean_y * mean_u) / (total(offset**2) / cover - mean_y**2)
    blocks = {
        "velocity": mean_u - slope * mean_y,
        "shear": slope / 2,
        "stress": total(stress) / (frames * width * problem.length),
    }
    if normal:
        xx, yy = (total(x[exists]) / (frames * width * problem.length) for x in normal)
        blocks |= {"pressure": -(xx + yy) / 2, "stress_yy": yy}
    measured = cover.sum() / len(y) / problem.length**2
    constants = {
        "concentration": _scalar(run, "concentration", "1", measured),
        "ocean_speed": _scalar(run, "ocean_speed", "m/s", None),
        "wind_speed": _scalar(run, "wind_speed", "m/s", 0.0),
    }
    if (
        abs(constants["concentration"] - measured) > _COVER_TOLERANCE
        or measured > 1 + _COVER_TOLERANCE
    ):
        raise InputError(
            f"its floes cover {measured:.3g} of a square of side {problem.length:g} m. Check the "
            "concentration, the unit of area and the problem's length."
        )
    return (
        {"y": width * (np.arange(strips) + 0.5)}
        | {name: np.full(strips, value) for name, value in constants.items()}
        | {name: x.mean(axis=0) for name, x in blocks.items()}
        | {f"{name}_error": x.std(axis=0, ddof=1) / np.sqrt(_BLOCKS) for name, x in blocks.items()}
    )
