"""Say in plain words where a learned law is poorly determined."""

import itertools

import numpy as np

from rheoexport.format.metadata import Determination
from rheoexport.law import Law
from rheoexport.quantities import RATE

LIMIT = 1.25
"""A stress counts as poorly determined if the data leave it open by this factor, at 95 %."""


def poor_spans(law: Law, row: Determination) -> list[tuple[float, float, float]]:
    """The lowest rate, highest rate and largest factor of each poorly determined stretch."""
    rates, factors = np.array(row.strain_rate), np.exp(1.96 * np.array(row.log_stress_deviation))
    if law.members and set(row.parameters) == set(law.parameters):
        inputs = {RATE: rates} | row.parameters
        logs = np.log([member.file.run("psi", inputs) for member in law.members])
        factors = np.maximum(factors, np.exp(1.96 * logs.std(axis=0)))
    edges = np.concatenate([rates[:1], np.sqrt(rates[:-1] * rates[1:]), rates[-1:]])
    spans = []
    for poor, group in itertools.groupby(range(len(rates)), lambda i: factors[i] > LIMIT):
        indices = list(group)
        if poor:
            spans.append((edges[indices[0]], edges[indices[-1] + 1], factors[indices].max()))
    return spans


def poorly_determined(law: Law) -> list[str]:
    """One sentence for each finding, with all the parameter values that it holds at."""

    def unit(name: str) -> str:
        return "" if law.units.get(name, "1") == "1" else f" {law.units[name]}"

    findings: dict[str, list[str]] = {}
    for row in law.file.metadata.determination:
        if spans := poor_spans(law, row):
            where = ", ".join(f"{name} {x:.4g}{unit(name)}" for name, x in row.parameters.items())
            rates = " and ".join(f"{low:.2g} to {high:.2g}{unit(RATE)}" for low, high, _ in spans)
            worst = max(span[2] for span in spans)
            size = f"up to a factor of {worst:.1f}" if worst < 5 else "a factor of 5 or more"
            finding = f"from {rates}: the data alone leave the stress open by {size}."
            findings.setdefault(finding, []).append(where)
    return [
        f"{'At ' + '; '.join(places) + ', the' if any(places) else 'The'} law is poorly "
        f"determined for strain rates {finding}"
        for finding, places in findings.items()
    ]
