"""Rules that set or limit the year's overall level of fishing."""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.model.year import Outcome, Year
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.roots import find_root


class ConstantF(Rule):
    """Fish at `f` times the selectivity. `f` is a number, or a mapping from years to numbers."""

    f: Yearly

    def __init__(self, f: Numbers | Mapping[int, Numbers]) -> None:
        self.f = Yearly("f", f)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        return plan.with_f(self.f.at(year)), state


class FixedCatch(Rule):
    """Take `catch` in weight each year: a number, or a mapping from years to numbers.

    A replicate that cannot supply it is fished at the projection's `max_f`, and flagged.
    """

    catch: Yearly

    def __init__(self, catch: Numbers | Mapping[int, Numbers]) -> None:
        self.catch = Yearly("catch", catch)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        return year.take(self.catch.at(year), plan), state


class Sloped(Rule):
    """The sloped control rule, F = f clip((SSB / trigger - alpha) / (1 - alpha), 0, 1).

    SSB is this year's, after the fishing that precedes spawning, so F is solved as a fixed point.

    Args:
        f: F at and above the trigger.
        trigger: The SSB below which F is reduced.
        alpha: The share of the trigger at which F reaches zero.
        cutoff: Close the fishery if the F above would leave less SSB than this.
    """

    f: Scalar
    trigger: Scalar
    alpha: Scalar
    cutoff: Scalar | None

    def __init__(self, f: Numbers, *, trigger: Numbers, alpha: Numbers = 0.05, cutoff: Numbers | None = None) -> None:
        self.f = parameter("f", f)
        self.trigger = parameter("trigger", trigger, positive=True)
        self.alpha = parameter("alpha", alpha, upper=0.999)
        self.cutoff = None if cutoff is None else parameter("cutoff", cutoff)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        def ssb(f: Scalar) -> Scalar:
            return year.outcome(plan.with_f(f)).ssb

        def ramp(f: Scalar) -> Scalar:
            return self.f * jnp.clip((ssb(f) / self.trigger - self.alpha) / (1 - self.alpha), 0.0, 1.0)

        if year.stock.spawn_time is None and year.stock.spawning_seasons == (0,):
            f = ramp(self.f)  # no fish are caught before spawning
        else:
            root = find_root(lambda f: f - ramp(f), lower=0.0, upper=self.f, guess=self.f, scale=self.f)
            f, plan = root.value, plan.solved(root)
        if self.cutoff is not None:
            f = jnp.where(ssb(f) < self.cutoff, 0.0, f)
        return plan.with_f(f), state


class Cap(Rule):
    """Lower F where the plan would catch more than `catch`: a number, or a mapping from years to numbers."""

    catch: Yearly

    def __init__(self, catch: Numbers | Mapping[int, Numbers]) -> None:
        self.catch = Yearly("catch", catch)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        return keep_catch_within(year, plan, 0.0, self.catch.at(year)), state


class ChangeLimit(Rule):
    """Keep the catch within a share of last year's. After a year with no catch, any catch is allowed.

    Args:
        change: The largest rise, as a share of last year's catch.
        down: The largest fall. Default: the same as `change`, up to 1. Use 1 to let a rule close the fishery.
        previous_catch: The catch in the year before the first. Without it the first year is free.
    """

    change: Scalar
    down: Scalar | None
    previous_catch: Scalar

    def __init__(self, change: Numbers, *, down: Numbers | None = None, previous_catch: Numbers = 0.0) -> None:
        self.change = parameter("change", change)
        self.down = None if down is None else parameter("down", down, upper=1.0)
        self.previous_catch = parameter("previous_catch", previous_catch)

    def init(self, stock: Stock) -> Scalar:
        return self.previous_catch

    def step(self, state: Scalar, year: Year, plan: Plan) -> tuple[Plan, Scalar]:
        least = state * (1 - (self.change if self.down is None else self.down))
        most = jnp.where(state > 0, state * (1 + self.change), jnp.inf)
        return keep_catch_within(year, plan, least, most), state

    def observe(self, state: Scalar, outcome: Outcome) -> Scalar:
        return outcome.catch


def keep_catch_within(year: Year, plan: Plan, least: ArrayLike, most: ArrayLike) -> Plan:
    """Move the plan's catch to the nearer bound if it lies outside them, and otherwise leave it alone."""
    catch = year.outcome(plan).catch
    target = jnp.where(catch < least, least, jnp.where(catch > most, most, 0.0))
    return year.take(target, plan).where((catch < least) | (catch > most), plan)
