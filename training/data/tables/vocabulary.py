"""The reader's words, from ``vocabulary.toml``."""

import re
import tomllib
from importlib.resources import files

from rheoexport.training.data.records import CONSTANT_UNITS
from rheoexport.units import tidy

_WORDS = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))
_COLUMNS = _WORDS["columns"] | {name: {"units": [unit]} for name, unit in CONSTANT_UNITS.items()}


def key(text: str) -> str:
    """`text` without case, spaces or punctuation. The dot of γ̇ stays: it makes a strain a rate."""
    return re.sub(r"[^\w\u0307]|_", "", tidy(text).casefold())


ROLES: dict[str, list[str]] = {role: entry.get("units", []) for role, entry in _COLUMNS.items()}
"""Each meaning that a column can have, and the SI units that it may be in."""

NAMES: dict[str, str] = {
    key(name): role for role, entry in _COLUMNS.items() for name in (role, *entry.get("names", ()))
}
"""The meaning of each known name, by its `key`."""

TEST_KEYS, STEP_KEYS = (set(map(key, _WORDS["steps"][n])) for n in ("test_keys", "step_keys"))

_PATTERNS = {
    topic: re.compile(pattern, re.IGNORECASE)
    for topic, pattern in (_WORDS["headers"] | _WORDS["labels"] | _WORDS["steps"]).items()
    if isinstance(pattern, str)
}


def says(text: str, topic: str) -> bool:
    """Whether `text` has one of the words that the vocabulary lists under `topic`."""
    return bool(_PATTERNS[topic].search(text))


def qualified(name: str) -> str | None:
    """The meaning of a known `name` with further words that do not change it; or None."""
    for topic, roles in (("of_a_rate", RATES), ("of_a_stress", STRESSES)):
        for count in range(1, 4):  # "steady-state creep rate" keeps its second such word
            role = NAMES.get(key(_PATTERNS[topic].sub(" ", name.replace("_", " "), count)))
            if role in roles:
                return role
    return None


# What a row of data is made of: where it was measured, and what was measured there.
RATES = (
    "strain_rate",
    "shear_rate",
    "uniaxial_strain_rate",
    "octahedral_strain_rate",
    "apparent_shear_rate",
)
STRESSES = ("stress", "uniaxial_stress", "octahedral_stress")
PRESSURES = ("pressure_drop", "pressure_gradient")
POSITIONS = (*RATES, "flow_rate", "y", "depth")
RESPONSES = (*STRESSES, *PRESSURES, "viscosity", "velocity", "tilt_rate", "current")
