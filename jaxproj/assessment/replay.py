"""Running an assessment's own years through the engine: for `check`, SB_F=0 and `rerun`. Each format gives the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxproj.analysis.unfished import KnownRecruits
from jaxproj.model.harvest.catches import SeasonalCatches
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.outcome import live_year
from jaxproj.model.per_recruit import spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.population import FutureInputs
from jaxproj.model.saving import ALWAYS_STORED, savers
from jaxproj.model.season import Cells, Number, Season, in_season
from jaxproj.model.simulation import MAX_F
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, select, with_fields
from jaxproj.runtime.programs import compiled_lightly

ArraysByYear = Mapping[str, Float[AnyArray, "..."]]
"""Arguments of `Stock` that vary by year. The `selectivity` is the year's F at age."""

_SAVERS: Mapping[str, Saver] = {
    "survivors": lambda outcome, _: outcome.survivors,
    "ssb_by_group": lambda outcome, _: outcome.ssb_by_group,
    "ssb_by_season": lambda outcome, _: outcome.ssb_by_season,
    "exposure": lambda outcome, _: outcome.record.exposure,
}


class Restarts(NamedTuple):
    """The years that start from the source's own numbers and SSB, and not from the replay's."""

    is_due: Bool[AnyArray, "*year"]
    numbers: Float[AnyArray, "*year group age"]
    """Before the year's recruits arrive."""


class PastYears(NamedTuple):
    """What a source gives for one year, or for all along a first axis."""

    arrays: ArraysByYear
    recruits: Float[AnyArray, "*year"]
    parents: Float[AnyArray, "*year"] | None = None
    """The SSB that spawned the `recruits`, the stock's lag earlier. Only a curve needs it."""
    moves: Bool[AnyArray, "*year season"] | None = None
    """The seasons in which the stock's movement takes place. Default: all."""
    restarts: Restarts | None = None
    catches: Float[AnyArray, "*year season fleet"] | None = None
    """The dead catch in weight, if that is to be taken in place of fishing at the year's F."""
    f: Float[AnyArray, "*year"] | None = None
    """A multiplier on the year's F at age."""
    ssb: Float[AnyArray, "*year"] | None = None
    """Where it is above 0, the fish that start the year are scaled to give this SSB."""


class Revision(NamedTuple):
    """How a replay departs from the source."""

    change: Callable[[Stock], Stock] | None = None
    """Revises each year's stock."""
    savers: Mapping[str, Saver] = {}
    max_f: Numbers = MAX_F


class _Carry(NamedTuple):
    numbers: Cells | np.ndarray
    parents: Float[AnyArray, " lag"] | None


@compiled_lightly
def replay(
    stock: Stock,
    years: PastYears,
    save: Sequence[str],
    curve: Callable[[Scalar], Scalar] | None = None,
    revision: Revision | None = None,
) -> Series:
    """Project from the stock's numbers through some past `years`, each with its own biology, F and recruits.

    Args:
        save: The series to return: any that `project` stores or saves, or that `_SAVERS` or the `revision` names.
        curve: With one, each year's recruits keep their deviation from it, and follow the replay's own SSB.
    """
    change, own_savers, max_f = revision or Revision()
    named = savers([name for name in save if name not in (*ALWAYS_STORED, *_SAVERS, *own_savers)])

    def step(carry: _Carry, year: PastYears) -> tuple[_Carry, Series]:
        if year.restarts is not None:
            carry = select(year.restarts.is_due, _Carry(year.restarts.numbers, year.parents), carry)
        start = _with_arrays_of(stock, year).replace(numbers=carry.numbers, past_ssb=carry.parents)
        draw = year.recruits if curve is None else year.recruits / curve(jnp.asarray(year.parents))
        start, f = start if change is None else change(start), 1.0 if year.f is None else year.f
        if year.ssb is not None:
            scale = jnp.where(year.ssb > 0, divide(year.ssb, ssb_of(start, f, year.recruits)), 1.0)
            start = with_fields(start, numbers=scale * start.numbers)
        future = FutureInputs(start, KnownRecruits(curve), None, jnp.asarray(max_f))
        rule = ConstantF(f)
        if year.catches is not None:
            rule = SeasonalCatches(dict(zip(stock.fleets, year.catches.T, strict=True)))
        one_year = Replicate(future, jnp.reshape(draw, 1), years=1).run(rule, {**named, **_SAVERS, **own_savers})
        results = jax.tree.map(lambda values: values[0], one_year)
        parents = None if carry.parents is None else jnp.append(carry.parents[1:], results["ssb"])
        return _Carry(results["survivors"], parents), {name: results[name] for name in save}

    parents = None if years.parents is None else years.parents[:1] if stock.past_ssb is None else stock.past_ssb
    return lax.scan(step, _Carry(stock.numbers, parents), years)[1]


