"""A named scenario: its harvest steps made into one rule, with the reference points that they name solved."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxproj.analysis import reference
from jaxproj.analysis.at_point import AtPoint
from jaxproj.analysis.controls import Parameters, parameters
from jaxproj.analysis.projection import project
from jaxproj.analysis.references import LEVELS, References
from jaxproj.analysis.rule_points import PointSolver
from jaxproj.analysis.spread import has_shares, spreading_parameters
from jaxproj.analysis.taken_catches import catches_of
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.named_points import parse_point
from jaxproj.assessment.reference_levels import describe_levels, in_words, over_members
from jaxproj.errors import InputError, SolveError
from jaxproj.model.harvest.catches import Shares
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.levels import ConstantF, Sloped
from jaxproj.model.harvest.rule import Rule, rules_in
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.measure_names import CATCH_AT, NEED_BIOLOGY
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.naming import named_leaves
from jaxproj.model.parameters import Yearly
from jaxproj.model.recruitment.combinations import shaped_alike
from jaxproj.model.recruitment.history import with_common_pools
from jaxproj.numerics.arrays import is_traced, on_host, to_jax, with_fields
from jaxproj.numerics.roots import has_failed
from jaxproj.runtime.jobs import cached_property
from jaxproj.study import points, schema
from jaxproj.study.document import PlacedStep
from jaxproj.study.recruitment import BuiltRecruitment
from jaxproj.study.step_context import StepContext
from jaxproj.study.step_effects import effective_years
from jaxproj.study.step_keys import parameter_names
from jaxproj.study.steps import ImpliedF, Timetable, level_step, named_fs, years_of
from jaxproj.study.study import Study


@dataclass(frozen=True)
class Scenario:
    """A named scenario of a study."""

    name: str
    study: Study
    """The study, with the scenario's changes of biology."""
    steps: tuple[schema.Step, ...]
    rules: tuple[Rule, ...]
    """The rule of each step, not yet confined to the step's years. A cycle's is empty."""
    recruiting: BuiltRecruitment
    references: References
    """The references of the scenario's ratios, solved on its own fishing."""
    measures: tuple[str, ...] = ()
    """The measures that `references` were solved for."""

    @property
    def recruitment_name(self) -> str | None:
        """The entry of `[recruitment]` that the scenario names."""
        return self.study.keys.scenarios[self.name].recruitment

    @cached_property
    def rule(self) -> Rule:
        """The whole harvest rule."""
        return self._rule_at_points(self.named_points, is_spread_varied=False)

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.steps, self.study.calendar)

    @cached_property
    def effective_years(self) -> list[list[int]]:
        """For each step, the years in which later steps do not wholly override it."""
        return effective_years(self.timetable, self.rules, self.study.stock)

    @property
    def named_points(self) -> dict[int, str]:
        """The reference point that a step names as its F, by the step's index."""
        return named_fs(self.steps)

    def varying(self, names: Iterable[str], *, field: str) -> tuple[Rule, References]:
        """The rule and the references for an analysis that varies some of the rule's parameters.

        If those change the spread of fishing, reference points are solved again for each value. An F that is itself
        varied no longer follows the point that it names.
        """
        varied = set(Parameters(self._chain, self.parameter_names(names, field=field), field=field).names)
        named = {
            index: point for index, point in self.named_points.items() if varied.isdisjoint(self._f_parameters(index))
        }
        stock, is_level_added = structure(self.study.stock), bool(self._added_parameters)
        if varied.isdisjoint(spreading_parameters(self._chain, stock, is_level_added=is_level_added)):
            return self._rule_at_points(named, is_spread_varied=False), self.references
        rule = self._rule_at_points(named, is_spread_varied=True)
        unsolved = points.unsolved_references(self.study, self.recruitment_name, self.measures)
        return rule, with_fields(unsolved, rules=self.references.rules)

    def parameter_names(self, keys: Iterable[str], *, field: str) -> list[str]:
        """The rule's own names for some parameters, which may be given by the keys of their steps."""
        by_step = [(step, self._parameters(index)) for index, step in enumerate(self.steps)]
        return parameter_names(keys, by_step, list(parameters(self._chain)), field)

    def with_level_step(self) -> tuple["Scenario", int]:
        """The scenario, and the index of the step whose level an analysis varies.

        That is the last step which sets F or catch to the end of the projection, or else a new first step.
        """
        if (index := level_step(self.steps)) is not None:
            return self, index
        steps, rules = (ImpliedF(rule="f", f=1.0), *self.steps), (ConstantF(1.0), *self.rules)  # pyright: ignore[reportCallIssue]
        return dataclasses.replace(self, steps=steps, rules=rules), 0

    def at_level(self, control: str) -> Parameters:
        """The rule as a function of one level of `"f"` or `"catch"`, which is that of `with_level_step`."""
        scenario, index = self.with_level_step()
        rules = list(scenario.rules)
        placeholder = np.zeros(())  # found again below, to learn the level's name in the whole rule
        if control == "catch":
            step = scenario.steps[index]
            unit = step.unit if isinstance(step, schema.CatchStep) else "weight"
            rules[index] = eqx.tree_at(lambda rule: rule.catch.values[0], FixedCatch(0, unit=unit), placeholder)
        elif sloped := rules_in(rules[index], Sloped):
            rules[index] = eqx.tree_at(lambda rule: rule.f, sloped[0], placeholder)
        else:
            rules[index] = eqx.tree_at(lambda rule: rule.f.values[0], ConstantF(0), placeholder)
        changed = dataclasses.replace(scenario, rules=tuple(rules))
        named = {other: point for other, point in changed.named_points.items() if other != index}
        rule = changed._rule_at_points(named, is_spread_varied=bool(changed._added_parameters))
        return Parameters(rule, [name for name, leaf in named_leaves(rule) if leaf is placeholder], field="control")

    def basis_of(self, kind: str) -> points.PointBasis:
        """The stock, recruits and fishing on which a kind of reference point is solved in the last year."""
        return points.point_basis(self.study, self.recruitment_name, kind, self._chain, self._added_parameters)

    def named_f(self, index: int) -> dict[int, Any]:
        """The F that a step names, from each year in which the fishing or the biology behind it changes.

        Under shares it is only where each year's search starts.
        """
        kind, _ = parse_point(self.named_points[index])
        basis = self
        if kind == "spr":  # a starting value for this needs no equilibrium with the shares
            without_shares = tuple(Chain() if rules_in(rule, Shares) else rule for rule in self.rules)
            basis = dataclasses.replace(self, rules=without_shares)
        starts, solved = basis._solve_point(index)
        return {year: self.study.per_member(solved.f[..., period]) for period, year in enumerate(starts)}

    def describe_references(self) -> Iterator[str]:
        """The reference points that the scenario's steps and ratios use, in words."""
        study, weights = self.study, getattr(self.study.stock, "weights", None)
        if set(self.measures) & set(NEED_BIOLOGY) or points.uses_msy_point(study):
            yield points.describe_curve(study, self.name)
        levels = {name: getattr(self.references, name) for name in LEVELS.values()}
        levels = {name: over_members(level, weights) for name, level in levels.items() if level is not None}
        yield from describe_levels(levels, members_of(study.source), study.calendar)
        for index, name in self.named_points.items():
            if has_shares(self._chain, structure(study.stock)):
                yield f"{name} is found anew in each year, with the catch shared out."
            else:
                values = np.array([over_members(f, weights) for f in self._f_values(index)])
                yield f"{name} is an F of {in_words(values)}."

    @property
    def _chain(self) -> Chain:
        return self.timetable.chain(self.rules)

    def _solve_point(self, index: int) -> tuple[list[int], reference.Equilibrium]:
        """The years in which a step's periods start, and the equilibrium at its named point in each."""
        name = self.named_points[index]
        point = parse_point(name)
        solver, starts = self._point_periods(index)
        added = self._f_parameters(index) if self.steps[index].rule == "added_f" else ()
        solved = on_host(solver.points(point, self.study.stock, self._chain, starts, added))
        status = solved.status
        if is_traced(status) or status.any():  # a period in which later steps override this one needs no point
            periods = np.searchsorted(starts, self.effective_years[index], side="right") - 1
            status = jnp.where(np.isin(np.arange(len(starts)), periods), status, 0)
        what = f"{name} of scenario {self.name}"
        return starts, reference.require(solved, status.max(axis=-1), what, reference.why_missing(point[0]))

    def _point_periods(self, index: int) -> tuple[PointSolver, list[int]]:
        """The solver of a step's named point, and the years in which that point may change."""
        kind, _ = parse_point(self.named_points[index])
        solver = points.point_references(self.study, self.recruitment_name, kind).solver
        years = self.timetable.years[index]
        return solver, solver.turns(structure(self.study.stock), self._chain, years)

    def _f_values(self, index: int) -> list[Any]:
        """The values that a step's F takes, in order of time."""
        if ramps := rules_in(self.rules[index], Sloped):
            return [ramp.f for ramp in ramps]
        return list(rules_in(self.rules[index], Yearly)[0].values)

    @property
    def _added_parameters(self) -> tuple[str, ...]:
        """The parameters of the `added_f` steps that name a point. Reference points vary these in place of all F."""
        indices = (index for index in self.named_points if self.steps[index].rule == "added_f")
        return tuple(name for index in indices for name in self._f_parameters(index))

    def _parameters(self, index: int) -> list[str]:
        """The names that a step's numbers have among the parameters of the whole rule."""
        # A chain of the same shape, whose leaves say whether they belong to the step.
        masks = [jax.tree.map(lambda _, i=i: i == index, rule) for i, rule in enumerate(self.rules)]
        return [name for name, is_in_step in named_leaves(self.timetable.chain(masks)) if is_in_step is True]

    def _f_parameters(self, index: int) -> tuple[str, ...]:
        """The names of a step's F."""
        return tuple(name for name in self._parameters(index) if name.partition(".")[2].partition("[")[0] == "f")

    def _rule_at_points(self, named: Mapping[int, str], *, is_spread_varied: bool) -> Rule:
        """The chain, wrapped to solve the `named` Fs within the projection if they cannot be known before it.

        That is so if the chain has shares, or if an analysis varies the spread of fishing.
        """
        rule, is_shared = self._chain, has_shares(self._chain, structure(self.study.stock))
        if not (is_spread_varied or is_shared):
            return rule
        for index, name in named.items():
            point, step = parse_point(name), self.steps[index]
            solver, starts = self._point_periods(index)
            if is_shared and point[0] == "spr":
                spr = to_jax(np.full(len(starts), point[1]))
            elif is_spread_varied:
                spr = None
            else:
                _, solved = self._solve_point(index)
                spr = self.study.per_member(to_jax(solved.spr))
            if spr is not None:  # the F at a known SPR needs no curve
                solver = dataclasses.replace(solver, curve=None)
            rule = AtPoint(
                rule,
                solver,
                point,
                spr,
                parameters=self._f_parameters(index),
                is_added=step.rule == "added_f",
                starts=tuple(starts),
                years=tuple(self.effective_years[index]),
            )
        return rule


