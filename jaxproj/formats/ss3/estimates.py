"""Every estimate that a report lists in PARAMETERS and DERIVED_QUANTITIES, by its label."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import parse_numbers
from jaxproj.formats.ss3.sections import Report

_PARAMETER = re.compile(r"\n[ \t]*\d+[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)")
_RENAMED = {"SSB_SPRtgt": "SSB_SPR", "TotYield_SPRtgt": "Dead_Catch_SPR"}
_RENAMED |= {"SSB_Unfished": "SSB_unfished", "Recr_Unfished": "Recr_unfished"}


class Derived(NamedTuple):
    """The rows of DERIVED_QUANTITIES, in order. A number that cannot be read is NaN."""

    labels: Sequence[str]
    values: Float[np.ndarray, " row"]
    sd: Float[np.ndarray, " row"]


class Estimates(NamedTuple):
    values: Mapping[str, float]
    """Of the parameters and the derived quantities."""
    active: Sequence[str]
    """The labels of the parameters that were estimated, in the order of their count."""
    derived: Derived


def modern(label: str) -> str:
    """A label as version 3.30 has it."""
    return f"SSB_{label[4:]}" if label.startswith("SPB_") else _RENAMED.get(label, label)


def read_derived_rows(report: Report) -> Derived:
    if report.locate("DERIVED_QUANTITIES") is None:
        return Derived([], np.zeros(0), np.zeros(0))
    table = report.table("DERIVED_QUANTITIES", column="Value", row=r"\w\S*[ \t]+(?:-?\d|-?nan)")
    sd = parse_numbers([cells[2] if len(cells) > 2 else "nan" for cells in table.cells])
    return Derived(list(map(modern, table.words("label"))), parse_numbers(table.words("value")), sd)


def read_estimates(report: Report) -> Estimates:
    derived = read_derived_rows(report)
    start, end = report.locate("PARAMETERS"), report.locate("DERIVED_QUANTITIES")
    rows = [] if start is None or end is None else _PARAMETER.findall(report.text, start, end)
    values = dict(zip([row[0] for row in rows], parse_numbers([row[1] for row in rows]).tolist(), strict=True))
    active = sorted((int(count), label) for label, _, count in rows if count.isdecimal())
    values |= dict(zip(derived.labels, derived.values.tolist(), strict=True))
    return Estimates(values, [label for _, label in active], derived)
