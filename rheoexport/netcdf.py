"""What the NetCDF outputs share, to follow CF-1.8."""

from collections.abc import Hashable
from pathlib import Path

import xarray

from rheoexport.aliases import Json
from rheoexport.file_kinds import FIELDS, Kind
from rheoexport.files import PathLike, atomic
from rheoexport.version import __version__


def file_attributes(title: str, law_name: str) -> dict[str, str]:
    """The global attributes of an output.

    Args:
        title: what the file holds.
        law_name: the name of the law that was solved.
    """
    return {
        "Conventions": "CF-1.8",
        "title": title,
        "history": f"Written by rheoexport {__version__}",
        "flow_law": law_name,
    }


def write_netcdf(dataset: xarray.Dataset, path: PathLike, kind: Kind = FIELDS) -> None:
    """Write a file atomically.

    Args:
        dataset: as for `dump`.
        path: the file to write.
        kind: what it may replace.
    """
    with atomic(path, kind) as scratch:
        dump(dataset, scratch)


def dump(dataset: xarray.Dataset, scratch: Path) -> None:
    """Write with a ``_FillValue`` only where there are gaps: CF forbids it on bounds.

    Args:
        dataset: NaN marks a gap. Its `time`, if any, becomes the record dimension.
        scratch: the file, which is left incomplete if this raises `OSError`.
    """
    encoding: dict[Hashable, Json] = {
        name: {"zlib": True} if values.isnull().any() else {"_FillValue": None}
        for name, values in dataset.variables.items()
    }
    try:
        dataset.to_netcdf(scratch, encoding=encoding, unlimited_dims={"time"} & set(dataset.dims))
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"{error}; the disk may be full") from None
