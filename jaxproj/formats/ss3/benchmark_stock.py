"""The stock of a report's benchmarks, from its rows and what can be inferred beside them.

These settings are not printed:

- The fleets' shares, before version 3.30.15, come from `Forecast-report.sso`. Without it they come from the catches in
  `SPR/YPR_Profile`, with the last forecast year's split by season.
- Where the rows of selectivity hold the mean of the wrong years, the years are those whose mean gives the last season's
  rows. Failing that, it is the forecast's, or that of up to ten final years, if it gives the report's results to 2e-4.
- Steepness that varies by year comes from the SSB and SPR at the biomass target.
- `SPR/YPR_Profile` shows which bycatch is fixed, and the catch that is maximised is the one that gives the report's MSY
  at its SPR.

The multiplier `f` keeps the scale of current F: at F = 1, the benchmarks' pattern has the same apical F, summed over
fleets and seasons.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.formats.ss3.benchmark_rows import BenchmarkRows, ByFleet, Profile
from jaxproj.formats.ss3.model import Model
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import ratio
from jaxproj.runtime.programs import compiled_lightly

ApicalF = Float[np.ndarray, "season fleet"]

_USUAL_SPAN = 10  # the most years at the end of an assessment that benchmarks commonly average
_ROUNDS = 60  # of matching the fleets' shares to their catches, each of which gains about a digit


class BenchmarkStock(NamedTuple):
    stock: Stock
    fixed_fleets: tuple[str, ...]
    is_inferred: bool
    """Whether the report left the split of F among fleets or seasons to be inferred."""


def benchmark_stocks(model: Model, rows: BenchmarkRows, base: Stock) -> Iterator[BenchmarkStock]:
    """`base` with the benchmarks' arrays, once for each reading of their selectivity, with the likeliest first.

    Each has the summed apical F of recent F, so that F keeps its scale.
    """
    tried: list[ByFleet] = []
    for selectivity in _selectivities(model, rows):
        if not any(np.allclose(selectivity, earlier, rtol=1e-5, atol=1e-7) for earlier in tried):
            tried.append(selectivity)
            yield _with_selectivity(selectivity, model, rows, base)


def _with_selectivity(selectivity: ByFleet, model: Model, rows: BenchmarkRows, base: Stock) -> BenchmarkStock:
    series, settled = model.series, ~model.recruits.waiting
    in_area = model.apical_f.any(axis=(0, 1)) | (len(series.areas) == 1)
    weights = {
        "weight": base.weight if rows.weight is None else rows.weight * settled,
        "spawning_weight": rows.spawning_weight * settled[series.spawning_season],
    }
    stock = base.replace(
        natural_mortality=rows.natural_mortality * settled * model.year_length,
        **model.with_maturity(weights),
        recruit_share=rows.recruit_share,
        selectivity=selectivity * settled[:, None] * in_area,
        catch_weight=rows.catch_weight,
        **model.spr_structure,
    )
    by_year = model.apical_f.max(axis=(3, 4))
    is_fixed = np.isin(list(series.fleets), series.bycatch if rows.profile is None else rows.profile.fixed_fleets)
    # From the report's apical F, or harvest rate, to the engine's annual rate.
    to_annual = model.year_length / (series.season_length[:, None] if series.catch_equation == "pope" else 1.0)
    if rows.apical_f is None:
        # A forecast's first years often have fixed catches, so its last is likeliest to have the benchmarks' shares.
        f = next((f for f in by_year[::-1] if f[:, ~is_fixed].any()), by_year[-1])
    else:
        f = rows.apical_f * to_annual
    f = np.where(is_fixed & ~f.any(axis=0), by_year[series.opening], f)  # a list of shares leaves fixed fleets out
    if rows.apical_f is None and rows.profile is not None and np.count_nonzero(rows.profile.catch[~is_fixed]) > 1:
        f = _matching_catches(stock, np.where(f.any(axis=0), f, 1.0), to_annual, is_fixed, rows.profile)

    recent = by_year[model.recent].mean(axis=0)
    recent_total = series.season_length @ recent[:, ~is_fixed].sum(axis=1)
    total = series.season_length @ f[:, ~is_fixed].sum(axis=1)
    if recent_total > 0 and total > 0:
        f = f * np.where(is_fixed, 1.0, recent_total / total)
    return BenchmarkStock(
        stock=stock.replace(selectivity=np.asarray(stock.selectivity) * f[:, :, None, None]),
        fixed_fleets=tuple(np.array(stock.fleets)[is_fixed].tolist()),
        is_inferred=rows.apical_f is None and (len(f) > 1 or (rows.profile is None and f.size > 1)),
    )


def _selectivities(model: Model, rows: BenchmarkRows) -> Iterator[ByFleet]:
    """The candidates for the benchmarks' selectivity, with the likeliest first.

    The printed rows may be the mean over the years for biology: in all seasons but the last, or in all. So the other
    seasons are taken from whichever years give the last one's. Next come the usual choices of years.
    """
    series, printed = model.series, rows.selectivity
    by_year = model.yearly["selectivity"][: series.opening + 1]
    if len(printed) > 1:
        years = _years_with_mean(by_year[: series.past, -1], printed[-1] * ~model.recruits.waiting[-1])
        yield np.concatenate([by_year[years].mean(axis=0)[:-1], printed[-1:]])
    yield printed
    yield by_year[-1]
    for end, length in itertools.product((series.past, series.past - 1), (*range(1, _USUAL_SPAN + 1), series.past)):
        yield by_year[max(end - length, 0) : end].mean(axis=0)


def _years_with_mean(values: Float[np.ndarray, "year ..."], mean: Float[np.ndarray, "..."]) -> slice:
    """The run of years over which the values come nearest to a mean."""
    sums = np.cumsum(np.pad((values - mean).reshape(len(values), -1), [(1, 0), (0, 0)]), axis=0)
    first, end = np.triu_indices(len(sums), 1)
    errors = [np.abs(sums[start + 1 :] - sums[start]).max(axis=1) for start in range(len(values))]
    best = np.argmin(np.concatenate(errors) / (end - first))
    return slice(first[best], end[best])


def _matching_catches(
    stock: Stock, f: ApicalF, to_annual: np.ndarray | float, is_fixed: Bool[np.ndarray, " fleet"], profile: Profile
) -> ApicalF:
    """The F at which the fleets divide the catch as in the report's profile. Each keeps its split by season."""
    wanted = np.where(is_fixed, 0.0, profile.catch)
    for _ in range(_ROUNDS):
        f = f * np.where(is_fixed, 1.0, profile.multiplier / (f / to_annual)[:, ~is_fixed].sum())
        catch = np.where(is_fixed, 0.0, _catch_by_fleet(stock, f))
        change = ratio(wanted / wanted.sum(), catch / catch.sum(), 1.0)
        if np.abs(change - 1).max() < 1e-6:
            break
        f = f * change
    return f


@compiled_lightly
def _catch_by_fleet(stock: Stock, f: ApicalF) -> Float[Array, " fleet"]:
    plan = Plan.at(stock).replace(pattern=stock.pattern * f[:, :, None, None])
    return per_recruit(stock, plan).catch_at_age.sum(axis=(0, 2, 3))
