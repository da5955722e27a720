"""The law's parameters for every row: from columns, labels, names or constants."""

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.tables.values import Options, Quantity, Values, check_choice

_THERMOSTAT = 0.5  # K: a rheometer's readings within this of each other are one temperature


def parameters_of(
    chosen: list[Values], options: Options, kind: str
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    table, units = {}, {}
    for name in dict.fromkeys([*KNOWN_PARAMETERS, *options.parameters]):
        found = _parameter(name, chosen, options)
        known = {quantity[1] or KNOWN_PARAMETERS.get(name, "1") for quantity in found if quantity}
        if len(known) > 1:
            raise InputError(
                f"{chosen[0].block.source}: {name} comes in {sorted(known)}. Give --unit "
                f"{name}=UNIT."
            )
        if not known:
            continue
        for source in dict.fromkeys(values.block.source for values in chosen):
            if not any(
                x for values, x in zip(chosen, found, strict=True) if values.block.source == source
            ):
                raise InputError(
                    f"{source}: it has no {name}, as the other data do. Give --set {name}=VALUE."
                )
        parts = []
        for values, quantity in zip(chosen, found, strict=True):
            x = quantity[0] if quantity else np.full(len(values.block.rows), np.nan)
            if not quantity:
                options.note(
                    f"{values.block.label} has no {name}; supply it with --set {name}=VALUE."
                )
            parts.append(_steadied(x, options) if (name, kind) == ("temperature", "stress") else x)
        table[name], units[name] = np.concatenate(parts), known.pop()
        if (name, kind) == ("temperature", "stress"):
            table[name] = _steadied(table[name], options)
    return table, units


def _steadied(temperature: np.ndarray, options: Options) -> np.ndarray:
    finite = temperature[np.isfinite(temperature)]
    if not len(finite) or not 0 < np.ptp(finite) < _THERMOSTAT:
        return temperature
    options.note(
        f"Temperatures within {_THERMOSTAT} K of each other in a block are taken as their mean."
    )
    return np.where(np.isfinite(temperature), round(finite.mean(), 2), np.nan)


def _parameter(name: str, chosen: list[Values], options: Options) -> list[Quantity | None]:
    """From columns; else from the first of labels, block names and file names that has it."""
    asked = name in options.parameters or name in options.columns or name in options.units
    own = [values.get(name) if name in values.block.roles else None for values in chosen]
    lacking = [values for values, x in zip(chosen, own, strict=True) if x is None]
    several = len({values.block.source for values in chosen}) > 1
    # A name is read if it tells blocks or files apart, or if the value is wanted and not given.
    wanted = asked and name not in options.constants
    test_name = chosen[0].block.from_rheometer and name not in options.constants
    places = ["label"] + ["block"] * (wanted or test_name or len(chosen) > 1)
    places += ["file"] * (wanted or several)
    searches = [(place, False) for place in places]
    if options.columns.get(name, "").startswith("@"):  # then a lone number needs no mark
        place = options.columns[name][1:]
        check_choice(f"a name after @ in --column {name}", place, ("file", "block"))
        searches = [(place, False), (place, True)]
    named: list[Quantity | None] = [None] * len(lacking)
    for place, anywhere in searches if lacking else ():
        named = [values.from_names(name, place, anywhere) for values in lacking]
        if any(named):
            seen = np.unique(np.concatenate([x[0] for x in named if x]))
            listed = ", ".join(f"{x:g}" for x in seen[np.isfinite(seen)][:20])
            unit = next(x[1] for x in named if x)
            options.note(
                f"{name} is read from the {place} names: {listed}{f' [{unit}]' if unit else ''}."
            )
            break
    rest = iter(x or values.get(name) for values, x in zip(lacking, named, strict=True))
    found = [x or next(rest) for x in own]
    if asked and not any(found):
        raise InputError(
            f"{chosen[0].block.source}: found no {name}. Name its column with --column "
            f"{name}=HEADER, "
            f"read it from a name with --column {name}=@file or @block, or give --set {name}=VALUE."
        )
    return found
