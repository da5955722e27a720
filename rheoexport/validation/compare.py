"""The stress of one law against another's."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.graph.sampling import sample_points
from rheoexport.law import Law
from rheoexport.quantities import RATE
from rheoexport.validation.held import Held, held_ranges

_POINTS = 20_000  # gives the rms to about 1 %
_ON_THE_ENDS = 0.002  # enough to meet the largest error, and too few to move the rms
_HUGE = 1e100  # stands for an error that is not finite: it can be squared, and written as JSON


def check_comparable(law: Law, reference: Law, held: Collection[str]) -> None:
    """Refuse two laws in different units, or a reference whose parameter would have no value.

    Args:
        law, reference: the two laws.
        held: the names of the parameters that have a value of their own.
    """
    if law.units["stress"] != reference.units["stress"]:
        raise InputError(
            f"{law.name!r} has stress in [{law.units['stress']}] and {reference.name!r} in "
            f"[{reference.units['stress']}], so they cannot be compared. 'glen' is in Pa, "
            "'glen-normalised' is dimensionless [1] and 'viscous-plastic' is in N/m."
        )
    for name in reference.parameters:
        if name in law.parameters and law.units[name] != reference.units[name]:
            raise InputError(
                f"{law.name!r} has {name} in [{law.units[name]}] and {reference.name!r} in "
                f"[{reference.units[name]}], so they cannot be compared. Make both in one unit."
            )
        if name not in law.parameters and name not in held:
            raise InputError(
                f"{reference.name!r} needs {name} [{reference.units[name]}], which {law.name!r} "
                f"lacks. Give --set {name}=VALUE to compare them at one value."
            )


def reference_stress(law: Law, reference: Law, points: Mapping[str, ArrayLike]) -> np.ndarray:
    """The reference's stress, in Pa; for sea ice, in N/m at the law's thickness.

    Args:
        law, reference: two laws that `check_comparable` accepts.
        points: values for at least the reference's inputs.
    """
    stress = reference.file.run("stress", {name: points[name] for name in reference.domain})
    return stress * (
        law.thickness / reference.thickness if law.thickness and reference.thickness else 1
    )


def compare(law: Law, reference: Law, held: Held) -> Json:
    """The errors |τ / τ_reference − 1| over the law's trained range, log-uniform in strain rate.

    Args:
        law, reference: two laws that `check_comparable` accepts.
        held: the parameters that keep one value.
    """
    points = sample_points(held_ranges(law, held), _POINTS, ends=_ON_THE_ENDS)
    with np.errstate(all="ignore"):
        true = reference_stress(law, reference, {**held, **points})
        errors = np.abs(law.file.run("stress", points) / true - 1)
    errors = np.nan_to_num(errors, nan=_HUGE).clip(max=_HUGE)
    return {
        "reference": reference.name,
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "max_error": float(errors.max()),
        "max_error_at": {
            law.kind.called(name): float(x[errors.argmax()]) for name, x in points.items()
        },
        "range": list(law.domain[RATE]),
        "constants": dict(held),
    }
