"""The cells of an `.xlsx` workbook, at a cost that follows what they hold rather than how far formatting reaches."""

import io
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxproj.errors import InputError
from jaxproj.io.text import check_bytes, decode

_ALWAYS_UNPACKED = 3_000_000  # bytes of one part
_MOST_SHRINKAGE = 50  # times its packed size, for a larger part
_MOST_CELLS = 10_000_000  # counting the blanks to the left of each row's last value


def read_sheets(path: Path, data: bytes, tidy: Callable[[str], str]) -> dict[str, list[tuple[int, list[str]]]]:
    """For each sheet, the number and the text of each row that holds anything, up to its last value."""
    import openpyxl

    def text(value: object) -> str:
        return "" if value is None else tidy(decode(str(value).encode(), path))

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
