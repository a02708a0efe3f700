"""Stock status: biomass and F as ratios to their reference points, and limits on those ratios."""

import re
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.analysis.condensing import one_season
from jaxproj.analysis.reference import solve_points
from jaxproj.analysis.unfished import Unfished
from jaxproj.errors import InputError, unknown
from jaxproj.model.harvest.catches import Catch, FixedCatches
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.patterns import Multiplier
from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.outcome import Outcome
from jaxproj.model.per_recruit import per_recruit, spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, checked, divide
from jaxproj.runtime.programs import compiled

BIOMASS_RATIOS = {"sb_sb0": "SB/SB0", "sb_sbmsy": "SB/SB_MSY", "sb_sbf0": "SB/SB_F=0"}
_LABELS = BIOMASS_RATIOS | {"spr": "SPR", "f_fmsy": "F/F_MSY"}


def spr_target(ratio: str) -> float | None:
    """0.35 for `f_fspr35`, and `None` for any other kind of ratio."""
    match = re.fullmatch(r"f_fspr([1-9]\d?(\.\d+)?)", ratio, re.ASCII)
    return float(match[1]) / 100 if match else None


def ratio_label(ratio: str) -> str:
    """A ratio's name as people write it."""
    if ratio not in _LABELS and spr_target(ratio) is None:
        raise InputError(unknown("ratio", ratio, [*_LABELS, "f_fspr40"]), field="limits")
    return _LABELS.get(ratio) or f"F/F_SPR{ratio.removeprefix('f_fspr')}%"


class Limit(eqx.Module):
    """A threshold that a ratio of F should stay under, or any other ratio over.

    >>> print(Limit("sb_sb0", 0.2), "or", Limit("f_fspr40", 1))
    SB/SB0 < 0.2 or F/F_SPR40% > 1
    """

    ratio: str = eqx.field(static=True)
    threshold: float

    def __init__(self, ratio: str, threshold: float) -> None:
        ratio_label(ratio)
        value = checked(f"limit on {ratio}", threshold, positive=True, upper=1.0 if ratio == "spr" else np.inf)
        if value.ndim:
            raise InputError("expected one number", field=f"limit on {ratio}")
        self.ratio, self.threshold = ratio, float(value)

    @property
    def is_ceiling(self) -> bool:
        return self.ratio.startswith("f_")

    def breached(self, values: Float[np.ndarray | Array, "..."]) -> Bool[np.ndarray | Array, "..."]:
        """Where values of the ratio are on the wrong side."""
        return values > self.threshold if self.is_ceiling else values < self.threshold

    def breached_by(self, stock: Stock, plan: Plan, curve: Curve | None) -> Bool[Array, ""]:
        """Whether a year's fishing breaches a limit on F or SPR.

        This needs no solve: F passes t F_SPRx% just where F / t leaves an SPR under x, and it passes
        t F_MSY just where F / t is beyond the peak of the yield curve.
        """
        if self.ratio == "spr":
            return spawning_potential_ratio(stock, plan) < self.threshold
        plan = plan.with_f(plan.f / self.threshold)
        if (target := spr_target(self.ratio)) is not None:
            return spawning_potential_ratio(stock, plan) < target
        if curve is None:
            raise InputError("a limit on F/F_MSY needs a stock-recruit curve")

        def sustained(f: Scalar) -> tuple[Scalar, Scalar]:
            year = per_recruit(stock, plan.with_f(f))
            return curve.replacement(year.ssb) * year.catch, curve.equilibrium(year.ssb)

        _, slope, recruits = jax.jvp(sustained, (plan.f,), (plan.f,), has_aux=True)
        return (slope < 0) | (recruits == 0)

    def __str__(self) -> str:
        return f"{ratio_label(self.ratio)} {'>' if self.is_ceiling else '<'} {self.threshold:g}"


