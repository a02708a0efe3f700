"""Recruitment models made of other recruitment models."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.parameters import Yearly, by_year, check_start, parameter, period
from jaxproj.model.recruitment.base import Draw, Recruitment, Skipped, State, check_covered, check_recruitment
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import recruits_and_state
from jaxproj.numerics.arrays import Numbers, Scalar, to_jax


class _Combination(Recruitment):
    """Steps every part each year, on the same random numbers, and combines their recruits."""

    models: tuple[Recruitment, ...]

    def __check_init__(self) -> None:
        for model in self.models:
            check_recruitment(model)

    def _as_arguments(self) -> dict[str, Any]:
        arguments = super()._as_arguments()
        models = arguments.pop("models")
        if len(models) == 1:
            return arguments | {"model": models[0]}
        return arguments | {"below": models[0], "above": models[1]}

    @abc.abstractmethod
    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar: ...

    def _draws_after(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int, skipped: Skipped) -> Draw:
        return tuple(model._draws(key, replicate, years, skipped) for model in self.models)

    def init(self, stock: Stock) -> State:
        return tuple(model.init(stock) for model in self.models)

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        recruits, state = step_each(self.models, state, draw, ssb, year)
        return self.combine(recruits, ssb, year), state


def step_each(
    models: Sequence[Recruitment], states: State, draws: Draw, ssb: Scalar, year: Int[Array, ""]
) -> tuple[Float[Array, " model"], State]:
    """The recruits of each model, and their new states."""
    steps = [
        recruits_and_state(model, model.step(state, draw, ssb, year))
        for model, state, draw in zip(models, states, draws, strict=True)
    ]
    return jnp.stack([recruits for recruits, _ in steps]), tuple(state for _, state in steps)


class Schedule(_Combination):
    """Switch models by year of arrival. Each holds from its year until the next."""

    starts: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, models: Mapping[int, Recruitment]) -> None:
        self.starts, self.models = by_year("Schedule", models)

    def _as_arguments(self) -> dict[str, Any]:
        return {"models": dict(zip(self.starts, self.models, strict=True))}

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

    def _as_arguments(self) -> dict[str, Any]:
        return {"model": self.models[0], "amounts": dict(zip(self.years, self.amounts, strict=True))}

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
        return jnp.where(listed.any(), amount, recruits[0])


class SwitchedGiven(Given):
    """A `Given` that can be switched off. The switch is a leaf, so that on and off share one compiled program."""

    is_on: Bool[Array, ""]

    def __init__(self, model: Recruitment, amounts: Mapping[int, Numbers], *, is_on: ArrayLike) -> None:
        super().__init__(model, amounts)
        self.is_on = to_jax(is_on)

    def _as_arguments(self) -> dict[str, Any]:
        return super()._as_arguments() | {"is_on": self.is_on}

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return jnp.where(self.is_on, super().combine(recruits, ssb, year), recruits[0])


def shaped_alike(models: Sequence[Recruitment]) -> list[Recruitment]:
    """Models with the same recruits, in which two that differ in structure only by a `Given` share a program."""

    def wraps(outer: Recruitment, model: Recruitment) -> bool:
        return isinstance(outer, Given) and jax.tree.structure(outer.models[0]) == jax.tree.structure(model)

    def switched(given: Given, model: Recruitment, *, is_on: bool) -> SwitchedGiven:
        return SwitchedGiven(model, dict(zip(given.years, given.amounts, strict=True)), is_on=is_on)

    def shaped(model: Recruitment) -> Recruitment:
        if isinstance(model, Given) and any(wraps(model, other) for other in models):
            return switched(model, model.models[0], is_on=True)
        for other in models:
            if isinstance(other, Given) and wraps(other, model):
                return switched(other, model, is_on=False)
        return model

    return list(map(shaped, models))


class TwoPools(_Combination):
    """Follow `below` where the parents' SSB is under `threshold`, and `above` elsewhere."""

    threshold: Scalar

    def __init__(self, below: Recruitment, above: Recruitment, *, threshold: Numbers) -> None:
        self.models, self.threshold = (below, above), parameter("threshold", threshold)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return jnp.where(ssb < self.threshold, recruits[0], recruits[1])


class ShiftedSsb(_Combination):
    """Give `model` an SSB that is higher `by` a constant, as Stock Synthesis does in its forecasts."""

    by: float = eqx.field(static=True)

    def __init__(self, model: Recruitment, *, by: float) -> None:
        self.models, self.by = (model,), by

    @property
    def uses_ssb(self) -> bool:
        return self.models[0].uses_ssb

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        return super().step(state, draw, ssb + self.by, year)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[0]


class HockeyStickCut(_Combination):
    """Follow `model`, scaled by SSB / `threshold` where the parents' SSB is under it."""

    threshold: Scalar

    def __init__(self, model: Recruitment, *, threshold: Numbers) -> None:
        self.models, self.threshold = (model,), parameter("threshold", threshold, positive=True)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[0] * jnp.minimum(ssb / self.threshold, 1.0)


class PerSpawner(_Combination):
    """Take what `model` gives as recruits for each unit of the parents' SSB.

    >>> import jaxproj as jp
    >>> pairs = jp.read(jp.example_path("groundfish")).pairs()
    >>> model = PerSpawner(jp.recruitment.Empirical(pairs["recruits"] / pairs["ssb"]))
    """

    def __init__(self, model: Recruitment) -> None:
        self.models = (model,)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[0] * ssb


class Covariate(_Combination):
    """Follow `model`, times exp(`slope` x). For several covariates, put one within another.

    Args:
        values: A mapping from years of arrival to the x that holds from then on. At 0 the model is as it was.

    >>> import jaxproj as jp
    >>> warming = Covariate(jp.recruitment.Constant(100), {2025: 0.0, 2030: 0.5, 2035: 1.0}, slope=-0.3)
    """

    values: Yearly
    slope: Scalar

    def __init__(self, model: Recruitment, values: Mapping[int, Numbers], *, slope: Numbers = 1.0) -> None:
        self.models, self.values = (model,), Yearly("values", values, lower=-np.inf)
        self.slope = parameter("slope", slope, lower=-np.inf)

    @property
    def uses_ssb(self) -> bool:
        return self.models[0].uses_ssb

    def init(self, stock: Stock) -> State:
        check_covered(self.values, stock)
        return super().init(stock)

    def combine(self, recruits: Float[Array, " model"], ssb: Scalar, year: Int[Array, ""]) -> Scalar:
        return recruits[0] * jnp.exp(self.slope * self.values.on(year))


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
