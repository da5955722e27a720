"""Gridded products of a shelf whose flow is known by quadrature, laid out as the public ones."""

import numpy as np
import pyproj
import xarray
from scipy.integrate import cumulative_trapezoid

from rheoexport.units import YEAR

X0, Y0, LENGTH, WIDTH = 1900e3, 700e3, 40e3, 20e3
BUOYANCY = 917 * 9.81 * (1 - 917 / 1024)  # Pa/m
POLAR = pyproj.CRS("EPSG:3031").to_cf() | {"latitude_of_projection_origin": -90.0}


def thickness(x):
    return 500 - 250 * (x - X0) / LENGTH


def softness(x):
    return np.exp(0.6 * np.sin(3 * np.pi * (x - X0) / LENGTH))


def speed(x, thinning=0.0):
    """In m/a, for n = 3 and A = 2e-25, with no drag from the sides."""
    line = X0 + np.linspace(-0.2, 1.2, 5001) * LENGTH
    rates = softness(line) * 2e-25 * (BUOYANCY * (1 - thinning) * thickness(line) / 4) ** 3
    return 100 + YEAR * np.interp(x, line, cumulative_trapezoid(rates, line, initial=0))


def grid(pixel):
    x = X0 + np.arange(-4e3, LENGTH + 4e3, pixel) + pixel / 2
    y = Y0 + np.arange(WIDTH + 3e3, -3e3, -pixel) - pixel / 2
    return {"y": ("y", y, {"units": "meter"}), "x": ("x", x, {"units": "meter"})}, *np.meshgrid(
        x, y
    )


def measures(seed=0, thinning=0.0):
    coordinates, x, y = grid(900.0)
    noise = np.random.default_rng(seed).standard_normal((2, *x.shape))
    gaps = (np.hypot(x - X0 - 12e3, y - Y0 - 9e3) < 2.5e3) | (x > X0 + LENGTH)
    values = {
        "VX": speed(x, thinning) + noise[0],
        "VY": noise[1],
        "ERRX": 1 + 0 * x,
        "ERRY": 1 + 0 * x,
    }
    attributes = {"units": "meter/year", "grid_mapping": "coord_system"}
    variables = {k: (("y", "x"), np.where(gaps, np.nan, v), attributes) for k, v in values.items()}
    return xarray.Dataset(variables | {"coord_system": ((), 0, POLAR)}, coordinates)


def bedmachine(rise=False, thinning=0.0):
    coordinates, x, y = grid(500.0)
    aground = (x < X0) | (np.abs(y - Y0 - WIDTH / 2) > WIDTH / 2)
    aground |= rise & (np.hypot(x - X0 - 28e3, y - Y0 - 10e3) < 700)
    mask = np.select([x > X0 + LENGTH, aground], [0, 2], 3).astype("i1")
    variables = {
        "thickness": (
            ("y", "x"),
            np.where(mask, (1 - thinning) * thickness(x), 0),
            {"units": "meters"},
        ),
        "mask": (("y", "x"), mask),
    }
    return xarray.Dataset(variables, coordinates)


def written(folder, *datasets):
    paths = [folder / f"product{i}.nc" for i in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    return paths
