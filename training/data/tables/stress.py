"""Blocks of flow curves or creep tests, converted to strain rate and stress."""

import math
import re

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.tables.blocks import Block
from rheoexport.training.data.tables.values import Values

# What turns each measure into s = sqrt(S:S / 2), and into the same invariant of the stress.
RATES = {
    "strain_rate": 1.0,
    "shear_rate": 0.5,
    "uniaxial_strain_rate": math.sqrt(3) / 2,
    "octahedral_strain_rate": math.sqrt(3 / 2),
}
STRESSES = {
    "stress": 1.0,
    "uniaxial_stress": 1 / math.sqrt(3),
    "octahedral_stress": math.sqrt(3 / 2),
}
CONVENTIONS = ("uniaxial", "octahedral")
_NOT_STEADY = re.compile(
    r"oscillat|amplitude|frequency|time sweep|peak hold|creep|relaxation|growth|start.?up|"
    r"conditioning|pre.?shear|recovery|transient",
    re.IGNORECASE,
)


def has_stress(block: Block) -> bool:
    return sum(bool(block.roles & set(group)) for group in (RATES, STRESSES, ["viscosity"])) >= 2


def why_not_steady(values: Values) -> str | None:
    """A timed step is no flow curve if its name says so, or if it holds the rate or the stress."""
    block = values.block
    if any(re.search("modulus|frequency", header.name) for header in block.headers):
        return "oscillatory"
    if "time" not in block.roles:
        return None
    if _NOT_STEADY.search(f"{block.title} {block.sheet}"):
        return "not a steady flow step"
    for role in block.roles & {*RATES, *STRESSES}:
        x = (values.get(role) or (np.empty(0),))[0]
        low, high = (
            np.percentile(np.abs(x[np.isfinite(x)]), [20, 100]) if np.isfinite(x).any() else (0, 1)
        )
        if len(x) > 3 and high < 1.02 * low and (role in RATES or not _sweeps(values)):
            return f"its {role} is held constant in time"
    return None


def _sweeps(values: Values) -> bool:
    return bool(re.search("sweep|curve", values.block.name, re.IGNORECASE))


def stress_columns(
    values: Values, convention: str | None, sea_ice: bool
) -> tuple[dict[str, np.ndarray], str]:
    """The columns of strain rate, stress and perhaps uncertainty; and the unit of stress."""
    block, note = values.block, values.options.note
    rate_role = next((role for role in RATES if role in block.roles), None)
    stress_role = next((role for role in STRESSES if role in block.roles), None)
    roles = [role for role in (rate_role, stress_role, "viscosity") if role][:2]
    found = {role: values.get(role) or (np.empty(0), None) for role in roles}
    bare = [role for role, (_, unit) in found.items() if unit is None]
    plain = [role for role, (_, unit) in found.items() if unit in (None, "1")]
    if len(plain) == 1 and not (sea_ice and bare):
        raise InputError(
            f"{block.place}: {plain[0]} has no unit, though the other column has one. "
            f"Give it with --unit {plain[0]}=UNIT."
        )
    measured, given_unit = found[roles[1] if rate_role else roles[0]]
    fallback = "N/m" if sea_ice else "1"
    unit = {None: fallback, "Pa s": "Pa", "N s/m": "N/m"}.get(given_unit, given_unit) or fallback

    # A creep test has one convention, even where only one of its headers says which.
    named = {c for c in CONVENTIONS for role in roles if role.startswith(c)} | {convention} - {None}
    if len(named) > 1 or (named and {"shear_rate", "viscosity"} & set(roles)):
        raise InputError(
            f"{block.place}: {' and '.join(roles)} do not fit the "
            f"{' and '.join(sorted(map(str, named)))} "
            "convention, which needs a strain rate and a stress of one kind."
        )
    prefix = f"{named.pop()}_" if named else ""
    columns = {role: x for role, (x, _) in found.items()}
    if prefix:
        note(f"The {prefix[:-1]} stress and strain rate are converted to their effective values.")
        rate, stress = columns.values()
        both_negative = (rate < 0) & (stress < 0)  # compression
        rate, stress = (np.where(both_negative, -x, x) for x in (rate, stress))
        rate, stress = RATES[f"{prefix}strain_rate"] * rate, STRESSES[f"{prefix}stress"] * stress
    elif rate_role:
        rate = RATES[rate_role] * columns[rate_role]
        stress = columns["stress"] if stress_role else 2 * columns["viscosity"] * rate
        if rate_role == "shear_rate":
            note("shear_rate is halved: the strain rate of simple shear is half of du/dy.")
        _check_factor_of_two(values, rate_role, rate, stress)
    else:
        with np.errstate(all="ignore"):
            rate, stress = columns["stress"] / (2 * columns["viscosity"]), columns["stress"]
    result = {"strain_rate": rate, "stress": stress}
    with np.errstate(all="ignore"):
        deviation = uncertainty(values, roles[1] if rate_role else roles[0], measured, given_unit)
        if deviation is not None:
            result["uncertainty"] = deviation * np.abs(stress / measured)
    return result, unit


def _check_factor_of_two(values: Values, role: str, rate: np.ndarray, stress: np.ndarray) -> None:
    """A table that also has the viscosity, or both rates, shows whether its rate is mislabelled."""
    block = values.block
    for other, expected in (
        ("shear_rate", 2 * rate),
        ("viscosity", stress / np.where(rate, 2 * rate, np.nan)),
    ):
        if role == "strain_rate" and other in block.roles and (found := values.get(other)):
            ratio = (found[0] / np.where(expected, expected, np.nan))[
                np.isfinite(expected + found[0])
            ]
            if len(ratio) and min(abs(np.nanmedian(ratio) / k - 1) for k in (2, 0.5)) < 0.05:
                raise InputError(
                    f"{block.place}: by its {other} column, its strain rate is the shear rate "
                    "du/dy, "
                    "which is twice ours. If so, give --column "
                    f"shear_rate={(block.column(role) or 0) + 1}; "
                    f"if not, remove the {other} column."
                )


def uncertainty(
    values: Values, role: str, measured: np.ndarray, unit: str | None
) -> np.ndarray | None:
    """In the measured column's SI unit. With no unit of its own it has that column's."""
    found = values.get("uncertainty")
    if found is None:
        return None
    deviation, own = found
    if own == "%":
        return np.asarray(deviation * np.abs(measured))
    if own is None:
        column = values.block.column(role)
        typed = values.options.units.get(role) or values.block.headers[column or 0].unit
        return deviation * values.options.to_si(role, np.ones(1), typed, values.block.place)[0]
    if own != (unit or own):
        raise InputError(
            f"{values.block.place}: uncertainty is in [{own}] and {role} in [{unit}]. "
            "Give it in the same kind of unit, or in %."
        )
    return deviation
