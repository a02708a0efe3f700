"""Recruitment models made of other recruitment models."""

import abc
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.parameters import by_year, check_start, parameter, period
from jaxproj.model.recruitment.base import Draw, Recruitment, State, check_recruitment
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, to_jax

_NOT_GIVEN = -1.0


class _Combination(Recruitment):
    """Steps every part each year, on the same random numbers, and combines their recruits."""

    models: tuple[Recruitment, ...]

    def __check_init__(self) -> None:
        for model in self.models:
            check_recruitment(model)

    @abc.abstractmethod
    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar: ...

    def draw_years(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int) -> Draw:
        return tuple(model.draw_years(key, replicate, years) for model in self.models)

    def init(self, stock: Stock) -> State:
        return tuple(model.init(stock) for model in self.models)

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        steps = [model.step(own, drawn, ssb, year) for model, own, drawn in zip(self.models, state, draw, strict=True)]
        return self.combine(jnp.stack([recruits for recruits, _ in steps]), ssb, year), tuple(s for _, s in steps)


class Schedule(_Combination):
    """Switch models by year of arrival. Each holds from its year until the next."""

    starts: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, models: Mapping[int, Recruitment]) -> None:
        self.starts, self.models = by_year("Schedule", models)

    @property
    def uses_ssb(self) -> bool:
        return any(model.uses_ssb for model in self.models)

    def init(self, stock: Stock) -> State:
        check_start(self.starts, stock.first_year + stock.includes_recruits)
        return super().init(stock)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[period(self.starts, year)]


class Given(_Combination):
    """Follow `model`, except in the years of arrival for which `amounts` sets the recruits."""

    amounts: tuple[Scalar, ...]
    years: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, model: Recruitment, amounts: Mapping[int, Numbers]) -> None:
        self.models = (model,)
        self.years, values = by_year("amounts", amounts)
        self.amounts = tuple(parameter("amounts", value) for value in values)

    @property
    def uses_ssb(self) -> bool:
        return self.models[0].uses_ssb

    def init(self, stock: Stock) -> State:
        if self.years[0] < (first := stock.first_year + stock.includes_recruits):
            raise InputError(
                f"the stock already holds the recruits of {self.years[0]}; start at {first}", field="amounts"
            )
        return super().init(stock)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        listed = year == np.array(self.years)
        amount = jnp.stack(self.amounts)[listed.argmax()]
        return jnp.where(listed.any() & (amount != _NOT_GIVEN), amount, recruits[0])


def shaped_alike(models: Sequence[Recruitment]) -> list[Recruitment]:
    """The same recruits. A model that lacks only another's `Given` gets an idle one, so that they share a program."""

    def shaped(model: Recruitment) -> Recruitment:
        for other in models:
            if isinstance(other, Given) and jax.tree.structure(other.models[0]) == jax.tree.structure(model):
                idle = tuple(to_jax(_NOT_GIVEN) for _ in other.amounts)
                return eqx.tree_at(lambda given: (given.models, given.amounts), other, ((model,), idle))
        return model

    return list(map(shaped, models))


class TwoPools(_Combination):
    """Follow `below` where the parents' SSB is under `threshold`, and `above` elsewhere."""

    threshold: Scalar

    def __init__(self, below: Recruitment, above: Recruitment, *, threshold: Numbers) -> None:
        self.models, self.threshold = (below, above), parameter("threshold", threshold)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return jnp.where(ssb < self.threshold, recruits[0], recruits[1])


class HockeyStickCut(_Combination):
    """Follow `model`, scaled by SSB / `threshold` where the parents' SSB is under it."""

    threshold: Scalar

    def __init__(self, model: Recruitment, *, threshold: Numbers) -> None:
        self.models, self.threshold = (model,), parameter("threshold", threshold, positive=True)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[0] * jnp.minimum(ssb / self.threshold, 1.0)


class Extinction(_Combination):
    """Follow `model` until the parents' SSB first falls under `threshold`. No recruits arrive after that."""

    threshold: Scalar

    def __init__(self, model: Recruitment, *, threshold: Numbers) -> None:
        self.models, self.threshold = (model,), parameter("threshold", threshold, positive=True)

    def init(self, stock: Stock) -> State:
        return super().init(stock), jnp.asarray(False)

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        inner, extinct = state
        recruits, inner = super().step(inner, draw, ssb, year)
        extinct |= ssb < self.threshold
        return jnp.where(extinct, 0.0, recruits), (inner, extinct)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[0]
