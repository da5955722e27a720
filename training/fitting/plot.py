"""The figure of a fit: its data, the law and its band, and the residuals."""

import textwrap
import warnings
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rheoexport.errors import ExtrapolationWarning
from rheoexport.files import PathLike
from rheoexport.format.findings import findings_of
from rheoexport.law import Law
from rheoexport.mpi import on_first_rank
from rheoexport.quantities import RATE
from rheoexport.training.clouds import far_apart
from rheoexport.training.judging.partitions import coordinates
from rheoexport.training.objectives.protocol import DataObjective, Evaluation
from rheoexport.training.objectives.rows import Axis, Rows
from rheoexport.uncertainty import NORMAL_95
from rheoexport.validation.plot import plain, save_figure

_MOST_CURVES = 8  # of the law, where the rows' parameters are scattered
_MOST_POINTS = 5000  # more only hide each other
_WIDE_SPEEDS = 10.0  # profiles whose speeds differ by more are each drawn over their own
_BAND_SAMPLES = 200


@dataclass(frozen=True)
class _Shown:
    rows: Rows
    errors: np.ndarray
    wild: np.ndarray
    colours: np.ndarray


def plot_fit(
    law: Law, objective: DataObjective, evaluation: Evaluation, wild: np.ndarray, path: PathLike
) -> None:
    """`evaluation` is on the `objective` with all its rows, of which some are `wild`."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    rows = objective.rows
    varying = next((axis for axis in rows.conditions[::-1] if np.ptp(axis.values)), None)
    if varying:
        scale = ScalarMappable(Normalize(varying.values.min(), varying.values.max()), "viridis")
        colours = scale.to_rgba(varying.values)
        figure.colorbar(scale, ax=right, label=_label(varying))
    else:
        colours = colormaps["tab10"](rows.curve % 10)
    is_wild = np.isin(np.arange(len(rows)), wild)
    shown = _Shown(rows, evaluation.errors, is_wild, colours)
    if rows.scale is None:
        _flow_curves(left, right, shown, law)
    else:
        band = np.zeros(len(rows))
        if not objective.has_unknowns:  # they would make up for nearly all of it
            band = _band_at_rows(law, evaluation) / objective.row_weights
        (_profiles if len(rows.positions) == 1 else _map)(left, right, shown, band, rows.scale)
    left.plot([], [], "o", color="0.4", markersize=3, label="data")
    left.plot([], [], "-", color="0.4", label="the law")
    if not objective.has_unknowns:
        left.fill_between([], [], color="0.4", alpha=0.25, linewidth=0, label="95 % band")
    if is_wild.any():
        left.plot([], [], "rx", label="wild, not fitted")
    left.legend(fontsize=8)
    for axes in (left, right):
        axes.grid(alpha=0.3)
    verdict = findings_of(law.file.metadata).verdict
    if verdict:
        fits = f"It fits, with a scatter of {verdict.scatter:.1%}."
        title = f"{law.name}. {fits if verdict.fits else verdict.message}"
        figure.suptitle(textwrap.fill(plain(title), 150), fontsize=10)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        on_first_rank(lambda: save_figure(figure, path))


def _label(axis: Axis) -> str:
    return plain(axis.name.replace("_", " ") + ("" if axis.unit == "1" else f" [{axis.unit}]"))


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, shown: _Shown) -> None:
    some = np.flatnonzero(~shown.wild)[:: 1 + len(x) // _MOST_POINTS]
    axes.scatter(x[some], y[some], s=10, c=shown.colours[some], zorder=3)
    axes.plot(x[shown.wild], y[shown.wild], "rx", zorder=4)


def _flow_curves(left: Axes, right: Axes, shown: _Shown, law: Law) -> None:
    rows, (position,) = shown.rows, shown.rows.positions
    rate, stress = (position, rows.measured) if position.name == RATE else (rows.measured, position)
    _dots(left, rate.values, stress.values, shown)
    s = np.geomspace(*law.ranges[RATE], 200)
    for row in far_apart(coordinates(rows.conditions, len(rows)), _MOST_CURVES):
        parameters, colour = {x.name: x.values[row] for x in rows.conditions}, shown.colours[row]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            left.plot(s, law.stress(s, **parameters), color=colour)
            left.fill_between(s, *law.band(s, **parameters), color=colour, alpha=0.25, linewidth=0)
    left.set(xscale="log", yscale="log", xlabel=_label(rate), ylabel=_label(stress))
    _dots(right, position.values, -100 * shown.errors, shown)
    right.axhline(0, color="k", linewidth=0.8)
    name = rows.measured.name.replace("_", " ")
    right.set(xscale="log", xlabel=_label(position), ylabel=f"residual: 100 log({name} / law)")


def _band_at_rows(law: Law, evaluation: Evaluation) -> np.ndarray:
    """Half the width of the 95 % band of each residual."""
    rates = evaluation.rates
    columns = np.repeat(evaluation.parameters, rates.shape[1], axis=0).T
    points = {RATE: rates.ravel()} | dict(zip(law.parameters, columns, strict=True))
    assert law.uncertainty is not None
    changes = law.uncertainty.errors(points, _BAND_SAMPLES).reshape(*rates.shape, -1)
    moved = evaluation.response(np.nan_to_num(changes))
    return np.asarray(NORMAL_95 * np.sqrt(np.mean(moved**2, axis=1)))


def _profiles(left: Axes, right: Axes, shown: _Shown, band: np.ndarray, scale: np.ndarray) -> None:
    """The position runs up the page, as in a borehole."""
    rows, (position,) = shown.rows, shown.rows.positions
    own = scale.max() > _WIDE_SPEEDS * scale.min()
    unit = np.ones_like(scale) if own else scale
    measured = rows.measured.values / scale * unit
    fitted, y = measured + shown.errors * unit, position.values
    _dots(left, measured, y, shown)
    for curve in np.unique(rows.curve):
        mine = np.flatnonzero(rows.curve == curve)
        mine = mine[np.argsort(y[mine])]
        x, half, colour = fitted[mine], (band * unit)[mine], shown.colours[mine[len(mine) // 2]]
        left.plot(x, y[mine], color=colour, linewidth=1)
        left.fill_betweenx(y[mine], x - half, x + half, color=colour, alpha=0.25, linewidth=0)
    name = rows.measured.name.replace("_", " ")
    left.set(xlabel=f"{name} over each profile's largest" if own else _label(rows.measured))
    left.set(ylabel=_label(position))
    _dots(right, -100 * shown.errors, y, shown)
    right.axvline(0, color="k", linewidth=0.8)
    right.set(xlabel=f"residual, measured − law [% of the typical {name}]", ylabel=_label(position))


def _map(left: Axes, right: Axes, shown: _Shown, band: np.ndarray, scale: np.ndarray) -> None:
    rows, (x, y, *_) = shown.rows, shown.rows.positions
    fitted = rows.measured.values + shown.errors * scale
    _dots(left, fitted, rows.measured.values, shown)
    order = np.argsort(fitted)
    line, half = fitted[order], (band * scale)[order]
    left.plot(line, line, color="0.4", linewidth=1, zorder=5)
    left.fill_between(line, line - half, line + half, color="0.4", alpha=0.25, linewidth=0)
    left.set(xlabel=f"the law's {_label(rows.measured)}, by component", ylabel="measured")
    points, point = np.unique(np.column_stack([x.values, y.values]), axis=0, return_inverse=True)
    sizes = 100 * np.sqrt(np.bincount(point.ravel(), shown.errors**2))
    top = np.quantile(sizes, 0.98)
    dots = right.scatter(points[:, 0], points[:, 1], 14, sizes, cmap="YlOrRd", vmin=0, vmax=top)
    right.figure.colorbar(dots, ax=right, label="residual [% of the rms speed]", extend="max")
    right.set(xlabel=_label(x), ylabel=_label(y))
