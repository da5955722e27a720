"""Say whether a law fits, and if not: by how much, where, and what to try."""

import numpy as np

from rheoexport.format.findings import Verdict
from rheoexport.training.judging.structure import Pattern, Structure
from rheoexport.training.objectives.rows import Axis, Rows

_GROSS_SYSTEMATIC = 0.25  # in stress this is a factor of two in the speed of ice
_LARGE_SCATTER = 0.4  # no instrument scatters so: the rows are of different things
_GROSS_SCATTER = 0.6  # the law then says little more about a row than that it is positive
_WITHIN_STATED = 0.7  # the stated uncertainty covers a systematic part below this share of it
_ABOVE_STATED = 2.0  # stated uncertainties are seldom right to better than this factor
_LEAST_MISFIT = 0.003  # the size search stops near this, whatever uncertainty is stated
_STRAY_ROWS = 3.0  # by chance, the misfit of N rows is up to 1 + 3/sqrt(2N) times their deviation


def verdict_on(
    structure: Structure, errors: np.ndarray, stated: float | None, rows: Rows, accepted: bool
) -> Verdict:
    """`stated` is the rms residual that the user's uncertainties would give."""
    total, systematic, findings = structure.total, structure.systematic, []
    matters = systematic > max(rows.tolerable, _WITHIN_STATED * (stated or 0))
    if structure.pattern and matters:
        findings.append(
            f"its systematic error is {systematic:.1%} rms, beside a scatter of "
            f"{structure.scatter:.1%}. {_place(structure.pattern, errors, rows)}"
        )
    chance = 1 + _STRAY_ROWS / np.sqrt(2 * len(rows))
    if stated and total > max(max(_ABOVE_STATED, chance) * stated, _LEAST_MISFIT):
        findings.append(
            f"its misfit of {total:.1%} rms is {total / stated:.1f} times the stated uncertainty."
        )
    # A scatter that the user has declared is no fault of the law.
    wide = total / rows.leniency if total > chance * (stated or 0) else 0.0
    if wide > _LARGE_SCATTER and not findings:
        findings.append(f"the rows scatter about it by {total:.0%} rms, more than noise would.")
    gross = bool(findings) and (
        (matters and systematic > _GROSS_SYSTEMATIC * rows.leniency) or wide > _GROSS_SCATTER
    )
    message = ""
    if findings:
        pattern = structure.pattern if matters else None
        message = (
            f"The law does not fit the data: {' And '.join(findings)} {_advice(pattern, rows)}"
        )
    return Verdict(
        fits=not findings,
        gross=gross,
        accepted=gross and accepted,
        scatter=structure.scatter,
        systematic=systematic,
        message=message,
    )


def _place(pattern: Pattern, errors: np.ndarray, rows: Rows) -> str:
    """The cell in which the law is furthest off."""
    partition = pattern.partition
    sums, sizes = np.bincount(partition.cell, errors), np.bincount(partition.cell)
    worst = int(np.argmax(np.abs(sums) / np.sqrt(sizes)))
    inside, mean = partition.cell == worst, sums[worst] / sizes[worst]
    if rows.scale is None:
        size = f"{np.exp(mean):.3g} times the measured {rows.measured.name}"
    else:
        size = f"off by {mean:+.1%} of the typical {rows.measured.name}"
    if rows.origins and partition.kind in ("file", "step"):
        names = rows.origins.files if partition.kind == "file" else rows.origins.labels
        name = names[rows.origins.step[inside][0]]
        return f"The {partition.kind}s disagree: in {name} the law is {size}."
    axes = [partition.axis] if partition.axis else [*rows.positions, *rows.conditions]
    spans = [
        _span(axis, inside) for axis in axes if np.ptp(axis.values[inside]) < np.ptp(axis.values)
    ]
    return f"The law is {size} at {' and '.join(spans)}." if spans else f"In part it is {size}."


def _span(axis: Axis, inside: np.ndarray) -> str:
    """The values of an axis in some rows, in words."""
    low, high = (f"{x:.3g}" for x in (axis.values[inside].min(), axis.values[inside].max()))
    unit = "" if axis.unit == "1" else f" {axis.unit}"
    return f"{axis.name} {low if low == high else f'{low} to {high}'}{unit}"


def _advice(pattern: Pattern | None, rows: Rows) -> str:
    if pattern and pattern.partition.kind in ("file", "step"):
        source = "@file" if pattern.partition.kind == "file" else "@block"
        return (
            f"Fit them apart, or read what differs from their names, as in --column "
            f"concentration={source} or --parameter NAME --column NAME={source}."
        )
    return rows.advice
