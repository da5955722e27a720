"""The figure of a fit: its data, the law and its band, and the residuals."""

import textwrap
import warnings
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from rheoexport.errors import ExtrapolationWarning
from rheoexport.files import PathLike
from rheoexport.format.findings import findings_of
from rheoexport.law import Law
from rheoexport.mpi import on_first_rank
from rheoexport.quantities import RATE
from rheoexport.training.clouds import far_apart
from rheoexport.training.inference.posterior import Posterior
from rheoexport.training.reporting.residuals import SourceFit, source_fits
from rheoexport.training.sources.protocol import Evaluation
from rheoexport.training.sources.rows import Axis, Rows, coordinates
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
    outlier: np.ndarray
    colours: np.ndarray


def plot_fit(law: Law, posterior: Posterior, path: PathLike) -> None:
    """Draw a row of two panels for each source of the `posterior`, whose exported `law` it is."""
    fits = source_fits(posterior.problem, posterior.laplace)
    figure = Figure(figsize=(12, 1 + 4 * len(fits)), layout="constrained")
    for fit, (left, right) in zip(fits, figure.subplots(len(fits), 2, squeeze=False), strict=True):
        _draw(left, right, fit, law, with_band=not fit.source.unknowns)
        if len(fits) > 1:
            left.set_title(plain(fit.source.name), fontsize=10)
    verdict = findings_of(law.file.metadata).verdict
    if verdict:
        praise = f"It fits, with a scatter of {verdict.scatter:.1%}."
        title = f"{law.name}. {praise if verdict.fits else verdict.message}"
        figure.suptitle(textwrap.fill(plain(title), 150), fontsize=10)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        on_first_rank(lambda: save_figure(figure, path))


def _draw(left: Axes, right: Axes, fit: SourceFit, law: Law, with_band: bool) -> None:
    """Unknown fields would make up for nearly all of the band, so they are drawn without it."""
    rows = fit.source.rows
    varying = next((axis for axis in rows.conditions[::-1] if np.ptp(axis.values)), None)
    if varying:
        ends = varying.values.min(), varying.values.max()
        scale = ScalarMappable((LogNorm if varying.logarithmic else Normalize)(*ends), "viridis")
        colours = scale.to_rgba(varying.values)
        right.figure.colorbar(scale, ax=right, label=_label(varying))
    else:
        colours = colormaps["tab10"](rows.runs % 10)
    shown = _Shown(rows, fit.residuals, np.isin(np.arange(len(rows)), fit.outliers), colours)
    if rows.scale is None:
        _flow_curves(left, right, shown, law)
    else:
        band = np.zeros(len(rows))
        if with_band:
            band = _band_at_rows(law, fit.evaluation)
        (_profiles if len(rows.positions) == 1 else _map)(left, right, shown, band, rows.scale)
    left.plot([], [], "o", color="0.4", markersize=3, label="data")
    left.plot([], [], "-", color="0.4", label="the law")
    if with_band:
        left.fill_between([], [], color="0.4", alpha=0.25, linewidth=0, label="95 % band")
    if shown.outlier.any():
        left.plot([], [], "rx", label="outlier")
    left.legend(fontsize=8)
    for axes in (left, right):
        axes.grid(alpha=0.3)


def _label(axis: Axis) -> str:
    return plain(axis.name.replace("_", " ") + ("" if axis.unit == "1" else f" [{axis.unit}]"))


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, shown: _Shown) -> None:
    some = np.flatnonzero(~shown.outlier)[:: 1 + len(x) // _MOST_POINTS]
    axes.scatter(x[some], y[some], s=10, c=shown.colours[some], zorder=3)
    axes.plot(x[shown.outlier], y[shown.outlier], "rx", zorder=4)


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
    right.set(xscale="log", xlabel=_label(position), ylabel="residual: 100 log(measured / law)")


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
