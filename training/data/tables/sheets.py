"""Files and objects as sheets of cells."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray
from numpy.typing import ArrayLike

from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.training.data.tables.numbers import Row
from rheoexport.training.data.tables.text import decode, find_separator, split
from rheoexport.training.data.tables.trios import trios_rows
from rheoexport.training.data.tables.workbooks import pages_of

MAX_BYTES = 1 << 30  # a table takes about ten times its size in memory
MAX_CELLS = 100_000_000

Source: TypeAlias = (
    PathLike | pd.DataFrame | xarray.Dataset | xarray.DataArray | Mapping[str, ArrayLike]
)


@dataclass(frozen=True)
class Sheet:
    source: str  # the file's name, or the kind of object
    name: str
    rows: Sequence[Row]  # row i is line i + 1
    separator: str | None = None  # of a text file
    hidden: bool = False
    hidden_lines: frozenset[int] = frozenset()
    shows_percentages: bool = True  # or else a cell that is shown as 5 % reads 0.05

    @property
    def place(self) -> str:
        return f"{self.source}, sheet {self.name!r}" if self.name else self.source


def read_sheets(source: Source | Sheet, separator: str | None = None) -> list[Sheet]:
    """The sheets of a file or object. A text file is split at `separator`, or at a guess."""
    if isinstance(source, Sheet):
        return [source]
    if isinstance(source, xarray.DataArray):
        source = source.to_dataset(name=source.name or "values")
    if isinstance(source, xarray.Dataset):
        return [_from_dataset(source, "the dataset")]
    if isinstance(source, pd.DataFrame | Mapping):
        try:
            return [_from_frame(pd.DataFrame(source), "the table")]
        except ValueError as error:
            raise InputError(f"the table: {error}.") from None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a {type(source).__name__}. Give a file or a table.")
    try:
        return _from_file(Path(source), separator)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{source}: cannot be read ({error.strerror or error}). Check the path."
        ) from None
    except MemoryError:
        raise InputError(
            f"{source}: there is not enough memory for it. Split or thin it."
        ) from None
    except Exception as error:  # the readers of binary formats share no error class
        raise InputError(
            f"{source}: is damaged or no table ({error}). Save it again as CSV."
        ) from None


def _from_file(path: Path, separator: str | None) -> list[Sheet]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over the limit of {MAX_BYTES >> 20} MB. Split or thin it.")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [
            Sheet(str(path), x.name, x.rows, None, x.hidden, x.hidden_lines, x.shows_formats)
            for x in pages_of(data, MAX_BYTES)
        ]
    if data.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        with xarray.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            return [_from_dataset(dataset, str(path))]
    text = decode(data)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return [Sheet(str(path), "", trios_rows(text))]
    separator = separator or find_separator(text)
    return [Sheet(str(path), "", split(text, separator), separator)]


def _from_dataset(dataset: xarray.Dataset, source: str) -> Sheet:
    """Every variable that lies within the dimensions of the largest, broadcast against it."""
    largest = max(dataset.variables.values(), key=lambda x: x.size, default=None)
    if largest is None or largest.size * len(dataset.variables) > MAX_CELLS:
        raise InputError(f"a dataset must hold between 1 and {MAX_CELLS:,} values.")
    columns = {}
    for name, variable in dataset.variables.items():
        if set(variable.dims) <= set(largest.dims):
            values = variable.set_dims(dict(largest.sizes)).transpose(*largest.dims).values
            unit = variable.attrs.get("units")
            columns[f"{name} [{unit}]" if unit else str(name)] = values.ravel()
    return _from_frame(pd.DataFrame(columns), source)


def _from_frame(frame: pd.DataFrame, source: str) -> Sheet:
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    header = [
        list(map(str, frame.columns.get_level_values(k))) for k in range(frame.columns.nlevels)
    ]
    cells = frame.to_numpy(dtype=object, na_value="")
    return Sheet(source, "", [*header, *zip(*cells.T, strict=True)])