@compiled
def equilibrium_status(stocks: Stock, curve: Curve | None, targets: Mapping[str, float]) -> dict[str, Array]:
    """What F = 1 amounts to in each of a stack of stocks.

    Gives `spr`, `ssb0_per_recruit`, and for each name in `targets` F/F_SPR with its `<name>_status`.
    A curve adds `f_fmsy` and its status, `sb0`, `sb_msy`, `msy` and `ssb_msy_per_recruit`.
    """
    wanted = {name: ("spr", target) for name, target in targets.items()}
    wanted |= {} if curve is None else {"f_fmsy": ("msy", 0.0)}

    def describe(stock: Stock) -> dict[str, Array]:
        unfished, fished = jax.vmap(lambda f: per_recruit(stock, Plan.at(stock, f)).ssb)(jnp.array([0.0, 1.0]))
        points = solve_points(stock, list(wanted.values()), 1.0 if curve is None else curve)
        values = {"spr": divide(fished, unfished), "ssb0_per_recruit": unfished}
        is_fished = stock.pattern.any()
        for name, point in zip(wanted, points, strict=True):
            values[name] = jnp.where(is_fished, 1 / point.f, 0.0)
            values[f"{name}_status"] = point.status * is_fished
        if curve is not None:
            msy = points[-1]
            values |= {"sb0": curve.equilibrium(unfished) * unfished, "sb_msy": msy.ssb, "msy": msy.catch}
            values["ssb_msy_per_recruit"] = msy.spr * unfished
        return values

    return jax.vmap(describe)(stocks)


class Outlook(eqx.Module):
    """What projecting a status needs besides the stock and its recruitment. Any array may be `by_member`.

    A ratio is available if its reference is given.
    """

    base_catch: Mapping[str, Scalar] = eqx.field(default_factory=dict)
    """The fleets held at a catch, and the catch that a scalar of 1 means. The rest are held at an effort."""
    sb0: Scalar | None = None
    sb_msy: Scalar | None = None
    unfished: Unfished | None = None
    curve: Curve | None = None
    """The curve that defines F_MSY."""
    seasons_alike: bool = eqx.field(static=True, default=False)
    """From `condensing.seasons_alike`. It makes limits on F cheaper, and changes no result."""

    def watch(self, limit: Limit) -> Saver:
        """What saves whether a year breaches a limit on F or SPR."""

        def breached(outcome: Outcome, state: State) -> Bool[Array, ""]:
            fishing = one_season(outcome.stock, outcome.plan) if self.seasons_alike else (outcome.stock, outcome.plan)
            return limit.breached_by(*fishing, self.curve)

        return breached

    def rule(self, stock: Stock, scalars: Float[Array, " fleet"]) -> Rule:
        """Multiply each fleet's catch or effort by its scalar."""
        effort = Chain(
            *(Multiplier(x, fleets=f) for f, x in zip(stock.fleets, scalars, strict=True) if f not in self.base_catch)
        )
        catches = [
            Catch(amount * scalars[stock.fleets.index(fleet)], fleets=[fleet])
            for fleet, amount in self.base_catch.items()
        ]
        return Chain(effort, FixedCatches(*catches)) if catches else effort

    def run(self, replicate: Replicate, scalars: Float[Array, " fleet"], savers: Mapping[str, Saver]) -> Series:
        """Project one replicate, adding the biomass ratios and each fleet's `effort` to the usual series."""
        series = replicate.run(self.rule(replicate.stock, scalars), {"effort": _effort, **savers})
        references = self.sb0, self.sb_msy, None if self.unfished is None else self.unfished.ssb(series)
        ratios = zip(BIOMASS_RATIOS, references, strict=True)
        return series | {name: divide(series["ssb"], reference) for name, reference in ratios if reference is not None}


def _effort(outcome: Outcome, state: State) -> Float[Array, " fleet"]:
    """Each fleet's F as a multiple of its F in the stock. `Outlook.rule` scales all ages and seasons alike."""
    plan = outcome.plan
    return plan.f * plan.effort[0, plan.part_of[:, 0]]


@compiled
def project_status(simulation: Simulation, outlook: Outlook, scalars: Float[np.ndarray | Array, " fleet"]) -> Series:
    """`Outlook.run` for every member and replicate."""
    return simulation.map(lambda replicates, outlook, x: outlook.run(replicates[0], x, {}), outlook, scalars)
