"""A MULTIFAN-CL run as an `Assessment`, with its regions kept.

A quarterly run has four seasons. An annual run has twelve, and its `.frq` says when its year starts and when fish move.
M is then shared equally among the months in which a region has a move or a catch. Without the `.frq`, the year is cut
into equal steps, one for each move.

A future year's F is pooled by the fish that each season and region exposed in the base period. The fitted MSY and SPR
are equilibria of the regions themselves, sought up to a year's F of 20 at any age and region.
"""

import dataclasses
from dataclasses import dataclass

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.unfished import WINDOW_YEARS
from jaxproj.assessment.base import Assessment, Average, RegionChoice, Years
from jaxproj.assessment.conventions import HeldCatch
from jaxproj.assessment.past_f import ByYear
from jaxproj.assessment.replay import Replay
from jaxproj.assessment.rerun import History
from jaxproj.errors import warn
from jaxproj.formats.mfcl.assessment import MfclAssessment, pooled_assessment
from jaxproj.formats.mfcl.fisheries import Catches
from jaxproj.formats.mfcl.past import past_years
from jaxproj.formats.mfcl.regions import Regions
from jaxproj.formats.mfcl.run import Run
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import ratio, to_jax

TOLERANCE = 1e-3
Z_MAX = 3.0
"""The Z in one step beyond which MULTIFAN-CL's projections let a catch fall short."""
_TOLERANCES = {"dead_catch": 3e-3, "ssb_unfished": 3e-3}
_DOUBTFUL = 0.01  # of a region's SSB, where rounding explains 3e-4
_MINOR = 0.01  # of a fleet's catch in weight, which is more than its index fisheries take
_WINDOW_FLAGS = (190, 191)

Window = Float[np.ndarray, "year step"]
"""The weight of each year in the mean of each step."""


