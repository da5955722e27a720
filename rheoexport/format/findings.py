"""What a fit found out about itself, as a law's provenance keeps it."""

import pydantic

from rheoexport.errors import InputError
from rheoexport.format.metadata import Metadata


class Verdict(pydantic.BaseModel):
    """Whether the law describes its data. `scatter` and `systematic` are rms relative errors.

    A `gross` misfit fails validation, unless the user has `accepted` it.
    """

    fits: bool
    gross: bool = False
    accepted: bool = False
    scatter: float
    systematic: float
    message: str = ""


class Findings(pydantic.BaseModel):
    """`cautions` are sentences on what the data leave open. A law that was not fitted has none."""

    verdict: Verdict | None = None
    cautions: list[str] = []


def findings_of(metadata: Metadata) -> Findings:
    try:
        return Findings.model_validate(metadata.provenance)
    except pydantic.ValidationError:
        raise InputError(f"the verdict in {metadata.name!r} is damaged. Learn it again.") from None
