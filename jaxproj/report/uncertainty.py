"""What a report says of uncertainty: which sources it includes, the OFL's sigma, and the intervals of points."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from jaxproj.report.document import Report, Table, amount
from jaxproj.report.tables import has_probabilities

_OFL_HEADINGS = {"p_star": "P*", "sigma": "Sigma", "cv": "Our CV", "source_cv": "The source's CV", "buffer": "Buffer"}


def stating(report: Report, included: str) -> Report:
    """The report with a sentence on the uncertainty that it includes: in its answer, and under each probability."""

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
    theirs = f", against the source's {row['source_cv']:.3f}" if row["source_cv"] > 0 else ""
    return [
        f"The OFL in {row['year']} is {amount(row['ofl'], units.get('catch'))}, with a sigma of {row['sigma']:.3f} "
        f"(a CV of {row['cv']:.3f}{theirs}). At a P* of {row['p_star']:g} the buffer is {row['buffer']:.3f}."
    ]


def intervals_table(intervals: pd.DataFrame) -> Table:
    title, headings = "Reference points over the assessment's own uncertainty", {"share": "Share of draws with it"}
    return Table(
        title, intervals, "reference_intervals.csv", headings=headings, probabilities=["share"], quantity_in="row"
    )
