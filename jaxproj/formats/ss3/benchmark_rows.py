"""What a report prints of its benchmarks: their biology and fishing, and the results."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import parse_numbers
from jaxproj.files.text import beside, read_text
from jaxproj.formats.ss3.curve import read_curve
from jaxproj.formats.ss3.definitions import varies_by_year
from jaxproj.formats.ss3.derived import printed_points
from jaxproj.formats.ss3.estimates import read_derived_rows
from jaxproj.formats.ss3.groups import WEIGHT_SECTIONS, Groups, fecundity, natural_mortality, stock_weight
from jaxproj.formats.ss3.recruits import Recruits
from jaxproj.formats.ss3.sections import VALUE, Report, Table
from jaxproj.formats.ss3.series import Series
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, Ricker
from jaxproj.numerics.arrays import ratio

ByFleet = Float[np.ndarray, "season fleet group age"]
ByGroup = Float[np.ndarray, "season group age"]

_BEFORE_START = 3  # the rows of the benchmarks are dated so many years before the first
_SOLVED = {"catch_at_spr", "catch_at_f01", "msy"}  # results that only a search for a reference point gives
_OVER_F = (0, 1)  # the loops of SPR/YPR_Profile that run down a range of F
_SHAPES = r"SR_(?:BH|Ricker|surv|Rkr|steep|Shep|hockey)"  # the labels of the parameters that shape a curve
_YEARS = re.compile(r"\n[ \t]*Benchmark_years:((?:[ \t]+\d+){10})")


class Profile(NamedTuple):
    """What SPR/YPR_Profile tells."""

    multiplier: float
    """The summed apical F of the fleets that are scaled, in the row with the highest catch."""
    catch: Float[np.ndarray, " fleet"]
    fixed_fleets: tuple[int, ...]
    spr_target: float | None


@dataclass(frozen=True, kw_only=True)
class BenchmarkRows:
    """The biology, fishing and results of a report's benchmarks. An array is `None` where it is not printed."""

    results: Mapping[str, float]
    curve: Curve | None
    natural_mortality: ByGroup
    weight: ByGroup | None
    spawning_weight: Float[np.ndarray, "group age"]
    recruit_share: Float[np.ndarray, "season group"]
    selectivity: ByFleet
    """Of the fish that die."""
    catch_weight: ByFleet
    apical_f: Float[np.ndarray, "season fleet"] | None
    """As in TIME_SERIES, up to a factor on the fleets that are scaled."""
    profile: Profile | None
    years: tuple[int, ...]
    """The first and last for biology, selectivity, the fleets' shares, recruit shares and the curve, if printed."""
    curve_varies: bool
    """Whether its shape varies by year, so that `curve` may not be the benchmarks' own."""


def read_benchmark_rows(
    report: Report, factors: Mapping[str, Table], series: Series, groups: Groups, recruits: Recruits
) -> BenchmarkRows | None:
    """Read the benchmarks. `None` if the model was run without them, or if an MCMC run left them unfilled."""
    results = printed_points(read_derived_rows(report))
    if not {"ssb0", "r0"} <= results.keys() or not _SOLVED & results.keys():
        return None
    year = series.years[0] - _BEFORE_START
    one_year = dataclasses.replace(series, years=range(year, year + 1))
    one_year_groups = dataclasses.replace(groups, numbers=groups.numbers[:1])
    section = "Natural_Mortality_Bmark"
    if report.locate(section, after="Natural_Mortality") is None:
        section = "Natural_Mortality"
    mortality = natural_mortality(report, one_year, one_year_groups, section)[0]
    selectivity, catch_weight, apical_f = _fishing(factors, series, groups, year)
    if not catch_weight.any():
        return None
    start = report.require("SPAWN_RECRUIT")
    years = _YEARS.search(report.text, start, start + 50_000)
    r0, ssb0 = (results.get(f"curve_{name}", results[name]) for name in ("r0", "ssb0"))
    curve, curve_varies = read_curve(report, r0, ssb0)[0], bool(varies_by_year(report, _SHAPES))
    if curve_varies and (refitted := _through_target(curve, results)):
        curve, curve_varies = refitted, False
    has_weights = report.locate(*WEIGHT_SECTIONS) is not None
    return BenchmarkRows(
        results=results,
        curve=curve,
        natural_mortality=groups.by_cohort(mortality),
        weight=groups.by_cohort(stock_weight(report, one_year, one_year_groups)[0]) if has_weights else None,
        spawning_weight=groups.by_cohort(fecundity(factors["Fecund"], one_year, one_year_groups)[0]),
        recruit_share=_recruit_share(report, groups, recruits, mortality),
        selectivity=groups.by_cohort(selectivity),
        catch_weight=groups.by_cohort(catch_weight),
        apical_f=_relative_f_beside(report, series) if apical_f is None else apical_f,
        profile=_profile(report, series, results),
        years=tuple(map(int, years[1].split())) if years else (),
        curve_varies=curve_varies,
    )


