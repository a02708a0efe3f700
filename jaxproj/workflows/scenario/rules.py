"""A scenario's harvest steps, made into a rule."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx

from jaxproj.analysis.reference import Recruits
from jaxproj.errors import InputError, warn
from jaxproj.io import scenario_schema as schema
from jaxproj.model.fishery import Unit
from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches, Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.levels import ConstantF, FortyTen, Sloped
from jaxproj.model.harvest.patterns import AddedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import Buffer, Cap, ChangeLimit, FixedCatch
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.members import structure
from jaxproj.model.recruitment.combinations import shaped_alike
from jaxproj.model.recruitment.history import with_common_pools
from jaxproj.numerics.arrays import Scalar
from jaxproj.workflows.reference_points import named_f
from jaxproj.workflows.scenario.study import Recruiting, Study

_SETS_F = ("f", "sloped", "forty_ten")
_HAS_TARGETS = ("catches", "limits", "cap", "change_limit", "shares", "buffer")


class AtLevel(eqx.Module):
    """A scenario's rule with the step that sets its level of fishing left open, to be solved for."""

    before: tuple[Rule, ...]
    sloped: Sloped | None
    after: tuple[Rule, ...]
    control: str = eqx.field(static=True)
    timing: tuple[int, int | None, int | None] = eqx.field(static=True)
    observation_sigma: float | None
    unit: Unit = eqx.field(static=True, default="weight")

    def __call__(self, level: Scalar) -> Rule:
        if self.control == "catch":
            step = FixedCatch(level, unit=self.unit)
        else:
            step = ConstantF(level) if self.sloped is None else eqx.tree_at(lambda rule: rule.f, self.sloped, level)
        return Chain(*self.before, _placed(step, self.observation_sigma, *self.timing), *self.after)


class Scenario(NamedTuple):
    """A named scenario of a study."""

    name: str
    steps: Sequence[Any]
    rules: tuple[Rule, ...]
    """One for each step, as yet for all years."""
    recruiting: Recruiting
    first_year: int

    @property
    def rule(self) -> Rule:
        return Chain(*self._placed())

    def at_level(self, control: str) -> AtLevel:
        """Leave open the last step that sets F or catch to the end of the projection, or else a new first one."""
        placed = self._placed()
        setters = [i for i, step in enumerate(self.steps) if step.rule in (*_SETS_F, "catch") and step.until is None]
        if not setters:
            return AtLevel((), None, placed, control, (self.first_year, None, None), None)
        i = setters[-1]
        step, rule = self.steps[i], self.rules[i]
        sloped = rule if isinstance(rule, Sloped) else None
        timing = self.first_year, step.start, None
        return AtLevel(
            placed[:i],
            sloped,
            placed[i + 1 :],
            control,
            timing,
            step.observation_sigma,
            getattr(step, "unit", "weight"),
        )

    def _placed(self) -> tuple[Rule, ...]:
        return tuple(
            _placed(rule, step.observation_sigma, self.first_year, step.start, step.until)
            for rule, step in zip(self.rules, self.steps, strict=True)
        )


def scenario(study: Study, name: str | None) -> Scenario:
    """Build a named scenario. Its steps revise one plan in turn, starting from F = 1."""
    name, given = study.entry("scenarios", name)
    with study.document.at("scenarios", name):
        recruiting = study.recruitment(given.recruitment)
    rules, last_year = [], study.first_year + study.keys.years - 1
    for index, step in enumerate(given.harvest):
        with study.document.at("scenarios", name, "harvest", index):
            if not (years := years_of(study, step)):
                raise InputError(f"this step applies in no year of the projection, {study.first_year}-{last_year}")
            rules.append(_rule(study, step, recruiting.equilibrium, years[0]))
        replaced = {
            year for later in given.harvest[index + 1 :] if later.rule in _SETS_F for year in years_of(study, later)
        }
        if step.rule in _HAS_TARGETS and replaced.issuperset(years):
            warn(
                f"scenario {name}: its {step.rule} step has no effect, because a later step sets F in all its years; "
                "put the step that sets F first"
            )
    return Scenario(name, given.harvest, tuple(rules), recruiting, study.first_year)


