"""Check that a run's floes pass on the ocean's drag, as they must in a steady state."""

import numpy as np
import xarray

from rheoexport.training.problems import OceanShear


def stress_balance(
    run: xarray.Dataset, problem: OceanShear, strips: int = 10, spin_up: float = 0.25
) -> tuple[np.ndarray, np.ndarray]:
    """By strip and in N/m: the floes' mean σxy, and the one that would balance the drag.

    The drag fixes the second only up to a constant, so the mean over the strips is taken off both.
    The momentum that floes carry from strip to strip is in neither.

    Args:
        run: from `simulate`.
        problem: the one that it ran.
        strips, spin_up: as for `coarse_grain`.
    """
    run = run.isel(time=slice(int(spin_up * run.sizes["time"]), None))
    width = problem.length / strips
    y, drag = run.y.to_numpy(), run.drag_x.to_numpy()
    moment = (run.stress_xy * run.area).to_numpy()
    drag = drag - drag.sum() * run.area.to_numpy() / float(run.area.sum()) / len(y)
    found, needed = np.zeros((2, strips))
    for strip in range(strips):
        found[strip] = moment[y // width == strip].sum() / width
        # dσ/dy = −drag, so a floe's drag is borne by the part of the strip that lies above it.
        needed[strip] = -(drag * np.clip(strip + 1 - y / width, 0, 1)).sum()
    scale = problem.length * len(y)
    return (found - found.mean()) / scale, (needed - needed.mean()) / scale
