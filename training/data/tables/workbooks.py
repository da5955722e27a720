"""A spreadsheet's cells as its user sees them: with percentages and merged cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from rheoexport.aliases import Operand
from rheoexport.errors import InputError
from rheoexport.training.data.tables.numbers import Row, is_number

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*?hidden="(?:1|true)")[^>]*?\br="(\d+)"')
_QUOTED = re.compile(r'"[^"]*"|\\.|_.|\[[^\]]*\]')  # in a cell's format: text that is only shown
_WIDEST_GAP = 256  # empty columns: of a wider gap only so many are kept

Span = tuple[int, int, int]
"""The column and the first and last row of some merged cells, counted from 0."""


@dataclass(frozen=True)
class Page:
    """One sheet. `shows_formats` says whether a percentage can be told from a plain number."""

    name: str
    rows: list[Row]
    hidden: bool
    shows_formats: bool
    hidden_lines: frozenset[int] = frozenset()


def pages_of(data: bytes, most_bytes: int) -> list[Page]:
    """The sheets in the `data` of an xlsx, xls, xlsb or ods file."""
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(each.file_size for each in archive.infolist()) > most_bytes:
            raise InputError(f"holds over {most_bytes >> 20} MB once unpacked. Split or thin it.")
        if "xl/workbook.xml" in archive.namelist():
            with warnings.catch_warnings(action="ignore"):  # of styles and charts that it skips
                return list(_xlsx_pages(data, archive))
    return list(_other_pages(data))


def _xlsx_pages(data: bytes, archive: zipfile.ZipFile) -> Iterator[Page]:
    """Row by row, so that memory follows the cells that hold something."""
    import openpyxl  # slow to import
    from openpyxl.utils import range_boundaries

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows = [_cells(row) if row else () for row in sheet.iter_rows()]
        source = archive.read(sheet._worksheet_path)  # noqa: SLF001 - this mode skips the layout
        boxes = (range_boundaries(x.decode()) for x in _MERGED.findall(source))
        _fill_merged(rows, [(left - 1, top - 1, bottom - 1) for left, top, _, bottom in boxes])
        hidden_lines = frozenset(map(int, _HIDDEN_ROW.findall(source)))
        yield Page(sheet.title, rows, sheet.sheet_state != "visible", True, hidden_lines)


def _cells(row: Operand) -> Row:
    cells: list[object] = []
    gap = 0
    for cell in row:
        gap = gap + 1 if (value := cell.value) is None else 0
        if type(value) in (int, float) and "%" in _QUOTED.sub("", cell.number_format or ""):
            value = f"{100 * value:.12g}%"
        if gap <= _WIDEST_GAP:
            cells.append("" if value is None else value)
    return tuple(cells[: len(cells) - min(gap, _WIDEST_GAP)])


def _other_pages(data: bytes) -> Iterator[Page]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for facts in book.sheets_metadata:
        sheet = book.get_sheet_by_name(facts.name)
        rows: list[Row] = list(sheet.to_python(skip_empty_area=False))
        merged = sheet.merged_cell_ranges or ()
        _fill_merged(rows, [(left, top, bottom) for (top, left), (bottom, _) in merged])
        yield Page(facts.name, rows, facts.visible != SheetVisibleEnum.Visible, False)


def _fill_merged(rows: list[Row], spans: list[Span]) -> None:
    """Give each row of numbers the value of a cell that is merged down over it."""
    for column, top, bottom in spans:
        if top >= len(rows) or column >= len(rows[top]):
            continue
        for k in range(top + 1, min(bottom + 1, len(rows))):
            if any(map(is_number, rows[k])):
                row = [*rows[k], *[""] * (column + 1 - len(rows[k]))]
                rows[k] = (*row[:column], rows[top][column], *row[column + 1 :])
