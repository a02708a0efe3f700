"""What a projection can store each year besides its totals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxproj.errors import InputError, unknown
from jaxproj.model.harvest.rule import State
from jaxproj.model.loop import Saver
from jaxproj.model.measure_names import TOTALS
from jaxproj.model.outcome import Outcome, catch_in
from jaxproj.model.per_recruit import spawning_potential_ratio
from jaxproj.model.plan import FleetCells

Save = str | Sequence[str] | Mapping[str, str | Callable[[Outcome], Any]]

ALWAYS_STORED = (*TOTALS, "status", "residual")

_NAMED: Mapping[str, Saver] = {
    "numbers": lambda outcome, _: outcome.numbers,
    "biomass_by_season": lambda outcome, _: jnp.sum(outcome.numbers * outcome.stock.weight, axis=-1),
    "catch_by_season": lambda outcome, _: outcome.catch_at_age.sum(axis=(1, 2, 3)),
    "catch_by_fleet": lambda outcome, _: outcome.catch_at_age.sum(axis=(0, 2, 3)),
    "catch_by_season_and_fleet": lambda outcome, _: outcome.catch_at_age.sum(axis=(2, 3)),
    "catch_at_age": lambda outcome, _: outcome.catch_at_age,
    "retained_by_fleet": lambda outcome, _: _retained_at_age(outcome).sum(axis=(0, 2, 3)),
    "retained_by_season_and_fleet": lambda outcome, _: _retained_at_age(outcome).sum(axis=(2, 3)),
    "f_at_age": lambda outcome, _: outcome.plan.f_at_age,
    "spr": lambda outcome, _: spawning_potential_ratio(outcome.stock, outcome.plan),
    "catch_by_limit": lambda outcome, _: catch_in(outcome, _with_limits(outcome).limits),
    "limit_bound": lambda outcome, _: _with_limits(outcome).limit_bound,
    "rule_state": lambda _, state: state,
}
FURTHER_AXES: Mapping[str, tuple[str, ...]] = {
    "numbers": ("season", "group", "age"),
    "biomass_by_season": ("season", "group"),
    "catch_by_season": ("season",),
    **dict.fromkeys(("catch_by_fleet", "retained_by_fleet"), ("fleet",)),
    **dict.fromkeys(("catch_by_season_and_fleet", "retained_by_season_and_fleet"), ("season", "fleet")),
    **dict.fromkeys(("catch_at_age", "f_at_age"), ("season", "fleet", "group", "age")),
    **dict.fromkeys(("catch_by_limit", "limit_bound"), ("limit",)),
}
"""For each named quantity, the axes that come after the year's."""


def _retained_at_age(outcome: Outcome) -> FleetCells:
    return outcome.plan.f_at_age * outcome.stock.retained_weight * outcome.record.exposure[:, None]


def _with_limits(outcome: Outcome) -> Outcome:
    if not outcome.limits:
        raise InputError("the rule has no CatchLimits or Cap in its chains and schedules to report on", field="save")
    return outcome


class _Named(eqx.Module):
    name: str = eqx.field(static=True)

    def __call__(self, outcome: Outcome, state: State) -> Any:
        return _NAMED[self.name](outcome, state)


class _OfOutcome(eqx.Module):
    function: Callable[[Outcome], Any]

    def __call__(self, outcome: Outcome, state: State) -> Any:
        return self.function(outcome)


def savers(save: Save, others: Sequence[str] = ()) -> dict[str, Saver]:
    """Resolve the `save` argument of `project`. `others` are names that the caller knows, to suggest."""
    if not isinstance(save, Mapping):
        save = {name: name for name in ([save] if isinstance(save, str) else save)}
    for name, what in save.items():
        if name in ALWAYS_STORED:
            raise InputError(f"{name!r} is always stored; choose another name", field="save")
        if not callable(what) and what not in _NAMED:
            raise InputError(unknown("quantity", what, dict.fromkeys([*_NAMED, *others])), field="save")
    return {name: _OfOutcome(what) if callable(what) else _Named(what) for name, what in save.items()}
