"""Recruits from draws of a curve, which may be of different kinds: one draw for each replicate."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.biology.change import array_library
from jaxproj.model.members import plain
from jaxproj.model.parameters import parameter, whole_years
from jaxproj.model.recruitment.base import Draw, Recruitment, Skipped, State
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide

RICKER, BEVERTON_HOLT, HOCKEY_STICK = range(3)


def crowding(kind: Any, b: Any, ssb: Any) -> tuple[Float[AnyArray, "..."], Float[AnyArray, "..."]]:
    """The d and c that make each kind of `StandardCurve` a S exp(-d) / c."""
    xp = array_library((kind, b, ssb))
    is_hockey_stick = kind == HOCKEY_STICK
    x = ssb * xp.where(is_hockey_stick, 1 / b, b)
    return xp.where(kind == RICKER, x, 0.0), xp.where(is_hockey_stick, xp.maximum(x, 1.0), 1 + xp.where(kind, x, 0.0))


def _kinds(kind: Numbers, ndim: int) -> Any:
    return whole_years("kind", parameter("kind", kind, ndim=ndim, upper=HOCKEY_STICK), ndim=ndim)


class StandardCurve(Curve):
    """One of three curves with the slope a at the origin. A number says which, so that they can be stacked.

    Args:
        kind: 0 for Ricker's a S exp(-b S), 1 for Beverton and Holt's a S / (1 + b S), or 2 for a min(S, b).
    """

    kind: Int[Array, ""]
    a: Scalar
    b: Scalar

    def __init__(self, kind: Numbers, a: Numbers, b: Numbers) -> None:
        self.kind, self.a, self.b = _kinds(kind, 0), parameter("a", a, positive=True), parameter("b", b, positive=True)

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        decline, divisor = crowding(self.kind, self.b, ssb)
        return self.a * ssb * jnp.exp(-decline) / divisor

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return 1 / self.a

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        ratio = self.a * jnp.where(ssb_per_recruit > 0, ssb_per_recruit, self.crash_ssb_per_recruit)
        surplus = jnp.where(self.kind == RICKER, jnp.log(ratio), ratio - 1)
        return self.a * jnp.where(self.kind == HOCKEY_STICK, self.b, divide(surplus, self.b * ratio))


class CurveDraws(Recruitment):
    """Each replicate follows its own `StandardCurve` as its median, with its own lognormal AR(1) deviations.

    Every argument but `trim` has a value for each draw. Replicates take the draws in order, and start again if there
    are too few. `fitting.bootstrap` makes this model from data.

    Args:
        kind: With `a` and `b`, as in `StandardCurve`.
        sigma: With `rho` and `trim`, as in `StockRecruit`.

    >>> model = CurveDraws(kind=[0, 2], a=[2.0, 1.7], b=[1e-4, 2600], sigma=[0.3, 0.25], rho=[0.1, 0.2])
    """

    kind: Int[Array, " draw"]
    a: Float[Array, " draw"]
    b: Float[Array, " draw"]
    sigma: Float[Array, " draw"]
    rho: Float[Array, " draw"]
    trim: Scalar | None

    def __init__(
        self, *, kind: Numbers, a: Numbers, b: Numbers, sigma: Numbers, rho: Numbers, trim: Numbers | None = None
    ) -> None:
        self.kind, self.sigma = _kinds(kind, 1), parameter("sigma", sigma, ndim=1)
        self.a, self.b = parameter("a", a, ndim=1, positive=True), parameter("b", b, ndim=1, positive=True)
        self.rho = parameter("rho", rho, ndim=1, lower=-0.999, upper=0.999)
        self.trim = None if trim is None else parameter("trim", trim, positive=True)
        if len(counts := {plain(column).shape[-1] for column in self._columns}) > 1 or 0 in counts:
            raise InputError(f"expected one or more draws, each with every value, got lengths {sorted(counts)}")

    @property
    def _columns(self) -> tuple[Array, ...]:
        return self.kind, self.a, self.b, self.sigma, self.rho

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        return draws.normal(key)

    def _draws(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int, skipped: Skipped) -> Draw:
        """Each year's deviate goes with the replicate's parameters, since `step` is not told which replicate it is."""
        row = [jnp.full(years, jnp.asarray(column)[replicate % len(column)]) for column in self._columns]
        return self._draws_after(key, replicate, years, skipped), row

    def init(self, stock: Stock) -> State:
        return self._model(*(column[0] for column in self._columns)).init(stock)

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        deviate, row = draw
        model = self._model(*row)
        return model.step(state, model.sigma * deviate, ssb, year)

    def _model(self, kind: Array, a: Scalar, b: Scalar, sigma: Scalar, rho: Scalar) -> StockRecruit:
        return StockRecruit(StandardCurve(kind, a, b), sigma=sigma, rho=rho, centred=False, trim=self.trim)
