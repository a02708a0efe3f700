"""The report of a sensitivity analysis: a tornado chart, and elasticities by age."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxproj.analysis.global_sensitivity import GlobalSensitivity
from jaxproj.analysis.sensitivity import Sensitivity
from jaxproj.report.document import Chart, Report, Table, number, on_axes, probability
from jaxproj.report.sensitivity_plots import draw_by_age, draw_shares, draw_tornado
from jaxproj.report.tables import in_words, name_in_sentence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADINGS = {"parameter": "Its name in files and options", "elasticity": "% change per 1% rise"}
_SOURCES: dict[str, Any] = {
    "headings": {"source": "Source", "share": "Share of the variance", "sd_by_draws": "The same by draws"},
    "note": "The estimates are correlated, so each source has only what those above it leave.",
    "digits": 3,
}
_NEGLIGIBLE = 1e-9


def describe(result: Sensitivity) -> Report:
    elasticities = _elasticities(result)
    effects = "; ".join(f"{name_in_sentence(str(name))}, {value:+.3g}%" for name, value in elasticities.head(3).items())
    answer = [f"{result.name[0].upper()}{result.name[1:]} is {number(result.value)}."]
    if (exact := result.probability) is not None:
        answer.append(
            f"The exact probability is {float(exact.value):.4g} (standard error {float(exact.standard_error):.2g}). "
            f"The smoothing has a bandwidth of {float(exact.bandwidth):.3g} of the threshold."
        )
    if effects:
        answer.append(f"A 1% rise in all of one input changes it most for: {effects}.")
    tables = [
        Table("Elasticity by input", _named(_notable(result)), headline=True, headings=_HEADINGS),
        Table("Every derivative", result.table, "sensitivity.csv", shown=False),
    ]
    if result.uncertainty is not None:
        answer.append(f"Its standard error, from the CVs given, is {number(result.uncertainty.value)}.")
        tables.append(
            Table("Shares of its variance", _named(result.uncertainty.shares), headline=True, headings=_HEADINGS)
        )
        tables.append(Table("Variance", result.uncertainty.shares.reset_index(), "variance.csv", shown=False))
    if result.sources is not None:
        answer.append(_sources_in_words(result.sources))
        is_of_scenario = "scenarios" in result.provenance.settings  # whose probability is over its members already
        if result.probability is not None and not is_of_scenario:
            risk = probability(result.sources["mean_by_draws"]["all"])
            answer.insert(0, f"With the assessment's own uncertainty the probability is {risk}. At the point estimate:")
        shown = result.sources.drop(columns="mean_by_draws").reset_index()
        tables.append(Table("Where its uncertainty comes from", shown, headline=True, **_SOURCES))
        tables.append(Table("Sources", result.sources.reset_index(), "sources.csv", shown=False))
    charts = [
        Chart(
            f"What {result.name} responds to",
            "tornado.png",
            on_axes(draw_tornado, elasticities),
            shown=len(elasticities) > 0,
        )
    ]
    if result.table["age"].notna().any():
        has_effect = bool((result.table.dropna(subset="age")["elasticity"].abs() > _NEGLIGIBLE).any())
        charts.append(
            Chart(
                "Elasticities by age",
                "by_age.png",
                on_axes(draw_by_age, _elasticities_by_age(result)),
                shown=has_effect,
            )
        )
    return Report(
        title=f"Sensitivity of {result.name}",
        answer=answer,
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=[*result.assumptions, "Derivatives are local: they hold for small changes, with all else fixed."],
    )


def _sources_in_words(sources: pd.DataFrame) -> str:
    *parts, whole = sources.reset_index().to_dict("records")
    largest = max(parts, key=lambda part: part["share"])
    return (
        f"With the assessment's own uncertainty its standard deviation is {number(whole['sd'])} by derivatives, and "
        f"{number(whole['sd_by_draws'])} by draws. Of the variance, {largest['share']:.0%} is from {largest['source']}."
    )


def _label(parameter: str) -> str:
    """A parameter in words. A path within a rule or a recruitment model may hold the user's names, and stays."""
    return in_words(parameter, {}) if parameter.isidentifier() else parameter


def _named(values: pd.Series) -> pd.DataFrame:
    table = values.reset_index()
    table.insert(0, "input", [_label(str(name)) for name in values.index])
    return table


def plot_tornado(result: Sensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """The elasticity for a change in all of each input, largest first."""
    return draw_tornado(_elasticities(result), ax=ax)


def plot_by_age(result: Sensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """Each input's elasticity at each age, summed over groups, fleets and seasons."""
    return draw_by_age(_elasticities_by_age(result), ax=ax)


def plot_shares(result: GlobalSensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """Each parameter's Sobol indices, or the bound on its total one, with two standard errors on each side."""
    return draw_shares(result.table, ax=ax)


def _elasticities(result: Sensitivity) -> pd.Series:
    """The elasticities that are not negligible, by the inputs' labels."""
    return _notable(result).rename(_label)


def _notable(result: Sensitivity) -> pd.Series:
    totals = result.by_parameter()
    return totals.loc[totals.abs() > _NEGLIGIBLE]


def _elasticities_by_age(result: Sensitivity) -> pd.DataFrame:
    by_age = result.table.dropna(subset="age").pivot_table("elasticity", "age", "parameter", aggfunc="sum")
    return by_age.loc[:, by_age.abs().max() > _NEGLIGIBLE].rename(columns=_label)
