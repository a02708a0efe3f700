"""A scenario's harvest steps, made into a rule."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxproj.analysis.controls import Parameters
from jaxproj.analysis.measures import References, in_biology
from jaxproj.errors import InputError
from jaxproj.io import scenario_schema as schema
from jaxproj.io.named_points import named_f
from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches, Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.levels import ConstantF, FortyTen, Sloped
from jaxproj.model.harvest.patterns import AddedF, FixedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import Rule, rules_in
from jaxproj.model.harvest.sharing import with_common_patterns
from jaxproj.model.harvest.totals import Buffer, Cap, ChangeLimit, FixedCatch
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.measure_names import NEED_BIOLOGY
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.naming import named_leaves
from jaxproj.model.recruitment.combinations import shaped_alike
from jaxproj.model.recruitment.history import with_common_pools
from jaxproj.model.stock import Stock, seasons_repeat
from jaxproj.workflows.scenario.biology import Basis, choice
from jaxproj.workflows.scenario.fishing import fished_by, references
from jaxproj.workflows.scenario.recruitment import Recruiting
from jaxproj.workflows.scenario.steps import (
    FIRST_F,
    fixed_fleets,
    level_step,
    named_fs,
    shapers,
    within_cycle,
    years_of,
)
from jaxproj.workflows.scenario.study import Study


class Scenario(NamedTuple):
    """A named scenario of a study."""

    name: str
    steps: Sequence[Any]
    rules: tuple[Rule, ...]
    """One for each step, as yet for all years. That of a cycle is empty."""
    recruiting: Recruiting
    calendar: range
    stock: Stock | Ensemble
    """With the spread of fishing that the scenario ends on, and the biology that is chosen for its reference points."""
    fixed_fleets: tuple[str, ...]
    """Those whose F stays as it is in `stock`, whatever the level."""
    references: References
    shared_rule: Rule | None = None
    """The same fishing as `rule`, in a shape that other scenarios have too."""

    @property
    def rule(self) -> Chain:
        return _chain(self.steps, self.rules, self.calendar)

    def points_behind(self, names: Iterable[str], *, field: str) -> list[tuple[str, str]]:
        """Each of some parameters of the rule that spreads the fishing on which a named F is solved, with that F."""
        values, pairs = Parameters(self.rule, names, field=field).values, []
        for index, point in named_fs(self.steps).items():
            years = years_of(self.calendar, self.steps[index])
            shaping = {i for year in years for i, _ in shapers(self.steps, self.calendar, index, year)}
            leaves = {id(leaf) for i in shaping for leaf in jax.tree.leaves(self.rules[i])}
            pairs += [(name, point) for name, value in values.items() if id(value) in leaves]
        return pairs

    def at_level(self, control: str) -> Parameters:
        """Leave open the last step that sets F or catch to the end of the projection, or else a new first one."""
        steps, rules, level = list(self.steps), list(self.rules), np.zeros(())
        if (index := level_step(steps)) is None:
            index, steps, rules = 0, [FIRST_F, *steps], [Chain(), *rules]
        if control == "catch":
            opened = eqx.tree_at(
                lambda x: x.catch.values[0], FixedCatch(0, unit=getattr(steps[index], "unit", "weight")), level
            )
        elif sloped := rules_in(rules[index], Sloped):
            opened = eqx.tree_at(lambda x: x.f, sloped[0], level)
        else:
            opened = eqx.tree_at(lambda x: x.f.values[0], ConstantF(0), level)
        rule = _chain(steps, [*rules[:index], opened, *rules[index + 1 :]], self.calendar)
        return Parameters(rule, [name for name, leaf in named_leaves(rule) if leaf is level], field="control")


def scenario(study: Study, name: str | None, *, measures: Sequence[str] = ()) -> Scenario:
    """Build a named scenario, with the references of some `measures`. Its steps revise one plan in turn."""
    name, given = study.entry("scenarios", name)
    study = study.living(name)
    harvest, calendar = study.document.harvest(name), study.calendar
    steps = [placed.step for placed in harvest]
    with study.document.at("scenarios", name):
        recruiting = study.recruitment(given.recruitment)

    def built(index: int) -> Rule:
        with study.document.at(*harvest[index].location):
            if not (years := years_of(calendar, steps[index])):
                raise InputError(f"this step applies in no year of the projection, {calendar[0]}-{calendar[-1]}")
            return _rule(study, steps[index], lambda point: named(point, index, years), years[0])

    def stock_at(index: int | None, year: int, basis: Basis) -> Stock | Ensemble:
        shaping = {i: built(i) for i, _ in shapers(steps, calendar, index, year)}
        if index is not None and steps[index].rule == "added_f":  # it is the same at every age
            shaping[index] = Chain(ConstantF(0), AddedF(1))
        return fished_by(basis.stock(study), [shaping[i] for i in sorted(shaping)], year)

    def named(point: str, index: int, years: range) -> dict[int, Any]:
        """A named F, from each year in which the spread of the fishing that it multiplies, or its biology, changes."""
        spans = itertools.groupby(years, lambda year: (shapers(steps, calendar, index, year), Basis.of(study, year)))
        starts = [next(span) for _, span in spans]

        def solved(year: int) -> Any:
            fixed = fixed_fleets(steps, calendar, index, year)
            stock = stock_at(index, year, Basis.of(study, year))
            return study.marked(named_f(stock, point, recruiting.equilibrium, fixed_fleets=fixed))

        return {year: solved(year) for year in starts}

    rules, last = tuple(map(built, range(len(steps)))), Basis.of(study, calendar[-1])
    with study.document.at("scenarios", name):
        stock = stock_at(level_step(steps), calendar[-1], last)
    fixed = fixed_fleets(steps, calendar, level_step(steps), calendar[-1])

    def of_biology(year: int | None, measures: Sequence[str]) -> References:
        own = stock if year == last.biology else stock_at(level_step(steps), calendar[-1], last._replace(biology=year))
        return references(study, own, given.recruitment, measures, fixed)

    with study.document.at("scenarios", name):
        _chain(steps, rules, calendar)  # refuses steps that cannot be combined
        moving = [name for name in measures if name in NEED_BIOLOGY and last.biology is not None]
        against = of_biology(None, [name for name in measures if name not in moving])
        if last.biology is not None:
            years = range(calendar[0], last.biology + 1)
            against = in_biology(against, choice(study), lambda year: of_biology(year, moving), years)
    return Scenario(name, steps, rules, recruiting, calendar, stock, fixed, against)


def sharing_programs(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Scenarios with the same results, whose recruitment models and rules are as alike in shape as they can be."""
    models = shaped_alike([with_common_pools(each.recruiting.model) for each in scenarios])
    rules, stocks = [each.rule for each in scenarios], [structure(each.stock) for each in scenarios]
    if not any(len(stock.seasons) > 1 and seasons_repeat(stock) for stock in stocks):  # or it loses `one_season`
        rules = with_common_patterns(rules)
    return [
        each._replace(recruiting=each.recruiting._replace(model=model), shared_rule=rule)
        for each, model, rule in zip(scenarios, models, rules, strict=True)
    ]