def scenario(study: Study, name: str | None, *, measures: Collection[str] = ()) -> Scenario:
    """Build a named scenario, with the references that some `measures` need."""
    name, _ = study.entry("scenarios", name)
    study = study.with_biology_of(name)
    draft = _of_steps(study, name, study.document.harvest(name), measures)
    entries = [measure.removeprefix(CATCH_AT) for measure in measures if measure.startswith(CATCH_AT)]
    with study.document.at("scenarios", name):
        added = draft._added_parameters
        references = draft.references.solved_for(study.stock, draft._chain, study.calendar, measures, added)
        others = {entry: of_entry(study, name, entry).rule for entry in entries}
    return dataclasses.replace(draft, references=with_fields(references, rules=others or None))


def of_entry(study: Study, name: str, entry: str) -> Scenario:
    """A scenario that fishes by an entry of `[steps]`, in place of its own. `study` has that scenario's biology."""
    entry, _ = study.entry("steps", entry)
    with study.document.at("steps", entry):
        return _of_steps(study.building("steps", entry), name, study.document.shared(entry), ())


def _of_steps(study: Study, name: str, harvest: Sequence[PlacedStep], measures: Collection[str]) -> Scenario:
    """A scenario with some steps, whose references are not yet solved."""
    document, recruitment_name = study.document, study.keys.scenarios[name].recruitment
    steps = tuple(placed.step for placed in harvest)
    with document.at("scenarios", name):
        recruitment = study.recruitment(recruitment_name)
        rules = []
        for step, location in harvest:
            with document.at(*location):
                rules.append(_step_rule(study, name, step))
        Timetable(steps, study.calendar).chain(rules)  # refuses steps that cannot be combined
        unsolved = points.unsolved_references(study, recruitment_name, measures)

    # In the draft every named F is 0. A point depends on how the steps spread the fishing, and not on their Fs.
    draft = Scenario(name, study, steps, tuple(rules), recruitment, unsolved, tuple(measures))
    for index in draft.named_points:
        with document.at(*harvest[index].location):
            rules[index] = _step_rule(study, name, steps[index], draft.named_f(index))
    return dataclasses.replace(draft, rules=tuple(rules))


