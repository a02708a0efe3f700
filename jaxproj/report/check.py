"""The report of `jaxproj check`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxproj.assessment.benchmark import TOLERANCE
from jaxproj.methods.check import QUANTITIES, CheckResult
from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table
from jaxproj.report.tables import in_words, name_in_sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe(result: CheckResult, units: Mapping[str, str] | None = None) -> Report:
    """The largest differences, both sets of values, and a plot of one on the other."""
    result = dataclasses.replace(result, units={**result.units, **(units or {})})
    differences, several = result.differences, len(result.replays) > 1
    ranked = differences.sort_values("largest_difference", ascending=False, na_position="first", kind="stable")
    worst = ranked.drop_duplicates("quantity")
    first = worst.iloc[0]
    where = name_in_sentence(in_words(first["quantity"], {})) + (f" of {first['member']}" if several else "")
    answer = [f"The largest relative difference is {first['largest_difference']:.2g}, in {where}."]
    if not result.passed:
        answer.append(
            f"The differences in {_beyond_tolerance(differences)} are above the tolerance, so use those with care."
        )
    elif any(replay.tolerance is None for replay in result.replays.values()):
        answer.append("The engine approximates this kind of model, so no tolerance applies: judge the size yourself.")
    else:
        answer.append("Every difference is within the tolerance: the engine reproduces this assessment.")
    benchmarks = []
    if result.benchmarks is not None:
        answer += _about_benchmarks(result.benchmarks)
        compared = result.benchmarks
        benchmarks = [
            Table("Reference points", compared, "benchmarks.csv", headline=not several, quantity_in="row", digits=6)
        ]
    name = f"{len(result.replays)} assessments" if several else next(iter(result.replays))
    return Report(
        title=f"Check of {name}",
        answer=answer,
        provenance=result.provenance,
        tables=[
            Table("Largest relative differences", worst.dropna(axis="columns", how="all"), headline=True),
            *benchmarks,
            Table("Differences by quantity", differences, "differences.csv", shown=several),
            Table("Our values", result.ours, "replay.csv", digits=6),
            Table("The source's values", result.reported, "reported.csv", digits=6),
        ],
        charts=[Chart("Our values and the source's", "replay.png", functools.partial(_draw, result), (10.0, 5.2))],
        units=result.units,
        assumptions=list(dict.fromkeys(replay.description for replay in result.replays.values())),
    )


def _beyond_tolerance(differences: pd.DataFrame) -> str:
    """The quantities that miss their tolerance, in words."""
    misses = differences["tolerance"].notna() & ~(differences["largest_difference"] <= differences["tolerance"])
    return ", ".join(name_in_sentence(in_words(name, {})) for name in differences["quantity"][misses].unique())


def _about_benchmarks(compared: pd.DataFrame) -> list[str]:
    largest = compared["difference"].abs().max()
    if largest > TOLERANCE:
        sentences = [f"Its reference points differ from ours by up to {largest:.2g}; a warning gives the likely cause."]
    else:
        sentences = [f"Its reference points are reproduced within {largest:.2g}."]
    return sentences + [f"Its MSY is {note}." for note in compared["note"].unique() if note]


def _draw(result: CheckResult, figure: "Figure") -> None:
    """Values above and relative differences below, a line for each member."""
    panels = figure.subplots(2, len(QUANTITIES), sharex=True, height_ratios=[2, 1])
    for quantity, (values, gaps) in zip(QUANTITIES, panels.T, strict=True):
        for index, replay in enumerate(result.replays.values()):
            ours, reported = (table.reindex(columns=QUANTITIES)[quantity] for table in (replay.ours, replay.reported))
            values.plot(ours, linewidth=1.2, label=None if index else "jaxproj", **style.line(0))
            values.plot(reported, "o", markersize=3, color=style.PALETTE[1], label=None if index else "Source")
            gaps.plot(ours / reported.replace(0, np.nan) - 1, linewidth=1, **style.line(0))
        style.axes(values).set_ylabel(style.axis_label(quantity.removeprefix("dead_"), result.units))
        values.set_ylim(bottom=0)
        style.year_axis(style.axes(gaps))
        if result.reported[quantity].count():
            gaps.axhline(0, color=style.GREY, linewidth=0.6)
        else:
            gaps.text(0.5, 0.5, "Not in the source", color=style.GREY, ha="center", transform=gaps.transAxes)
            gaps.set_yticks([])
        gaps.set_ylabel("Relative difference")
    style.legend(panels[0, -1])
