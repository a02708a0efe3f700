"""The keys of each kind of harvest step, and the rule that it builds.

To add a kind, write a subclass of `ObservedStep`, or of `TimedStep` if it cannot misjudge the stock. List it in `Step`,
and in `SETS_F` or `SETS_CATCH` if it sets the level of fishing.
"""

import abc
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, model_validator

from jaxproj.errors import InputError
from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches, Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.levels import ConstantF, FortyTen, Sloped
from jaxproj.model.harvest.patterns import AddedF, FixedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.ssb_target import SsbTarget
from jaxproj.model.harvest.totals import Buffer, Cap, CapBy, ChangeLimit, FixedCatch
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.study.schema.values import (
    Amount,
    Average,
    Count,
    Fleets,
    Keys,
    Named,
    NamedOrYearly,
    Positive,
    Share,
    Span,
    Unit,
    Yearly,
)
from jaxproj.study.step_context import StepContext


class TimedStep(Keys):
    """A step applies in every projected year, unless these keys narrow it."""

    start: int | None = Field(None, alias="from")
    """The first year in which the step applies. Default: the first projected year. Example: `2026`"""
    until: int | None = None
    """The last year in which the step applies. Default: the last projected year. Example: `2030`"""

    @abc.abstractmethod
    def build(self, context: StepContext) -> Rule:
        """The step's rule for all years. The scenario confines it to the step's own."""

    def as_observed(self, rule: Rule) -> Rule:
        """That rule, with any error in the stock that the step sees."""
        return rule


class ObservedStep(TimedStep):
    """These keys let a step [misjudge the stock](rules.md#observation-error)."""

    observation_sigma: Amount | None = None
    """The standard deviation of the log of the error in the numbers of fish that the step sees. Default: no error.
    Example: `0.2`"""
    observation_rho: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    """The correlation of that error from one year to the next. Example: `0.5`"""
    observation_on: Literal["f", "catch"] = "f"
    """Whether the F that the step chooses, or the catch that it would take, is applied to the true stock.
    Example: `"catch"`"""
    observation_unbiased: Literal["mean", "median"] = "mean"
    """Whether the error's mean or its median is 1. Example: `"median"`"""

    @model_validator(mode="after")
    def _error_has_a_size(self) -> "ObservedStep":
        unused = self.model_fields_set & {"observation_rho", "observation_on", "observation_unbiased"}
        if unused and not self.observation_sigma:
            raise ValueError(f"{min(unused)} needs an observation_sigma above 0")
        return self

    def as_observed(self, rule: Rule) -> Rule:
        if self.observation_sigma is None:
            return rule
        sigma, rho = self.observation_sigma, self.observation_rho
        return ObservationError(rule, sigma=sigma, rho=rho, on=self.observation_on, unbiased=self.observation_unbiased)


class FStep(ObservedStep):
    """Sets fishing mortality, or adds to it. Example: `{ rule = "f", f = 0.8 }`"""

    rule: Literal["f", "added_f"]
    """`"f"` sets F: an [Fbar](ices.md#fbar) if the stock has ages for one, and otherwise a multiple of the pattern
    that F = 1 stands for. `"added_f"` adds to the annual F of every age. Example: `"f"`"""
    f: NamedOrYearly
    """The F, or the name of a [reference point](reference-points.md). Example: `"F40%"`"""

    def build(self, context: StepContext) -> Rule:
        return ConstantF(context.f(self.f)) if self.rule == "f" else AddedF(context.f(self.f, before=0.0))


class CatchStep(ObservedStep):
    """Sets or caps the year's catch by all fleets together.
    Example: `{ rule = "catch", amount = 25000, until = 2024 }`
    """

    rule: Literal["catch", "cap"]
    """`"catch"` takes the amount, at whatever F that needs. `"cap"` lowers F in all seasons alike if the catch would be
    above it. Example: `"cap"`"""
    amount: Yearly
    """The catch in a year. Example: `{ 2025 = 80, 2028 = 60 }`"""
    unit: Unit = "weight"
    """Whether the amount is the weight of all fish that die, their number, or the weight that is kept.
    Example: `"retained"`"""

    def build(self, context: StepContext) -> Rule:
        kind = FixedCatch if self.rule == "catch" else Cap
        return kind(context.yearly(self.amount), unit=self.unit)