def _step_rule(study: Study, name: str, step: schema.Step, named_f: Mapping[int, Any] | None = None) -> Rule:
    """The rule of one step of a scenario, for all years. `named_f` is as in `StepContext`."""
    calendar = study.calendar
    if not (years := years_of(calendar, step)):
        raise InputError(f"this step applies in no year of the projection, {calendar[0]}-{calendar[-1]}")

    def recent_catches(fleets: Sequence[str], by: Any) -> Rule:
        return study.from_grid(study.grid(None).recent_catches(fleets, study.keys.max_f, by=by))

    context = StepContext(
        structure(study.stock),
        years[0],
        named_f,
        study.ssb_level,
        study.map_source,
        recent_catches,
        rule_of_steps=lambda entry: of_entry(study, name, entry).rule,
        catches_of=functools.partial(
            _catches_of, study.building("scenarios", name) if step.rule == "catches_of" else study
        ),
    )
    return step.build(context)


def _catches_of(study: Study, name: str, member: str | None) -> Rule:
    """The rule that takes a scenario's catches. They are those of the stock as it was read, even if that is changed."""

    def build() -> Rule:
        as_read = dataclasses.replace(Study.of(study.document, study.source), resolving=study.resolving)
        other = scenario(as_read, name)
        stock = other.study.stock
        run = project(stock, other.rule, other.recruiting.model, save="catch_by_fleet", **as_read.options)
        if np.any(has_failed(np.asarray(run.status))):
            raise SolveError(f"scenario {name}: F could not be solved for in some replicates")
        return catches_of(run, stock, member=member if isinstance(stock, Ensemble) else None)

    return (study.original or study).cached(("catches", name, member, study.resolving), build)


def sharing_programs(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios with their recruitment models in one shape where possible, so that they share compiled programs.

    Their results are unchanged.
    """
    models = shaped_alike([with_common_pools(scenario.recruiting.model) for scenario in scenarios])
    return [
        dataclasses.replace(scenario, recruiting=scenario.recruiting._replace(model=model))
        for scenario, model in zip(scenarios, models, strict=True)
    ]
