"""The report and plots of fitted stock-recruit curves."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.errors import InputError
from jaxproj.methods.recruitment_fit import FittedMember, RecruitmentFitResult
from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, Report, Table, number
from jaxproj.report.tables import in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEMBERS_DRAWN = 8
_POINTS = 201
_HEADINGS = {"fitted": "Recruits on the curve", "residual": "Log residual"}
_PARAMETERS = {
    "half_saturation": "SSB at half the most recruits",
    "max_recruits": "Most recruits",
    "pairs": "Pairs of SSB and recruits",
    "peak_ssb": "SSB at the peak",
    "rho": "Autocorrelation (rho)",
    "sigma": "Sigma R",
    "negative_log_likelihood": "Negative log-likelihood",
}
_COUNTS = ("last_year", "pairs", "parameters_on_a_bound")


def describe(result: RecruitmentFitResult, units: Mapping[str, str] | None = None) -> Report:
    result = dataclasses.replace(result, units={**result.units, **(units or {})})
    members, settings = result.members, result.provenance.settings
    plots = {
        "recruitment_fit.png": ("Recruits against SSB, with the mean curve and its 90% band", plot_curve),
        "recruitment_residuals.png": ("Log residuals about the curve", plot_residuals),
    }
    if members[0].stock is not None:
        plots["yield_curve.png"] = ("Equilibrium yield on the curve", plot_yield)
    return Report(
        title=f"Stock-recruit fit: {members[0].name if len(members) == 1 else f'{len(members)} series'}",
        answer=[*_answer(members), *_about_free_fits(members)],
        provenance=result.provenance,
        tables=[
            *_estimates(result),
            Table(
                "Data and residuals",
                result.stacked([_fitted(member) for member in members]),
                "recruitment_residuals.csv",
                headings=_HEADINGS,
            ),
        ],
        units=result.units,
        charts=[_panels(title, file, plot, result) for file, (title, plot) in plots.items()],
        assumptions=_assumptions(settings, has_stock=members[0].stock is not None),
    )


def _estimates(result: RecruitmentFitResult) -> Iterator[Table]:
    """The tables of estimates, with those of any free fits beside them."""
    summaries = [member.summary() for member in result.members]
    free = [member.free for member in result.members]
    yield Table("Estimates", result.summary(), "recruitment_fit.csv", shown=False)
    if any(free):
        free_summaries = [
            fit.summary() if fit else summary.iloc[:0] for fit, summary in zip(free, summaries, strict=True)
        ]
        yield Table("Free fits", result.stacked(free_summaries), "recruitment_free_fit.csv", shown=False)
        summaries = [
            summary.merge(free_summary, "left", "parameter", suffixes=("", "_free"))
            for summary, free_summary in zip(summaries, free_summaries, strict=True)
        ]
    table = result.stacked(summaries).astype(object)
    for column in table.filter(["value", "value_free"]):
        table[column] = np.array(list(map(_typed, table["parameter"], table[column])), object)
    table["parameter"] = [_PARAMETERS.get(name) or in_words(name, result.units) for name in table["parameter"]]
    headings = {"value": "Conditioned fit", "value_free": "Free fit", "standard_error_free": "Standard error"}
    yield Table("Estimates", table, headline=True, quantity_in="row", headings=headings if any(free) else {})


def _typed(parameter: str, value: float) -> float | int | bool:
    if math.isnan(value):
        return value
    if parameter == "converged":
        return bool(value)
    return int(value) if parameter in _COUNTS else value


def _about_free_fits(members: Sequence[FittedMember]) -> list[str]:
    if not any(member.free for member in members):
        return []
    if len(members) > 1:
        count = sum(member.free is not None for member in members)
        return [f"A free fit, to the data alone, converged for {count} of the {len(members)} series."]
    held, free = members[0], members[0].free or members[0]
    f_msy = "there is no F_MSY" if free.msy is None else f"F_MSY is {number(float(free.msy.f))}"
    against = "" if held.msy is None else f", against {number(float(held.msy.f))} with the condition"
    return [f"In a free fit, to the data alone, {f_msy}{against}."]


def plot_curve(result: RecruitmentFitResult, *, member: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Recruits against SSB, with the fitted curve and the band that should hold 90% of recruitments.

    A conditioned curve has the free one beside it.
    """
    ax, series = style.axes(ax), result.members[member]
    pairs, fit = series.pairs, series.fit
    ssb = np.linspace(1e-6, 1.1, _POINTS) * pairs["ssb"].max()
    mean, sigma = np.asarray(fit.curve(ssb)), float(fit.sigma)
    low, high = (mean * np.exp(z * sigma - sigma**2 / 2) for z in (-1.645, 1.645))
    style.fan(ax, ssb, low, mean, high, label="Conditioned" if series.free else None)
    if series.free:
        ax.plot(ssb, np.asarray(series.free.fit.curve(ssb)), "--", color=style.PALETTE[1], label="Free")
        style.legend(ax)
    ax.scatter(pairs["ssb"], pairs["recruits"], s=12, color="black")
    return _label(ax, "ssb", "recruits", result)


