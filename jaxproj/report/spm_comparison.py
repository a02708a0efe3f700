"""The report of an SPM run, with last year's beside it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxproj.methods.spm.change import PARTS
from jaxproj.methods.spm.comparison import SpmComparison
from jaxproj.report import spm
from jaxproj.report.document import Chart, Margins, Report, Table, amount, number
from jaxproj.report.spm_plots import DIGITS, Steps, draw_steps

_QUANTITIES = {"max_abc": "maxABC", "author_abc": "ABC", "ofl": "OFL", "b40": "B40%"}
_PARTS = {part: part for part in PARTS} | {"numbers": "numbers at age", "natural_mortality": "M"}
_MARGINS = Margins(left=1.25, bottom=0.35, top=0.35, across=0.3)
_NEGLIGIBLE = 1e-8  # a smaller share of a value is the solvers' rounding, and is shown as zero


def describe(comparison: SpmComparison, units: Mapping[str, str] | None = None) -> Report:
    units = {**comparison.new.units, **(units or {})}
    unit_of = {name: units.get("ssb" if key == "b40" else "catch") for key, name in _QUANTITIES.items()}
    result, old, summaries = comparison.new, comparison.old, comparison._summaries()
    new_report = spm.contents(result, units, summaries)
    year = result.years[0] + 1
    axis_units = {quantity: unit or "input units" for quantity, unit in unit_of.items()}
    answer, tables, charts = [], [], []
    for position, (stock, suffix) in enumerate(zip(result._stocks, spm.suffixes(result), strict=True)):
        name = stock.file.name
        rows = comparison.change.iloc[len(_QUANTITIES) * position :].head(len(_QUANTITIES))
        values = rows.set_index("quantity").loc[:, ["old", *PARTS, "change", "new"]].rename(index=_QUANTITIES)
        values = values.mask(values.abs().lt(_NEGLIGIBLE * values["new"], axis=0), 0.0).rename(columns=_PARTS)
        if values[_PARTS["numbers"]].isna().any():
            answer.append(f"The change in {name}'s advice is not split: {comparison.not_split[name]}.")
            values = values.loc[:, ["old", "change", "new"]]
        else:
            answer.append(_sentence(name, year, values.T["ABC"].to_dict(), unit_of["ABC"]))
            rows = {f"{quantity}": row.to_numpy() for quantity, row in values.drop(columns="change").iterrows()}
            steps = Steps(list(_PARTS.values()), rows, axis_units)
            title = f"{name}: from the old advice for {year} to the new, input by input"
            charts.append(
                Chart(title, f"change{suffix}.png", functools.partial(draw_steps, steps), (9.0, 6.2), _MARGINS)
            )
        shown = values.T.rename_axis(index="part", columns=None).reset_index()
        headings = {quantity: f"{quantity} ({unit})" for quantity, unit in unit_of.items() if unit}
        tables.append(
            Table(
                f"{name}: the change in the advice for {year}", shown, headline=True, headings=headings, digits=DIGITS
            )
        )
    files = [
        Table("Comparison", pd.concat(summaries), "comparison.csv", shown=False),
        Table("Change", comparison.change, "change.csv", shown=False),
    ]
    leading = [table for table in new_report.tables if table.leads]
    following = [table for table in new_report.tables if not table.leads]
    report = dataclasses.replace(
        new_report,
        provenance=comparison.provenance,
        alerts=[*new_report.alerts, *(f"Old run: {alert}" for alert in spm.alerts(old))],
        answer=[*answer, *new_report.answer, *(f"Old run: {remark}" for remark in old.remarks)],
        tables=[*leading, *tables, *files, *following],
        charts=[*charts, *new_report.charts],
        assumptions=[*new_report.assumptions, *_assumptions(comparison)],
    )
    return spm.with_workbook(report)


def _sentence(name: str, year: int, abc: Mapping[Any, float], unit: str | None) -> str:
    largest = max(_PARTS.values(), key=lambda part: abs(abc[part]))
    if not abc[largest]:
        return f"{name}'s ABC for {year} is unchanged at {amount(abc['new'], unit)}."
    return (
        f"{name}'s ABC for {year} goes from {number(abc['old'])} to {amount(abc['new'], unit)}. "
        f"The largest part of that is {'+' if abc[largest] > 0 else ''}{amount(abc[largest], unit)}, from {largest}."
    )


def _assumptions(comparison: SpmComparison) -> list[str]:
    first = comparison.new.years[0]
    return [
        f"The old values are from a run of {comparison.provenance.settings['compare']} with the same seed, options "
        "and number of simulations, so they can differ slightly from those that were published.",
        "Each part is the gradient integrated along the straight line from the old inputs to the new.",
        f"Numbers at age are those of {first}, as the old run projected or gave them and as the new one gives them. "
        f"Catches are those of {first}. Recruitment is its mean and each simulation's recruits of {first + 1}.",
        "Selectivity includes the gears' shares. Settings are the SPRs, multipliers, flags and spawning month.",
    ]
