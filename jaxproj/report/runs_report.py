"""The report of several named projections."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.assessment.included import including, without_own_uncertainty
from jaxproj.files.output import file_names
from jaxproj.provenance import INCLUDED, Provenance
from jaxproj.report import run_plots
from jaxproj.report.document import Chart, Report, Table, number, on_axes
from jaxproj.report.runs import BAND, Runs, percent, side_by_side

_PATHS = 3
_MOST_OVERLAID = 2  # runs whose bands are drawn on one pair of axes


def describe(runs: Runs) -> Report:
    """The report of some runs."""
    performance, thresholds = runs.performance(), runs._thresholds
    tables = [
        Table("The runs side by side", side_by_side(runs), headline=True),
        Table("Performance", performance, "performance.csv", shown=False),
        Table("Projections", runs.summary(), "projections.csv", shown=False),
    ]
    charts = [_chart(runs, quantity, file) for quantity, file in _charted(runs).items()]
    if thresholds:
        risk, by_year = runs.risk(), runs.risk(by_year=True)
        tables += [
            Table("Risk", risk, "risk.csv", shown=False),
            Table("Risk", by_year, "risk_by_year.csv", shown=False),
        ]
        size = run_plots.panels_size(thresholds)
        draw = functools.partial(run_plots.draw_probabilities, by_year)
        charts.append(Chart("The probability of each threshold's event, by year", "risk_by_year.png", draw, size))
        if len(performance) > 1:
            catch_label = run_plots.label("catch", runs._units).replace("Catch", "Mean catch", 1)
            draw = functools.partial(run_plots.draw_trade_off, risk.merge(performance), catch_label)
            title = "Mean catch against each probability (± 2 standard errors)"
            charts.insert(0, Chart(title, "trade_off.png", draw, size))
    settings = {
        "runs": {name: repr(run) for name, run in runs._runs.items()},
        "thresholds": {name: repr(event) for name, event in thresholds.items()},
        "units": runs._units,
    }
    future = ["whatever is random in the future"]
    settings[INCLUDED] = including(["the differences among members", *future])
    if all(run.weights is None for run in runs._runs.values()):
        settings[INCLUDED] = without_own_uncertainty(future)
    return Report(
        title=runs._title,
        answer=_answer(runs, performance),
        alerts=_alerts(performance),
        tables=tables,
        charts=charts,
        assumptions=[
            "These projections were made in Python. Their stocks, rules and seeds are in the program that made them.",
            "Means, medians and probabilities are over all replicates, with members counted by their weights.",
            "Catch variation is the mean absolute change in catch between years, as a share of the mean catch.",
            *(f'The event "{name}" is {event!r}.' for name, event in thresholds.items()),
        ],
        provenance=Provenance(settings),
    )


def _answer(runs: Runs, performance: pd.DataFrame) -> list[str]:
    def catch(value: float) -> str:
        return f"{number(value)} {runs._units.get('catch', '')}".strip()

    def sentence(subject: str, texts: Mapping[str, str], values: Sequence[Any]) -> str:
        ends = [list(texts.values())[index] for index in (np.argmin(values), np.argmax(values))]
        if ends[0] == ends[1]:
            return f"{subject} is {ends[0]} in every run." if len(texts) > 1 else f"{subject} is {ends[0]}."
        low, high = (f"{end} ({', '.join(name for name, text in texts.items() if text == end)})" for end in ends)
        return f"{subject} runs from {low} to {high}."

    catches = performance["mean_catch"].tolist()
    answer = [sentence("The mean yearly catch", dict(zip(runs._runs, map(catch, catches), strict=True)), catches)]
    for name in runs._thresholds:
        chances = [runs._risks[run, name].overall.value for run in runs._runs]
        texts = dict(zip(runs._runs, map(percent, chances), strict=True))
        answer.append(sentence(f'The probability of "{name}"', texts, chances))
    return answer


def _alerts(performance: pd.DataFrame) -> list[str]:
    alerts = [
        f"In {name}, {percent(share)} of the replicates have a year with a shortfall, a missed target or an "
        "unconverged solve. projections.csv counts them by year."
        for name, share in zip(performance["run"], performance["flagged"], strict=True)
        if share
    ]
    if len(performance.drop_duplicates(["first_year", "last_year"])) > 1:
        alerts.append("The runs cover different years, so their means and probabilities are not like for like.")
    return alerts


def _charted(runs: Runs) -> dict[str, str]:
    """SSB, catch, F and whatever the thresholds read, each with the name of its file."""
    measures = (measure for event in runs._thresholds.values() for measure in event.measures)
    quantities = list(dict.fromkeys(["ssb", "catch", "f", *measures]))
    return {quantity: f"{name}.png" for quantity, name in zip(quantities, file_names(quantities), strict=True)}


def _chart(runs: Runs, quantity: str, file: str) -> Chart:
    fans = runs._fans(quantity, None, _PATHS, BAND)
    title = f"{run_plots.name_of(quantity)} by year"
    if len(fans.runs) <= _MOST_OVERLAID:
        return Chart(title, file, on_axes(run_plots.plot_together, fans))
    return Chart(title, file, functools.partial(run_plots.draw_panels, fans), run_plots.panels_size(fans.runs))
