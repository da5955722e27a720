"""Any source as sheets of cells. Encodings and separators are settled here and nowhere else."""

import codecs
import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray
from python_calamine import CalamineWorkbook

from rheoexport.errors import InputError

MAX_BYTES = 1 << 30
MAX_CELLS = 100_000_000
_CODE_PAGES = ("cp1252", "gbk", "cp949", "cp932", "cp950", "cp850", "mac_roman")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Sheet:
    source: str  # the file's name, or the kind of object
    name: str
    rows: list[Any]  # of cells, which are text or numbers; row i is line i + 1


def read_sheets(source: Any) -> list[Sheet]:
    if isinstance(source, xarray.DataArray):
        source = source.to_dataset(name=source.name or "values")
    if isinstance(source, xarray.Dataset):
        return [_from_dataset(source, "the dataset")]
    if isinstance(source, pd.DataFrame | Mapping):
        try:
            return [_from_frame(pd.DataFrame(source), "the table")]
        except ValueError as error:
            raise InputError(f"the table: {error}.") from None
    if not isinstance(source, str | Path):
        raise InputError(f"cannot read a {type(source).__name__}. Give a file or a table.")
    try:
        return _from_file(Path(source))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{source}: cannot be read ({error.strerror or error}). Check the path."
        ) from None
    except Exception as error:  # the readers of binary formats share no error class
        raise InputError(
            f"{source}: is damaged or no table ({error}). Save it again as CSV."
        ) from None


def _from_file(path: Path) -> list[Sheet]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over the limit of {MAX_BYTES >> 20} MB. Split or thin it.")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = map(book.get_sheet_by_name, book.sheet_names)
        return [Sheet(str(path), s.name, s.to_python(skip_empty_area=False)) for s in sheets]
    if data.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        with xarray.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            return [_from_dataset(dataset, str(path))]
    return [Sheet(str(path), "", _split(_decode(data)))]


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
    return Sheet(source, "", header + frame.to_numpy(dtype=object, na_value="").tolist())


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    odd, even = head[1::2].count(0), head[::2].count(0)
    if max(odd, even) > len(head) / 4 and min(odd, even) <= 10:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    if sum(byte < 9 or 13 < byte < 26 for byte in head) > 10:
        raise InputError("is not a table. Give CSV, TSV, xlsx, xls or NetCDF.")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        pass
    # Digits are the same in every code page, and a unit that is misread is refused by name. The
    # one sign that units often need is the degree, so the code page that shows one is taken.
    texts = ((data[:100_000].decode(page, errors="replace"), page) for page in _CODE_PAGES)
    page = next((page for text, page in texts if re.search(r"[°º] ?[CF\])]|℃", text)), "cp1252")
    return data.decode(page, errors="replace")


def _split(text: str) -> list[list[str]]:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    sample = [line for line in text[:100_000].split("\n") if len(re.findall(r"\d+", line)) > 1]
    numeric = [line for line in sample if not re.search(r"[^\W\d_]{4}", line)] or sample
    spaced = [line for line in numeric if re.search(r"\d +[-+\d]", line) and ", " not in line]
    separator = declared[1] if declared else None
    for candidate in "\t;|,":
        common = 2 * sum(candidate in line for line in numeric) > len(numeric)
        if separator is None and common and (candidate != "," or len(spaced) < len(numeric)):
            separator = candidate
    if separator is None and sample:
        return [_words(line) for line in text.split("\n")]
    reader = csv.reader(io.StringIO(text), delimiter=separator or ",", skipinitialspace=True)
    rows: list[list[str]] = []
    for row in reader:
        rows += [[]] * (reader.line_num - len(rows) - 1) + [row]  # a cell may span lines
    return rows


def _words(line: str) -> list[str]:
    """Split at spaces. A header's names may hold single ones, and its units stay with them."""
    line = line.strip().lstrip("#%").strip()
    if not re.search(r"[^\W\deEdD]", line):
        return line.split()
    if "  " in line and not re.search(r"\d [-+.\d]", line):
        return re.split(r"\s{2,}", line)
    if line.startswith(("[", "(")):
        return re.findall(r"\[.*?\]|\(.*?\)|\S+", line)
    words = re.findall(
        r'"[^"]*"|(?:(?:shear|strain) )?[^\s\[(]+(?:\s*(?:\[.*?\]|\(.*?\)))?', line, re.IGNORECASE
    )
    return [word.strip('"') for word in words]
