"""A fit's named constants, with their units and intervals."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rheoexport.format.constants import Constant
from rheoexport.format.forms import Form, weight_names
from rheoexport.kinds import FLOW, kind_for
from rheoexport.quantities import Ranges, is_fluid
from rheoexport.training.inference.intervals import Profiler, gaussians, of_mixture
from rheoexport.training.inference.posterior import Posterior
from rheoexport.training.models.constants import Definition
from rheoexport.training.models.power_law_constants import is_power_law, power_law_constants
from rheoexport.training.models.protocol import TrialLaw

_LARGEST_LOG = 700.0  # its exponential is still a float64


def with_constants(posterior: Posterior, ranges: Ranges) -> tuple[list[Form], dict[str, Constant]]:
    """The posterior's forms with the expressions of the constants, and the constants themselves.

    Args:
        ranges: those of the law.
    """
    law, units, forms = posterior.fit.law, posterior.problem.identity.units, posterior.forms
    model, first, local = law.model, posterior.forms[0], posterior.local
    defined = (
        model.constants(law.weights, local) if model.is_formula or kind_for(units) is FLOW else {}
    )
    by_form = [defined if form.graph == first.graph else {} for form in forms]
    solid = kind_for(units) is FLOW and not is_fluid(units, model.scales.viscosity)
    if solid and model.least_squares and not model.is_formula and is_power_law(law, ranges):
        for k, form in enumerate(forms):
            fitted = dict(zip(weight_names(len(form.weights)), form.weights.tolist(), strict=True))
            by_form[k] = by_form[k] | power_law_constants(form.graph["psi"], ranges, fitted)
        defined = by_form[0]
    forms = [
        replace(form, constants={name: x.expression for name, x in own.items() if not x.held})
        for form, own in zip(forms, by_form, strict=True)
    ]
    profiler = Profiler(law, local) if model.is_formula and not posterior.problem.costly else None
    constants = {}
    for name, each in defined.items():
        value, parts = float(each.at(law.weights)), gaussians(name, forms)
        interval = (value, value) if each.held else each.interval
        if interval is None and len(parts) and parts[0, 2] > 0:
            interval = of_mixture(parts)
            interval = profiler.interval(each, interval) if profiler else interval
        if interval is not None and math.isfinite(value):
            constants[name] = _constant(each, (value, *interval), units)
    return forms, constants


def gaussian_constants(
    law: TrialLaw, form: Form, units: Mapping[str, str]
) -> tuple[Form, dict[str, Constant]]:
    """As `with_constants`, for a formula whose posterior is one `form`."""
    defined, constants = law.model.own_constants(law.weights), {}
    form = replace(
        form, constants={name: x.expression for name, x in defined.items() if not x.held}
    )
    for name, each in defined.items():
        value, parts = float(each.at(law.weights)), gaussians(name, [form])
        if each.held or (len(parts) and parts[0, 2] > 0):
            interval = (value, value) if each.held else of_mixture(parts)
            constants[name] = _constant(each, (value, *interval), units)
    return form, constants


def _constant(each: Definition, numbers: tuple[float, ...], units: Mapping[str, str]) -> Constant:
    """`numbers` has the value and the interval of its expression."""
    if each.logarithmic:
        numbers = tuple(np.exp([x if math.isinf(x) else min(x, _LARGEST_LOG) for x in numbers]))
    unit = each.unit.replace("{}", units[each.parameter]) if each.parameter else each.unit
    if each.dimensional and units["stress"] != "Pa":
        unit = "1" if units["stress"] == "1" else unit.replace("Pa", "(N/m)")
    value, low, high = map(float, numbers)
    marks = {x: getattr(each, x) for x in ("held", "logarithmic", "dimensional")}
    return Constant(value=value, low=low, high=high, unit=unit.replace("1/(1)", "1"), **marks)
