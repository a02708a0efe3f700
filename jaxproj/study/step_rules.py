"""The rule that each kind of harvest step stands for, and the chain of a scenario's rules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxproj.assessment.base import Assessment
from jaxproj.errors import InputError
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches, Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.levels import ConstantF, FortyTen, Sloped
from jaxproj.model.harvest.patterns import AddedF, FixedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import Buffer, Cap, ChangeLimit, FixedCatch
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.members import structure
from jaxproj.study import schema
from jaxproj.study.steps import within_cycle, years_of
from jaxproj.study.study import Study


def step_rule(study: Study, step: schema.Step, named_f: Mapping[int, Any] | None = None) -> Rule:
    """The rule of one step, for all years. `chain_of` confines it to the step's own.

    Args:
        named_f: The F of the reference point that the step names, from each year on. Until that is solved, it is 0.
    """
    stock, calendar = structure(study.stock), study.calendar
    years = years_of(calendar, step)
    if not years:
        raise InputError(f"this step applies in no year of the projection, {calendar[0]}-{calendar[-1]}")
    first = years[0]

    def yearly(value: Any, before: float | None = None) -> Any:
        """A number or a table by year. If the table starts after the step does, `before` fills the gap."""
        if not isinstance(value, dict) or min(value) <= first:
            return value
        if before is None:
            raise InputError(f"the values start in {min(value)}; give one for {first}, or set from = {min(value)}")
        return {first: before} | value

    def f_of(value: Any, before: float | None = None) -> Any:
        """As `yearly`, but the value may also be the name of a reference point."""
        if not isinstance(value, str):
            return yearly(value, before)
        if named_f is None:
            return 0.0
        return dict(named_f) if len(named_f) > 1 else named_f[first]

    def season_index(number: int) -> int:
        if number > len(stock.seasons):
            raise InputError(f"the stock has {len(stock.seasons)} season(s), so there is no season {number}")
        return number - 1

    def catch_of(keys: schema.CatchKeys) -> Catch:
        amount = yearly(keys.amount)
        season = None if keys.season is None else season_index(keys.season)
        return Catch(amount, fleets=keys.fleets, ages=keys.ages, season=season, unit=keys.unit)

    match step:
        case schema.FStep(rule="f"):
            return ConstantF(f_of(step.f))
        case schema.FStep():
            return AddedF(f_of(step.f, before=0.0))
        case schema.CatchStep(rule="catch"):
            return FixedCatch(yearly(step.amount), unit=step.unit)
        case schema.CatchStep():
            return Cap(yearly(step.amount), unit=step.unit)
        case schema.SlopedStep():
            cutoff = None if step.cutoff is None else study.ssb_level(step.cutoff)
            ramp = FortyTen if isinstance(step, schema.FortyTenStep) else Sloped
            shape = {"trigger": study.ssb_level(step.trigger), "alpha": step.alpha, "cutoff": cutoff}
            target_f = f_of(step.f)
            if isinstance(target_f, dict):
                return Schedule({year: ramp(f, **shape) for year, f in target_f.items()})
            return ramp(target_f, **shape)
        case schema.TrendStep():
            return IndexTrend(**step.model_dump(exclude={"rule", "start", "until"}))
        case schema.CycleStep():
            return Chain()  # `chain_of` makes the cycle, around the rules that advise it
        case schema.BufferStep():
            share = yearly(step.share, before=1.0)
            return Buffer(share, p_star=yearly(step.p_star), sigma=yearly(step.sigma), on=step.on)
        case schema.SharesStep():
            shares: dict[Any, Any] = {tuple(group.fleets): yearly(group.share) for group in step.shares}
            if len(shares) < len(step.shares):
                raise InputError("two groups have the same fleets", field="shares")
            return Shares(shares)
        case schema.MultiplierStep():
            return Multiplier(yearly(step.by, before=1.0), fleets=step.fleets)
        case schema.FixedFStep():
            return FixedF(step.fleets, yearly(step.f))
        case schema.PatternStep():
            averaged = {"f_years": step.f_years, "f_average": step.f_average}
            f_at_age = step.f_at_age or study.map_source(lambda member: member.stock(**averaged).pattern)
            return Pattern(f_at_age, fleets=step.fleets)
        case schema.CatchesStep():
            return FixedCatches(*map(catch_of, step.catches))
        case schema.RecentCatchStep():
            fleets, by = step.fleets or stock.fleets, yearly(step.by, before=1.0)
            return study.from_grid(study.grid(None).recent_catches(fleets, study.keys.max_f, by=by))
        case schema.LimitsStep():
            limits = [catch_of(keys) for keys in step.limits]
            reset_season, caught = season_index(step.reset_season), step.caught
            if reset_season > 0 and caught is None and first == study.first_year:
                covers = [limit._cover for limit in limits]
                caught = study.map_source(lambda member: _caught_since_reset(member, covers, reset_season))
            return CatchLimits(*limits, reset_season=reset_season, caught=caught)
        case schema.ChangeLimitStep():
            return ChangeLimit(step.change, down=step.down, previous_catch=step.previous_catch)
        case schema.ErrorStep():
            return ImplementationError(step.sigma)


def chain_of(steps: Sequence[Any], rules: Sequence[Rule], calendar: range) -> Chain:
    """The steps' rules in turn: each with its observation error, in its own years, and within any cycle it advises."""
    cycle_of = within_cycle(steps, calendar)

    def link(index: int) -> Rule:
        step, rule = steps[index], rules[index]
        if isinstance(step, schema.CycleStep):
            advice = Chain(*(link(adviser) for adviser, cycle in cycle_of.items() if cycle == index))
            rule = Cycle(advice, every=step.every, lag=step.lag, hold=step.hold)
        elif getattr(step, "observation_sigma", None) is not None:
            rule = ObservationError(
                rule, sigma=step.observation_sigma, rho=step.observation_rho, on=step.observation_on
            )
        periods: dict[int, Rule] = {calendar[0]: Chain()}  # an empty chain changes nothing
        periods[years_of(calendar, step)[0]] = rule
        if step.until:
            periods[step.until + 1] = Chain()
        return Schedule(periods) if len(periods) > 1 else rule

    return Chain(*(link(index) for index in range(len(steps)) if index not in cycle_of))


def _caught_since_reset(assessment: Assessment, covers: Sequence[Cover], reset_season: int) -> np.ndarray:
    """The catch under each limit in the assessment's last year, from the season in which the limits reset."""
    caught = []
    for cover in covers:
        catch = assessment.last_year_catch(cover.unit)
        if catch is None:
            raise InputError(
                "the source does not give last year's catch by season, so give caught: what has been taken under each "
                "limit since it was last reset. Without that, the first year would take two whole quotas",
                field="reset_season",
            )
        caught.append((catch * cover.cells(assessment.base))[reset_season:].sum())
    return np.array(caught)