class SlopedStep(ObservedStep):
    """A control rule under which F falls in a straight line once SSB is below a trigger.
    Example: `{ rule = "sloped", f = "F40%", trigger = "b40" }`
    """

    rule: Literal["sloped"]
    f: Named
    """The F at and above the trigger, or the name of a [reference point](reference-points.md). Example: `"F40%"`"""
    trigger: Named
    """The SSB below which F is reduced, or the name of a threshold on SSB. Example: `"b40"`"""
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.05
    """The share of the trigger at which F reaches zero. Example: `0.1`"""
    cutoff: Named | None = None
    """The fishery closes if the rule's F would leave less SSB than this number or threshold. Example: `"b20"`"""

    def build(self, context: StepContext) -> Rule:
        cutoff = None if self.cutoff is None else context.ssb_level(self.cutoff)
        shape = {"trigger": context.ssb_level(self.trigger), "alpha": self.alpha, "cutoff": cutoff}
        target_f = context.f(self.f)
        if isinstance(target_f, dict):
            return Schedule({year: self._ramp(f, **shape) for year, f in target_f.items()})
        return self._ramp(target_f, **shape)

    def _ramp(self, f: Any, **shape: Any) -> Rule:
        return Sloped(f, **shape)


class FortyTenStep(SlopedStep):
    """The 40-10 control rule, under which F times SSB falls in a straight line once SSB is below a trigger.
    Example: `{ rule = "forty_ten", f = "F50%", trigger = "b40" }`
    """

    rule: Literal["forty_ten"]  # pyright: ignore[reportIncompatibleVariableOverride]
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.25
    """The share of the trigger at which F reaches zero. With a trigger at 40% of unfished SSB, the default closes the
    fishery at 10%. Example: `0.2`"""
    on: Literal["f", "catch"] = "f"
    """Whether the rule cuts F, as Stock Synthesis's forecast does, or the catch at that F. Example: `"catch"`"""

    def _ramp(self, f: Any, **shape: Any) -> Rule:
        return FortyTen(f, on=self.on, **shape)


class SsbTargetStep(ObservedStep):
    """Fishes at the F that leaves next year's SSB at a level, or not at all if even that leaves less. It takes next
    year to have this year's biology and as many recruits. Example: `{ rule = "ssb_target", ssb = 30000 }`
    """

    rule: Literal["ssb_target"]
    ssb: Named
    """Next year's SSB, or the name of a threshold on SSB. Example: `"b20"`"""
    next_f: Amount | None = None
    """The F assumed for next year, if fishing comes before spawning. Default: this year's. Example: `0.3`"""

    def build(self, context: StepContext) -> Rule:
        return SsbTarget(context.ssb_level(self.ssb), next_f=self.next_f)


class CapByStep(ObservedStep):
    """Lowers F if the catch would be above what some other steps would take.
    Example: `{ rule = "cap_by", steps = "abc" }`
    """

    rule: Literal["cap_by"]
    steps: str
    """The entry of `[steps]` whose catch is the cap. Example: `"abc"`"""

    def build(self, context: StepContext) -> Rule:
        return CapBy(context.rule_of_steps(self.steps))


class CatchesOfStep(TimedStep):
    """Takes the mean catch that each fleet has in another scenario, year by year.
    Example: `{ rule = "catches_of", scenario = "40-10 rule", member = "base" }`
    """

    rule: Literal["catches_of"]
    scenario: str
    """The scenario whose catches are taken. Example: `"40-10 rule"`"""
    member: str | None = None
    """The one member whose catches count. Default: the weighted mean of all. Example: `"base"`"""

    def build(self, context: StepContext) -> Rule:
        return context.catches_of(self.scenario, self.member)


class BufferStep(ObservedStep):
    """Takes a share of what the steps before it would take. Give `share`, or else both `p_star` and `sigma`.
    Example: `{ rule = "buffer", share = 0.75, on = "f" }`
    """

    rule: Literal["buffer"]
    share: Yearly | None = None
    """The share, which is at most 1. Example: `0.75`"""
    p_star: Yearly | None = None
    """The accepted probability of overfishing, at most 0.5. The share is exp(`sigma` x z), where z is its normal
    quantile. Example: `0.45`"""
    sigma: Yearly | None = None
    """The standard deviation of the log of the overfishing limit. Example: `0.5`"""
    on: Literal["catch", "f"] = "catch"
    """Whether the share multiplies the catch or F. Example: `"f"`"""

    def build(self, context: StepContext) -> Rule:
        share = context.yearly(self.share, before=1.0)
        return Buffer(share, p_star=context.yearly(self.p_star), sigma=context.yearly(self.sigma), on=self.on)


