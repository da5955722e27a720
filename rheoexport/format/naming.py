"""Translate a law's description between the package's symbols and the names in its file."""

import copy
from collections.abc import Callable

from rheoexport.aliases import Json
from rheoexport.kinds import FLOW, KINDS, Kind, kind_for
from rheoexport.quantities import RATE


def as_written(record: Json) -> Json:
    """A description as the file has it. That of a flow law stays as it is.

    Args:
        record: the fields of `Metadata`.
    """
    if (kind := kind_for(record["units"])) is FLOW:
        return record
    stated = {"format_version": kind.format_version, "kind": kind.name}
    return _renamed(record, kind.for_users, kind.called) | stated


def as_read(record: Json) -> Json:
    """The inverse of `as_written`. A damaged record raises an error of lookup or of type.

    Args:
        record: the JSON in a file.
    """
    kind: Kind = KINDS[record.get("kind", FLOW.name)]
    if record["format_version"] != kind.format_version:
        raise LookupError
    if kind is FLOW:
        return record
    found = _renamed(record, kind.from_users, lambda name: RATE if name == kind.rate else name)
    found["units"].setdefault("viscosity", found["units"]["psi"])
    if kind_for(found["units"]) is not kind:
        raise LookupError
    return {key: x for key, x in found.items() if key != "kind"}


def _renamed(record: Json, keys: Callable[[Json], Json], name: Callable[[str], str]) -> Json:
    record = copy.deepcopy(record)
    provenance = record["provenance"]
    for owner, fields in (
        (record, ("units", "ranges", "check_values")),
        (provenance, ("support", "new_measurement")),
    ):
        owner.update({field: keys(owner[field]) for field in fields if field in owner})
    record["determination"] = list(map(keys, record["determination"]))
    for source in provenance.get("sources", ()):
        source["measured"] = name(source["measured"])
    return record
