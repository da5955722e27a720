"""A law as a NetCDF look-up table."""

import json
from pathlib import Path

import numpy as np

from rheoexport.errors import InputError
from rheoexport.file_kinds import LOOKUP_TABLE
from rheoexport.format.file import LawFile
from rheoexport.graph.sampling import along
from rheoexport.kinds import FLOW, require
from rheoexport.quantities import MEANINGS, OUTPUTS, RATE
from rheoexport.targets.protocol import Options, Target
from rheoexport.targets.source import inert
from rheoexport.version import __version__

RATES_PER_DECADE = 40  # interpolating logarithms then gives a law's corner to about 1e-3
MAX_RATES = 2000  # fifty decades, more than any data span
MAX_VALUES = 101  # of a parameter: steps of 1 % of its range
MIN_VALUES = 3  # fewer would show no curvature
MAX_ENTRIES = 1_000_000  # keeps the file to 40 MB


class NetcdfTable(Target):
    """The five outputs over the trained ranges, following the CF conventions."""

    kind, suffixes = LOOKUP_TABLE, LOOKUP_TABLE.suffixes

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ()

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        import xarray  # slow to import, and every law loads this module

        from rheoexport.netcdf import dump

        require(FLOW, law.metadata.kind, law.metadata.name, "a NetCDF table")
        axes = _axes(law)
        grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
        table = xarray.Dataset(
            {name: (list(axes), law.run(name, grid), _attributes(law, name)) for name in OUTPUTS},
            coords={name: (name, x, _attributes(law, name)) for name, x in axes.items()},
            attrs={
                "title": inert(f"Flow law {law.metadata.name}"),
                "Conventions": "CF-1.8",
                "history": f"Written by rheoexport {__version__}",
                "comment": "Interpolate the logarithms, in log strain_rate and along the spacing "
                "of each parameter.",
                "rheoexport": json.dumps(law.metadata.model_dump(mode="json")),
            },
        )
        dump(table, path)


def _axes(law: LawFile) -> dict[str, np.ndarray]:
    ranges, parameters = law.metadata.ranges, law.metadata.parameters
    low, high = ranges[RATE]
    rates = min(MAX_RATES, 2 + int(RATES_PER_DECADE * np.log10(high / low)))
    values = int(min(MAX_VALUES, (MAX_ENTRIES / rates) ** (1 / max(len(parameters), 1))))
    if values < MIN_VALUES:
        raise InputError(
            f"{law.metadata.name!r} has too many parameters for a table. Export it to C."
        )
    return {RATE: np.geomspace(low, high, rates)} | {
        name: np.unique(along(name, ranges[name], np.linspace(0, 1, values))) for name in parameters
    }


def _attributes(law: LawFile, name: str) -> dict[str, str]:
    return {"units": inert(law.metadata.units[name]), "long_name": MEANINGS.get(name, name)}
