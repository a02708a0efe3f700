"""Rules that set the year's F, in place of whatever earlier steps set."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxproj.model.harvest.advice import Basis, check_basis
from jaxproj.model.harvest.rule import BuiltIn, State
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.plan import Plan
from jaxproj.model.response import Fitted, Response
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year, response, shortcuts, stepped
from jaxproj.numerics.arrays import Numbers, Scalar, divide
from jaxproj.numerics.roots import find_root
from jaxproj.runtime.unstable import any_in_batch


class ConstantF(BuiltIn):
    """Fish at `f` times the selectivity. `f` is a number, or a mapping from years to numbers."""

    f: Yearly

    def __init__(self, f: Numbers | Mapping[int, Numbers]) -> None:
        self.f = Yearly("f", f)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        return orders.at_f(self.f.at(year)), state

    def _steady_from(self, first_year: int) -> int:
        return self.f.constant_from(first_year)


class Sloped(BuiltIn):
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

    def _share(self, depletion: Scalar) -> Scalar:
        """The share of `f` that is allowed, given SSB over the trigger."""
        return jnp.clip((depletion - self.alpha) / (1 - self.alpha), 0.0, 1.0)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        orders = orders.at_f(self.f)
        plan = self._planned(year, orders.plan)
        return orders.replace(plan=plan, shape=plan, closed=(plan.f == 0) & (self.f > 0)), state

    def _planned(self, year: Year, plan: Plan) -> Plan:
        """Solve on the polynomials where they reach the rule's F, and otherwise by stepping through the year."""

        def solved_on(curve: Response) -> tuple[Scalar, Int[Array, ""], Scalar]:
            solved = on_the_ramp(self, year.stock, plan, curve.ssb)
            return solved.f, solved.status, solved.residual

        exact = stepped(year, plan)
        fitted = response(year, plan) if shortcuts(year, plan).fit_ssb and not spawns_first(year.stock) else exact
        if not isinstance(fitted, Fitted):
            return on_the_ramp(self, year.stock, plan, exact.ssb)
        is_beyond = any_in_batch(self.f > fitted.upper)
        f, status, residual = lax.cond(is_beyond, lambda: solved_on(exact), lambda: solved_on(fitted))
        return plan.replace(f=f, status=status, residual=residual)

    def _closed_below_cutoff(self, plan: Plan, ssb: Callable[[Scalar], Scalar]) -> Plan:
        return plan if self.cutoff is None else plan.with_f(jnp.where(ssb(plan.f) < self.cutoff, 0.0, plan.f))

    def _is_cheap(self) -> bool:
        return False


class FortyTen(Sloped):
    """The 40-10 control rule, which allows the share clip((1 - alpha trigger / SSB) / (1 - alpha), 0, 1).

    With the trigger at 40% of unfished SSB, the default `alpha` closes the fishery at 10%. The other arguments are
    those of `Sloped`.

    Args:
        on: Whether that is a share of `"f"`, as in Stock Synthesis's forecast, or of the `"catch"` at `f`.
    """

    on: Basis = eqx.field(static=True)

    def __init__(
        self, f: Numbers, *, trigger: Numbers, alpha: Numbers = 0.25, cutoff: Numbers | None = None, on: Basis = "f"
    ) -> None:
        super().__init__(f, trigger=trigger, alpha=alpha, cutoff=cutoff)
        self.on = check_basis("on", on)

    def _planned(self, year: Year, plan: Plan) -> Plan:
        if self.on == "f":
            return super()._planned(year, plan)
        curve = stepped(year, plan)
        whole = curve.catch(self.f)

        def excess(f: Scalar) -> Scalar:
            return curve.catch(f) - whole * self._share(curve.ssb(f) / self.trigger)

        root = find_root(excess, lower=0.0, upper=self.f, guess=self.f, scale=whole, usual_steps=4)
        return self._closed_below_cutoff(plan.with_f(root.value).solved(root), curve.ssb)

    def _share(self, depletion: Scalar) -> Scalar:
        return jnp.clip(divide(depletion - self.alpha, depletion * (1 - self.alpha)), 0.0, 1.0)


def spawns_first(stock: Stock) -> bool:
    """Whether no fish are caught before the year's spawning."""
    return stock.spawn_time is None and stock.spawning_seasons == (0,)


def on_the_ramp(rule: Sloped, stock: Stock, plan: Plan, ssb: Callable[[Scalar], Scalar]) -> Plan:
    """The plan at the rule's F, given the SSB that each F would leave."""

    def ramp(f: Scalar) -> Scalar:
        return rule.f * rule._share(ssb(f) / rule.trigger)

    if spawns_first(stock):
        f = ramp(rule.f)
    else:
        root = find_root(lambda f: f - ramp(f), lower=0.0, upper=rule.f, guess=rule.f, scale=rule.f, usual_steps=4)
        f, plan = root.value, plan.solved(root)
    return rule._closed_below_cutoff(plan.with_f(f), ssb)
