"""A scenario's harvest steps, made into a rule."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxproj.analysis import reference
from jaxproj.analysis.at_point import AtPoint
from jaxproj.analysis.controls import Parameters
from jaxproj.analysis.references import LEVELS, References
from jaxproj.analysis.spread import has_shares, spreading_parameters
from jaxproj.assessment.base import Assessment, members_of
from jaxproj.assessment.named_points import parse_point
from jaxproj.assessment.reference_levels import describe_levels, in_words, over_members
from jaxproj.errors import InputError
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches, Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.levels import ConstantF, FortyTen, Sloped
from jaxproj.model.harvest.patterns import AddedF, FixedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import Rule, rules_in
from jaxproj.model.harvest.totals import Buffer, Cap, ChangeLimit, FixedCatch
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.measure_names import NEED_BIOLOGY
from jaxproj.model.members import structure
from jaxproj.model.naming import named_leaves
from jaxproj.model.parameters import Yearly
from jaxproj.model.recruitment.combinations import shaped_alike
from jaxproj.model.recruitment.history import with_common_pools
from jaxproj.numerics.arrays import on_host, to_jax
from jaxproj.study import points, schema
from jaxproj.study.recruitment import Recruiting
from jaxproj.study.steps import FIRST_F, level_step, named_fs, within_cycle, years_of
from jaxproj.study.study import Study


@dataclass(frozen=True)
class Scenario:
    """A named scenario of a study."""

    name: str
    study: Study
    """With the scenario's changes of biology."""
    steps: tuple[Any, ...]
    rules: tuple[Rule, ...]
    """One for each step, as yet for all years. That of a cycle is empty."""
    recruiting: Recruiting
    references: References
    """Solved on the scenario's fishing."""
    measures: tuple[str, ...] = ()
    """Those that the references are for."""

    @property
    def recruitment(self) -> str | None:
        """The name of its entry."""
        return self.study.keys.scenarios[self.name].recruitment

    @functools.cached_property
    def rule(self) -> Rule:
        return self._with_points(self.named, is_varied=False)

    @property
    def named(self) -> dict[int, str]:
        """The reference point that a step names as its F, by the step's place."""
        return named_fs(self.steps)

    def varying(self, names: Iterable[str], *, field: str) -> tuple[Rule, References]:
        """The rule and the references for an analysis that varies some parameters, which reference points follow."""
        varied = set(Parameters(self._chain, names, field=field).names)
        named = {index: point for index, point in self.named.items() if varied.isdisjoint(self._f_parameters(index))}
        if varied.isdisjoint(spreading_parameters(self._chain, structure(self.study.stock))):
            return self._with_points(named, is_varied=False), self.references
        return self._with_points(named, is_varied=True), points.references(self.study, self.recruitment, self.measures)

    def at_level(self, control: str) -> Parameters:
        """Leave open the last step that sets F or catch to the end of the projection, or else a new first one."""
        steps, rules, level = list(self.steps), list(self.rules), np.zeros(())
        if (index := level_step(steps)) is None:
            index, steps, rules = 0, [FIRST_F, *steps], [Chain(), *rules]
        if control == "catch":
            unit = getattr(steps[index], "unit", "weight")
            rules[index] = eqx.tree_at(lambda x: x.catch.values[0], FixedCatch(0, unit=unit), level)
        elif sloped := rules_in(rules[index], Sloped):
            rules[index] = eqx.tree_at(lambda x: x.f, sloped[0], level)
        else:
            rules[index] = eqx.tree_at(lambda x: x.f.values[0], ConstantF(0), level)
        opened = dataclasses.replace(self, steps=tuple(steps), rules=tuple(rules))
        rule = opened._with_points({i: point for i, point in opened.named.items() if i != index}, is_varied=False)
        return Parameters(rule, [name for name, leaf in named_leaves(rule) if leaf is level], field="control")

    def basis_of(self, kind: str) -> points.PointBasis:
        """What a kind of reference point is solved on in the last year."""
        return points.point_basis(self.study, self.recruitment, kind, self._chain, self._added)

    def named_f(self, index: int) -> dict[int, Any]:
        """The F that a step names, from each year in which the fishing or the biology behind it changes.

        Under shares it is only where each year's search starts.
        """
        chosen = self
        if parse_point(self.named[index])[0] == "spr":  # which needs no equilibrium with the shares
            chosen = dataclasses.replace(self, rules=tuple(Chain() if rules_in(x, Shares) else x for x in self.rules))
        starts, solved = chosen._solved(index)
        return {year: self.study.marked(solved.f[..., period]) for period, year in enumerate(starts)}

    def _solved(self, index: int) -> tuple[list[int], reference.Equilibrium]:
        """The point that a step names in each of its periods, and the years in which those start."""
        point, (behind, starts) = parse_point(self.named[index]), self._behind(index)
        added = self._f_parameters(index) if self.steps[index].rule == "added_f" else ()
        solved = on_host(behind.points(point, self.study.stock, self._chain, starts, added))
        why = reference.why_missing(point[0])
        return starts, reference.require(solved, solved.status.max(axis=-1), self.named[index], why)

    def _behind(self, index: int) -> tuple[References, list[int]]:
        behind = points.behind_point(self.study, self.recruitment, parse_point(self.named[index])[0])
        years = years_of(self.study.calendar, self.steps[index])
        return behind, behind.turns(structure(self.study.stock), self._chain, years)

    def describe_references(self) -> Iterator[str]:
        """The reference points that its steps and ratios use, in words."""
        study, weights = self.study, getattr(self.study.stock, "weights", None)
        if set(self.measures) & set(NEED_BIOLOGY) or points.uses_msy_point(study):
            yield points.describe_curve(study, self.name)
        levels = {name: getattr(self.references, name) for name in LEVELS.values()}
        levels = {name: over_members(level, weights) for name, level in levels.items() if level is not None}
        yield from describe_levels(levels, members_of(study.source), study.calendar)
        for index, name in self.named.items():
            if has_shares(self._chain, structure(study.stock)):
                yield f"{name} is found anew in each year, with the catch shared out."
            else:
                yield f"{name} is an F of {in_words(np.array([over_members(f, weights) for f in self._f_of(index)]))}."

    def _f_of(self, index: int) -> list[Any]:
        """The values that a step's F takes, in order of time."""
        if ramps := rules_in(self.rules[index], Sloped):
            return [ramp.f for ramp in ramps]
        return list(rules_in(self.rules[index], Yearly)[0].values)

    @property
    def _chain(self) -> Chain:
        return _chain(self.steps, self.rules, self.study.calendar)

    @property
    def _added(self) -> tuple[str, ...]:
        """The parameters of the added Fs that are named, and so are the F that reference points vary."""
        indices = (index for index in self.named if self.steps[index].rule == "added_f")
        return tuple(name for index in indices for name in self._f_parameters(index))

    def _f_parameters(self, index: int) -> tuple[str, ...]:
        """The names that a step's F has among the parameters of the whole rule."""
        marks = [jax.tree.map(lambda _, i=i: i == index, rule) for i, rule in enumerate(self.rules)]
        marked = named_leaves(_chain(self.steps, marks, self.study.calendar))
        return tuple(name for name, mark in marked if mark is True and name.partition(".")[2].partition("[")[0] == "f")

    def _with_points(self, named: Mapping[int, str], *, is_varied: bool) -> Rule:
        """The chain, with some named Fs solved within the projection if it has shares, or a spread that `is_varied`."""
        rule, is_shared = self._chain, has_shares(self._chain, structure(self.study.stock))
        if not (is_varied or is_shared):
            return rule
        for index, name in named.items():
            point, (behind, starts), step = parse_point(name), self._behind(index), self.steps[index]
            if is_shared and point[0] == "spr":
                spr = to_jax(np.full(len(starts), point[1]))
            else:
                spr = None if is_varied else self.study.marked(to_jax(self._solved(index)[1].spr))
            behind = behind if spr is None else References(pooling=behind.pooling, biology=behind.biology)
            rule = AtPoint(
                rule,
                behind,
                point,
                spr,
                parameters=self._f_parameters(index),
                is_added=step.rule == "added_f",
                starts=tuple(starts),
                last_year=years_of(self.study.calendar, step)[-1],
            )
        return rule