@dataclass(frozen=True, kw_only=True, repr=False)
class RegionalAssessment(MfclAssessment):
    """A MULTIFAN-CL run whose groups are its regions. Its seasons are its quarters, or an annual run's months."""

    kept: Regions
    """The run's arrays by region."""
    pooled: MfclAssessment
    """The same run with its regions pooled, and one fleet."""
    catches: Catches | None
    """The catches that split the pooled F among this assessment's fleets, if it has several."""
    share_years: Years | None
    _max_season_z = Z_MAX

    def _with_regions(self, regions: RegionChoice) -> Assessment:
        if regions == "keep":
            return self
        pooled = self.pooled
        if self.catches is not None:
            pooled = pooled_assessment(self.path, self.run, self.name, self.catches)
        carried = ("name", "path", "curve", "sigma", "reported_curve", "provenance")
        kept = {name: getattr(self, name) for name in carried}
        return dataclasses.replace(pooled, **kept, was_pooled_by_choice=True).with_fbar(self.fbar_ages)

    @property
    def fleet_groups(self) -> dict[str, tuple[str, ...]]:
        if (fleets := self.kept.fleets) is None:
            return {}
        chosen = {"counted in fish": fleets.fisheries.in_fish, "counted in tonnes": ~fleets.fisheries.in_fish}
        chosen |= {name: fleets.fisheries.region == index for index, name in enumerate(self.base.groups)}
        return {name: fleets.wholly_among(fisheries) for name, fisheries in chosen.items()}

    @property
    def max_f(self) -> float:
        """A season is short, and may hold much of a year's fishing."""
        return Z_MAX * len(self.base.seasons)

    @property
    def curve_years(self) -> Years | None:
        """The first and last year of the `pairs` to which the curve was fitted, which flags 199 and 200 set."""
        run = self.run
        # Both flags count periods back from the end. With flag 199 at 0, the fit starts in the first year.
        first = max((len(run.f) - run.age_flags[199]) // run.seasons, 0) if run.age_flags[199] else 0
        stop = (len(run.f) - run.age_flags[200]) // run.seasons
        fitted = self._pairs().iloc[first:stop].dropna().index
        return (int(fitted[0]), int(fitted[-1])) if len(fitted) else None

    def pairs(self, years: Years | None = None) -> pd.DataFrame:
        """As in MULTIFAN-CL's fit: a year's mean SSB, with the recruits of the periods that follow it by the lag."""
        pairs = self._pairs().dropna()
        if years is None:
            return pairs
        self.series("recruits", years)  # refuses years beyond the history
        return pairs.loc[years[0] : years[1]]

    def _pairs(self) -> pd.DataFrame:
        run = self.run
        lag, recruits = max(run.lag, 1), np.full(len(run.f), np.nan)
        recruits[: max(run.estimated - lag, 0)] = run.numbers[lag : run.estimated, 0]
        columns = {"ssb": self.history["ssb"].to_numpy(), "recruits": run.by_year(recruits).sum(axis=1)}
        return pd.DataFrame(columns, pd.Index(np.array(run.years) + lag // run.seasons, name="year"))

    def last_year_catch(self, unit: Unit = "weight") -> Float[np.ndarray, "season fleet age"]:
        kept = self.kept
        fish = np.einsum("sfga,sga->sfa", kept.f_at_age(len(self.run.years) - 1), kept.exposure[-1])
        return fish if check_unit(unit) == "numbers" else fish * kept.catch_weight[:, None]

    def held_catches(self, years: Years | None = None) -> dict[str, HeldCatch]:
        """Each fleet's base catch, in fish if that is how it is counted. The default years are those of recent F."""
        kept, window = self.kept, self._window(years)
        weight = _mean(window, kept.catch)
        if (fleets := kept.fleets) is None:
            return {self.base.fleets[0]: HeldCatch(weight[:, 0], "weight", is_own_unit=False)}
        # A fishery's catch is the report's in its own unit, and the engine's in the other.
        in_fish, reported = fleets.fisheries.in_fish, _mean(window, fleets.fisheries.catch)
        landed, killed = _mean(window, fleets.landed), _mean(window, fleets.killed)
        tonnes = np.where(in_fish, landed, reported) @ fleets.membership.T
        fish = np.where(in_fish, reported, killed) @ fleets.membership.T
        share_in_fish = ratio((landed * in_fish).sum(axis=0) @ fleets.membership.T, weight.sum(axis=0))
        held = {}
        for index, name in enumerate(fleets.names):
            if share_in_fish[index] > 1 - _MINOR:
                held[name] = HeldCatch(fish[:, index], "numbers", is_own_unit=True)
            else:
                held[name] = HeldCatch(tonnes[:, index], "weight", is_own_unit=bool(share_in_fish[index] < _MINOR))
        return held

    def _seasonal_catches(self, f_years: Years | None) -> dict[str, HeldCatch]:
        return self.held_catches(f_years)

    def _msy_stock_in(self, year: int) -> Stock:
        return self.pooled.stock_in(year)

    def _msy_pooling(self, f_years: Years | None) -> Pooling:
        """The weights that turn any F of `stock(f_years=f_years)` into the pooled F of MULTIFAN-CL's MSY.

        Each step and region counts by the fish that it exposed in the base period. F = 1 gives the printed F.
        """
        exposure, pooled = _mean(self._window(f_years), self.kept.exposure), self.pooled._stock(f_years, None)
        weights = ratio(exposure, exposure.sum(axis=(0, 1)))
        ours = np.einsum("sga,sfga->a", weights, np.asarray(self._stock(f_years, None).selectivity))
        return Pooling(pooled, to_jax(weights * ratio(np.asarray(pooled.selectivity)[0, 0, 0], ours, 1.0)))

    def _stock(self, f_years: Years | None, f_average: Average | None) -> Stock:
        """Each season keeps its own F. In an annual run, M is spread over the months as it was in `f_years`."""
        stock = Assessment._stock(self, f_years, f_average)
        if f_years is None or self.run.seasons > 1:
            return stock
        share = _mean(self._window(f_years), self.kept.steps.mortality_share)
        return stock.replace(natural_mortality=_natural_mortality(self.run, share))

    def stock_in(self, year: int) -> Stock:
        position = self.run.years.index(self.years_within((year, year), self.run.years, "year")[0])
        arrays = self.f_at_age[year], _natural_mortality(self.run, self.kept.steps.mortality_share[position])
        return eqx.tree_at(lambda x: (x.selectivity, x.natural_mortality), self.base, tuple(map(to_jax, arrays)))

    def _describe_multiplier(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        if f_years is not None:
            return super()._describe_multiplier(f_years=f_years, f_average=f_average)
        first, last = self.run.recent_years
        return f"F = 1 is MULTIFAN-CL's recent F: the mean of F at age over {first}-{last}, by season and region."

    def unfished_numbers(self) -> Float[np.ndarray, "group age"]:
        return self.kept.unfished(self._unfished_run).survivors[-1]

    def unfished_start(self) -> Stock:
        past = self.base.past_season_ssb
        return self.base.replace(
            numbers=self.unfished_numbers(),
            recruit_share=_recruit_shares(self.kept, self.share_years, self._unfished_run.gain),
            past_season_ssb=None if past is None else np.asarray(self.run.unfished_ssb)[-len(past) :],
        )

    def replay(self) -> Replay:
        """All the run's years again, region by region, from its first numbers, its recruits and its F."""
        kept, run, replayed = self.kept, self.run, self.kept.fished()
        numbers, ssb = kept.by_period(replayed), kept.ssb_of(replayed)
        catch = (replayed.exposure * kept.f * kept.catch_weight[:, None]).reshape(len(run.f), -1).sum(axis=1)
        compared = {"numbers": (numbers, run.regional_numbers.swapaxes(0, 1)), "ssb": (ssb.sum(axis=1), run.ssb)}
        compared["ssb_by_region"] = ssb, kept.ssb
        if run.catch is not None:
            compared["dead_catch"] = catch, run.catch
        if run.regional_unfished_ssb is not None:
            unfished, recent = kept.ssb_of(kept.unfished(self._unfished_run)), slice(-WINDOW_YEARS * run.seasons, None)
            compared["ssb_unfished"] = unfished[recent], run.regional_unfished_ssb[recent]
        ours = {"ssb": run.by_year(ssb.sum(axis=1)).mean(axis=1), "dead_catch": run.by_year(catch).sum(axis=1)}
        ours["spr"] = self._spr_in(run.years)
        return Replay(
            description=f"{run.years[0]}-{run.years[-1]} with regions kept, from the report's own recruits and F",
            ours=pd.DataFrame(ours, self.history.index),
            reported=self.pooled.history.filter(["ssb", "catch"]).rename(columns={"catch": "dead_catch"}),
            differences={name: _largest_error(*pair) for name, pair in compared.items()},
            tolerance=TOLERANCE if kept.is_exact else None,
            tolerances=_TOLERANCES if kept.is_exact else {},
        )

    def _history(self) -> History:
        kept, run = self.kept, self.run
        years = past_years(kept.frame, run, kept.steps, np.stack([self.f_at_age[year] for year in run.years]))
        return self._history_from(kept.frame, run.regional_numbers[:, 0], years._replace(catches=kept.catch))

    @property
    def _why_rerun_differs(self) -> str:
        return "Its months are unknown without a .frq beside it." if not self.kept.is_exact else "Run `jaxproj check`."

    def _window(self, years: Years | None) -> Window:
        chosen = None if years is None else np.isin(self.run.years, self.years_within(years, self.run.years, "f_years"))
        return _window(self.kept, chosen)


def regional_assessment(
    pooled: MfclAssessment, kept: Regions, catches: Catches | None, share_years: Years | None
) -> RegionalAssessment:
    """A run with its regions kept. `pooled` is the same run with its regions pooled, and one fleet."""
    run, window, steps = kept.run, _window(kept), len(kept.frame.seasons)
    if share_years is not None:
        pooled.years_within(share_years, run.years, "share_years")
    elif flags := [number for number in _WINDOW_FLAGS if run.age_flags[number]]:
        problem = f"flag {flags[0]} is set, so MULTIFAN-CL would take its recruit shares from some years only"
        warn(f"{problem}; here they are of all years, unless share_years is given", file=pooled.path)
    _warn_of_misfit(kept, pooled)
    recent = np.flatnonzero(window.any(axis=1))
    base = kept.frame.replace(
        numbers=kept.survivors,
        natural_mortality=_natural_mortality(run, _mean(window, kept.steps.mortality_share)),
        selectivity=steps * _mean(window[recent], np.stack([kept.f_at_age(year) for year in recent.tolist()])),
        fleets=kept.fleets.names if kept.fleets else ["all"],
        recruit_share=_recruit_shares(kept, share_years),
        recruit_lag=pooled.base.recruit_lag,
        past_ssb=pooled.base.past_ssb,
        past_season_ssb=run.ssb[-max(run.lag, 1) :] if run.seasons > 1 else None,
        first_year=run.years.stop,
    )
    fields = {field.name: getattr(pooled, field.name) for field in dataclasses.fields(pooled)}
    fields |= {
        "base": base,
        "history": _history(kept, pooled.history),
        "f_at_age": ByYear(run.years, lambda position: steps * kept.f_at_age(position)),
        "fleet_catch": kept.catch.reshape(len(run.f), -1, len(base.fleets)).sum(axis=1),
    }
    return RegionalAssessment(**fields, kept=kept, pooled=pooled, catches=catches, share_years=share_years)


def _window(kept: Regions, years: Bool[np.ndarray, " year"] | None = None) -> Window:
    """The weights for a mean over `years`, or else over the periods of recent F."""
    run = kept.run
    if years is None:
        is_recent = np.zeros(len(run.f), bool)
        is_recent[run.recent] = True
        chosen = run.by_year(is_recent)
    else:
        chosen = years[:, None]
    if not chosen.any(axis=0).all():  # the periods miss a season, so their whole years count
        chosen = chosen.any(axis=1, keepdims=True)
    return np.broadcast_to(chosen / chosen.sum(axis=0), kept.f.shape[:2])


def _mean(window: Window, values: Float[np.ndarray, "year step *rest"]) -> Float[np.ndarray, "step *rest"]:
    return np.einsum("ys,ys...->s...", window, values)


def _natural_mortality(run: Run, share: Float[np.ndarray, "step region"]) -> Float[np.ndarray, "step region age"]:
    """M in each step as an annual rate, from the step's `share` of a period's M."""
    return len(share) * share[..., None] * run.natural_mortality


def _recruit_shares(
    kept: Regions, years: Years | None, gain: Float[np.ndarray, " period"] | float = 1.0
) -> Float[np.ndarray, "step region"]:
    """The shares of the recruits of `years`, or of all years, after each period's are multiplied by `gain`."""
    run = kept.run
    recruits = run.by_year((run.regional_numbers[..., 0] * gain).T)
    if years is not None:
        recruits = recruits[np.isin(run.years, range(years[0], years[1] + 1))]
    totals = recruits.sum(axis=0)
    return np.pad(totals / totals.sum(), [(0, len(kept.frame.seasons) - run.seasons), (0, 0)])


def _history(kept: Regions, pooled: pd.DataFrame) -> pd.DataFrame:
    """The pooled history, with a column for each quantity and region."""
    run, names = kept.run, kept.frame.groups
    by_region = {
        "ssb": run.by_year(kept.ssb).mean(axis=1),
        "biomass": run.by_year((run.regional_numbers @ run.weight).T)[:, 0],
        "catch": kept.regional_catch,
    }
    if run.regional_unfished_ssb is not None:
        by_region["ssb_unfished"] = run.by_year(run.regional_unfished_ssb).mean(axis=1)
    columns = {} if "catch" in pooled else {"catch": kept.regional_catch.sum(axis=1)}
    if len(names) > 1:
        for quantity, values in by_region.items():
            columns |= {f"{quantity}: {name}": column for name, column in zip(names, values.T, strict=True)}
    return pooled.join(pd.DataFrame(columns, pooled.index))


def _warn_of_misfit(kept: Regions, member: Assessment) -> None:
    """Say how far a replay is from the report, if the months are unknown or the report holds some surprise."""
    ssb = kept.ssb_of(kept.fished())
    total, regional = _largest_error(ssb.sum(axis=1), kept.run.ssb), _largest_error(ssb, kept.ssb)
    errors = f"Replayed, its SSB is then up to {total:.2%} off the report's, and a region's up to {regional:.2%}"
    if not kept.is_exact:
        problem = "has no .frq beside it to give its months, so its year is cut into equal steps"
        warn(f"member {member.name} {problem}. {errors}", file=member.path)
    elif regional > _DOUBTFUL:
        problem = "does not follow from its movement rates, M and F as they are read here"
        warn(f'member {member.name} {problem}. {errors}; regions = "pool" does without them', file=member.path)


def _largest_error(ours: np.ndarray, reported: np.ndarray) -> float:
    return float(ratio(np.abs(ours - reported), reported).max())
