"""From a draw of an assessment's estimates to a member: its biology, curve, history and starting numbers.

All of it is JAX, so a result can be differentiated with respect to a draw. Nothing is solved for.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from jaxproj.analysis.curve_inputs import map_curves, resized
from jaxproj.assessment.replay import Revision, replay, ssb_of
from jaxproj.assessment.rerun import History, parents_of
from jaxproj.model.axes import FROM_WEIGHT
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import BevertonHolt, Ricker
from jaxproj.model.stock import Stock, stored
from jaxproj.numerics.arrays import AnyArray, divide, is_traced, with_fields

LOWEST_STEEPNESS = 0.2
_NEARLY_ALL = 1 - 1e-6  # of the range of steepness, whose logit must stay finite


class Shifts(NamedTuple):
    """How far one draw is from the point estimate, or many along a first axis. Each is the log of a ratio.

    The years are those of the history, and then the first projected one.
    """

    m: Float[AnyArray, "*draw group"]
    steepness: Float[AnyArray, "*draw"]
    """On the scale of `unbounded_steepness`."""
    r0: Float[AnyArray, "*draw"]
    ssb0: Float[AnyArray, "*draw"]
    first_numbers: Float[AnyArray, "*draw age"]
    """In the history's first year, apart from the effect of M."""
    recruits: Float[AnyArray, "*draw year"]
    """By year of arrival."""
    ssb: Float[AnyArray, "*draw year"]
    catch_weight: Float[AnyArray, "*draw"]
    numbers: Float[AnyArray, "*draw group age"]
    """At the start of the first projected year, in the cells where the draw gives them."""
    ofl_spr: Float[AnyArray, "*draw"]

    @staticmethod
    def none(stock: Stock, years: int, *draws: int) -> "Shifts":
        """Draws that are the point estimate, whose history has so many `years`."""
        groups, ages = stock.numbers.shape
        sizes = {"m": [groups], "first_numbers": [ages], "numbers": [groups, ages]}
        sizes |= {"recruits": [years + 1], "ssb": [years + 1]}
        return Shifts(*(np.zeros((*draws, *sizes.get(name, []))) for name in Shifts._fields))


