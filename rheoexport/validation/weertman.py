"""A sliding law read as Weertman's: its exponent, and any limiting stress."""

import numpy as np

from rheoexport.aliases import Json
from rheoexport.graph.sampling import along
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.validation.glen import fit_glen
from rheoexport.validation.held import Held, held_ranges

FAR = 1e8
"""At so many times its highest trained speed, a law has reached any limiting stress."""
_FLAT = 0.01  # a slope of log stress, which there changes the stress by 2 % in a decade


def fit_weertman(law: Law, held: Held) -> Json | None:
    """The power law τ = C u^(1/m) that fits best, in SI. None if the stress is not positive.

    It has `m` and, for a learned law, `m_interval`; the `friction_coefficient` C; the `rms_misfit`;
    the least and the largest `local_m` where the data are; and the `limiting_stress`, which is
    None unless the stress levels off. `share_of_limit` is the part of it that is reached within
    the trained speeds. A limit that is far from reached rests on the law's form. All these hold
    for the parameters in `at`.

    Args:
        law: a sliding law.
        held: parameters that keep one value. The rest are at the middle of their ranges.
    """
    ranges = held_ranges(law, held)
    at = {name: float(along(name, ranges[name], 0.5)) for name in law.parameters}
    if (found := fit_glen(law, None, at)) is None:
        return None
    points = at | {RATE: np.array([1, FAR]) * ranges[RATE][1]}
    (reached, limit), run = law.file.run("stress", points), law.file.run
    levels_off = (run("tangent", points) / run("psi", points))[1] < _FLAT
    return {
        "at": at,
        "m": found["n"],
        "m_interval": found["n_interval"],
        "friction_coefficient": (found["rate_factor"] or np.inf) ** (-1 / found["n"]),
        "rms_misfit": found["rms_misfit"],
        "local_m": found["local_n"],
        "limiting_stress": float(limit) if levels_off else None,
        "share_of_limit": float(reached / limit) if levels_off else None,
    }
