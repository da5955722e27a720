"""Find the curves that lie side by side in a wide table."""

from collections import Counter

from rheoexport.training.data.tables.table import Table
from rheoexport.training.data.tables.vocabulary import POSITIONS, RESPONSES

Curve = tuple[str, set[int]]
"""A label, and the columns that belong to it."""


def curves_of(table: Table) -> list[Curve]:
    """The curves of a `table`. Most tables are one curve, with no label.

    Each curve has its own response, such as a stress. It has its own rate or position too, or
    shares one and has a label: two unlabelled stresses at one rate could be anything.
    """
    headers = table.headers
    whole = [("", set(range(len(headers))))]
    counts = Counter(header.role for header in headers)
    response = next((role for role in RESPONSES if counts[role] > 1), None)
    if table.period:
        starts = range(0, len(headers), table.period)
        spans = [set(range(i, min(i + table.period, len(headers)))) for i in starts]
        return [(_label(table, span, spans) or _columns(span), span) for span in spans]
    if response is None:
        return whole
    repeated = [role for role, count in counts.items() if role and count == counts[response]]
    places = [[i for i, header in enumerate(headers) if header.role == x] for x in repeated]
    spans = [set(columns) for columns in zip(*places, strict=True)]
    labels = [_label(table, span, spans) for span in spans]
    shared = whole[0][1].difference(*spans)
    if not any(role in POSITIONS for role in repeated):
        numbered = all(label.isdecimal() for label in labels)  # as principal stresses are
        if not all(labels) or (numbered and counts["strain_rate"]):
            return whole
    else:
        _adopt(spans, shared)
    return [(x or _columns(span), span | shared) for x, span in zip(labels, spans, strict=True)]


def _adopt(spans: list[set[int]], shared: set[int]) -> None:
    """A column between the start of one curve and the next is that curve's alone."""
    starts = [min(span) for span in spans]
    for span, start, end in zip(spans, starts, starts[1:], strict=False):
        span |= {i for i in shared if start < i < end}
    shared.difference_update(*spans)


def _label(table: Table, span: set[int], spans: list[set[int]]) -> str:
    """From the curve's headers, or else from a line near them that tells the curves apart."""
    for line in ([header.label for header in table.headers], *table.label_lines):
        found = [next((line[i] for i in sorted(x) if i < len(line) and line[i]), "") for x in spans]
        if len(set(found) - {""}) > 1:
            return found[spans.index(span)]
    return next((x for i in sorted(span) if (x := table.headers[i].label)), "")


def _columns(span: set[int]) -> str:
    return f"columns {min(span) + 1} to {max(span) + 1}"