def _through_target(curve: Curve | None, results: Mapping[str, float]) -> Curve | None:
    """The benchmarks' mean steepness is not printed, but only one puts their biomass target at its SPR."""
    if not isinstance(curve, BevertonHolt | Ricker) or not {"ssb_at_target", "spr_at_target"} <= results.keys():
        return None
    r0, ssb0, ssb = float(curve.r0), float(curve.ssb0), results["ssb_at_target"]
    recruits = ssb / (results["spr_at_target"] * results["ssb0"] / results["r0"])
    depletion, compensation = ssb / ssb0, (recruits / r0) / (ssb / ssb0)
    if not depletion < 1 < compensation:
        return None
    if isinstance(curve, Ricker):
        return Ricker(compensation ** (0.8 / (1 - depletion)) / 5, r0=r0, ssb0=ssb0)
    steepness = (1 - depletion) / (4 / compensation - 5 * depletion + 1)
    return BevertonHolt(steepness, r0=r0, ssb0=ssb0, capped=curve.capped) if 0.2 < steepness <= 1 else None


def _fishing(
    factors: Mapping[str, Table], series: Series, groups: Groups, year: int
) -> tuple[ByFleet, ByFleet, Float[np.ndarray, "season fleet"] | None]:
    """Selectivity, catch weight and any apical F."""
    axes = {"seas": series.time["seas"], "fleet": list(series.fleets)} | groups.axis("morph")

    @functools.cache
    def rows(factor: str, year: int) -> Table:
        return factors[factor].dated(year)

    def in_year(factor: str, year: int) -> ByFleet:
        return rows(factor, year).at_age({"yr": [year]} | axes, groups.ages)[0]

    selectivity, weight, apical_f = in_year("Asel2", year), in_year("bodywt", year), None
    if rows("F", year).rows and (f := in_year("F", year)).any():
        apical_f = ratio(f.sum(axis=(2, 3)), selectivity.sum(axis=(2, 3)))
    if (releases := series.releases).any():
        # What dies is printed for the first forecast year alone, but for the F of the newest versions.
        dead, dead_weight = (factors[factor].at_age(axes, groups.ages) for factor in ("dead_nums", "dead*wt"))
        selected, selected_weight = (in_year(factor, series.years[series.opening]) for factor in ("Asel2", "bodywt"))
        dies = ratio(dead, selected)
        if apical_f is not None and rows("Fdead", year).rows:
            dies[-1] = ratio(in_year("Fdead", year), in_year("F", year), dies)[-1]
        selectivity[:, releases] *= dies[:, releases]
        weight[:, releases] *= np.where(dead > 0, ratio(ratio(dead_weight, dead), selected_weight), 1.0)[:, releases]
    return selectivity, weight, apical_f


def _relative_f_beside(report: Report, series: Series) -> Float[np.ndarray, "season fleet"] | None:
    """The fleets' shares, from the Forecast-report.sso of the same run."""
    name = report.path.name.lower().removesuffix(".gz")
    if name != "report.sso" or (path := beside(report.path, "Forecast-report.sso")) is None:
        return None
    seasons = len(series.season_length)
    lines = read_text(path).partition("Bmark_relF(")[2].split("\n")[1 : seasons + 1]
    rows = [parse_numbers(line.split()) for line in lines]
    if len(rows) < seasons or any(len(row) != len(rows[0]) or len(row) < max(series.fleets) for row in rows):
        return None
    shares = np.array(rows)[:, np.array(list(series.fleets)) - 1]
    return shares if (shares >= 0).all() and 0 < shares.sum() < 1.01 else None