class ShareKeys(Keys):
    """One part of the year's catch in weight. Example: `{ share = 0.6, fleets = "Longline" }`"""

    share: Yearly
    """The share of the whole catch. Example: `0.6`"""
    fleets: Annotated[Fleets, Field(min_length=1)]
    """The fleets that take it between them. Example: `["Troll", "Longline"]`"""


class SharesStep(ObservedStep):
    """Divides the year's catch in weight among fleets.
    Example: `{ rule = "shares", shares = [{ share = 0.6, fleets = "Longline" }] }`
    """

    rule: Literal["shares"]
    shares: Annotated[list[ShareKeys], Field(min_length=1)]
    """The parts, which sum to at most 1. Fleets that none of them names take the rest.
    Example: `[{ share = 0.6, fleets = "Longline" }]`"""

    def build(self, context: StepContext) -> Rule:
        shares: dict[Any, Any] = {tuple(group.fleets): context.yearly(group.share) for group in self.shares}
        if len(shares) < len(self.shares):
            raise InputError("two groups have the same fleets", field="shares")
        return Shares(shares)


class MultiplierStep(ObservedStep):
    """Multiplies F, as a change in fishing effort would.
    Example: `{ rule = "multiplier", by = 0.5, fleets = "Seine_*" }`
    """

    rule: Literal["multiplier"]
    by: Yearly
    """The multiplier. Example: `0.5`"""
    fleets: Fleets | None = None
    """The fleets whose F is multiplied. Default: all. Example: `"Seine_*"`"""

    def build(self, context: StepContext) -> Rule:
        return Multiplier(context.yearly(self.by, before=1.0), fleets=self.fleets)


class FixedFStep(TimedStep):
    """Holds some fleets at their own F, as for a bycatch that no rule controls. Put it after the step that sets F.
    Example: `{ rule = "fixed_f", fleets = "Trawl" }`
    """

    rule: Literal["fixed_f"]
    fleets: Annotated[Fleets, Field(min_length=1)]
    """The fleets that are held. They cannot be all the fleets. Example: `"Trawl"`"""
    f: Yearly = 1.0
    """Their F, as a multiple of their part of F = 1 or, with Fbar, of the present F. Example: `0.5`"""

    def build(self, context: StepContext) -> Rule:
        return FixedF(self.fleets, context.yearly(self.f))


class PatternStep(ObservedStep):
    """Replaces the pattern of F at age that F = 1 stands for. Give exactly one of `f_years` and `f_at_age`.
    Example: `{ rule = "pattern", f_years = [2002, 2004], from = 2026 }`
    """

    rule: Literal["pattern"]
    f_years: Span | None = None
    """The new pattern is the average F at age of these past years. Example: `[2002, 2004]`"""
    f_average: Average | None = None
    """How the F at age of `f_years` is [averaged](stock-synthesis.md#current-f). Default: `"arithmetic"`.
    Example: `"geometric"`"""
    f_at_age: list[Any] | None = None
    """The annual F at each age when F is 1. Nested lists add [axes](model.md#axes) for season, fleet and group.
    Example: `[0, 0.1, 0.3, 0.3]`"""
    fleets: Fleets | None = None
    """The fleets whose pattern is replaced. Default: all. Example: `"Seine_small"`"""

    @model_validator(mode="after")
    def _one_pattern(self) -> "PatternStep":
        if (self.f_years is None) == (self.f_at_age is None):
            raise ValueError("expected either f_years or f_at_age")
        return self

    def build(self, context: StepContext) -> Rule:
        averaged = {"f_years": self.f_years, "f_average": self.f_average}
        f_at_age = self.f_at_age or context.map_source(lambda member: member.stock(**averaged).pattern)
        return Pattern(f_at_age, fleets=self.fleets)


class CatchGroup(Keys):
    """A part of the catch to report by itself in `projections.csv`. A threshold can use it as `"catch: NAME"`.
    Example: `{ fleets = "Seine_*", ages = [0, 2] }`
    """

    fleets: Fleets | None = None
    """The fleets whose catch counts, all added together. Default: all. Example: `["Troll", "2-4"]`"""
    ages: Span | None = None
    """The first and last age whose catch counts. Default: all. Example: `[0, 2]`"""


