"""The report and plots of fitted stock-recruit curves."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.errors import InputError
from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table, number
from jaxproj.workflows.recruitment_fit import FittedMember, RecruitmentFitResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEMBERS_DRAWN = 8
_POINTS = 201


def describe(result: RecruitmentFitResult) -> Report:
    members, settings = result.members, result.provenance.settings
    plots = {
        "recruitment_fit.png": ("Recruits against SSB, with the mean curve and its 90% band", plot_curve),
        "recruitment_residuals.png": ("Log residuals about the curve", plot_residuals),
    }
    if members[0].stock is not None:
        plots["yield_curve.png"] = ("Equilibrium yield on the curve", plot_yield)
    return Report(
        title=f"Stock-recruit fit: {members[0].name if len(members) == 1 else f'{len(members)} series'}",
        answer=_answer(members),
        provenance=result.provenance,
        tables=[
            Table("Estimates", result.summary(), "recruitment_fit.csv", headline=True),
            Table("Data and residuals", result.stacked([_fitted(m) for m in members]), "recruitment_residuals.csv"),
        ],
        charts=[_panels(title, file, plot, result) for file, (title, plot) in plots.items()],
        assumptions=_assumptions(settings, has_stock=members[0].stock is not None),
    )


def plot_curve(result: RecruitmentFitResult, *, member: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Recruits against SSB, with the fitted curve and the band that should hold 90% of recruitments."""
    ax, pairs, fit = style.axes(ax), result.members[member].pairs, result.members[member].fit
    ssb = np.linspace(1e-6, 1.1, _POINTS) * pairs["ssb"].max()
    mean, sigma = np.asarray(fit.curve(ssb)), float(fit.sigma)
    low, high = (mean * np.exp(z * sigma - sigma**2 / 2) for z in (-1.645, 1.645))
    style.fan(ax, ssb, low, mean, high)
    ax.scatter(pairs["ssb"], pairs["recruits"], s=12, color="black")
    return _label(ax, "ssb", "recruits", result)


def plot_residuals(result: RecruitmentFitResult, *, member: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Log residuals by year."""
    ax, one = style.axes(ax), result.members[member]
    ax.axhline(0, color=style.GREY, linewidth=1)
    residuals = pd.Series(np.asarray(one.fit.residuals), one.pairs.index)
    residuals = residuals.reindex(range(residuals.index[0], residuals.index[-1] + 1))  # a gap breaks the line
    ax.plot(residuals.index, residuals.to_numpy(), marker=".", **style.line(0))
    style.year_axis(ax)
    ax.set_ylabel("Log residual")
    return ax


def plot_yield(result: RecruitmentFitResult, *, member: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Equilibrium yield against F on the fitted curve."""
    one = result.members[member]
    if one.stock is None:
        raise InputError("a table has no biology, and so no yield curve")
    points = {"F_MSY": one.msy, f"F{100 * result.provenance.settings['spr']:g}%": one.proxy}
    marks = {name: float(point.f) for name, point in points.items() if point is not None}
    ax, f = style.axes(ax), np.linspace(0, 2.5 * max(marks.values(), default=1.0), _POINTS)
    ax.plot(f, np.asarray(reference.equilibrium(one.stock, f, one.fit.curve).catch), **style.line(0))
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

    title += f" (the first {len(shown)} of {len(result.members)} fits)" * (len(result.members) > len(shown))
    return Chart(title, file, draw, (7.0 + columns, 1.4 + 2.8 * rows))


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
        lines.append(f"F_MSY is held at F{percent}" + f", and B_MSY at B{percent}" * ("b_msy" in condition) + ".")
    for name, (median, cv) in (settings.get("priors") or {}).items():
        lines.append(f"The prior on {name} is lognormal, with median {median:g} and CV {cv:g}.")
    if has_stock:
        return [*lines, f"B_MSY is an SSB, and f_spr is F{percent}."]
    return [*lines, "A table has no biology, so there is no steepness, MSY or yield curve."]
