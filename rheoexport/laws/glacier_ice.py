"""Glen's law for glacier ice."""

import math

from rheoexport.errors import InputError
from rheoexport.graph.expr import Scalar, select, variable
from rheoexport.law import Law
from rheoexport.laws.power_law import check_positive, power_law
from rheoexport.quantities import GAS_CONSTANT, RATE

_REGULARISATION = 1e-20  # 1/s, far below any simulator's own
_TRANSITION = 263.15  # K, where icepack's activation energy changes


def glen(*, n: float = 3.0, rate_factor: float | None = None) -> Law:
    """Glen's law in SI: s = A τⁿ, regularised at 1e-20 1/s.

    Args:
        n: the exponent. One other than 3 needs a `rate_factor`.
        rate_factor: A in Pa⁻ⁿ s⁻¹; the law then has no parameter. By default A is icepack's
            function of `temperature` in K, with activation energies of 60 kJ/mol below 263.15 K
            and 139 kJ/mol above.
    """
    check_positive(n=n, rate_factor=1.0 if rate_factor is None else rate_factor)
    ranges = {RATE: (1e-15, 1e-5)}
    if rate_factor is not None:
        log_rate_factor: Scalar = math.log(rate_factor)
    elif n == 3:
        T = variable("temperature")
        cold = math.log(3.985e-13) - 60e3 / GAS_CONSTANT / T
        warm = math.log(1.916e3) - 139e3 / GAS_CONSTANT / T
        log_rate_factor = select(T, _TRANSITION, cold, warm)
        ranges["temperature"] = (213.15, 273.15)
    else:
        raise InputError("the built-in rate factor holds for n = 3. Give rate_factor=... too.")
    constants = {"n": n, "rate_factor": rate_factor}
    return power_law("glen", -log_rate_factor / n, _REGULARISATION, 1 / n, "Pa", ranges, constants)


def glen_normalised() -> Law:
    """The dimensionless Glen's law of de Diego and Stadler, with `temperature` in K.

    ψ = exp(2405 (1/T − 1/273)) (s² + ε²)^(−1/3), with ε = 1e-8.
    """
    log_hardness = 2405.0 * (1 / variable("temperature") - 1 / 273.0)
    ranges = {RATE: (1e-10, 1e-2), "temperature": (253.0, 273.15)}
    return power_law("glen-normalised", log_hardness, 1e-8, 1 / 3, "1", ranges, {"n": 3})