def sharing_programs(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Scenarios with the same results, whose recruitment models are as alike in shape as they can be."""
    models = shaped_alike([with_common_pools(each.recruiting.model) for each in scenarios])
    return [
        each._replace(recruiting=each.recruiting._replace(model=model))
        for each, model in zip(scenarios, models, strict=True)
    ]


def years_of(study: Study, step: Any) -> range:
    """The years of the projection in which a step is in force."""
    first, last = study.first_year, study.first_year + study.keys.years - 1
    return range(max(step.start or first, first), min(step.until or last, last) + 1)


def _placed(rule: Rule, observation_sigma: Any, first_year: int, start: int | None, until: int | None) -> Rule:
    """The rule with its observation error, in force from `start` to `until`."""
    if observation_sigma is not None:
        rule = ObservationError(rule, sigma=observation_sigma)
    periods = {first_year: Chain(), max(start or first_year, first_year): rule} | (
        {until + 1: Chain()} if until else {}
    )
    return Schedule(periods) if len(periods) > 1 else rule


def _rule(study: Study, step: Any, recruits: Recruits, first: int) -> Rule:
    stock = structure(study.stock)

    def yearly(value: Any, before: Any = None) -> Any:
        """A table by year, with the value `before` if the step starts earlier than it does."""
        if not isinstance(value, dict) or min(value) <= first:
            return value
        if before is None:
            raise InputError(f"the values start in {min(value)}; give one for {first}, or set from = {min(value)}")
        return {first: before} | value

    def f(value: Any, before: float | None = None) -> Any:
        return study.marked(named_f(study.stock, value, recruits)) if isinstance(value, str) else yearly(value, before)

    def season(number: int) -> int:
        if number > len(stock.seasons):
            raise InputError(f"the stock has {len(stock.seasons)} season(s), so there is no season {number}")
        return number - 1

    def catches(listed: Sequence[schema.CatchKeys]) -> list[Catch]:
        for each in listed:
            stock.cell_mask(each.fleets, each.ages)  # refuses any that the stock lacks
        return [
            Catch(yearly(c.amount), fleets=c.fleets, ages=c.ages, season=c.season and season(c.season), unit=c.unit)
            for c in listed
        ]

    match step:
        case schema.FStep():
            return ConstantF(f(step.f)) if step.rule == "f" else AddedF(f(step.f, 0.0))
        case schema.CatchStep():
            return (FixedCatch if step.rule == "catch" else Cap)(yearly(step.amount), unit=step.unit)
        case schema.SlopedStep():
            cutoff = None if step.cutoff is None else study.ssb_level(step.cutoff)
            ramp = FortyTen if isinstance(step, schema.FortyTenStep) else Sloped
            return ramp(f(step.f), trigger=study.ssb_level(step.trigger), alpha=step.alpha, cutoff=cutoff)
        case schema.BufferStep():
            return Buffer(yearly(step.share, 1.0), p_star=yearly(step.p_star), sigma=yearly(step.sigma), on=step.on)
        case schema.SharesStep():
            named = [fleet for group in step.shares for fleet in group.fleets]
            stock.fleet_mask(named)  # refuses any that the stock lacks, or that is in two groups
            return Shares({tuple(group.fleets): yearly(group.share) for group in step.shares})
        case schema.MultiplierStep():
            stock.fleet_mask(step.fleets)
            return Multiplier(yearly(step.by, 1.0), fleets=step.fleets)
        case schema.PatternStep():
            stock.fleet_mask(step.fleets)
            averaged = {"f_years": step.f_years, "f_average": step.f_average}
            f_at_age = step.f_at_age or study.each(lambda member: member.stock(**averaged).pattern)
            return Pattern(f_at_age, fleets=step.fleets)
        case schema.CatchesStep():
            return FixedCatches(*catches(step.catches))
        case schema.LimitsStep():
            return CatchLimits(*catches(step.limits), reset_season=season(step.reset_season), caught=step.caught)
        case schema.ChangeLimitStep():
            return ChangeLimit(step.change, down=step.down, previous_catch=step.previous_catch)
        case _:
            return ImplementationError(step.sigma)
