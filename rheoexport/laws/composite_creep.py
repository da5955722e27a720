"""The composite creep of ice, after Goldsby and Kohlstedt (2001)."""

import math
from functools import cache

from rheoexport.format.build import build_file
from rheoexport.graph.expr import Expr, select, variable
from rheoexport.graph.mechanisms import Process, steps_for, written_out
from rheoexport.graph.regularised import BELOW_RANGE, regularised
from rheoexport.law import Law
from rheoexport.laws.glacier_ice import ICE_RANGES, PISM_GAS_CONSTANT
from rheoexport.laws.power_law import USUAL_UNITS
from rheoexport.quantities import RATE

_RANGES = ICE_RANGES | {"grain_size": (1e-5, 0.1), "pressure": (0.0, 4.5e7)}  # to 5 km of ice
_EQUATION = [
    "s = diffusion + dislocation + 1 / (1/basal + 1/sliding)",
    "diffusion = 42 * 1.97e-5 * (Dv + pi * 9.04e-10 * Db / grain_size) * tau / (RT * grain_size^2)",
    "dislocation = tau^4 * (6e4 * exp(-(180e3 + PV) / RT) if temperature > 258 "
    "else 4e-19 * exp(-(60e3 + PV) / RT))",
    "basal = tau^2.4 * 2.1896e-7 * exp(-(60e3 + PV) / RT)",
    "sliding = tau^1.8 * grain_size^-1.4 * (4.7547e15 * exp(-(192e3 + PV) / RT) "
    "if temperature > 255 else 6.1811e-14 * exp(-(49e3 + PV) / RT))",
    "Dv = 9.1e-4 * exp(-59.4e3 / RT)",
    "Db = 5.8e-4 * exp(-49e3 / RT) * (1000 if temperature > 258 else 1)",
    "PV = -13e-6 * pressure",
    f"RT = {PISM_GAS_CONSTANT} * temperature",
]


@cache
def goldsby_kohlstedt() -> Law:
    """Return Goldsby and Kohlstedt's law for ice, which combines four creep processes, as in PISM.

        s = s_diffusion + s_dislocation + 1 / (1/s_basal + 1/s_sliding)

    The exponents are 1, 4, 2.4 and 1.8. It takes `temperature` in K relative to pressure melting,
    `grain_size` in m and `pressure` in Pa, and jumps at 255 and 258 K. The laboratory's prefactors
    are used as they are. Codes that take them as uniaxial multiply each by 3^((n + 1)/2) / 2.
    """
    T, d = variable("temperature"), variable("grain_size")
    per_rt = 1 / T / PISM_GAS_CONSTANT

    def arrhenius(prefactor: float, energy: float) -> Expr:
        return math.log(prefactor) - (energy - 13e-6 * variable("pressure")) * per_rt

    volume = 9.1e-4 * (-59.4e3 * per_rt).exp()
    boundary = select(258.0, T, 1000.0, 1.0) * 5.8e-4 * (-49e3 * per_rt).exp()
    # The logarithm of each mechanism's strain rate at 1 Pa.
    diffusion = (42 * 1.97e-5 * (volume + math.pi * 9.04e-10 * boundary / d) * per_rt).log()
    diffusion -= 2 * d.log()
    dislocation = select(258.0, T, arrhenius(6e4, 180e3), arrhenius(4e-19, 60e3))
    basal = arrhenius(2.1896e-7, 60e3)
    sliding = select(255.0, T, arrhenius(4.7547e15, 192e3), arrhenius(6.1811e-14, 49e3))
    sliding -= 1.4 * d.log()
    mechanisms = [
        [Process(diffusion, 1.0)],
        [Process(dislocation, 4.0)],
        [Process(basal, 2.4), Process(sliding, 1.8)],
    ]
    steps = steps_for([[n for _, n in each] for each in mechanisms])
    graph = regularised(lambda x: written_out(mechanisms, x, steps), BELOW_RANGE * _RANGES[RATE][0])
    file = build_file(
        graph,
        name="goldsby-kohlstedt",
        units=USUAL_UNITS | {"stress": "Pa"},
        ranges=_RANGES,
        provenance={"model": "closed form", "equation": _EQUATION},
    )
    return Law(file)
