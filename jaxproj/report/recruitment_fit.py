"""The report and plots of fitted stock-recruit curves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table, number
from jaxproj.workflows.recruitment_fit import FittedMember, RecruitmentFitResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEMBERS_DRAWN = 12
_POINTS = 201


def describe(result: RecruitmentFitResult) -> Report:
    members, settings = result.members, result.provenance.settings
    plots = {
        "recruitment_fit.png": ("Recruits against SSB, and the curve of mean recruitment", plot_curve),
        "recruitment_residuals.png": ("Log residuals about the curve", plot_residuals),
    }
    if members[0].stock is not None:
        plots["yield_curve.png"] = ("Equilibrium yield on the curve", plot_yield)
    some = f" (the first {_MEMBERS_DRAWN} of {len(members)} fits)" * (len(members) > _MEMBERS_DRAWN)
    return Report(
        title=f"Stock-recruit fit: {members[0].name if len(members) == 1 else f'{len(members)} series'}",
        answer=_answer(members),
        provenance=result.provenance,
        tables=[
            Table("Estimates", result.summary(), "recruitment_fit.csv", headline=True),
            Table("Data and residuals", result.stacked([_fitted(m) for m in members]), "recruitment_residuals.csv"),
        ],
        charts=[
            Chart(title + some, file, lambda figure, plot=plot: plot(result, figure.subplots()))
            for file, (title, plot) in plots.items()
        ],
        assumptions=_assumptions(settings, has_stock=members[0].stock is not None),
    )


def plot_curve(result: RecruitmentFitResult, ax: "Axes | None" = None) -> "Axes":
    """Recruits against SSB, with each fitted curve. A lone curve has the band that should hold 90% of recruitments."""
    ax = style.axes(ax)
    for index, member in enumerate(result.members[:_MEMBERS_DRAWN]):
        ssb = np.linspace(1e-6, 1.1, _POINTS) * member.pairs["ssb"].max()
        mean, sigma = np.asarray(member.fit.curve(ssb)), float(member.fit.sigma)
        if len(result.members) == 1:
            low, high = (mean * np.exp(z * sigma - sigma**2 / 2) for z in (-1.645, 1.645))
            style.fan(ax, ssb, low, mean, high, label="Mean, and 90%\nof recruitments")
        else:
            ax.plot(ssb, mean, label=style.text(member.name), **style.line(index))
        ax.scatter(member.pairs["ssb"], member.pairs["recruits"], s=12, color=style.line(index)["color"])
    return _finish(ax, style.axis_label("ssb", result.units), style.axis_label("recruits", result.units))


def plot_residuals(result: RecruitmentFitResult, ax: "Axes | None" = None) -> "Axes":
    """Log residuals by year."""
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=1)
    for index, member in enumerate(result.members[:_MEMBERS_DRAWN]):
        label = style.text(member.name) if len(result.members) > 1 else None
        ax.plot(member.pairs.index, np.asarray(member.fit.residuals), marker=".", label=label, **style.line(index))
    style.year_axis(ax)
    ax.set_ylabel("Log residual")
    style.legend(ax)
    return ax


def plot_yield(result: RecruitmentFitResult, ax: "Axes | None" = None) -> "Axes":
    """Equilibrium yield against F on each curve. A table has no stock, and so no yield."""
    ax = style.axes(ax)
    for index, member in enumerate(result.members[:_MEMBERS_DRAWN]):
        if member.stock is None:
            continue
        spr = result.provenance.settings["spr"]
        marks = {"$F_{MSY}$": member.msy, f"$F_{{{100 * spr:g}\\%}}$": member.proxy}
        marks = {name: float(point.f) for name, point in marks.items() if point is not None}
        f = np.linspace(0, 2.5 * max(marks.values(), default=1.0), _POINTS)
        catch = np.asarray(reference.equilibrium(member.stock, f, member.fit.curve).catch)
        ax.plot(f, catch, label=style.text(member.name) if len(result.members) > 1 else None, **style.line(index))
        if len(result.members) == 1:
            for (name, value), dashes in zip(marks.items(), ("--", ":"), strict=False):
                ax.axvline(value, color=style.GREY, linewidth=1, linestyle=dashes, label=name)
    return _finish(ax, style.axis_label("f"), style.axis_label("catch", result.units))


def _finish(ax: "Axes", x: str, y: str) -> "Axes":
    ax.set(xlabel=x, ylabel=y, xlim=(0, None), ylim=(0, None))
    style.legend(ax)
    return ax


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
    for name in members[0].fit.at_bound:
        if any(flags := [bool(member.fit.at_bound[name]) for member in members]):
            answer.append(
                f"The {name} is on a bound{among(flags)}: the data do not estimate it, and the other standard errors "
                "take it as known. Consider a condition or a prior before projecting with this curve."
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
