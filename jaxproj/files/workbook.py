"""Reading and writing `.xlsx` workbooks. Cells that hold only formatting are not kept."""

import datetime
import io
import itertools
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxproj.errors import InputError
from jaxproj.files.text import check_bytes, plain_text
from jaxproj.runtime.progress import printable

_ALWAYS_UNPACKED = 3_000_000  # bytes of one part
_MOST_SHRINKAGE = 50  # times its packed size, for a larger part
_MOST_CELLS = 10_000_000  # counting the blanks to the left of each row's last value
_LAST_ROW = 1_048_576  # of an Excel sheet
_NARROWEST, _WIDEST = 12, 120  # a column's width, in characters
_DATE = datetime.datetime(1980, 1, 1)  # the first that a zip file can hold


class StoredNumber(str):
    """The text of a cell that the workbook holds as a number. Its point is a decimal point in every locale."""


def read_sheets(path: Path, data: bytes, tidy: Callable[[str], str]) -> dict[str, list[tuple[int, list[str]]]]:
    """For each sheet, the number and the text of each row that holds anything, up to its last value."""
    import openpyxl

    def text(value: object) -> str:
        if isinstance(value, float):
            return StoredNumber(value)
        return "" if value is None else tidy(plain_text(str(value)))

    try:
        _check_size(path, zipfile.ZipFile(io.BytesIO(data)))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets, cell_count = {}, 0
        for sheet in book.worksheets:
            sheets[sheet.title] = []
            for number, values in _filled_rows(sheet):
                texts = {column: cell for column, value in values.items() if (cell := text(value))}
                if not texts:
                    continue
                width = max(texts)
                cell_count += width
                if cell_count > _MOST_CELLS:
                    problem = f"sheet {sheet.title!r} has values as far out as column {width:,}"
                    raise InputError(f"{problem}, in too many rows; save just the table", file=path, line=number)
                row = [""] * width
                for column, cell in texts.items():
                    row[column - 1] = cell
                sheets[sheet.title].append((number, row))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"is not a readable .xlsx workbook: {error}", file=path) from None
    return sheets


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    check_bytes(path, sum(part.file_size for part in archive.infolist()))
    for part in archive.infolist():
        if part.file_size > max(_ALWAYS_UNPACKED, _MOST_SHRINKAGE * part.compress_size):
            problem = f"its {part.filename} unpacks to {part.file_size / 1e6:,.0f} MB of repeated cells or formats"
            raise InputError(f"{problem}; copy just the table to a new workbook, or save it as CSV", file=path)


def _filled_rows(sheet: Any) -> Iterator[tuple[int, dict[int, object]]]:
    """The number of each row that has values, and those values by column. Both count from 1."""
    sheet.reset_dimensions()  # the stated ones may be wrong, and every row would be padded to them
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _LAST_ROW:
            raise ValueError(f"sheet {sheet.title!r} goes beyond row {_LAST_ROW:,}")
        if value_count := len(row) - row.count(None):
            values = ((column, value) for column, value in enumerate(row, start=1) if value is not None)
            yield number, dict(itertools.islice(values, value_count))  # formatting may pad the row by thousands


class Rounded(NamedTuple):
    """A number that is shown with set decimals, and perhaps on a colour of six hexadecimal digits."""

    value: float
    decimals: int
    colour: str | None = None


class Sheet(NamedTuple):
    """A table to write. `None` and NaN are left blank."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | Rounded | None]]
    warnings: Sequence[str]
    """Lines to put above it."""
    title: str = ""


def workbook_bytes(sheets: Mapping[str, Sheet]) -> bytes:
    """A workbook of these sheets. No text becomes a formula, and the same sheets always give the same bytes."""
    import openpyxl
    from openpyxl.writer.excel import ExcelWriter

    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator, book.properties.created, book.properties.modified = "jaxproj", _DATE, _DATE
    for name, sheet in sheets.items():
        _fill(book.create_sheet(name), sheet)
    # `book.save` would stamp the time on the workbook, and the writer stamps it on each part.
    ExcelWriter(book, zipfile.ZipFile(stamped := io.BytesIO(), "w")).save()
    with zipfile.ZipFile(stamped) as parts, zipfile.ZipFile(undated := io.BytesIO(), "w") as archive:
        for name in parts.namelist():
            archive.writestr(zipfile.ZipInfo(name), parts.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()


def _fill(worksheet: Any, sheet: Sheet) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    def put(row: int, column: int, value: str | float | Rounded | None) -> Any:
        cell = worksheet.cell(row, column)
        if isinstance(value, str):
            cell.value = printable(value)  # XML has no place for control characters
            cell.data_type = "s"
        elif isinstance(value, Rounded):
            cell.value, cell.number_format = round(value.value, value.decimals), _with_decimals(value.decimals)
            if value.colour:
                cell.fill = PatternFill("solid", fgColor=value.colour)
        elif value is not None and math.isfinite(value):
            cell.value = value
            cell.number_format = _number_format(value)
        return cell

    for row, warning in enumerate(sheet.warnings, start=1):
        put(row, 1, warning).font = Font(name="Calibri", size=11, bold=True, color="C00000")
    bold, right = Font(name="Calibri", size=11, bold=True), Alignment(horizontal="right")
    header_row = len(sheet.warnings) + 1
    if sheet.title:
        put(header_row, 1, sheet.title).font = bold
        header_row += 1
    for column, values in enumerate(zip(sheet.columns, *sheet.rows, strict=True), start=1):
        cells = [put(row, column, value) for row, value in enumerate(values, start=header_row)]
        texts = [value for value in values if isinstance(value, str)]
        cells[0].font = bold
        if len(texts) < len(values):  # a column of numbers, with any words among them
            for cell in cells:
                cell.alignment = right
        width = max(_NARROWEST, *(len(text) + 2 for text in texts))
        worksheet.column_dimensions[get_column_letter(column)].width = min(width, _WIDEST)
    worksheet.freeze_panes = f"A{header_row + 1}"


def _number_format(value: float) -> str:
    """Show integers, such as years, as they are, and other numbers to at least four digits."""
    if not isinstance(value, float) or abs(value) < 1e-4:
        return "General"
    return _with_decimals(3 - math.floor(math.log10(abs(value))))


def _with_decimals(decimals: int) -> str:
    return f"#,##0.{'0' * decimals}".rstrip(".")
