"""One run of floes in a periodic square, dragged by a current."""

import math
from typing import Literal

import numpy as np
import xarray

from rheoexport.errors import ConvergenceError, InputError
from rheoexport.training.floes.elastic import ElasticContacts, subzero_modulus
from rheoexport.training.floes.pack import Contacts, Floes
from rheoexport.training.floes.rigid import RigidContacts
from rheoexport.training.problems import OceanShear

_STEP = 0.04  # floe diameters that the fastest current travels in one step
_STEPS_PER_FRAME = 10
_UNITS = {
    "x": "m",
    "y": "m",
    "u": "m/s",
    "v": "m/s",
    "stress_xx": "N/m",
    "stress_xy": "N/m",
    "stress_yy": "N/m",
    "drag_x": "N",
}


def simulate(
    concentration: float,
    ocean_speed: float,
    problem: OceanShear | None = None,
    *,
    floes: int = 500,
    crossings: float = 12.0,
    seed: int = 0,
    elasticity: float | Literal["subzero"] | None = None,
    refinement: int = 1,
) -> xarray.Dataset:
    """Run one case, and return floe-level output for `coarse_grain`. Needs the ``floes`` extra.

    The floes are Voronoi cells shrunk to the `concentration`, with a friction coefficient of 0.2.

    Args:
        concentration: the fraction of the area that floes cover.
        ocean_speed: the current's peak, in m/s.
        problem: the square's size, the ice's thickness, the drag and the current's shape.
        floes: the number of floes.
        crossings: the run lasts as long as `ocean_speed` takes to cross the square so often.
        seed: the seed of the floes' random shapes.
        elasticity: the contacts' modulus in Pa; or ``"subzero"`` for that of SubZero's examples,
            about 1e7 Pa. By default the floes are rigid.
        refinement: every time step is divided by this, as a check on the result.
    """
    problem = problem or OceanShear()
    if not (0 < concentration < 1 and ocean_speed > 0 and floes >= 50 and crossings > 0):
        raise InputError("give 0 < concentration < 1, a positive speed and time, and 50+ floes.")
    if not isinstance(refinement, int) or refinement < 1:
        raise InputError("refinement must be a whole number, 1 or more.")
    pack = Floes(problem, concentration, ocean_speed, floes, seed)
    step, stride = _STEP * pack.diameter / ocean_speed / refinement, _STEPS_PER_FRAME * refinement
    attributes = {"concentration": concentration, "ocean_speed": ocean_speed, "seed": seed}
    if elasticity is None:
        contacts: Contacts = RigidContacts(pack, step)
    else:
        attributes["elasticity"] = _modulus(elasticity, pack)
        contacts = ElasticContacts(pack, step, attributes["elasticity"], refinement)
    count = max(1, round(crossings * problem.length / ocean_speed / step / stride))
    output = np.array([_frame(pack, contacts, stride) for _ in range(count)])
    variables: dict[str, tuple[object, np.ndarray, dict[str, str]]] = {
        name: (("time", "floe"), output[..., i], {"units": unit})
        for i, (name, unit) in enumerate(_UNITS.items())
    }
    return xarray.Dataset(
        variables | {"area": ("floe", pack.area, {"units": "m2"})},
        coords={"time": ("time", step * stride * (0.5 + np.arange(count)), {"units": "s"})},
        attrs=attributes,
    )


def _modulus(elasticity: float | str, pack: Floes) -> float:
    if elasticity == "subzero":
        return subzero_modulus(pack)
    if isinstance(elasticity, str | bool) or not 0 < elasticity < math.inf:
        raise InputError("elasticity is a positive modulus in Pa, or 'subzero', or None for rigid.")
    return float(elasticity)


def _frame(pack: Floes, contacts: Contacts, steps: int) -> np.ndarray:
    """The means over some steps, by floe and in the order of `_UNITS`."""
    contacts.update_images()
    frame = np.zeros((len(pack.area), len(_UNITS)))
    for _ in range(steps):
        drag = pack.drag()
        contacts.advance(drag)
        frame += np.column_stack([pack.state[:, 1:5], contacts.stress(), drag[:, 0]]) / steps
    if not np.isfinite(frame).all():
        raise ConvergenceError("the floes' motion blew up. Give refinement=2, or more floes.")
    frame[:, :2] %= pack.problem.length
    return frame