class CatchKeys(CatchGroup):
    """An amount of catch, and the fishing that counts towards it.
    Example: `{ amount = 3300, fleets = "1-4", ages = [0, 2] }`
    """

    amount: Yearly
    """The catch in a year, in the source's units. Example: `3300`"""
    season: Count | None = None
    """The one season whose catch counts, from 1. Default: the whole year. Example: `2`"""
    unit: Unit = "weight"
    """Whether the amount is the weight of all fish that die, their number, or the weight that is kept.
    Example: `"numbers"`"""

    def build(self, context: StepContext) -> Catch:
        season = None if self.season is None else context.season(self.season)
        return Catch(context.yearly(self.amount), fleets=self.fleets, ages=self.ages, season=season, unit=self.unit)


class CatchesStep(ObservedStep):
    """Fixes the catch of some fleets, seasons or ages, by raising or lowering their F. All other fishing keeps its F.
    Example: `{ rule = "catches", catches = [{ amount = 900, fleets = "Longline" }] }`
    """

    rule: Literal["catches"]
    catches: Annotated[list[CatchKeys], Field(min_length=1)]
    """The catches to take. No two may cover the same fleet, season and age.
    Example: `[{ amount = 900, fleets = "Longline" }]`"""

    def build(self, context: StepContext) -> Rule:
        return FixedCatches(*(catch.build(context) for catch in self.catches))


class RecentCatchStep(ObservedStep):
    """Holds fleets of a MULTIFAN-CL run at their [base catch](multifan-cl.md#projecting-as-spc-does) in every season.
    Example: `{ rule = "recent_catch", fleets = "longline", by = 0.9 }`
    """

    rule: Literal["recent_catch"]
    fleets: Fleets | None = None
    """The fleets that are held. Default: all. Example: `"counted in fish"`"""
    by: Yearly = 1.0
    """A multiplier on their base catch. Example: `0.9`"""

    def build(self, context: StepContext) -> Rule:
        return context.recent_catches(self.fleets or context.stock.fleets, context.yearly(self.by, before=1.0))


class LimitsStep(ObservedStep):
    """Closes fisheries as their quotas run out. Fishing goes on at the planned F until a limit is reached, is cut back
    in that season, and then stops until the limits reset. A limit never raises F, so one that the planned F cannot
    reach changes nothing.
    Example: `{ rule = "limits", limits = [{ amount = 3300, fleets = "1-4", ages = [0, 2] }] }`
    """

    rule: Literal["limits"]
    limits: Annotated[list[CatchKeys], Field(min_length=1)]
    """The limits, which all hold together and may overlap. Example: `[{ amount = 3500, fleets = "Seine_east" }]`"""
    reset_season: Count = 1
    """The season in which a new year's limits begin, from 1. Example: `3`"""
    caught: list[Amount] | None = None
    """With a `reset_season` above 1, what has already been taken under each limit when the projection starts. Default:
    the assessment's catch in those seasons of its last year. If it gives none, this is needed. Example: `[1200, 0]`"""

    def build(self, context: StepContext) -> Rule:
        limits = [limit.build(context) for limit in self.limits]
        reset_season, caught = context.season(self.reset_season), self.caught
        if reset_season > 0 and caught is None and context.start == context.stock.first_year:
            caught = context.caught_since(reset_season, [limit._cover for limit in limits])
        return CatchLimits(*limits, reset_season=reset_season, caught=caught)


class ChangeLimitStep(ObservedStep):
    """Keeps the catch within a share of last year's advice.
    Example: `{ rule = "change_limit", change = 0.15, previous_catch = 25000 }`
    """

    rule: Literal["change_limit"]
    change: Amount
    """The largest rise, as a share of last year's advice. Example: `0.15`"""
    down: Share | None = None
    """The largest fall, as such a share. Default: the same as `change`, up to 1. Example: `0.3`"""
    previous_catch: Amount = 0.0
    """The advice in the year before the first. If it is 0, the first year's catch is free. Example: `25000`"""

    def build(self, context: StepContext) -> Rule:
        return ChangeLimit(self.change, down=self.down, previous_catch=self.previous_catch)


