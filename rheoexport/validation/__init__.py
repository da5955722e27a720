"""Check a law by itself, and against another."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.format.build import AGREEMENT, back_end_error, potential_error
from rheoexport.graph.sampling import sample_points
from rheoexport.law import Law
from rheoexport.loading import load
from rheoexport.quantities import OUTPUTS, RATE
from rheoexport.validation.compare import compare
from rheoexport.validation.glen import fit_glen
from rheoexport.validation.trust import poorly_determined

__all__ = ["Check", "Report", "validate"]

_FITTED_POTENTIAL = 1e-3
_IMPORTED_POTENTIAL = 1e-2  # no smooth series follows the kinks of a ReLU network more closely
_BEYOND = 1e3


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    value: float | None
    detail: str


@dataclass(frozen=True)
class Report:
    """What `validate` found. `warnings` say where it is poorly determined, and fail nothing."""

    law: Law
    checks: list[Check]
    warnings: list[str]
    reference: Law | None = None
    against: dict[str, Any] | None = None
    glen: dict[str, Any] | None = None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """What ``rheoexport validate --json`` prints."""
        return {
            "law": self.law.name,
            "passed": self.passed,
            "checks": [asdict(check) for check in self.checks],
            "warnings": self.warnings,
            "against": self.against,
            "glen": self.glen,
        }

    def plot(self, path: PathLike, data: Any = None) -> None:
        """Draw stress, viscosity and the local exponent, with the band and any `StressData`."""
        from rheoexport.validation.plot import plot

        plot(self.law, self.reference, data, path)


def validate(
    law: Law | PathLike, against: Law | PathLike | None = None, *, tolerance: float = 0.05
) -> Report:
    """Check `law` over its trained range.

    With `against`, its rms relative stress error there must also be at most `tolerance`. Against
    Glen's law the report holds the local exponent and the best-fitting constants.
    """
    law = load(law)
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance is a fraction such as 0.05, not {tolerance}.")
    checks, warnings = _own_checks(law), poorly_determined(law)
    if against is None:
        return Report(law, checks, warnings)
    reference = load(against)
    errors = compare(law, reference) | {"tolerance": tolerance}
    detail = (
        f"stress differs by {errors['rms_error']:.2%} rms (limit {tolerance:.2%}), "
        f"and by {errors['max_error']:.2%} at most"
    )
    checks.append(_check("against", errors["rms_error"] <= tolerance, errors["rms_error"], detail))
    is_glen = reference.name in ("glen", "glen-normalised")
    return Report(law, checks, warnings, reference, errors, fit_glen(law) if is_glen else None)


def _check(name: str, passed: Any, value: float | None, detail: str) -> Check:
    finite = value is not None and np.isfinite(value)
    return Check(name, bool(passed), float(value) if finite and value is not None else None, detail)


def _own_checks(law: Law) -> list[Check]:
    low, high = law.ranges[RATE]
    trained, few = sample_points(law.ranges, 4000), sample_points(law.ranges, 500)
    wide = sample_points(law.ranges | {RATE: (low / _BEYOND, high * _BEYOND)}, 4000)
    points = {name: np.concatenate([trained[name], wide[name]]) for name in trained}
    psi = law.file.run("psi", points)
    with np.errstate(all="ignore"):
        slope = (law.file.run("tangent", points) / np.abs(psi)).min()
    rest = few | {RATE: np.zeros(500)}
    finite = all(np.isfinite(law.file.run(name, rest)).all() for name in OUTPUTS)
    finite = finite and not law.file.run("stress", rest).any()
    fitted = law.metadata["potential_error"] is not None
    imported = law.metadata["provenance"].get("model") == "imported"
    limit = (_IMPORTED_POTENTIAL if imported else _FITTED_POTENTIAL) if fitted else AGREEMENT
    potential, back_ends = potential_error(law.file, trained), back_end_error(law.file, few)
    checks = [
        _check(
            "positive", psi.min() > 0, psi.min(), f"least ψ {psi.min():.3g} [{law.units['psi']}]"
        ),
        _check("monotone", slope > 0, slope, f"least d log τ / d log s {slope:.3g}"),
        _check(
            "potential",
            potential <= limit,
            potential,
            f"{'fitted' if fitted else 'closed form'}; gives stress to {potential:.1e} (limit "
            f"{limit:.0e})",
        ),
        _check("finite at rest", finite, None, "all outputs finite, and no stress, at s = 0"),
        _check(
            "back ends",
            back_ends <= AGREEMENT,
            back_ends,
            f"onnxruntime and UFL differ by {back_ends:.1e} (limit {AGREEMENT:.0e})",
        ),
    ]
    if law.metadata["provenance"].get("converged") is False:
        checks.append(_check("converged", False, None, "the fit ran out of evaluations"))
    return checks