def scenario(study: Study, name: str | None, *, measures: Collection[str] = ()) -> Scenario:
    """Build a named scenario, with the references of some `measures`. Its steps revise one plan in turn."""
    name, given = study.entry("scenarios", name)
    study = study.living(name)
    harvest, calendar = study.document.harvest(name), study.calendar
    steps = tuple(placed.step for placed in harvest)

    def built(index: int, named_f: Mapping[int, Any] | None = None) -> Rule:
        with study.document.at(*harvest[index].location):
            if not (years := years_of(calendar, steps[index])):
                raise InputError(f"this step applies in no year of the projection, {calendar[0]}-{calendar[-1]}")
            return _rule(study, steps[index], named_f or {years[0]: 0.0}, years[0])

    with study.document.at("scenarios", name):
        recruiting = study.recruitment(given.recruitment)
        rules = [built(index) for index in range(len(steps))]
        _chain(steps, rules, calendar)  # refuses steps that cannot be combined
        unsolved = points.references(study, given.recruitment, measures)
    # A named F is solved on how the other steps spread the fishing, which their own Fs do not change.
    draft = Scenario(name, study, steps, tuple(rules), recruiting, unsolved, tuple(measures))
    for index in draft.named:
        with study.document.at(*harvest[index].location):
            rules[index] = built(index, draft.named_f(index))
    draft = dataclasses.replace(draft, rules=tuple(rules))
    with study.document.at("scenarios", name):
        solved = unsolved.solved_for(study.stock, draft._chain, calendar, measures, draft._added)
    return dataclasses.replace(draft, references=solved)