class ErrorStep(ObservedStep):
    """Makes the catch or the F miss its plan by a lognormal error. Put it last.
    Example: `{ rule = "implementation_error", sigma = 0.1 }`
    """

    rule: Literal["implementation_error"]
    sigma: Amount
    """The standard deviation of the log of the error. Example: `0.1`"""
    rho: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    """The correlation of the error from one year to the next. Example: `0.4`"""
    on: Literal["catch", "f"] = "catch"
    """Whether the error is in the catch or in F. Example: `"f"`"""
    unbiased: Literal["mean", "median"] = "mean"
    """Whether the error's mean or its median is 1. Example: `"median"`"""

    def build(self, context: StepContext) -> Rule:
        return ImplementationError(self.sigma, rho=self.rho, on=self.on, unbiased=self.unbiased)


class TrendStep(TimedStep):
    """Moves the catch with the [trend in an index](rules.md#the-trend-in-an-index) of the stock.
    Example: `{ rule = "index_trend", previous_catch = 25000, sigma = 0.2 }`
    """

    rule: Literal["index_trend"]
    previous_catch: Positive
    """The last advice before this step gives its own. Example: `25000`"""
    years: Annotated[int, Field(ge=2)] = 5
    """The number of years to which the trend is fitted. Example: `4`"""
    up: Amount = 1.0
    """The gain for a rising index. The advice is multiplied by 1 + gain x the slope of the log index. Example: `0.5`"""
    down: Amount = 2.0
    """The gain for a falling index. Example: `1.5`"""
    index: Literal["biomass", "ssb"] = "biomass"
    """Whether the index follows total biomass or SSB. Example: `"ssb"`"""
    sigma: Amount = 0.0
    """The standard deviation of the log of the index's error. Example: `0.2`"""
    past: Annotated[list[Positive], Field(min_length=1)] | None = None
    """The index in the years just before the projection, oldest first, in the stock's own unit.
    Example: `[310, 325, 340]`"""
    lag: Annotated[int, Field(ge=0)] = 0
    """The number of latest years whose index is not yet known. Example: `1`"""

    def build(self, context: StepContext) -> Rule:
        return IndexTrend(**self.model_dump(exclude={"rule", "start", "until"}))


class CycleStep(TimedStep):
    """Takes advice only [every few years](rules.md#cycles), from the steps before it that apply in its years. Those
    steps must apply in no other years. Steps after it act on the advice every year.
    Example: `{ rule = "cycle", every = 3, lag = 1 }`
    """

    rule: Literal["cycle"]
    every: Count
    """The number of years from one advice to the next. Example: `3`"""
    lag: Annotated[int, Field(ge=0)] = 0
    """The advice is based on the stock as it was this many years earlier. Example: `1`"""
    hold: Literal["catch", "f"] = "catch"
    """Whether the advised catch or the advised F is held until the next advice. Example: `"f"`"""

    def build(self, context: StepContext) -> Rule:
        return Chain()  # `Timetable.chain` makes the cycle, around the rules that advise it


Step = Annotated[
    FStep
    | CatchStep
    | SlopedStep
    | FortyTenStep
    | SsbTargetStep
    | CapByStep
    | CatchesOfStep
    | BufferStep
    | SharesStep
    | MultiplierStep
    | FixedFStep
    | PatternStep
    | CatchesStep
    | RecentCatchStep
    | LimitsStep
    | ChangeLimitStep
    | ErrorStep
    | TrendStep
    | CycleStep,
    Field(discriminator="rule"),
]
SETS_F = ("f", "sloped", "forty_ten", "ssb_target")
SETS_CATCH = ("catch", "index_trend", "catches_of")
"""The kinds of step that set F, or the whole catch, in place of whatever the steps before them set."""


class Use(Keys):
    """Stands for the steps of an entry under `[steps]`, as that entry's bare name does.
    Example: `{ use = "limits" }`
    """

    use: str
    """The name of the entry. Example: `"limits"`"""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"use": value} if isinstance(value, str) else value


def _kind_of_entry(value: Any) -> str:
    return "<use>" if isinstance(value, str | Use) or (isinstance(value, dict) and "use" in value) else "<step>"


_Entry = Annotated[Step, Tag("<step>")] | Annotated[Use, Tag("<use>")]
Steps = list[Annotated[_Entry, Discriminator(_kind_of_entry)]]
