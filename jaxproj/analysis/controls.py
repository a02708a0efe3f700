"""Controls: numbers that an analysis varies in a rule, and the experiment in which it varies them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxproj.analysis.events import Event, measures_of
from jaxproj.analysis.measures import measure
from jaxproj.analysis.references import References, check_references
from jaxproj.errors import InputError, unknown
from jaxproj.model import fishery
from jaxproj.model.harvest.catches import Catch, FixedCatches, SeasonalCatches
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.patterns import Multiplier
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.members import Ensemble, map_members, structure
from jaxproj.model.naming import named_leaves
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar
from jaxproj.numerics.roots import Status, has_failed
from jaxproj.runtime.batching import Devices

RuleAt = Callable[[Array], Rule]
"""Makes the rule for a setting of the controls. `harvest.ConstantF` and `harvest.FixedCatch` are two."""


class Options(TypedDict, total=False):
    """The options that the analyses share with `project`."""

    replicates: int
    key: PRNGKeyArray | None
    references: References | None
    max_f: Numbers
    devices: Devices


class Solves(NamedTuple):
    """What went wrong in any year of a path."""

    unconverged: Bool[Array, "..."]
    missed: Bool[Array, "..."]
    """Whether some target of the rule did not hold."""

    @staticmethod
    def of(series: Series) -> "Solves":
        status = series["status"]
        return Solves(unconverged=jnp.any(has_failed(status)), missed=jnp.any(status == Status.TARGET_MISSED))


class Trial(eqx.Module):
    """What is tried on each replicate: a rule at some setting, judged by events."""

    rule: RuleAt
    events: tuple[Event, ...]
    references: References
    own_measures: Mapping[str, Saver] = eqx.field(default_factory=dict)
    """Series for the events to judge, besides the usual measures or in place of a total of the same name."""

    def run(
        self, replicate: Replicate, setting: Array, savers: Mapping[str, Saver] | None = None, **options: Any
    ) -> Series:
        """Project with the measures that the events need. The `options` are those of `measure`."""
        rule = replicate.for_member(self.rule(setting))
        savers = {**self.own_measures, **(savers or {})}
        return measure(replicate, rule, self.references, measures_of(self.events), savers=savers, **options)

    def margins(self, replicate: Replicate, setting: Array) -> tuple[list[Float[Array, " test"]], Solves]:
        """Each event's margins, and what went wrong on the way."""
        series = self.run(replicate, setting)
        return [event.margins(series, replicate.stock.first_year) for event in self.events], Solves.of(series)


def set_up(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: tuple[Event, ...],
    years: int,
    rule: RuleAt,
    first_catch: Numbers | None = None,
    **options: Unpack[Options],
) -> tuple[Simulation, Trial]:
    """Check the arguments that the analyses share, and build the simulation and the trial from them."""
    if not callable(rule):
        raise InputError("expected a function from a level to a rule, such as harvest.ConstantF", field="rule")
    simulation_options: Any = dict(options)
    references = check_references(simulation_options.pop("references", None))
    simulation = Simulation([stock], [recruitment], years=years, **simulation_options)
    if first_catch is not None:
        rule = _AfterFirstCatch(rule, FixedCatch(first_catch), simulation.first_year)
    return simulation, Trial(rule, events, references)


def highest_f(simulation: Simulation) -> Scalar:
    """How high to search for a constant F: to where some age meets `max_f`, or the highest harvest rate."""
    levels = map_members(
        lambda stock, max_f: fishery.highest_f(stock, Plan.at(stock), max_f), simulation.stocks[0], simulation.max_f
    )
    return lax.stop_gradient(levels.min())


def highest_catch(stock: Stock | Ensemble) -> Scalar:
    """How high to search for a constant catch: twice the starting biomass."""
    stock = structure(stock)
    biomass = jnp.sum(stock.numbers * stock.weight[..., 0, :, :], axis=(-2, -1))  # by member, for an ensemble
    return 2 * lax.stop_gradient(biomass.max())