def _chain(steps: Sequence[Any], rules: Sequence[Rule], calendar: range) -> Chain:
    """Each rule with its observation error, in force in its years, and within any cycle that holds it."""
    inner = within_cycle(steps, calendar)

    def placed(index: int) -> Rule:
        step, rule = steps[index], rules[index]
        if isinstance(step, schema.CycleStep):
            held = Chain(*(placed(i) for i, cycle in inner.items() if cycle == index))
            rule = Cycle(held, every=step.every, lag=step.lag, hold=step.hold)
        elif getattr(step, "observation_sigma", None) is not None:
            rule = ObservationError(
                rule, sigma=step.observation_sigma, rho=step.observation_rho, on=step.observation_on
            )
        periods = {calendar[0]: Chain(), years_of(calendar, step)[0]: rule}
        periods |= {step.until + 1: Chain()} if step.until else {}
        return Schedule(periods) if len(periods) > 1 else rule

    return Chain(*(placed(index) for index in range(len(steps)) if index not in inner))


def _rule(study: Study, step: Any, named: Callable[[str], dict[int, Any]], first: int) -> Rule:
    stock = structure(study.stock)

    def yearly(value: Any, before: Any = None) -> Any:
        """A table by year, with the value `before` if the step starts earlier than it does."""
        if not isinstance(value, dict) or min(value) <= first:
            return value
        if before is None:
            raise InputError(f"the values start in {min(value)}; give one for {first}, or set from = {min(value)}")
        return {first: before} | value

    def f(value: Any, before: float | None = None) -> Any:
        if not isinstance(value, str):
            return yearly(value, before)
        return by_year if len(by_year := named(value)) > 1 else by_year[first]

    def season(number: int) -> int:
        if number > len(stock.seasons):
            raise InputError(f"the stock has {len(stock.seasons)} season(s), so there is no season {number}")
        return number - 1

    def catches(listed: Sequence[schema.CatchKeys]) -> list[Catch]:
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
            shape = {"trigger": study.ssb_level(step.trigger), "alpha": step.alpha, "cutoff": cutoff}
            if isinstance(top := f(step.f), dict):
                return Schedule({year: ramp(value, **shape) for year, value in top.items()})
            return ramp(top, **shape)
        case schema.TrendStep():
            return IndexTrend(**step.model_dump(exclude={"rule", "start", "until"}))
        case schema.CycleStep():
            return Chain()
        case schema.BufferStep():
            return Buffer(yearly(step.share, 1.0), p_star=yearly(step.p_star), sigma=yearly(step.sigma), on=step.on)
        case schema.SharesStep():
            shares: dict[Any, Any] = {tuple(group.fleets): yearly(group.share) for group in step.shares}
            if len(shares) < len(step.shares):
                raise InputError("two groups have the same fleets", field="shares")
            return Shares(shares)
        case schema.MultiplierStep():
            return Multiplier(yearly(step.by, 1.0), fleets=step.fleets)
        case schema.FixedFStep():
            return FixedF(step.fleets, yearly(step.f))
        case schema.PatternStep():
            averaged = {"f_years": step.f_years, "f_average": step.f_average}
            f_at_age = step.f_at_age or study.each(lambda member: member.stock(**averaged).pattern)
            return Pattern(f_at_age, fleets=step.fleets)
        case schema.CatchesStep():
            return FixedCatches(*catches(step.catches))
        case schema.RecentCatchStep():
            fleets, by = step.fleets or stock.fleets, yearly(step.by, 1.0)
            return study.of_grid(study.grid(None).recent_catches(fleets, study.given_max_f, by=by))
        case schema.LimitsStep():
            return CatchLimits(*catches(step.limits), reset_season=season(step.reset_season), caught=step.caught)
        case schema.ChangeLimitStep():
            return ChangeLimit(step.change, down=step.down, previous_catch=step.previous_catch)
        case _:
            return ImplementationError(step.sigma)
