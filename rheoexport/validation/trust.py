"""Say in plain words where a learned law is poorly determined."""

import itertools

import numpy as np

from rheoexport.format.metadata import Determination
from rheoexport.law import Law
from rheoexport.quantities import RATE

LIMIT = 1.25
"""A stress counts as poorly determined if the data leave it open by this factor, at 95 %.

For n = 3 that is a factor of two in strain rate.
"""

_NORMAL_95 = 1.96  # standard deviations that hold 95 % of a normal distribution
_UNKNOWN = 5.0  # a larger factor reflects the prior, and not the data


def poor_spans(law: Law, row: Determination) -> list[tuple[float, float, float]]:
    """The lowest rate, highest rate and largest factor of each poorly determined stretch.

    Args:
        law: a learned law. Rates are in its unit.
        row: one of the curves in its metadata's ``determination``.
    """
    rates, factors = (
        np.array(row.strain_rate),
        np.exp(_NORMAL_95 * np.array(row.log_stress_deviation)),
    )
    if law.members and set(row.parameters) == set(law.parameters):
        inputs = {RATE: rates} | row.parameters
        logs = np.log([member.file.run("psi", inputs) for member in law.members])
        factors = np.maximum(factors, np.exp(_NORMAL_95 * logs.std(axis=0)))
    edges = np.concatenate([rates[:1], np.sqrt(rates[:-1] * rates[1:]), rates[-1:]])
    spans = []
    for poor, group in itertools.groupby(range(len(rates)), lambda i: factors[i] > LIMIT):
        indices = list(group)
        if poor:
            spans.append((edges[indices[0]], edges[indices[-1] + 1], factors[indices].max()))
    return spans


def poorly_determined(law: Law) -> list[str]:
    """One sentence for each finding, with all the parameter values that it holds at.

    Args:
        law: any law. Only a learned one has findings.
    """

    def unit(name: str) -> str:
        return "" if law.units.get(name, "1") == "1" else f" {law.units[name]}"

    findings: dict[str, list[str]] = {}
    for row in law.file.metadata.determination:
        if spans := poor_spans(law, row):
            where = ", ".join(f"{name} {x:.4g}{unit(name)}" for name, x in row.parameters.items())
            rates = " and ".join(f"{low:.2g} to {high:.2g}{unit(RATE)}" for low, high, _ in spans)
            worst = max(span[2] for span in spans)
            size = f"up to a factor of {worst:.1f}"
            if worst >= _UNKNOWN:
                size = f"a factor of {_UNKNOWN:g} or more"
            finding = f"from {rates}: the data alone leave the stress open by {size}."
            findings.setdefault(finding, []).append(where)
    return [
        f"{'At ' + '; '.join(places) + ', the' if any(places) else 'The'} law is poorly "
        f"determined for strain rates {finding}"
        for finding, places in findings.items()
    ]
