"""The stress of one law against another's."""

from typing import Any

import numpy as np

from rheoexport.errors import InputError
from rheoexport.graph.sampling import Points, sample_points
from rheoexport.law import Law
from rheoexport.quantities import RATE


def reference_stress(law: Law, reference: Law, points: Points) -> np.ndarray:
    """The reference's stress at the law's `points`; for sea ice, at the law's thickness."""
    if law.units["stress"] != reference.units["stress"]:
        raise InputError(
            f"{law.name!r} has stress in [{law.units['stress']}] and {reference.name!r} in "
            f"[{reference.units['stress']}], so they cannot be compared. 'glen' is in Pa, "
            "'glen-normalised' is dimensionless [1] and 'viscous-plastic' is in N/m."
        )
    for name in reference.parameters:
        if name not in law.parameters or law.units[name] != reference.units[name]:
            raise InputError(
                f"{reference.name!r} needs {name} [{reference.units[name]}], which {law.name!r} "
                f"lacks. Learn it with --set {name}=VALUE, so that it records one."
            )
    stress = reference.file.run("stress", {name: points[name] for name in reference.ranges})
    return stress * (
        law.thickness / reference.thickness if law.thickness and reference.thickness else 1
    )


def compare(law: Law, reference: Law) -> dict[str, Any]:
    """Relative stress errors over the law's trained range, log-uniform in strain rate."""
    points = sample_points(law.ranges, 20_000, ends=0.002)
    with np.errstate(all="ignore"):
        errors = np.abs(
            law.file.run("stress", points) / reference_stress(law, reference, points) - 1
        )
    errors = np.nan_to_num(errors, nan=1e100).clip(max=1e100)
    return {
        "reference": reference.name,
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "max_error": float(errors.max()),
        "max_error_at": {name: float(x[errors.argmax()]) for name, x in points.items()},
        "range": list(law.ranges[RATE]),
    }
