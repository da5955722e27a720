"""What the objectives of stress and velocity tables share."""

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.records import Data
from rheoexport.training.objectives.protocol import Source

_POWER_LAW_ROWS = 3  # two constants, and one row to judge them by


def source_of(data: Data, loss: str) -> Source:
    """Describe a table, if it has enough rows for the simplest law."""
    needed = _POWER_LAW_ROWS + sum(np.ptp(x) > 0 for x in data.parameters.values() if len(x))
    if len(data) < needed:
        raise InputError(
            f"a law needs at least {needed} rows and more than one strain rate; the data have "
            f"{len(data)} usable rows."
        )
    provenance = {"notes": list(data.notes), "loss": loss} | data.constants()
    return Source(data.digest(), dict(data.units), data.thickness, provenance)
