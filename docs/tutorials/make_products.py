"""Write velocity.nc and thickness.nc, of a made-up ice shelf, as MEaSUREs and BedMachine would.

The shelf is 40 × 20 km and spreads freely along x. Its ice has n = 3.5, and a soft band across it.
"""

import numpy as np
import xarray
from scipy.integrate import cumulative_trapezoid

LENGTH, WIDTH, YEAR = 40e3, 20e3, 365.25 * 86400


def thickness(x):
    return 550 - 300 * x / LENGTH


def speed(x):
    line = np.linspace(-0.2, 1.2, 5001) * LENGTH
    stress = 917 * 9.81 * (1 - 917 / 1024) * thickness(line) / 4
    softness = 1 + np.exp(-(((line - 20e3) / 4e3) ** 2))
    rate = softness * 2e-10 * (stress / 1e5) ** 3.5
    return 100 + YEAR * np.interp(x, line, cumulative_trapezoid(rate, line, initial=0))


def grid(pixel):
    x, y = np.arange(-4e3, LENGTH + 4e3, pixel), np.arange(-3e3, WIDTH + 3e3, pixel)
    axes = {"x": ("x", x + pixel / 2, {"units": "m"}), "y": ("y", y + pixel / 2, {"units": "m"})}
    return axes, *np.meshgrid(x + pixel / 2, y + pixel / 2)


axes, x, y = grid(1000.0)
noise = np.random.default_rng(0).standard_normal((2, *x.shape))
gaps = (np.hypot(x - 12e3, y - 9e3) < 2.5e3) | (x > LENGTH)
velocity = {"VX": speed(x) + noise[0], "VY": noise[1], "ERRX": 1 + 0 * x, "ERRY": 1 + 0 * x}
xarray.Dataset(
    {k: (("y", "x"), np.where(gaps, np.nan, v), {"units": "m/yr"}) for k, v in velocity.items()},
    axes,
).to_netcdf("velocity.nc")

axes, x, y = grid(500.0)
mask = np.select([x > LENGTH, (x < 0) | (y < 0) | (y > WIDTH)], [0, 2], 3)  # ocean, ground, afloat
xarray.Dataset(
    {
        "thickness": (("y", "x"), np.where(mask, thickness(x), 0), {"units": "m"}),
        "mask": (("y", "x"), mask.astype("i1")),
    },
    axes,
).to_netcdf("thickness.nc")
