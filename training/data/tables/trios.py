"""The JSON export of TA Instruments' TRIOS, laid out as the rows of its text export."""

import json

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.training.data.tables.numbers import Row


def trios_rows(text: str) -> list[Row]:
    """For each step of the JSON in `text`: its name, a header with units, and its points."""
    try:
        return _rows(json.loads(text))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "is JSON, but no whole TRIOS export, which has Results.Processed.Rows. Export it "
            "again, or save the table as CSV."
        ) from None


def _rows(export: Json) -> list[Row]:
    results = export["Results"]["Processed"]
    listed = [*export.get("Procedure", {}).get("Steps", ()), *results.get("ResultsSteps", ())]
    names = {step.get("Id"): step.get("Name") for step in listed}
    headers = {}
    for column, about in results["ColumnHeaders"].items():
        name, unit = about.get("DisplayName", column), (about.get("Unit") or {}).get("Name")
        if not column.endswith("Step Id"):
            headers[column] = f"{name} [{unit}]" if unit else name
    steps: dict[str, list[Row]] = {}
    for point in results["Rows"]:
        step = point.get("Results Step Id") or point.get("Procedure Step Id") or ""
        cells = ("" if point.get(column) is None else point[column] for column in headers)
        steps.setdefault(step, []).append(tuple(cells))
    rows: list[Row] = [("Sample name:", export.get("Sample", {}).get("Name") or "")]
    for step, points in steps.items():
        rows += [(), ("Step name:", names.get(step) or step), tuple(headers.values()), *points]
    return rows