def _recruit_share(
    report: Report, groups: Groups, recruits: Recruits, mortality: ByGroup
) -> Float[np.ndarray, "season group"]:
    """The benchmark's share for each area, growth pattern and settlement, divided among its groups as in all years."""
    usual = recruits.share.mean(axis=0)
    if report.locate("RECRUITMENT_DIST_Bmark") is not None:
        table, birth = report.table("RECRUITMENT_DIST_Bmark", column="G_pattern"), "settlement"
        events = table.labels("area g_pattern settle_timing#")
        shares = table.numbers("frac/sex" if "frac/sex" in table.header else "recr_dist_f")
        season, age = (table.labels("seas age") - [1, 0]).T
        elapsed = table.numbers("time_w/in_seas", VALUE._replace(lower=-1e-6))
    elif report.locate("RECRUITMENT_DIST_BENCHMARK_from_years:") is not None:
        table, birth = report.table("RECRUITMENT_DIST_BENCHMARK_from_years:", column="G_pattern"), "birthseas"
        events, shares = table.labels("area g_pattern seas"), table.numbers("value")
        season = age = np.zeros(len(shares), int)
        elapsed = np.zeros(len(shares))
    else:
        return usual
    kinds = np.column_stack([groups.traits[trait] for trait in ("area", "bio_pattern", birth)])
    if not (shares.any() and np.all((season >= 0) & (season < len(mortality)) & (age >= 0) & (age < groups.ages))):
        raise table.error("expected some recruits, which settle in a season and at an age of the model")
    # Fish that settle within a season are counted at its start, as many as would then have been alive.
    settled = (events[:, None] == kinds).all(axis=-1) * np.exp(mortality[season, :, age] * elapsed[:, None])
    alike = (kinds[:, None] == kinds).all(axis=-1)
    return ratio(usual, alike @ usual.sum(axis=0)) * (shares / shares.sum() @ settled)


def _profile(report: Report, series: Series, results: Mapping[str, float]) -> Profile | None:
    if report.locate("SPR/YPR_Profile", after="NUMBERS_AT_AGE") is None:
        return None
    table = report.table("SPR/YPR_Profile", column="Fmult", row=r"-?\d|ready")
    table = table.take(i for i, cells in enumerate(table.cells) if len(cells) >= len(table.header))
    columns = [
        next((name for name in table.header if name == f"catch:_{fleet}" or name.endswith(f"({fleet})dead")), None)
        for fleet in series.fleets
    ]
    if not table.rows or None in columns:
        return None

    def numbers(column: str) -> Float[np.ndarray, " row"]:
        """A row beyond the crash may hold anything."""
        return np.nan_to_num(parse_numbers(table.words(column)))

    catch, fixed, spr_target = np.stack([numbers(str(column)) for column in columns], axis=-1), (), None
    if "sprloop" in table.header:
        # With fleets whose F is fixed, the whole profile is printed first without them and then with them.
        is_whole = np.ones(len(catch), bool)
        if "bycatch" in table.header and (with_bycatch := numbers("bycatch") > 0).any():
            is_fixed = catch[with_bycatch].any(axis=0) & ~catch[~with_bycatch].any(axis=0)
            fixed = tuple(np.array(list(series.fleets))[is_fixed].tolist())
            is_whole = with_bycatch
        # Versions number their rows differently, so the one at the SPR target is known by its SSB.
        at_target = is_whole & np.isclose(numbers("ssb"), results.get("ssb_at_spr", np.nan), rtol=2e-6, atol=0)
        spr_target = next((spr for spr in numbers("spr")[at_target].tolist() if 0 < spr < 1), None)
        catch *= (is_whole & np.isin(numbers("sprloop"), _OVER_F))[:, None]
    best = int(catch.sum(axis=1).argmax())
    return Profile(float(numbers("fmult")[best]), catch[best], fixed, spr_target)
