"""What a report says of uncertainty: which sources it includes, the OFL's sigma, and the intervals of points."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from jaxproj.provenance import INCLUDED, NOTHING_RANDOM, Provenance
from jaxproj.report.document import Report, Table, amount
from jaxproj.report.tables import has_probabilities

_OFL_HEADINGS = {"p_star": "P*", "sigma": "Sigma", "cv": "Our CV", "source_cv": "The source's CV", "buffer": "Buffer"}


def is_random(provenance: Provenance) -> bool:
    """Whether a job has several futures or members, so that probabilities and percentiles mean something."""
    return not provenance.settings.get(INCLUDED, "").startswith(NOTHING_RANDOM)


def stating_uncertainty(report: Report) -> Report:
    """The report with its job's sentence on the uncertainty included: in its answer, and under each probability."""
    subfolders = {name: stating_uncertainty(part) for name, part in report.subfolders.items()}
    report = dataclasses.replace(report, subfolders=subfolders)
    if not (included := report.provenance.settings.get(INCLUDED)):
        return report

    def noted(table: Table) -> Table:
        return (
            dataclasses.replace(table, note=f"{table.note} {included}".strip()) if has_probabilities(table) else table
        )

    answer = [*(sentence for sentence in report.answer if sentence != included), included]
    return dataclasses.replace(report, answer=answer, tables=list(map(noted, report.tables)))


def ofl_table(ofl: pd.DataFrame) -> Table:
    note = (
        "Sigma is the standard deviation of log OFL. The buffer is exp(sigma z), where z is the normal quantile of P*."
    )
    return Table("The first year's OFL, and the ABC at each P*", ofl, "ofl.csv", headings=_OFL_HEADINGS, note=note)


def ofl_sentences(ofl: pd.DataFrame | None, units: Mapping[str, str]) -> list[str]:
    """The OFL of a lone assessment, in words."""
    if ofl is None or "member" in ofl:
        return []
    row = ofl.to_dict("records")[0]
    is_printed = row["source_cv"] > 0
    whose = "The OFL" if is_printed else "The source gives no OFL that can be used. Ours"
    theirs = f", against the source's {row['source_cv']:.3f}" if is_printed else ""
    return [
        f"{whose} in {row['year']} is {amount(row['ofl'], units.get('catch'))}, at an SPR of {row['spr']:.3f}. "
        f"Its sigma is {row['sigma']:.3f} (a CV of {row['cv']:.3f}{theirs}), "
        f"so the buffer at a P* of {row['p_star']:g} is {row['buffer']:.3f}."
    ]


def intervals_table(intervals: pd.DataFrame) -> Table:
    title, headings = "Reference points over the assessment's own uncertainty", {"share": "Share of draws with it"}
    return Table(
        title, intervals, "reference_intervals.csv", headings=headings, probabilities=["share"], quantity_in="row"
    )