class Multipliers(NamedTuple):
    """One member as multiples of the point estimate, or many along a first axis. Its years are those of `Shifts`."""

    m: Float[AnyArray, "*member group"]
    spawning_weight: Float[AnyArray, "*member"]
    catch_weight: Float[AnyArray, "*member"]
    steepness: Float[AnyArray, "*member"]
    """Of the odds, for a Beverton-Holt curve. For a Ricker curve, of the excess over the lowest steepness."""
    r0: Float[AnyArray, "*member"]
    ssb0: Float[AnyArray, "*member"]
    numbers: Float[AnyArray, "*member group age"]
    first_numbers: Float[AnyArray, "*member group age"]
    recruits: Float[AnyArray, "*member year"]
    ssb: Float[AnyArray, "*member year"]
    biomass: Float[AnyArray, "*member year"]
    f: Float[AnyArray, "*member year"]

    @staticmethod
    def of(shifts: Shifts) -> "Multipliers":
        """The multipliers that are drawn directly, with ones for those that follow from the history."""
        xp = jnp if is_traced(shifts) else np
        drawn = {name: xp.exp(shift) for name, shift in shifts._asdict().items() if name in Multipliers._fields}
        like = {"spawning_weight": shifts.r0, "first_numbers": shifts.numbers, "biomass": shifts.ssb, "f": shifts.ssb}
        return Multipliers(**drawn | {name: xp.ones_like(values) for name, values in like.items()})

    def on_biology(self, stock: Stock) -> Stock:
        """One of the point estimate's stocks with the member's M and weights."""
        scaled = {"natural_mortality": stock.natural_mortality * self.m[..., None, :, None]}
        for name, axes in zip(FROM_WEIGHT, (2, 4), strict=True):
            if (weight := stored(stock, name)) is not None:
                scaled[f"given_{name}"] = weight * _widened(getattr(self, name), axes)
        return with_fields(stock, **scaled)

    def on_arrays(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        """Apply one member's M and weights to the point estimate's arrays by year. Other arrays pass through."""
        factors = {"natural_mortality": self.m[:, None]} | {name: getattr(self, name) for name in FROM_WEIGHT}
        return {name: values * factors[name] if name in factors else values for name, values in arrays.items()}

    def on_stock(self, stock: Stock, f: Float[AnyArray, "*member"]) -> Stock:
        """The same with the member's fish too, and with `f` times the F at age."""
        scaled = {"numbers": stock.numbers * self.numbers, "selectivity": stock.selectivity * _widened(f, 4)}
        if stock.past_ssb is not None and (lag := stock.past_ssb.shape[-1]) < self.ssb.shape[-1]:
            scaled["past_ssb"] = stock.past_ssb * self.ssb[..., -1 - lag : -1]
        return with_fields(self.on_biology(stock), **scaled)

    def on_curves(self, inputs: Any) -> Any:
        """Some inputs, in which each curve has the member's steepness, R0 and SSB0."""

        def changed(curve: Any) -> Any:
            curve = resized(curve, r0=self.r0, ssb=self.ssb0)
            if not isinstance(curve, BevertonHolt | Ricker):
                return curve
            excess = curve.steepness - LOWEST_STEEPNESS
            share = excess / (1 - LOWEST_STEEPNESS) if isinstance(curve, BevertonHolt) else 0.0
            gain = self.steepness / (1 - share + share * self.steepness)
            return with_fields(curve, steepness=LOWEST_STEEPNESS + excess * gain)

        return map_curves(changed, inputs)


class Walk(NamedTuple):
    """What it takes to follow a draw through the years of an assessment."""

    base: Stock
    history: History | None
    """`None` if the draws are of the starting numbers alone."""
    ssb: Float[AnyArray, " year"]
    """The point estimate's, in each year of the history."""
    has_ssb: Bool[AnyArray, " year"]
    """The years of `Shifts.ssb` that were drawn."""
    has_numbers: Bool[AnyArray, "group age"]
    """The cells of `Shifts.numbers` that were drawn."""


def unbounded_steepness(curve: Any, steepness: Float[np.ndarray, "*draw"]) -> Float[np.ndarray, "*draw"]:
    """The log of what `Multipliers.steepness` multiplies. Every value of it gives a valid curve."""
    share = (steepness - LOWEST_STEEPNESS) / (1 - LOWEST_STEEPNESS)
    if isinstance(curve, Ricker):
        return np.log(np.maximum(share, 1 - _NEARLY_ALL))
    share = np.clip(share, 1 - _NEARLY_ALL, _NEARLY_ALL)
    return np.log(share / (1 - share))


def walked(walk: Walk, shifts: Shifts) -> Multipliers:
    """One draw's member, on a scale that `relative` removes.

    The history is replayed with the drawn M and recruits, and each year's fish are scaled to give the drawn SSB.
    """
    member = ratios = Multipliers.of(shifts)
    if walk.history is None:
        return member

    # One factor on spawning output stands in for growth. It makes R0 give the drawn SSB0 at the drawn M.
    first, years, base = walk.history.stock, walk.history.years, walk.base
    estimated, drawn = (per_recruit(stock, Plan.at(stock, 0.0)) for stock in (first, member.on_biology(first)))
    member = member._replace(
        spawning_weight=ratios.ssb0 / ratios.r0 * estimated.ssb / drawn.ssb,
        first_numbers=jnp.exp(shifts.first_numbers) * divide(drawn.survivors, estimated.survivors, otherwise=1.0),
    )

    f = (ratios.ssb[:-1] * ratios.ssb[1:]) ** -0.5  # the same catch from more fish is a lower F
    targets = jnp.where(walk.has_ssb[:-1], walk.ssb * ratios.ssb[:-1], 0.0)
    years = years._replace(recruits=years.recruits * ratios.recruits[:-1], f=f, ssb=targets, catches=None)
    start = with_fields(first, numbers=first.numbers * member.first_numbers)
    revision = Revision(Partial(Multipliers.on_biology, member._replace(catch_weight=jnp.ones(()))))
    series = replay(start, years, ("ssb", "biomass", "catch", "survivors"), None, revision)

    survivors, recruits = series["survivors"][-1], base.numbers[:, :1] * ratios.recruits[-1]
    ssb = ssb_of(member.on_biology(with_fields(base, numbers=survivors)), f[-1], recruits.sum())
    survivors *= jnp.where(walk.has_ssb[-1], ratios.ssb[-1] / ssb, 1.0)
    numbers = survivors.at[:, 0].set(ratios.recruits[-1])
    # The F that is reported also corrects for the catch that the replay's own F took.
    f = divide(f, series["catch"] * ratios.catch_weight, otherwise=f)
    return member._replace(
        numbers=jnp.where(walk.has_numbers, ratios.numbers, numbers),
        ssb=jnp.append(series["ssb"], ratios.ssb[-1]),
        biomass=jnp.append(series["biomass"], 1.0),
        f=jnp.append(f, 1.0),
    )


def relative(members: Multipliers, estimate: Multipliers) -> Multipliers:
    """Members as multiples of the walk with no shifts, so that no rounding of the source's passes into them."""
    return jax.tree.map(lambda member, usual: (member + (usual == 0)) / (usual + (usual == 0)), members, estimate)


def undepleted(walk: Walk, member: Multipliers) -> tuple[Float[Array, " year"], Float[Array, "group age"]]:
    """How many times as much SSB there would have been with no fishing, and how many times as many fish at the end."""
    first, years, curve = cast(History, walk.history)
    parents = parents_of(walk.ssb * member.ssb[:-1], first.recruit_lag)
    years = years._replace(recruits=years.recruits * member.recruits[:-1], parents=parents, catches=None)
    start = with_fields(first, numbers=first.numbers * member.first_numbers, past_ssb=parents[:1])
    revision = Revision(Partial(Multipliers.on_biology, member))

    def at(f: Float[Array, " year"]) -> tuple[Float[Array, " year"], Float[Array, "group age"]]:
        series = replay(start, years._replace(f=f), ("ssb", "survivors"), member.on_curves(curve), revision)
        return series["ssb"], series["survivors"][-1]

    both = jax.vmap(at)(jnp.stack([0 * member.f[:-1], member.f[:-1]]))
    return jax.tree.map(lambda values: divide(values[0], values[1], otherwise=1.0), both)


def _widened(by_member: Float[AnyArray, "*member"], axes: int) -> AnyArray:
    return by_member.reshape(*by_member.shape, *[1] * axes)
