"""The public verbs: `project` and `project_together`."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxproj.analysis.measures import measure_to_end
from jaxproj.analysis.references import References, check_references
from jaxproj.analysis.resuming import as_start, first_state, warn_if_no_recruits
from jaxproj.errors import InputError
from jaxproj.model.end import End
from jaxproj.model.harvest.rule import JointRule, Rule, check_rule
from jaxproj.model.loop import Replicate, Saver, Series, Together, run_together
from jaxproj.model.measure_names import RATIOS, TOTALS, is_measure
from jaxproj.model.members import Ensemble, count_members, with_members
from jaxproj.model.population import FutureInputs
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.result import Projection
from jaxproj.model.saving import ALWAYS_STORED, Save, savers
from jaxproj.model.simulation import MAX_F, Simulation, only_member
from jaxproj.model.stacks import Positions, for_each, split_stacks
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import advising
from jaxproj.model.validate import flag_invalid
from jaxproj.numerics.arrays import Numbers, is_traced, with_fields
from jaxproj.numerics.printing import brief
from jaxproj.runtime.batching import Devices
from jaxproj.runtime.programs import compiled, compiled_by

_STEPS_A_YEAR = 10  # a year's work in season steps: the step itself, the trials of a solve and whatever is saved


def project(
    stock: Stock | Ensemble,
    rule: Rule,
    recruitment: Recruitment,
    *,
    years: int,
    replicates: int | range | None = None,
    key: PRNGKeyArray | None = None,
    start: End | None = None,
    save: Save = (),
    references: References | None = None,
    max_f: Numbers = MAX_F,
    devices: Devices = None,
) -> Projection:
    """Project a stock under a harvest rule. It is compiled, and works under `jit`, `grad` and `vmap`.

    Args:
        stock: A stock, or an ensemble of its members.
        rule: From `jaxproj.harvest`, or your own.
        recruitment: From `jaxproj.recruitment`, or your own.
        years: How many years, starting with the stock's `first_year`.
        replicates: How many for each member. A `range` gives just those replicates of a larger run. Default: 1.
        key: Needed if anything is random. The same key gives every rule the same random numbers.
        start: The `end` of an earlier projection of the stock, to carry on from, with its replicates and key.
        save: What to store in `saved` besides the yearly totals: any of the measures that `risk.Below`
            lists; any of `numbers`, `biomass_by_season`, `catch_by_season`, `catch_by_fleet`,
            `catch_by_season_and_fleet`, `catch_at_age`, `f_at_age`, `catch_by_limit`, `limit_bound`
            and `rule_state`; or a mapping from names to functions of an `Outcome`.
        references: What `sb_sb0`, `sb_sbmsy`, `sb_sbf0` and `f_fmsy` are taken against.
        max_f: The highest annual F at any age that a catch may require.
        devices: The devices to share the work among. Default: all of JAX's.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    >>> run = project(stock, jp.harvest.FixedCatch(20), jp.recruitment.Constant(30), years=3)
    >>> print(f"{run.f[0, 0]:.6f}")
    0.248151
    """
    check_rule(rule)
    stock = with_members(stock)
    if start is None:
        warn_if_no_recruits(stock)
        count = 1 if replicates is None else replicates
    else:
        start = as_start(start, stock, rule, replicates)
        count, key = start.year.shape[-1], start._key() if key is None else key
    simulation = Simulation(
        [stock], [recruitment], years=years, replicates=count, key=key, max_f=max_f, devices=devices
    )
    first_year, numbers = simulation.first_year, simulation.first_replicate + np.arange(simulation.replicates)
    if start is not None:
        simulation, first_year, numbers = simulation.resuming(start), start._next_year(), start.replicate
    run = simulate(simulation, rule, check_references(references), *to_save(save), keeps_end=True)
    end = cast(End, run.end)._labelled(first_year + simulation.years, numbers, key)
    return with_fields(run, end=end, first_year=None if is_traced(first_year) else first_year)


def to_save(save: Save) -> tuple[dict[str, str], dict[str, Saver]]:
    """Split `save` into measures and savers, each by the name that it is stored under."""
    if isinstance(save, str):
        save = [save]
    named = dict(save) if isinstance(save, Mapping) else {name: name for name in save}
    # A total is stored anyway, and may be asked for so that `save=event.measures` always works.
    named = {name: what for name, what in named.items() if name not in TOTALS or what != name}
    measures: Any = {name: what for name, what in named.items() if is_measure(what) and name not in ALWAYS_STORED}
    others = {name: what for name, what in named.items() if name not in measures}
    return measures, savers(others, (*RATIOS, "f_fspr40"))


def project_together(
    stocks: Sequence[Stock | Ensemble],
    rule: JointRule,
    recruitments: Sequence[Recruitment],
    *,
    years: int,
    replicates: int | range = 1,
    key: PRNGKeyArray | None = None,
    save: Save = (),
    max_f: Numbers = MAX_F,
    devices: Devices = None,
) -> list[Projection]:
    """Project several stocks in one loop, under a rule that sees them all each year.

    The stocks may differ in every axis, and each has its own random stream and, if it is an ensemble,
    its own weights. The options are `project`'s.
    """
    if not isinstance(rule, JointRule):
        raise InputError(f"expected a harvest.JointRule, got {brief(rule)}", field="rule")
    simulation = Simulation(
        stocks, recruitments, years=years, replicates=replicates, key=key, max_f=max_f, devices=devices
    )
    saving = savers(save)
    stacks, results = _run_together(simulation, rule, saving)
    members = count_members((simulation, rule, saving))
    by_stock = split_stacks(stacks, results, axis=3 if members else 2)
    return [_projection(series, simulation, members, position) for position, series in enumerate(by_stock)]


@compiled_by(lambda simulation, *_, **__: _STEPS_A_YEAR * simulation.work)
def simulate(
    simulation: Simulation,
    rule: Rule,
    references: References,
    measures: dict[str, str],
    save: dict[str, Saver],
    *,
    keeps_end: bool = False,
) -> Projection:
    """`project`, once its arguments are checked."""

    def run(replicates: list[Replicate], rule: Rule, references: References, save: dict[str, Saver]) -> Any:
        prefixed = {f"saved {name}": saver for name, saver in save.items()}  # so that none hides a measure
        series, end = measure_to_end(replicates[0], rule, references, measures.values(), prefixed)
        stored = {name: name for name in ALWAYS_STORED} | measures | {name: f"saved {name}" for name in save}
        return {name: series[key] for name, key in stored.items()}, end if keeps_end else None

    results = simulation.map(run, rule, references, save)
    members = count_members((simulation, rule, references, save))
    series, end = results if members else only_member(results)
    return with_fields(_projection(series, simulation, members, 0), end=end)


@compiled
def _run_together(
    simulation: Simulation, rule: JointRule, save: dict[str, Saver]
) -> tuple[tuple[Positions, ...], list[Series]]:
    def run(replicates: list[Replicate], rule: JointRule, save: dict[str, Saver]) -> list[Series]:
        results = run_together(replicates, Together(rule), save)
        for replicate, series in zip(replicates, results, strict=True):
            series["status"] = for_each(replicate.positions, flagged, series["status"].T, replicate.future).T
        return results

    def flagged(status: Int[Array, " year"], future: FutureInputs) -> Int[Array, " year"]:
        return flag_invalid(status, future.stock, future.recruitment)

    with advising():
        stacks = simulation.stacks(eqx.filter_eval_shape(first_state, rule, list(simulation.stocks)))
    results = simulation.map(run, rule, save, stacks=stacks)
    return stacks, results if count_members((simulation, rule, save)) else only_member(results)


def _projection(series: Series, simulation: Simulation, members: int | None, stock: int) -> Projection:
    return Projection(
        **{name: series[name] for name in ALWAYS_STORED},
        saved={name: values for name, values in series.items() if name not in ALWAYS_STORED},
        weights=simulation.weights(members, stock) if members else None,
        first_year=simulation.first_year,
    )
