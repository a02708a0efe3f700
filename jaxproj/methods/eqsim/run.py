"""The job behind `jaxproj eqsim`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.analysis.long_run import Explorer
from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.included import including
from jaxproj.errors import Source
from jaxproj.formats.sources import read_members
from jaxproj.methods.eqsim.points import RANGE, Point, capped, derivatives_table, following, msy_points, risk_point
from jaxproj.methods.eqsim.runs import SCALED, Run
from jaxproj.methods.eqsim.setup import Setup
from jaxproj.numerics.arrays import checked
from jaxproj.numerics.statistics import quantiles
from jaxproj.provenance import INCLUDED, MEANING_OF_F, Provenance, recording
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import as_job

_POINT_OF = {"msy": "fmsy", "rule": "f_p05", "lim": "f_lim"}
_YEARS_AT_FMSY = 5
_EVENLY = np.linspace(0.25, 1.3, 16)  # further values of F for the plots, as shares of the highest point


@dataclass(frozen=True, kw_only=True, repr=False)
class EqsimResult:
    """ICES's reference points for one stock. `result["fmsy"]` is a point's value."""

    name: str
    levels: Mapping[str, float]
    """`blim`, `bpa` and `btrigger`."""
    points: pd.DataFrame
    """`point, value, standard_error`. A point that does not exist is missing, with a warning that says why."""
    derivatives: pd.DataFrame
    """`point, parameter, age, value, derivative, elasticity`."""
    by_f: pd.DataFrame
    """For each `run` and `f`: quantiles and means of SSB, catch and landings, and `below_blim` and `below_bpa`."""
    pairs: pd.DataFrame
    """The `year, ssb, recruits` that were fitted."""
    fits: pd.DataFrame
    """Each `curve` as fitted to the pairs, with `a, b, sigma, rho` and its `share` of the draws."""
    draws: pd.DataFrame
    """Each draw's `curve, a, b, sigma, rho`."""
    curves: pd.DataFrame
    """By `ssb`: the recruits of each of `fits`, and the `q05, q50, q95` of the draws' curves."""
    ssb_at_fmsy: float
    """The 5th percentile of SSB at F_MSY with no errors, to which MSY Btrigger may be raised."""
    recent_f: float
    """The highest Fbar of the last five years, if the source has one."""
    assumptions: tuple[str, ...]
    units: Mapping[str, str]
    provenance: Provenance

    def __getitem__(self, point: str) -> float:
        return float(self.points.set_index("point")["value"][point])

    def __repr__(self) -> str:
        return self.points.to_string(index=False, float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.points.to_html(index=False, na_rep="-", float_format="{:,.4g}".format)


@as_job("eqsim")
def eqsim(
    source: Source | Sequence[Source] | Assessment | Assessments,
    *,
    blim: float,
    bpa: float | None = None,
    btrigger: float | None = None,
    curves: Sequence[str] | None = None,
    fit_years: Years | None = None,
    autocorrelated: bool = True,
    draws: int | pd.DataFrame = 1000,
    biology_years: Years | None = None,
    selectivity_years: Years | None = None,
    averaged: bool = False,
    f_cv: float = 0.212,
    f_phi: float = 0.423,
    ssb_cv: float = 0.0,
    years: int = 200,
    f_values: Sequence[float] = (),
    seed: int = 0,
    **reading: Any,
) -> EqsimResult:
    """F_MSY and its range, F_P.05 and F_lim, from the three runs that ICES makes with EqSim.

    Args:
        source: What `read` takes or returns. Members with no point estimate share the draws.
        blim: The limit on SSB.
        bpa: Default: `blim` times exp(1.645 s), where s is the source's own error in its last log SSB, or 0.2.
        btrigger: The SSB below which the rule cuts F. Default: `bpa`.
        curves: Those of `fitting.bootstrap`, among which each draw picks. A fixed break is at `blim`. Default: the
            three with none; F_lim always takes the one that has it.
        fit_years: The first and last year of the recruits to fit. Default: all up to the last with fishing.
        autocorrelated: Whether recruits are.
        draws: How many. Or a table like the result's `draws`, for all three runs to use in place of any fit.
        biology_years: With `selectivity_years` and `averaged`, as in `biology.resampled`.
        f_cv: The standard deviation of each year's shock to the log of F.
        f_phi: The autocorrelation of the log of F.
        ssb_cv: The standard deviation of the error in the log of the SSB that the rule sees.
        years: How many to project. The last 50 count, or the last half if that is fewer.
        f_values: Further values of F for `by_f`.
        **reading: Options for `read`, such as `fbar`.

    >>> import jaxproj as jp
    >>> result = eqsim(jp.example_path("plaice"), fbar=(2, 6), blim=60_000, draws=200, years=100)
    >>> result["fmsy_lower"] < result["fmsy"] < result["fmsy_upper"]
    True
    """
    settings = {name: value for name, value in locals().items() if name not in ("source", "f_values", "reading")}
    recorded = {"draws": "given"} if isinstance(draws, pd.DataFrame) else {}
    with recording(command="eqsim", **settings | recorded, **reading) as record:
        members = read_members(source, **reading)
        setup = Setup(members=members_of(members.point_estimate or members), **settings)
        runs, more = {kind: setup.run(kind) for kind in _POINT_OF}, np.ravel(checked("f_values", f_values))
        jobs = [functools.partial(_solve, kind, run, setup) for kind, run in runs.items()]
        solved: Any = run_overlapped([*jobs, runs["msy"].prepare_slopes], "runs")[:-1]
        points = {name: point for found, _ in solved for name, point in found.items()}
        widest = max((point.value for point in points.values() if point.slopes), default=0.0)
        evenly = np.append(_EVENLY * widest, more)
        by_f = [_by_f(kind, explorer, evenly) for kind, (_, explorer) in zip(runs, solved, strict=True)]
        points = _with_derived(points, setup)
        ssb_at_fmsy = runs["msy"].low_ssb_without_errors(points["fmsy"].value)

    sizes = {"f_cv": f_cv, "f_phi": f_phi, "ssb_cv": ssb_cv, "recruitment_sigma": 1.0}
    values = {"blim": blim, "btrigger": setup.levels["btrigger"], **dict.fromkeys(SCALED, 1.0), **sizes}
    sources = ["the fit of the curve", "future recruitment", "errors in F", "any resampled biology and selectivity"]
    record.settings |= {MEANING_OF_F: _about_f(setup.first), INCLUDED: including(sources)}
    rows = [(name, point.value, point.standard_error) for name, point in points.items()]
    return EqsimResult(
        name=setup.first.name,
        levels=setup.levels,
        points=pd.DataFrame(rows, columns=["point", "value", "standard_error"]),
        derivatives=derivatives_table(points, values, setup.first.base.ages),
        by_f=pd.concat(by_f, ignore_index=True),
        pairs=setup.pairs[0].reset_index(),
        **_recruitment_tables(setup, runs["msy"]),
        ssb_at_fmsy=ssb_at_fmsy,
        recent_f=setup.first.history.get("fbar", pd.Series()).dropna().tail(_YEARS_AT_FMSY).max(),
        assumptions=tuple(setup.assumptions()),
        units=setup.first.units,
        provenance=record,
    )


def _solve(kind: str, run: Run, setup: Setup) -> tuple[dict[str, Point], Explorer]:
    explorer = run.explorer(setup.blim, setup.levels["bpa"])
    if kind == "msy":
        return msy_points(run, explorer, setup.blim), explorer
    return risk_point(_POINT_OF[kind], run, explorer, setup.blim), explorer


def _by_f(kind: str, explorer: Explorer, further: np.ndarray) -> pd.DataFrame:
    """A run's results at every F that was tried, and at some further ones."""
    explorer.explore(further)
    columns = {name: x for name, x in explorer.results.items() if x.ndim == 1 and x.dtype != bool and name != "level"}
    return pd.DataFrame({"run": kind, "f": explorer.levels, **columns}).drop_duplicates("f")


def _with_derived(points: dict[str, Point], setup: Setup) -> dict[str, Point]:
    """Add the trigger and the capped points. A trigger that comes from Blim moves with it."""
    btrigger = setup.levels["btrigger"]
    points["msy_btrigger"] = Point(btrigger, 0.0, {"btrigger": 1.0, "blim": 0.0})
    points |= {f"{name}_capped": capped(points[name], points["f_p05"]) for name in RANGE}
    by = 0.0 if setup.bpa or setup.btrigger else btrigger / setup.blim
    return {name: following(point, "btrigger", "blim", by) for name, point in points.items()}


def _about_f(assessment: Assessment) -> str:
    if assessment.fbar_ages is None:
        return f"The source has no ages for Fbar; --fbar gives them. {assessment.describe_f()}"
    return "F is Fbar, the mean F of ages {}-{}.".format(*assessment.fbar_ages)


def _recruitment_tables(setup: Setup, run: Run) -> dict[str, pd.DataFrame]:
    draws = pd.concat([fits.table() for fits in run.fits], ignore_index=True)
    ssb = np.linspace(0, 1.1 * setup.pairs[0]["ssb"].max(), 121)
    spread = quantiles(np.vstack([fits.recruits(ssb) for fits in run.fits]), (0.05, 0.5, 0.95))
    curves = {"ssb": ssb, **dict(zip(("q05", "q50", "q95"), spread, strict=True))}
    fits = draws.iloc[:0]
    if setup.bootstraps:
        to_pairs = setup.bootstraps[0].fits
        fits, curves = to_pairs.table(), curves | dict(zip(to_pairs.curves, to_pairs.recruits(ssb), strict=True))
    shares = [(draws["curve"] == name).mean() for name in fits["curve"]]
    return {"fits": fits.assign(share=shares), "draws": draws, "curves": pd.DataFrame(curves)}
