"""The fitted constants of a learned law, as its provenance keeps them."""

import math
from typing import Annotated

import pydantic

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.format.metadata import Metadata, Short

KEY = "fitted_constants"
"""Their key in the provenance."""


def _or(end: float) -> pydantic.BeforeValidator:
    return pydantic.BeforeValidator(lambda x: end if x is None else x)


_FINITE_OR_NULL = pydantic.PlainSerializer(lambda x: x if math.isfinite(x) else None)


class Constant(pydantic.BaseModel, frozen=True):
    """A fitted `value` in its `unit`, and its 95 % interval from `low` to `high`.

    Where the data give only an upper bound, `low` is 0. Where they give only a lower one, `high`
    is infinite. The `value` then rests on the prior, and should not be quoted.

    Args:
        held: whether the value was given, and not fitted.
        logarithmic: whether its posterior is taken to be normal in the logarithm.
        dimensional: whether it changes with the units of stress and time.
    """

    value: float
    low: Annotated[float, _or(-math.inf), _FINITE_OR_NULL]
    high: Annotated[float, _or(math.inf), _FINITE_OR_NULL]
    unit: Short = "1"
    held: bool = False
    logarithmic: bool = pydantic.Field(default=False, repr=False)
    dimensional: bool = pydantic.Field(default=False, repr=False)

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the data give no lower bound, and whether they give no upper one."""
        low, high = (
            not self.held and (math.isinf(x) or (self.logarithmic and x == 0))
            for x in (self.low, self.high)
        )
        return low, high


_ALL = pydantic.TypeAdapter(dict[Short, Constant])


def encode_constants(constants: dict[str, Constant]) -> Json:
    """The entry of the provenance that holds them.

    Args:
        constants: by name.
    """
    return {KEY: _ALL.dump_python(constants, exclude_defaults=True)} if constants else {}


def constants_of(metadata: Metadata) -> dict[str, Constant]:
    """Those in a law's record, by name.

    Args:
        metadata: the law's.
    """
    try:
        return _ALL.validate_python(metadata.provenance.get(KEY, {}))
    except pydantic.ValidationError:
        raise InputError(
            f"the constants of {metadata.name!r} are damaged. Learn it again."
        ) from None
