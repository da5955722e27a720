"""What a learned law's provenance says of its data: where they lay, their groups and sources."""

from typing import Annotated, Literal, Self

import pydantic

from rheoexport.errors import InputError
from rheoexport.format.metadata import Metadata

Quantity = Literal["stress", "strain_rate"]
Logarithm = Annotated[float, pydantic.Field(ge=-100, le=100)]


class Grouping(pydantic.BaseModel):
    """One way in which the rows were grouped, such as by study.

    A group's law is the common one with a factor on its `quantity`. `offset` and `smooth_error`
    are the standard deviations of the two parts of that factor's logarithm, and `log_factors` has
    its mean over each group's rows. The sites of a sliding law also have a factor on the speed,
    with the deviation `rate_offset` and the `log_rate_factors`.
    """

    quantity: Quantity
    offset: Logarithm
    smooth_error: Logarithm
    log_factors: dict[str, Logarithm]
    rate_offset: Logarithm = 0.0
    log_rate_factors: dict[str, Logarithm] = {}


class SourceRecord(pydantic.BaseModel):
    """How well one file or simulation is fitted. The last three are rms relative errors."""

    name: str
    measured: str
    rows: int
    misfit: float
    scatter: float
    systematic: float


class Fitted(pydantic.BaseModel):
    """All is empty for a law that was not learned, or was learned by an earlier release.

    `support` has inputs that are spread over the data, in the units that the law was learned in.
    `new_measurement` has the deviations of log stress and log rate of a row from a new group.
    """

    groups: dict[str, Grouping] = {}
    sources: list[SourceRecord] = []
    support: dict[str, list[float]] = {}
    new_measurement: dict[Quantity, Logarithm] = {}
    accept_misfit: bool = False

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({len(x) for x in self.support.values()}) > 1 or [] in self.support.values():
            raise ValueError("the lists in support differ in length")
        return self


def fitted_of(metadata: Metadata) -> Fitted:
    """The record in a law's `metadata`."""
    try:
        found = Fitted.model_validate(metadata.provenance)
        if not found.support or set(found.support) == set(metadata.ranges):
            return found
    except pydantic.ValidationError:
        pass
    raise InputError(f"the record of the fit in {metadata.name!r} is damaged. Learn it again.")
