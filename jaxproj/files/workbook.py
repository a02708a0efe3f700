"""Reading and writing `.xlsx` workbooks. Reading costs what the cells hold, however far formatting reaches."""

import datetime
import io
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
_WIDTHS = (12, 120)  # of a column, in characters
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
        book, sheets, cells = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True), {}, 0
        for sheet in book.worksheets:
            sheets[sheet.title] = []
            for number, stored in _stored_rows(sheet):
                if filled := {cell["column"]: value for cell in stored if (value := text(cell["value"]))}:
                    if (cells := cells + max(filled)) > _MOST_CELLS:
                        problem = f"sheet {sheet.title!r} has values as far out as column {max(filled):,}"
                        raise InputError(f"{problem}, in too many rows; save just the table", file=path, line=number)
                    row = [""] * max(filled)
                    for column, value in filled.items():
                        row[column - 1] = value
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


def _stored_rows(sheet: Any) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Only the cells that the file lists. openpyxl's public iterators fill in all those between them."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        dates = {"epoch": book.epoch, "date_formats": book._date_formats}
        yield from WorkSheetParser(source, sheet._shared_strings, data_only=True, **dates).parse()


class Sheet(NamedTuple):
    """A table to write. `None` and NaN are left blank."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    warnings: Sequence[str]
    """Lines to put above it."""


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


def _fill(page: Any, sheet: Sheet) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def put(row: int, column: int, value: str | float | None) -> Any:
        cell = page.cell(row, column)
        if isinstance(value, str):
            cell.value = printable(value)  # XML has no place for control characters
            cell.data_type = "s"
        elif value is not None and math.isfinite(value):
            cell.value = value
            cell.number_format = _number_format(value)
        return cell

    for row, warning in enumerate(sheet.warnings, start=1):
        put(row, 1, warning).font = Font(name="Calibri", size=11, bold=True, color="C00000")
    head, bold, right = len(sheet.warnings) + 1, Font(name="Calibri", size=11, bold=True), Alignment(horizontal="right")
    for column, values in enumerate(zip(sheet.columns, *sheet.rows, strict=True), start=1):
        cells = [put(row, column, value) for row, value in enumerate(values, start=head)]
        texts = [value for value in values if isinstance(value, str)]
        cells[0].font = bold
        if len(texts) < len(values):  # a column of numbers, with any words among them
            for cell in cells:
                cell.alignment = right
        width = max(_WIDTHS[0], *(len(text) + 2 for text in texts))
        page.column_dimensions[get_column_letter(column)].width = min(width, _WIDTHS[1])
    page.freeze_panes = f"A{head + 1}"


def _number_format(value: float) -> str:
    """Years as they are, and anything else to at least four digits. The cell keeps them all."""
    if not isinstance(value, float) or abs(value) < 1e-4:
        return "General"
    decimals = max(0, 3 - math.floor(math.log10(abs(value))))
    return f"#,##0.{'0' * decimals}".rstrip(".")
