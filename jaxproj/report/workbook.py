"""A report's workbook of advice."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from jaxproj.files.workbook import Rounded, Sheet, workbook_bytes
from jaxproj.report.digits import is_real
from jaxproj.report.document import Report, Table
from jaxproj.report.tables import columns


def with_workbook(report: Report, sheets: Mapping[str, Sheet]) -> Report:
    """The report, with a workbook of these sheets and one more of all that it says about them."""
    notes = {"Warning": report.provenance.warnings, "Finding": report.answer, "Assumption": report.assumptions}
    rows = [[kind, note] for kind, lines in notes.items() for note in lines]
    book = functools.partial(workbook_bytes, {**sheets, "Notes": Sheet(["kind", "note"], rows, [])})
    return dataclasses.replace(report, errands={"advice.xlsx": book})


def as_shown(table: Table, units: Mapping[str, str]) -> Sheet:
    """A table with the headings, rounding and shading that the page gives it."""
    shown, by_column = columns(table, units), []
    for (name, values), column in zip(table.frame.items(), shown, strict=True):
        cells: list[Any] = values.astype(object).where(values.notna(), None).tolist()
        if decimals := table.decimals.get(str(name)):
            colours = column.colours or [None] * len(cells)
            cells = [
                Rounded(x, decimals(x), shade) if is_real(x) else x for x, shade in zip(cells, colours, strict=True)
            ]
        by_column.append(cells)
    return Sheet([column.heading for column in shown], list(zip(*by_column, strict=True)), [], table.title)
