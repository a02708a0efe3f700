"""Running known recruits through a stock again, as if it had never been fished."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj.analysis.reference import Recruits, as_curve
from jaxproj.errors import InputError
from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.loop import Replicate, Series
from jaxproj.model.members import ByMember, Ensemble, count_members, map_members, plain, structure
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.population import FutureInputs
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.simulation import MAX_F
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar, divide, with_fields
from jaxproj.runtime.programs import compiled_lightly

WINDOW_YEARS = 10
"""Depletion is taken against the mean SB_F=0 of so many years before."""


class KnownRecruits(Recruitment):
    """Takes each year's draw for its recruits or, with a `curve`, for a multiplier on that."""

    curve: Callable[[Scalar], Scalar] | None

    @property
    def uses_ssb(self) -> bool:
        return self.curve is not None

    def step(self, state: State, draw: Scalar, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        return draw if self.curve is None else draw * self.curve(ssb), state


class _NoFishing(Rule):
    """Unlike `ConstantF(0)`, it keeps all the years in one loop, and so the program small."""

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        return plan.with_f(0.0), state


@compiled_lightly
def rerun(
    stock: Stock,
    recruits: Numbers,
    *,
    parents: Numbers = None,
    curve: Curve | None = None,
    like: Replicate | None = None,
) -> Series:
    """Project known `recruits` with no fishing.

    The result also holds each year's `survivors` and `ssb_by_group`, and the SSB that has yet to give its recruits
    at the end, as `last_parents`.

    Args:
        parents: The SSB that spawned the recruits.
        curve: With one, recruits are multiplied by curve(this run's SSB), and divided by any curve(`parents`).
        like: A replicate whose changes of biology, and whose draws of them, this run shares. Default: none.
    """
    years = len(recruits)
    draws = recruits if curve is None or parents is None else divide(recruits, curve(parents))
    stock = with_fields(stock, changes=() if like is None else like.stock.changes)
    future = FutureInputs(stock, KnownRecruits(curve), None, jnp.asarray(MAX_F))
    replicate = Replicate(future, draws, years)
    if like is not None:
        future = future._replace(key=like.future.key, replicate=like.future.replicate)
        replicate = Replicate(future, draws, years, elapsed=like.elapsed)
    savers = {
        "survivors": lambda outcome, _: outcome.survivors,
        "ssb_by_group": lambda outcome, _: outcome.ssb_by_group,
    }
    series, end = replicate.run_to_end(_NoFishing(), savers)
    return series | {"last_parents": end.past_ssb}


def starting_with(stock: Stock, numbers: Numbers, past_ssb: Numbers) -> Stock:
    """The stock starting from other `numbers`, to which the first year's recruits are yet to be added."""
    return stock.replace(numbers=numbers, includes_recruits=False, past_ssb=past_ssb)


@compiled_lightly
def twins_of(stock: Stock | Ensemble, unfished: Any) -> Stock:
    """Each member's stock with the fish, the past and the recruit shares of its `unfished` one."""
    return map_members(_twin_of, stock, unfished)


def _twin_of(stock: Stock, unfished: Stock) -> Stock:
    twin = starting_with(stock, unfished.numbers, unfished.past_ssb)
    if stock.past_season_ssb is None and stock.moves == "after":
        return twin  # its shares are the stock's own, which derivatives then follow
    return twin.replace(recruit_share=unfished.recruit_share, past_season_ssb=unfished.past_season_ssb)


@compiled_lightly
def unfished_stock(stock: Stock, curve: Curve) -> Stock:
    """The stock at its unfished equilibrium."""
    year = per_recruit(stock, Plan.at(stock, 0.0))
    recruits = curve.equilibrium(year.ssb)
    start = starting_with(stock, recruits * year.survivors, jnp.full(stock.recruit_lag, recruits * year.ssb))
    if (past := stock.past_season_ssb) is None:
        return start
    return start.replace(past_season_ssb=recruits * year.ssb_by_season[np.arange(-len(past), 0) % len(stock.seasons)])


class RecentSsb(eqx.Module):
    """SSB in the `WINDOW_YEARS` before a projection, by the name of an area. The whole stock's is under `""`."""

    fished: Mapping[str, Float[Array, " year"]]
    unfished: Mapping[str, Float[Array, " year"]]


class UnfishedEnd(eqx.Module):
    """What one replicate's `Unfished` has become by the end of a projection."""

    numbers: Float[Array, "group age"]
    parents: Float[Array, " lag"]
    fished_parents: Float[Array, " lag"]
    history: RecentSsb | None


def ssb_in(area: str, stock: Stock, series: Series) -> Float[Array, " year"]:
    """The SSB of an area, or with `""` of the whole stock."""
    return jnp.matmul(series["ssb_by_group"], stock.area_mask(area), precision="highest") if area else series["ssb"]


class Unfished(eqx.Module):
    """The stock that there would be at the start of a projection, had there never been fishing."""

    stock: Stock
    curve: Curve | None
    """The curve by which its larger SSB gives more recruits. With `None` it has the fished stock's recruits."""
    past_ssb: Float[Array, " lag"]
    """The fished stock's SSB in the years before the projection."""
    history: RecentSsb | None = None

    @staticmethod
    def at_equilibrium(stock: Stock | Ensemble, recruits: Recruits) -> "Unfished":
        """For a stock with no history: start from the unfished equilibrium, on a curve or at constant recruits."""
        curve = as_curve(recruits)
        lag = structure(stock).recruit_lag
        start: Any = map_members(unfished_stock, stock, curve)
        if count_members((stock, curve)) is not None:
            start = ByMember(start)
        if not isinstance(plain(recruits), Curve):
            return Unfished(start, None, jnp.zeros(0))
        if not lag:
            return Unfished(start, curve, jnp.zeros(0))
        if (past := structure(stock).past_ssb) is None or past.shape[-1] < lag:
            raise InputError(f"SB_F=0 on a curve needs the SSB of the last {lag} year(s)", field="past_ssb")
        recent: Any = ByMember(past[:, -lag:]) if isinstance(stock, Ensemble) else past[-lag:]
        return Unfished(start, curve, recent)

    def beside(self, fished: Series, replicate: Replicate) -> tuple[Series, UnfishedEnd]:
        """The unfished series alongside the `fished` projection of a replicate, which must hold `ssb_by_season`."""
        stock = replicate.stock
        like = replicate if stock.changes else None
        if stock.past_season_ssb is None or self.curve is None:
            twin = self._beside_years(fished, like)
        else:
            by_season = fished["ssb_by_season"]
            earlier = stock.past_season_ssb if replicate.start is None else replicate.start.past_ssb
            parents = jnp.append(earlier, by_season)[: by_season.size].reshape(by_season.shape)
            expected = jnp.average(self.curve(parents), axis=1, weights=stock.recruit_share.sum(axis=1))
            twin = rerun(self.stock, divide(fished["recruits"], expected), curve=self.curve, like=like)

        def moved_on(windows: Mapping[str, Array], series: Series) -> dict[str, Array]:
            return {area: _latest(past, ssb_in(area, stock, series)) for area, past in windows.items()}

        history = self.history and RecentSsb(
            moved_on(self.history.fished, fished), moved_on(self.history.unfished, twin)
        )
        fished_parents = _latest(self.past_ssb, fished["ssb"])
        return twin, UnfishedEnd(twin["survivors"][-1], twin["last_parents"], fished_parents, history)

    def resumed(self, end: UnfishedEnd | None) -> "Unfished":
        """As it stood at the `end` of an earlier projection."""
        if end is None:
            raise InputError("SB_F=0 cannot carry on from a projection that did not measure it", field="start")
        parents = {"past_ssb" if self.stock.past_season_ssb is None else "past_season_ssb": end.parents}
        stock = with_fields(self.stock, numbers=end.numbers, includes_recruits=False, **parents)
        return Unfished(stock, self.curve, end.fished_parents, end.history)

    def _beside_years(self, fished: Series, like: Replicate | None = None) -> Series:
        parents = jnp.concatenate([self.past_ssb, fished["ssb"]])[: len(fished["ssb"])]
        return rerun(self.stock, fished["recruits"], parents=parents, curve=self.curve, like=like)


def _latest(past: Float[Array, " kept"], later: Float[Array, " year"]) -> Float[Array, " kept"]:
    return jnp.append(past, later)[len(later) :]
