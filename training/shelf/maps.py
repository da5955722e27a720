"""Maps of a fitted shelf: speed, residual, softness and local n."""

import textwrap

import numpy as np
import xarray
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from rheoexport.files import PathLike
from rheoexport.validation.plot import plain, save_figure

_SHOWN_SHARE = 0.99  # of the pixels: the colours are not spent on the rest


def draw_maps(fields: xarray.Dataset, title: str, path: PathLike) -> None:
    """`fields` is what `fields_of` gave."""
    fields = fields.dropna("x", how="all", subset=["speed"]).dropna(
        "y", how="all", subset=["speed"]
    )
    residual = np.nanquantile(fields["residual"], _SHOWN_SHARE)
    softness = np.exp(max(np.nanquantile(np.abs(np.log(fields["enhancement"])), _SHOWN_SHARE), 0.1))
    low, high = np.nanquantile(fields["local_n"], [1 - _SHOWN_SHARE, _SHOWN_SHARE])
    panels = {
        "speed": ("modelled speed [m/a]", "viridis", Normalize(vmin=0)),
        "residual": ("residual [m/a]", "YlOrRd", Normalize(0, residual)),
        "enhancement": ("softness: enhancement factor", "RdBu_r", LogNorm(1 / softness, softness)),
        "local_n": ("local n", "plasma", Normalize(low - 0.25, high + 0.25)),
    }
    shape = np.clip(np.ptp(fields.y.values) / np.ptp(fields.x.values), 0.3, 1.2)
    figure = Figure(figsize=(13, 1.4 + 10 * shape), layout="compressed")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (name, (label, colours, norm)) in zip(grid.ravel(), panels.items(), strict=True):
        image = axes.pcolormesh(
            fields.x / 1e3, fields.y / 1e3, fields[name], cmap=colours, norm=norm, rasterized=True
        )
        bar = figure.colorbar(image, ax=axes, label=label, format="%g")
        if isinstance(norm, LogNorm):
            bar.set_ticks([float(f"{x:.2g}") for x in softness ** np.linspace(-0.9, 0.9, 5)])
            bar.minorticks_off()
        axes.set(aspect="equal", xlabel="x [km]", ylabel="y [km]", facecolor="0.85")
        axes.label_outer()
    figure.suptitle(textwrap.fill(plain(title), 170), fontsize=9)
    save_figure(figure, path)
