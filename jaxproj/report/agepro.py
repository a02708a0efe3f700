"""The report of an AGEPRO run."""

import functools
from collections.abc import Iterator

import pandas as pd

from jaxproj.formats.agepro.assessment import UNITS as _UNITS
from jaxproj.methods.agepro.run import AgeproResult
from jaxproj.report.agepro_plots import UNITS, Bands, draw_bands
from jaxproj.report.document import Chart, Report, Table, amount, number
from jaxproj.report.style import unit_of
from jaxproj.report.tables import heading
from jaxproj.report.uncertainty import is_random


def describe(result: AgeproResult) -> Report:
    projections, years = result.projections, result.harvest["year"].to_numpy()
    rows = dict(list(projections.groupby("quantity", sort=False)))
    medians = pd.DataFrame({"year": years} | {name: table["p50"].to_numpy() for name, table in rows.items()})
    varies = is_random(result.provenance)
    tables = [Table("Medians" if varies else "Projections", medians, headline=True)]
    if len(result.answers):
        is_rebuilding = result.answers["quantity"].iloc[0] == "f"
        title, file = ("The rebuilding F", "rebuild.csv") if is_rebuilding else ("The P* catches", "p_star.csv")
        tables.insert(0, Table(title, result.answers, file, headline=True))
    if len(result.thresholds):
        chances = _above_by_year(result.thresholds)
        tables.append(
            Table(
                "The probability of being above each threshold",
                chances,
                headline=varies,
                shown=varies,
                probabilities=chances.columns[1:],
            )
        )
        tables.append(Table("Thresholds", result.thresholds, "thresholds.csv", shown=False))
    tables += [
        Table("The harvest that was projected", result.harvest, "harvest.csv", quantity_in="row"),
        *(
            Table(
                f"{heading(name, _UNITS)}: its distribution",
                table.drop(columns="quantity"),
                quantity_in="table",
                folded=True,
            )
            for name, table in rows.items()
            if varies
        ),
        Table("Projections", projections, "projections.csv", shown=False),
        Table("Summary", result.summary, "agepro_summary.csv", shown=False),
    ]
    thresholds = dict(zip(result.thresholds["quantity"], result.thresholds["threshold"], strict=True))
    bands = Bands(years, {name: rows[name][["p05", "p50", "p95"]].to_numpy().T for name in UNITS}, thresholds)
    title = "Median and 5th to 95th percentiles" if varies else "Projections"
    draw = functools.partial(draw_bands, bands)
    return Report(
        title=result.title,
        answer=list(_answer(result, rows["ssb"].iloc[-1])),
        provenance=result.provenance,
        tables=tables,
        charts=[Chart(title, "projections.png", draw, (9.0, 6.0), layout=None)],
        assumptions=result.assumptions,
        units=_UNITS,
    )


def _above_by_year(thresholds: pd.DataFrame) -> pd.DataFrame:
    """A column for each threshold, and a last row for any year."""
    columns = {}
    for quantity, rows in thresholds.groupby("quantity", sort=False):
        level = amount(rows["threshold"].to_numpy()[0], unit_of(str(quantity).removeprefix("mean_"), _UNITS))
        columns["year"] = rows["year"].astype(object).where(rows["year"].notna(), "Any year").to_numpy()
        columns[f"{heading(quantity, {})} above {level}"] = rows["probability_above"].to_numpy()
    return pd.DataFrame(columns)


def _answer(result: AgeproResult, final: pd.Series) -> Iterator[str]:
    for year, quantity, probability, value, error in result.answers.dropna().itertuples(index=False):
        unit = "" if quantity == "f" else " t"
        rounded = float(f"{error:.2g}")
        answer = f"{number(value)}{unit} (Monte Carlo error {number(rounded)})"
        if quantity == "f":
            yield f"An F of {answer} reaches the target in {year} with probability {probability:.4g}."
        else:
            yield f"At a P* of {probability:g}, the {quantity} of {year} would be {answer}."
    ssb = f"SSB in {final['year']} is {number(final['p50'])} t"
    spread = f"5th to 95th percentile {number(final['p05'])} to {number(final['p95'])}"
    yield f"Median {ssb} ({spread})." if is_random(result.provenance) else f"{ssb}."
    if (result.harvest["type"] != "F").any():
        yield f"Every quota was taken in {result.feasible:,} of {result.trajectories:,} trajectories."