def first_season(stock: Stock, recruits: Numbers) -> Season:
    """The start of a year whose `recruits` are known, and have yet to join the stock's numbers."""

    def arrivals(season: Number, _: Scalar) -> Float[Array, " group"]:
        return recruits * in_season(stock.recruit_share, season)

    return Season(stock, 0, stock.numbers, jnp.zeros(()), arrivals)


def ssb_of(stock: Stock, f: Numbers, recruits: Numbers) -> Scalar:
    """The SSB of such a year, at an F."""
    return live_year(first_season(stock, recruits), Plan.at(stock, f), seasons=stock.spawning_seasons[-1] + 1).ssb


def _with_arrays_of(stock: Stock, year: PastYears) -> Stock:
    if year.moves is None or stock.movement is None:
        return stock.replace(**year.arrays)
    staying = np.eye(len(stock.groups))[..., None]
    return stock.replace(**year.arrays, movement=jnp.where(year.moves[:, None, None, None], stock.movement, staying))


def each_year_alone(
    stock: Stock,
    numbers: Float[np.ndarray, "year *group age"],
    f: Float[np.ndarray, "year *group age"],
    save: Sequence[str],
    biology: ArraysByYear | None = None,
) -> dict[str, np.ndarray]:
    """Replay each year of a stock with one fleet from the source's own `numbers`, which hold that year's recruits."""
    restarts = Restarts(np.ones(len(f), bool), numbers.reshape(len(f), *stock.numbers.shape))
    years = PastYears({**(biology or {}), "selectivity": f}, np.zeros(len(f)), restarts=restarts)
    return as_floats(replay(stock, years, save))


@compiled_lightly
def spr_by_year(stock: Stock, arrays: ArraysByYear) -> Float[Array, " year"]:
    """The spawning potential ratio of each year's F and biology."""

    def spr(year: ArraysByYear) -> Scalar:
        fished = stock.replace(**year)
        return spawning_potential_ratio(fished, Plan.at(fished))

    return lax.map(spr, arrays)


def stock_in_first_year(structure: Mapping[str, Any], arrays: ArraysByYear, numbers: Numbers) -> Stock:
    """The stock from which a replay starts. `structure` holds the arguments of `Stock` that do not vary."""
    first: dict[str, Any] = {name: values[0] for name, values in arrays.items()}
    return Stock(numbers=numbers, includes_recruits=False, **structure, **first)


def as_floats(series: Series) -> dict[str, np.ndarray]:
    """The series in NumPy's double precision, whatever JAX's is."""
    return {name: np.asarray(values, dtype=float) for name, values in series.items()}


@dataclass(frozen=True, kw_only=True)
class Replay:
    """An assessment's own results beside those of a `replay`."""

    description: str
    ours: pd.DataFrame
    """By year: `ssb`, `dead_catch` and `spr`."""
    reported: pd.DataFrame
    """Whichever of those columns the source prints."""
    differences: Mapping[str, float]
    """The largest relative difference in each quantity compared, finer ones included."""
    tolerance: float | None
    """What the differences must stay within. `None` where the engine is known to approximate."""
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """For any quantity that has a tolerance of its own, that tolerance."""

    def tolerance_of(self, quantity: str) -> float | None:
        return self.tolerances.get(quantity, self.tolerance)
