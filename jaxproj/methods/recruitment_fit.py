"""The job behind `jaxproj fit-recruitment`: a curve for each member or stock of a source."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.analysis.reference import Equilibrium
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Average, RegionChoice, Years
from jaxproj.errors import InputError, JaxprojError, Source, warn_unused
from jaxproj.files.output import stack_members
from jaxproj.fit.recruitment import SPR, RecruitmentFit, stock_recruit
from jaxproj.formats.sources import read_members
from jaxproj.formats.stock_recruit import read_pairs
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import whole
from jaxproj.numerics.roots import Status
from jaxproj.provenance import Provenance, holding_back, recording
from jaxproj.runtime.progress import as_job, track

_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".xls", ".xlsx", ".xlsm"}
_DEFAULT_MAX_STEPS = 1000


@dataclass(frozen=True, kw_only=True)
class FittedMember:
    """One series and its fit."""

    name: str
    pairs: pd.DataFrame
    """`ssb` and `recruits`, by year of arrival."""
    fit: RecruitmentFit
    stock: Stock | None = None
    msy: Equilibrium | None = None
    """`None` without a stock, or if its yield has no peak."""
    proxy: Equilibrium | None = None
    """The equilibrium at the proxy SPR. `None` without a stock, or if no F gives that SPR."""
    free: "FittedMember | None" = None
    """Beside a conditioned fit, the same curve fitted to the data alone, if that converges."""

    def summary(self) -> pd.DataFrame:
        rows: dict[str, Any] = {}
        if self.msy is not None:
            rows |= {"f_msy": self.msy.f, "b_msy": self.msy.ssb, "msy": self.msy.catch, "spr_at_msy": self.msy.spr}
        if self.proxy is not None:
            rows["f_spr"] = self.proxy.f
        rows |= {"pairs": len(self.pairs), "converged": self.fit.converged}
        rows |= {"parameters_on_a_bound": sum(map(bool, self.fit.at_bound.values()))}
        more = pd.DataFrame({"parameter": list(rows), "value": [float(value) for value in rows.values()]})
        return pd.concat([self.fit.summary(), more], ignore_index=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class RecruitmentFitResult:
    """The fits of one source. `jaxproj.write` saves it as the command does."""

    members: tuple[FittedMember, ...]
    units: Mapping[str, str]
    provenance: Provenance

    @property
    def fit(self) -> RecruitmentFit:
        """The fit, where there is just one."""
        if len(self.members) != 1:
            raise InputError(f"there are {len(self.members)} fits; take one from `members`")
        return self.members[0].fit

    def summary(self) -> pd.DataFrame:
        """The columns `parameter, value, standard_error`, after `member` if there are several."""
        return self.stacked([member.summary() for member in self.members])

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """A table for each member as one, with a first column of names if there are several."""
        return stack_members([member.name for member in self.members], tables)

    def __repr__(self) -> str:
        contents = f"{len(self.members)} fits" if len(self.members) > 1 else repr(self.fit)
        return f"RecruitmentFitResult({contents})"

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, na_rep="-", float_format="{:,.5g}".format, max_rows=20)


@as_job("recruitment")
def fit_recruitment(
    source: Source | Assessment | Assessments,
    *,
    curve: str = "beverton-holt",
    years: Years | None = None,
    lag: int | None = None,
    f_years: Years | None = None,
    f_average: Average | None = None,
    spr: float = SPR,
    regions: RegionChoice | None = None,
    **options: Any,
) -> RecruitmentFitResult:
    """Fit a curve to each assessment in a source, or to a table of `ssb` and `recruits`.

    Args:
        curve: As in `stock_recruit`, or `"assessment"` to keep the source's own curve.
        years: The first and last year of recruits to use. Default: all.
        lag: For a table, years from a row's SSB to the row of its recruits. Default: each row is a pair.
        f_years: With `f_average`, the F pattern behind MSY, as in `Assessment.stock`.
        regions: `"pool"` pools MULTIFAN-CL's regions, and pairs each year's SSB with the next year's recruits.
        **options: `condition`, `priors` and the other options of `stock_recruit`.
    """
    settings = {"curve": curve, "years": years, "lag": lag, "f_years": f_years, "f_average": f_average, "spr": spr}
    with recording(**settings, regions=regions, **options) as record:
        options |= {"curve": curve, "spr": spr}
        if not isinstance(source, Assessment | Assessments) and _is_table(source):
            members = _fit_table(source, options, years, lag, has_f_pattern=bool(f_years or f_average), regions=regions)
            return RecruitmentFitResult(members=tuple(members), units={}, provenance=record)
        if lag is not None:
            raise InputError("is for a table; an assessment has its own", field="lag")
        assessments = read_members(source, regions=regions)
        members = []
        for assessment in track(assessments.members, "fitting"):
            place = f"{assessment.path}, {assessment.name}" if len(assessments) > 1 else assessment.path
            member_options = _options_for(assessment, options, years, place)
            stock = assessment.stock(f_years=f_years, f_average=f_average)
            member = _fit(assessment.name, assessment.pairs(years), stock, place, member_options)
            members.append(_with_free_fit(member, curve, spr) if options.get("condition") else member)
        _warn_of_unused_options(options)
        return RecruitmentFitResult(members=tuple(members), units=assessments.members[0].units, provenance=record)


def _fit_table(
    path: Source,
    options: dict[str, Any],
    years: Years | None,
    lag: int | None,
    *,
    has_f_pattern: bool,
    regions: RegionChoice | None,
) -> list[FittedMember]:
    """Fit each series in a table of SSB and recruits."""
    priors_needing_biology = (options.get("priors") or {}).keys() - {"power"}
    if has_f_pattern or options["curve"] == "assessment" or options.get("condition") or priors_needing_biology:
        problem = "a table has no biology: a condition, a prior, an F pattern or its own curve needs an assessment"
        raise InputError(problem, file=path)
    warn_unused("a table has no biology to give an SPR", spr=options["spr"] != SPR)
    warn_unused("a table has no regions", regions=regions)
    series = read_pairs(path, lag=whole("lag", lag or 0, lower=0), years=years)
    return [
        _fit(name, pairs, None, f"{path}, {name}" if len(series) > 1 else path, options)
        for name, pairs in track(list(series.items()), "fitting")
    ]


def _options_for(assessment: Assessment, options: dict[str, Any], years: Years | None, place: Source) -> dict[str, Any]:
    """The options of the fit, with any curve and mean recruitment that come from this assessment."""
    options = dict(options)
    if options["curve"] == "assessment":
        if assessment.curve is None:
            assessment.check_curve("this fit", "choose a curve to fit")
            raise InputError("the source has no curve of its own; choose one to fit", file=place, field="curve")
        options["curve"] = assessment.curve
    if options.get("condition") and "mean_recruits" not in options:
        options["mean_recruits"] = assessment.series("recruits", years).mean()
    return options


def _warn_of_unused_options(options: Mapping[str, Any]) -> None:
    """Warn of options about parameters that the fit does not estimate."""
    condition, priors = options.get("condition"), options.get("priors") or {}
    if options["curve"] == "assessment" or condition == "f_msy_and_b_msy":
        sets_steps = options.get("max_steps", _DEFAULT_MAX_STEPS) != _DEFAULT_MAX_STEPS
        warn_unused("the curve has no parameter left to estimate", priors=priors, max_steps=sets_steps)
    elif condition:
        warn_unused("the condition fixes it", **{f"prior on {name}": name in priors for name in ("steepness", "f_msy")})


def _with_free_fit(member: FittedMember, curve: str, spr: float) -> FittedMember:
    """Add the unconditioned fit. It is only for comparison, so its warnings and errors are not shown."""
    with holding_back(), contextlib.suppress(JaxprojError):
        free = _fit(member.name, member.pairs, member.stock, member.name, {"curve": curve, "spr": spr})
        return replace(member, free=free)
    return member


def _is_table(source: Source) -> bool:
    if isinstance(source, list | tuple):
        return False
    return Path(str(source).lower().removesuffix(".gz")).suffix in _TABLE_SUFFIXES


def _fit(name: str, pairs: pd.DataFrame, stock: Stock | None, place: Source, options: dict[str, Any]) -> FittedMember:
    """Fit one series, and solve its MSY and proxy if there is a stock. `place` names the series in messages."""
    for column in ("ssb", "recruits"):
        years = pairs.index[pairs[column] <= 0].tolist()
        if years:
            problem = f"is not above 0 for the recruits of {years[0]}, and the fit is to logarithms; choose other years"
            raise InputError(problem, file=place, field=column)
    # Without a condition the fit has no use for an SPR, which then sets only the proxy.
    fit_options: dict[str, Any] = options if options.get("condition") else options | {"spr": SPR}
    fit = stock_recruit(pairs["ssb"], pairs["recruits"], stock=stock, source=place, **fit_options)
    if stock is None:
        return FittedMember(name=name, pairs=pairs, fit=fit)
    points = reference.solve_points(stock, [("msy", 0.0), ("spr", options["spr"])], fit.curve)
    msy, proxy = (point if np.asarray(point.status) == Status.CONVERGED else None for point in points)
    return FittedMember(name=name, pairs=pairs, fit=fit, stock=stock, msy=msy, proxy=proxy)