def sharing_programs(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Scenarios with the same results, whose recruitment models are as alike in shape as they can be."""
    models = shaped_alike([with_common_pools(option.recruiting.model) for option in scenarios])
    return [
        dataclasses.replace(option, recruiting=option.recruiting._replace(model=model))
        for option, model in zip(scenarios, models, strict=True)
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


def _rule(study: Study, step: Any, named_f: Mapping[int, Any], first: int) -> Rule:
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
        return dict(named_f) if len(named_f) > 1 else named_f[first]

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
            return study.of_grid(study.grid(None).recent_catches(fleets, study.keys.max_f, by=by))
        case schema.LimitsStep():
            limits, reset_season, caught = catches(step.limits), season(step.reset_season), step.caught
            if reset_season and caught is None and first == study.first_year:
                caught = study.each(lambda member: _caught(member, [limit._cover for limit in limits], reset_season))
            return CatchLimits(*limits, reset_season=reset_season, caught=caught)
        case schema.ChangeLimitStep():
            return ChangeLimit(step.change, down=step.down, previous_catch=step.previous_catch)
        case _:
            return ImplementationError(step.sigma)


def _caught(assessment: Assessment, covers: Sequence[Cover], reset_season: int) -> np.ndarray:
    """What the assessment's last year took under each limit, once the limits had been reset."""
    caught = []
    for cover in covers:
        if (catch := assessment.last_year_catch(cover.unit)) is None:
            raise InputError(
                "the source does not give last year's catch by season, so give caught: what has been taken under each "
                "limit since it was last reset. Without that, the first year would take two whole quotas",
                field="reset_season",
            )
        caught.append((catch * cover.cells(assessment.base))[reset_season:].sum())
    return np.array(caught)
