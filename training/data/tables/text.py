"""A text file as rows of cells. Encodings and separators are settled here and nowhere else."""

import codecs
import csv
import io
import re
import statistics

from rheoexport.errors import InputError
from rheoexport.training.data.tables.numbers import Row, is_number

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
"""By name. Where two fit a file, the first is taken: cells hold the later ones more often."""

_SAMPLE = 100_000  # characters that a guess is made from: more than any instrument's preamble
_SAMPLE_LINES = 200
_CODE_PAGES = ("cp1252", "gbk", "cp949", "cp932", "cp950", "cp850", "mac_roman")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECIMAL_COMMAS = re.compile(r"(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?(?:[ |]+|$)){2,}")


def decode(data: bytes) -> str:
    """The text of a file's `data`, with plain line ends."""
    text = data.decode(_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    odd, even = head[1::2].count(0), head[::2].count(0)
    if max(odd, even) > len(head) / 4 and min(odd, even) <= 10:  # ASCII in two bytes
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(byte < 9 or 13 < byte < 26 for byte in head) > 10:  # control characters
        raise InputError("is not a table. Give CSV, TSV, xlsx, xls, NetCDF or TRIOS JSON.")
    try:
        data.decode("utf-8")
        return "utf-8-sig"
    except UnicodeDecodeError:
        pass
    # Digits are the same in every code page, and a unit that is misread is refused by name. The
    # one sign that units often need is the degree, so the code page that shows one is taken.
    texts = ((data[:_SAMPLE].decode(page, errors="replace"), page) for page in _CODE_PAGES)
    return next((page for text, page in texts if re.search(r"[°º] ?[CF\])]|℃", text)), "cp1252")


def find_separator(text: str) -> str:
    """The character that `text` declares, or else the one that best splits it into numbers."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return declared[1]
    lines = [line for line in text[:_SAMPLE].split("\n") if line.strip()]
    rows = [line for line in lines if re.search(r"\d", line)]
    rows = rows[:: 1 + len(rows) // _SAMPLE_LINES]
    widths = {x: [n for line in rows if (n := _width(line, x))] for x in SEPARATORS.values()}
    most = max(map(len, widths.values()))
    if not most:  # no line has two numbers
        return max("\t;,", key=text[:_SAMPLE].count)
    fitting = [x for x, found in widths.items() if 2 * len(found) > most]
    headed = (x for x in fitting if _has_header(lines, x, statistics.mode(widths[x])))
    return next(headed, fitting[0])


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _words(line)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _width(line: str, separator: str) -> int:
    """How many cells a line has, if the separator makes it a row of numbers; or else 0."""
    spaced = line.strip()
    if separator == "," and re.search("[ |]", spaced) and _DECIMAL_COMMAS.fullmatch(spaced):
        return 0
    cells = _cells(line, separator) if separator in line else []
    numbers = sum(is_number(cell) and not re.search("[\t;|]", cell) for cell in cells)
    return len(cells) if numbers >= max(2, len(cells) / 2 * (separator == " ")) else 0


def _has_header(lines: list[str], separator: str, width: int) -> bool:
    """Whether a line of text has as many cells as the rows of numbers."""
    split = (_cells(line, separator) for line in lines[:_SAMPLE_LINES] if separator in line)
    return any(len(cells) == width and not any(map(is_number, cells)) for cells in split)


def split(text: str, separator: str) -> list[Row]:
    """One row of cells for each line of `text`. A `separator` of " " means any run of spaces."""
    if separator == " ":
        return [tuple(_words(line)) for line in text.split("\n")]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    for row in reader:
        if reader.line_num > len(rows) + 1:  # a cell may span lines
            rows += [()] * (reader.line_num - len(rows) - 1)
        rows.append(tuple(row))  # unlike lists, tuples of text cost the garbage collector nothing
    return rows


def _words(line: str) -> list[str]:
    """Split at spaces. A header's names may hold single ones, and its units stay with them."""
    line = line.strip()
    if line.startswith(("#", "%")):  # a header, or a row that must stay a remark
        first, *rest = _words(line.lstrip("#% ")) or [""]
        return [f"#{first}", *rest]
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
