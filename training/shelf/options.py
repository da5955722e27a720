"""What ``--set`` can say of a shelf."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from rheoexport import units
from rheoexport.errors import InputError
from rheoexport.training.data.tables.numbers import numbers, parse

EACH, MEAN, GAPS, NO_FRONT = "each", "mean", "gaps", "none"
_WORDS = {"time": (EACH, MEAN), "front": (GAPS, NO_FRONT)}
_EVERYWHERE = (-math.inf, math.inf)
_UNITS = {"x": "m", "y": "m", "spacing": "m", "firn": "m", "correlated_error": "m/a"}
_EXAMPLES = {
    "x": "1700km,2200km",
    "y": "600km,800km",
    "spacing": "3km",
    "every": "4",
    "thickness_error": "5%",
    "correlated_error": "10m/a",
    "time": "1",
    "firn": "15m",
    "front": f"{GAPS} or --set front={NO_FRONT}",
}


@dataclass(frozen=True)
class ShelfOptions:
    """`x`, `y` and the mesh's `spacing` are in m. Of the pixels, one in `every` is used.

    `thickness_error` is relative. If it is zero, no correction to the thickness is fitted.
    `correlated_error` is the most that the velocity's can be, in m/a. `time` says what to do
    with a file that has several: `EACH`, `MEAN`, or the number of one. `firn` is the air in the
    thickness, in m. `front` is `GAPS` if missing data are ocean, or `NO_FRONT` to allow none.
    """

    x: tuple[float, float] = _EVERYWHERE
    y: tuple[float, float] = _EVERYWHERE
    spacing: float | None = None
    every: int | None = None
    thickness_error: float | None = None
    correlated_error: float | None = None
    time: int | str | None = None
    firn: float | None = None
    front: str | None = None

    @staticmethod
    def of(settings: Mapping[str, str]) -> "ShelfOptions":
        words = {k: text for k, text in settings.items() if text in _WORDS.get(k, ())}
        found = {k: _values(k, text) for k, text in settings.items() if k not in words}
        one = {name: values[0] for name, values in found.items()}
        x, y = (sorted(found.get(name, _EVERYWHERE)) for name in "xy")
        every = int(one["every"]) if "every" in one else None
        return ShelfOptions(
            (x[0], x[1]),
            (y[0], y[1]),
            one.get("spacing"),
            every,
            one.get("thickness_error"),
            one.get("correlated_error"),
            int(one["time"]) if "time" in one else words.get("time"),
            one.get("firn"),
            words.get("front"),
        )


def _values(name: str, text: str) -> list[float]:
    place = f"--set {name}={text}"
    if name not in _EXAMPLES:
        raise InputError(f"{place} has no effect on a shelf, which takes {', '.join(_EXAMPLES)}.")
    wrong = InputError(f"{place}: give it like --set {name}={_EXAMPLES[name]}.")
    items, target = text.split(","), _UNITS.get(name, "1")
    if len(items) != len(_EXAMPLES[name].split(",")) or not all(map(parse, items)):
        raise wrong
    parsed = [numbers([item], ".", lambda i: place) for item in items]
    try:  # in 600,800km the last unit serves both
        values = [
            float(units.convert(x[0], u or parsed[-1][1] or target, target)) for x, u in parsed
        ]
    except InputError:
        raise wrong from None
    first = values[0]
    valid = {
        "x": first != values[-1],
        "y": first != values[-1],
        "every": first >= 1 and first % 1 == 0,
        "time": first >= 1 and first % 1 == 0,
        "thickness_error": 0 <= first < 1,
        "firn": 0 <= first < 200,
        "front": False,
    }
    if not (all(map(math.isfinite, values)) and valid.get(name, first > 0)):
        raise wrong
    return values