class FleetScalars(eqx.Module):
    """The rule that multiplies each fleet's catch or effort by its own scalar."""

    fleets: tuple[str, ...] = eqx.field(static=True)
    base_catch: Mapping[str, Scalar]
    """The fleets held at a year's catch in weight, and the catch that a scalar of 1 means."""
    seasonal: SeasonalCatches | None = None
    """The fleets held at a catch in each season, and the catches at a scalar of 1. The rest are held at an effort."""

    def __call__(self, scalars: Float[AnyArray, " fleet"]) -> Rule:
        by_fleet = dict(zip(self.fleets, scalars, strict=True))

        def scaled(fleet: str, catch: Any) -> Any:  # a catch may be a `ByMember`
            return jax.tree.map(lambda x: x * by_fleet[fleet], catch)

        held_at_catch = {*self.base_catch, *(self.seasonal.fleets if self.seasonal else ())}
        steps: list[Rule] = [
            Multiplier(scalar, fleets=fleet) for fleet, scalar in by_fleet.items() if fleet not in held_at_catch
        ]
        if self.seasonal is not None:
            rows = zip(self.seasonal.fleets, self.seasonal.catches, strict=True)
            by_season = tuple(scaled(fleet, row) for fleet, row in rows)
            steps.append(eqx.tree_at(lambda rule: rule.catches, self.seasonal, by_season))
        if self.base_catch:
            catches = [Catch(scaled(fleet, catch), fleets=[fleet]) for fleet, catch in self.base_catch.items()]
            steps.append(FixedCatches(*catches))
        return Chain(*steps)


class ByName(eqx.Module):
    """Makes a rule from a row of settings, by passing them as keyword arguments to a function."""

    rule: Callable[..., Rule]
    names: Sequence[str] = eqx.field(static=True)

    def __call__(self, settings: Float[Array, " control"]) -> Rule:
        return self.rule(**dict(zip(self.names, settings, strict=True)))


class Parameters(eqx.Module):
    """A rule with some of its parameters left open."""

    rule: Rule
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, rule: Rule, names: Iterable[str], *, field: str) -> None:
        """`names` are those from `parameters`, or their last parts where those are unique."""
        known = parameters(rule)
        full_names: list[str] = []
        for asked in names:
            matches = [name for name in known if asked in (name, name.partition(".")[2])]
            if not matches:
                raise InputError(unknown("parameter", asked, known), field=field)
            if len(matches) > 1:
                raise InputError(f"{asked!r} could be {' or '.join(matches)}", field=field)
            if matches[0] in full_names:
                raise InputError(f"{matches[0]} is named twice", field=field)
            full_names.append(matches[0])
        self.rule, self.names = rule, tuple(full_names)

    @property
    def values(self) -> dict[str, Any]:
        """The value that each open parameter has in the rule."""
        known = dict(named_leaves(self.rule))
        return {name: known[name] for name in self.names}

    def __call__(self, values: list[Any] | Numbers) -> Rule:
        """The rule with a new value for each open parameter. A scalar is broadcast over members."""
        is_row = isinstance(values, list) or jnp.ndim(values) > 0  # a lone parameter may be given a bare number
        new = dict(zip(self.names, values if is_row else [values], strict=True))
        leaves = [
            jnp.broadcast_to(new[name], jnp.shape(leaf)) if name in new else leaf
            for name, leaf in named_leaves(self.rule)
        ]
        return jax.tree.unflatten(jax.tree.structure(self.rule), leaves)


def parameters(rule: Rule) -> dict[str, Any]:
    """The parameters of a rule that can be tuned, by name.

    >>> import jaxproj as jp
    >>> list(parameters(jp.harvest.Sloped(0.3, trigger=500)))
    ['Sloped.f', 'Sloped.trigger', 'Sloped.alpha']
    """
    return {name: leaf for name, leaf in named_leaves(rule) if eqx.is_array_like(leaf) and not isinstance(leaf, bool)}


class _AfterFirstCatch(eqx.Module):
    """Makes a rule that takes a known catch in the first year, and fishes at the given level from then on."""

    rule: RuleAt
    first_catch: FixedCatch
    first_year: int = eqx.field(static=True)

    def __call__(self, level: Scalar) -> Rule:
        return Schedule({self.first_year: self.first_catch, self.first_year + 1: self.rule(level)})
