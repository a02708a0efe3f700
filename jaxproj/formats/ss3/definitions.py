"""What DEFINITIONS and PARAMETERS say of a model: its seasons, its fleets, and what varies by year."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.files.numbers import SHARE, parse_numbers
from jaxproj.formats.ss3.sections import Report

BYCATCH, PREDATOR = 2, 4  # types of fleet

_REACH = 50_000  # the most characters in DEFINITIONS
_VARYING = re.compile(r"_(BLK\d|DEV|dev_|ENV|Trend|DD_|dd_)")


def season_lengths(report: Report) -> Float[np.ndarray, " season"]:
    words, offset = _definition(report, "Season_Durations")
    lengths = parse_numbers(words)
    if not words or SHARE._replace(lower=1e-6).first_refused(lengths) is not None:
        raise report.error(f"expected fractions of a year, got {' '.join(words)!r:.60}", "Season_Durations", offset)
    limits.check_size("seasons", len(lengths), limits.SEASONS)
    return lengths


def fleet_names(report: Report, fleets: Sequence[int]) -> dict[int, str]:
    """The names of some fleets, by number. One that several share gets the number too."""
    names = dict(enumerate(_definition(report, "Fleet_names?")[0], start=1))
    if not names:
        table = report.table("DEFINITIONS", column="Fleet_name")
        names = dict(zip(table.labels("fleet")[:, 0].tolist(), table.words("fleet_name"), strict=True))
    if unnamed := set(fleets) - names.keys():
        problem = f"fleet {min(unnamed)} has catches but no name"
        raise report.error(problem, "DEFINITIONS", report.require("DEFINITIONS"))
    uses = Counter(names[fleet] for fleet in fleets)
    return {fleet: f"{names[fleet]} ({fleet})" if uses[names[fleet]] > 1 else names[fleet] for fleet in fleets}


def fleet_types(report: Report) -> dict[int, int]:
    """Each fleet's type, by number. Version 3.24 has none."""
    start = report.require("DEFINITIONS")
    text = report.text[start : start + _REACH]
    if re.search(r"\n[ \t]*Fleet[ \t]+fleet_type[ \t]", text, re.IGNORECASE):
        return dict(report.table("DEFINITIONS", column="Fleet_name").labels("fleet fleet_type").tolist())
    return {int(fleet): int(kind) for kind, fleet in re.findall(r"\n[ \t]*(\d)[ \t].*#[ \t]*Fleet:_(\d+)_", text)}


def has_empirical_weights(report: Report) -> bool:
    """Whether weights at age were read from `wtatage.ss`."""
    if words := _definition(report, r"Empirical_wt_at_age\(0,1\)")[0]:
        return words[0] != "0"
    return "as read from wtatage.ss" in report.text


def parameter_labels(report: Report, kind: str) -> list[str]:
    """The labels in PARAMETERS that start like the pattern `kind`."""
    if (start := report.locate("PARAMETERS")) is None:
        return []
    end = report.locate("DERIVED_QUANTITIES") or start + _REACH
    return re.compile(rf"\n[ \t]*\d+[ \t]+((?:{kind})\S*)").findall(report.text, start, end)


def varies_by_year(report: Report, kind: str) -> bool | None:
    """Whether any parameter of a `kind` has blocks, deviations, a trend or a driver. `None` if none is listed."""
    labels = parameter_labels(report, kind)
    return any(map(_VARYING.search, labels)) if labels else None


def _definition(report: Report, label: str) -> tuple[list[str], int]:
    """The words after a label of DEFINITIONS, which are none if it is absent, and their offset."""
    start = report.require("DEFINITIONS")
    match = re.compile(rf"\n[ \t]*{label}:?[ \t](.*)", re.IGNORECASE).search(report.text, start, start + _REACH)
    return (match[1].split(), match.start(1)) if match else ([], start)