def plot_residuals(result: RecruitmentFitResult, *, member: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Log residuals by year."""
    ax, series = style.axes(ax), result.members[member]
    ax.axhline(0, color=style.GREY, linewidth=1)
    residuals = pd.Series(np.asarray(series.fit.residuals), series.pairs.index)
    residuals = residuals.reindex(range(residuals.index[0], residuals.index[-1] + 1))  # a gap breaks the line
    ax.plot(residuals.index, residuals.to_numpy(), marker=".", **style.line(0))
    style.year_axis(ax)
    ax.set_ylabel("Log residual")
    return ax


def plot_yield(result: RecruitmentFitResult, *, member: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Equilibrium yield against F on the fitted curve, and on the free one beside a conditioned fit."""
    series = result.members[member]
    if (stock := series.stock) is None:
        raise InputError("a table has no biology, and so no yield curve")
    points = {"F_MSY": series.msy, f"F{100 * result.provenance.settings['spr']:g}%": series.proxy}
    marks = {name: float(point.f) for name, point in points.items() if point is not None}
    highest = 2.5 * max(marks.values(), default=1.0)
    if series.free and series.free.msy is not None:
        marks["F_MSY, free"] = float(series.free.msy.f)
        highest = max(highest, 1.25 * marks["F_MSY, free"])
    ax, f = style.axes(ax), np.linspace(0, highest, _POINTS)

    def catch(fitted: FittedMember) -> np.ndarray:
        return np.asarray(reference.equilibrium(stock, f, fitted.fit.curve).catch)

    ax.plot(f, catch(series), label="Conditioned" if series.free else None, **style.line(0))
    if series.free:
        ax.plot(f, catch(series.free), "--", color=style.PALETTE[1], label="Free")
    style.levels(ax, marks, vertical=True)
    style.legend(ax)
    return _label(ax, "f", "catch", result)


def _label(ax: "Axes", x: str, y: str, result: RecruitmentFitResult) -> "Axes":
    labels = {"xlabel": style.axis_label(x, result.units), "ylabel": style.axis_label(y, result.units)}
    ax.set(xlim=(0, None), ylim=(0, None), **labels)
    return ax


def _panels(title: str, file: str, plot: Callable[..., "Axes"], result: RecruitmentFitResult) -> Chart:
    """A panel for each fit, since different stocks share no scale."""
    shown = result.members[:_MEMBERS_DRAWN]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)

    def draw(figure: "Figure") -> None:
        for index, member in enumerate(shown):
            ax = plot(result, ax=figure.add_subplot(rows, columns, index + 1), member=index)
            ax.set_title(style.text(member.name) if len(shown) > 1 else "")

    if len(result.members) > len(shown):
        title += f" (the first {len(shown)} of {len(result.members)} fits)"
    has_legend = plot is plot_yield or any(member.free for member in shown)
    legend = style.legend_inches(["Conditioned"]) if has_legend else 0.2
    margins = Margins(right=legend, top=0.35, across=0.85 + legend, down=0.8)
    return Chart(title, file, draw, (5.0 + 2.8 * columns, 0.7 + 3.0 * rows), margins)


def _fitted(member: FittedMember) -> pd.DataFrame:
    fitted = np.asarray(member.fit.curve(member.pairs["ssb"].to_numpy()))
    return (
        member.pairs.assign(fitted=fitted, residual=np.asarray(member.fit.residuals)).rename_axis("year").reset_index()
    )


def _answer(members: tuple[FittedMember, ...]) -> list[str]:
    def among(flags: list[bool]) -> str:
        return f" in {sum(flags)} of {len(flags)} fits" if len(flags) > 1 else ""

    sigmas = [float(member.fit.sigma) for member in members]
    sigma = number(sigmas[0]) if len(sigmas) == 1 else f"{number(min(sigmas))} to {number(max(sigmas))}"
    converged = [bool(member.fit.converged) for member in members]
    answer = [f"The fit converged{among(converged)}, and sigma is {sigma}." if any(converged) else "No fit converged."]
    remedy = "a prior or a simpler curve" if "power" in members[0].fit.at_bound else "a condition or a prior"
    for name in members[0].fit.at_bound:
        if any(flags := [bool(member.fit.at_bound[name]) for member in members]):
            answer.append(
                f"The {name} is on a bound{among(flags)}: the data do not estimate it, and the other standard errors "
                f"take it as known. Consider {remedy} before projecting with this curve."
            )
    if any(flags := [bool(member.fit.power_is_undetermined) for member in members]):
        answer.append(
            f"The data do not determine the power{among(flags)}: it has no standard error, or one above half its "
            f"value. Consider {remedy} before projecting with this curve."
        )
    if any(flags := [member.stock is not None and member.msy is None for member in members]):
        answer.append(f"The yield curve has no peak{among(flags)}, so there is no MSY.")
    return answer


def _assumptions(settings: dict[str, Any], *, has_stock: bool) -> list[str]:
    curve, percent = settings["curve"], f"{100 * settings['spr']:g}%"
    lines = [
        "The curve is the assessment's own." if curve == "assessment" else f"A {curve} curve is fitted.",
        "It is mean recruitment, with independent lognormal errors. SSB and recruits are taken as known.",
    ]
    if condition := settings.get("condition"):
        biomass = f", and B_MSY at B{percent}" if "b_msy" in condition else ""
        lines.append(f"F_MSY is held at F{percent}{biomass}.")
    for name, (median, cv) in (settings.get("priors") or {}).items():
        lines.append(f"The prior on {name} is lognormal, with median {median:g} and CV {cv:g}.")
    if has_stock:
        return [*lines, f"B_MSY is an SSB, and f_spr is F{percent}."]
    return [*lines, "A table has no biology, so there is no steepness, MSY or yield curve."]
