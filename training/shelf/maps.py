"""Maps of shelves: their meshes before the fit; speed, residual, softness and local n after it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from rheoexport.files import PathLike
from rheoexport.training.shelf.survey import Survey
from rheoexport.validation.plot import plain, save_figure

_SHOWN_SHARE = 0.99  # of the pixels: the colours are not spent on the rest
_CONSTANT = 0.01  # a map that varies by a smaller share of its value shows nothing


@dataclass(frozen=True)
class _Panel:
    values: xarray.DataArray
    label: str
    colours: str
    norm: Normalize
    title: str = ""

    def draw(self, axes: Axes) -> None:
        x, y = self.values.x / 1e3, self.values.y / 1e3
        image = axes.pcolormesh(
            x, y, self.values, cmap=self.colours, norm=self.norm, rasterized=True
        )
        bar = axes.figure.colorbar(image, ax=axes, label=self.label, format="%g")
        if isinstance(self.norm, LogNorm):
            ticks = np.power(self.norm.vmax or 1.0, np.linspace(-0.9, 0.9, 5))
            bar.set_ticks([float(f"{x:.2g}") for x in ticks])
            bar.minorticks_off()
        axes.set(aspect="equal", xlabel="x [km]", ylabel="y [km]", facecolor="0.85")
        axes.set_title(plain(self.title), fontsize=10)


def _figure(panels: Sequence[_Panel], columns: int) -> tuple[Figure, list[Axes]]:
    """With the `panels` drawn, row by row."""
    shapes = [np.ptp(each.values.y.values) / np.ptp(each.values.x.values) for each in panels]
    rows, width = -(-len(panels) // columns), 10 / columns
    height = 0.6 + rows * (0.8 + width * np.clip(max(shapes), 0.3, 1.2))
    figure = Figure(figsize=(13, height), layout="compressed")
    grid = [figure.add_subplot(rows, columns, k + 1) for k in range(len(panels))]
    for panel, axes in zip(panels, grid, strict=True):
        panel.draw(axes)
    return figure, grid


def draw_meshes(shelves: Sequence[Survey], path: PathLike) -> None:
    """Each shelf's mesh and calving front, over the speed in its first epoch."""
    panels = []
    for shelf in shelves:
        vx, vy = (shelf.epochs[0].grids[name] for name in ("vx", "vy"))
        speed = xarray.DataArray(np.hypot(vx.values, vy.values), {"y": vx.y, "x": vx.x})
        norm = Normalize(vmin=0)
        panels.append(_Panel(speed, "observed speed [m/a]", "YlGnBu", norm, shelf.notes[-1]))
    figure, grid = _figure(panels, 1)
    for made, axes in zip((shelf.triangles for shelf in shelves), grid, strict=True):
        vertices = made.vertices / 1e3
        axes.triplot(*vertices.T, made.triangles, color="0.45", linewidth=0.3)
        for label, colour, chosen in (
            ("calving front", "red", made.at_front),
            ("edge with the observed velocity", "black", ~made.at_front),
        ):
            lines = vertices[made.edges[chosen]].tolist()
            axes.add_collection(LineCollection(lines, colors=colour, linewidths=1.5, label=label))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    save_figure(figure, path)


def draw_maps(
    shelves: Sequence[xarray.Dataset], names: Sequence[str], title: str, path: PathLike
) -> None:
    """The `shelves` are what `grids_of` gave."""
    panels = [x for each, name in zip(shelves, names, strict=True) for x in _panels(each, name)]
    figure, _ = _figure(panels, 3 if len(panels) == 3 * len(shelves) > 3 else 2)
    figure.suptitle(textwrap.fill(plain(title), 170), fontsize=9)
    save_figure(figure, path)


def _panels(fields: xarray.Dataset, name: str) -> list[_Panel]:
    """A residual for each epoch; the rest for the first. A map that is constant is left out."""
    for axis in "xy":
        fields = fields.dropna(axis, how="all", subset=["enhancement"])
    count = fields.sizes.get("epoch", 1)
    epochs = [fields.isel(epoch=k, missing_dims="ignore") for k in range(count)]
    titles = [f"{name} epoch {k + 1}".strip() if count > 1 else name for k in range(count)]
    first, shown = epochs[0], [1 - _SHOWN_SHARE, _SHOWN_SHARE]
    residuals = Normalize(0, np.nanquantile(fields["residual"], _SHOWN_SHARE))
    most = np.exp(max(np.nanquantile(np.abs(np.log(first["enhancement"])), _SHOWN_SHARE), 0.1))
    n = Normalize(*np.nanquantile(first["local_n"], shown))
    panels = [
        _Panel(first["speed"], "modelled speed [m/a]", "viridis", Normalize(vmin=0), titles[0]),
        _Panel(
            first["enhancement"], "softness: enhancement", "RdBu_r", LogNorm(1 / most, most), name
        ),
        *(
            _Panel(each["residual"], "residual [m/a]", "YlOrRd", residuals, title)
            for each, title in zip(epochs, titles, strict=True)
        ),
        _Panel(first["local_n"], "local n", "plasma", n, titles[0]),
    ]
    ends = [np.nanquantile(each.values, shown) for each in panels]
    return [x for x, (low, high) in zip(panels, ends, strict=True) if high - low > _CONSTANT * high]
