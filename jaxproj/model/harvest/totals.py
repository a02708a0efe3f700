"""Rules that set, limit or buffer the year's whole catch."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, cast

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool

from jaxproj.errors import InputError, unknown
from jaxproj.model.fishery import Cover, Unit, check_unit
from jaxproj.model.harvest.advice import advise
from jaxproj.model.harvest.precedence import EVERYTHING, fix_catch, is_whole_weight, override, scale_all
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, check_rule
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.plan import Plan
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Orders, Targets
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.roots import Status


class FixedCatch(BuiltIn):
    """Take `catch` each year: a number, or a mapping from years to numbers, in `"weight"` or in `"numbers"`.

    A replicate that cannot supply it is fished at the projection's `max_f`, and flagged.
    """

    catch: Yearly
    unit: Unit = eqx.field(static=True)

    def __init__(self, catch: Numbers | Mapping[int, Numbers], *, unit: Unit = "weight") -> None:
        self.catch, self.unit = Yearly("catch", catch), check_unit(unit)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        return fix_catch(year, orders, Targets.of("catch", [Cover(unit=self.unit)], self.catch.at(year))), state


class Cap(BuiltIn):
    """Lower F, in all seasons alike, where the catch would pass `catch`. The arguments are those of `FixedCatch`."""

    catch: Yearly
    unit: Unit = eqx.field(static=True)

    def __init__(self, catch: Numbers | Mapping[int, Numbers], *, unit: Unit = "weight") -> None:
        self.catch, self.unit = Yearly("catch", catch), check_unit(unit)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        return orders.with_targets(Targets.of("cap", self._limits(), self.catch.at(year))), state

    def _limits(self) -> tuple[Cover, ...]:
        return (Cover(unit=self.unit),)


class CapBy(BuiltIn):
    """Lower F, in all seasons alike, where the catch in weight would pass what another `rule` would take.

    >>> import jaxproj as jp
    >>> at_most_the_abc = jp.harvest.Chain(FixedCatch(900), CapBy(jp.harvest.Sloped(0.2, trigger=5000)))
    """

    rule: Rule

    def __init__(self, rule: Rule) -> None:
        check_rule(rule)
        self.rule = rule

    def init(self, stock: Stock) -> State:
        return self.rule.init(stock)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        advice, state = advise(self.rule, state, year, Orders.of(Plan.at(year.stock, year.stock.present_f)), "catch")
        has_failed = advice.miss.status == Status.NOT_CONVERGED
        capped = orders.with_targets(Targets.of("cap", [Cover()], advice.catch))
        return capped.replace(miss=advice.miss.where(has_failed, orders.miss)), state

    def observe(self, state: State, outcome: Outcome) -> State:
        return self.rule.observe(state, outcome)

    def _is_cheap(self) -> bool:
        return False


class LastAdvice(NamedTuple):
    """What a limit on change is anchored on. The `catch` of a fishery that `was_closed` is its bycatch."""

    catch: Scalar
    was_closed: Bool[Array, ""]


class ChangeLimit(BuiltIn):
    """Keep the catch within a share of last year's advice, which is its catch before any implementation error.

    A control rule can still close the fishery. When it reopens, or after a year with no catch, any catch is allowed.

    Args:
        change: The largest rise, as a share of last year's advice.
        down: The largest fall. Default: the same as `change`, up to 1.
        previous_catch: The advice in the year before the first. Without it the first year is free.
    """

    change: Scalar
    down: Scalar | None
    previous_catch: Scalar

    def __init__(self, change: Numbers, *, down: Numbers | None = None, previous_catch: Numbers = 0.0) -> None:
        self.change = parameter("change", change)
        self.down = None if down is None else parameter("down", down, upper=1.0)
        self.previous_catch = parameter("previous_catch", previous_catch)

    def init(self, stock: Stock) -> LastAdvice:
        return LastAdvice(self.previous_catch, jnp.asarray(False))

    def _order(self, state: LastAdvice, year: Year, orders: Orders) -> tuple[Orders, LastAdvice]:
        reopens = state.was_closed & ~orders.closed
        last = jnp.where(reopens, 0.0, state.catch)
        fall = jnp.minimum(self.change if self.down is None else self.down, 1)
        least = jnp.where(orders.closed, 0.0, last * (1 - fall))
        most = jnp.where(last > 0, last * (1 + self.change), jnp.inf)

        def revised(catch: Targets) -> Targets:
            if not is_whole_weight(catch, year.stock):
                return catch
            amount = jnp.where(catch.most > most, most, jnp.where(catch.most < least, least, catch.most))
            return catch.replace(least=amount, most=amount)

        orders = scale_all(year, orders).changed(revised, ["catch"]).reshaped(Plan.without_advice)
        return orders.with_targets(Targets.of("change", [Cover()], most, least=least)), state

    def observe(self, state: LastAdvice, outcome: Outcome) -> LastAdvice:
        return LastAdvice(outcome.advice, jnp.asarray(False if outcome.closed is None else outcome.closed))


class Buffer(BuiltIn):
    """Advise a share of what the rules before it would take, to allow for scientific uncertainty.

    Give the `share`, or else `p_star` and `sigma`, from which it is exp(sigma z), with z the normal
    quantile of `p_star`. Each is a number, or a mapping from years to the number that holds from then on.

    Args:
        share: Of the catch, or of F.
        p_star: The accepted probability that the advice is above the true overfishing limit.
        sigma: The standard deviation of the log of that limit.
        on: `"catch"` or `"f"`: what is multiplied.

    >>> rule = Buffer(p_star=0.45, sigma={2025: 0.5, 2026: 0.5375})
    """

    share: Yearly | None
    p_star: Yearly | None
    sigma: Yearly | None
    on: Literal["catch", "f"] = eqx.field(static=True)

    def __init__(
        self,
        share: Numbers | Mapping[int, Numbers] | None = None,
        *,
        p_star: Numbers | Mapping[int, Numbers] | None = None,
        sigma: Numbers | Mapping[int, Numbers] | None = None,
        on: Literal["catch", "f"] = "catch",
    ) -> None:
        if (share is None) == (p_star is None) or (p_star is None) != (sigma is None):
            raise InputError("a buffer needs either its share, or both p_star and sigma")
        if on not in ("catch", "f"):
            raise InputError(unknown("value", on, ("catch", "f")), field="on")
        self.share = None if share is None else Yearly("share", share, upper=1.0)
        self.p_star = None if p_star is None else Yearly("p_star", p_star, positive=True, upper=0.5)
        self.sigma = None if sigma is None else Yearly("sigma", sigma)
        self.on = on

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        share = self._share(lambda values: values.at(year))
        if self.on == "f":
            orders = override(year, orders, EVERYTHING, flagged=False)
            return orders.replace(plan=orders.plan.with_f(share * orders.plan.f)), state
        unbuffered, solved = settle(year, orders)
        # A cap or limit that held this catch down has bound, although the buffer then takes the catch below it.
        marked = {place: step.replace(bound=solved.targets[place].bound) for place, step in orders.targets.items()}
        orders = scale_all(year, orders.replace(targets=marked))
        buffered = fix_catch(year, orders, Targets.of("catch", [Cover()], share * unbuffered.advice, is_advice=True))
        return buffered.replace(closed=orders.closed), state

    def _share(self, in_year: Callable[[Yearly], Scalar]) -> Scalar:
        if self.p_star is not None and self.sigma is not None:
            return jnp.exp(in_year(self.sigma) * ndtri(in_year(self.p_star)))
        return in_year(cast(Yearly, self.share))

    def _is_cheap(self) -> bool:
        return self.on == "f"
