"""Changing a stock's parameters, with its stock-recruit curve kept in agreement."""

from collections.abc import Mapping
from typing import Any, TypedDict, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.analysis import curve_inputs
from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import WEIGHTS
from jaxproj.model.biology.noise import Draws
from jaxproj.model.biology.paths import Path
from jaxproj.model.biology.resampling import Resample
from jaxproj.model.members import ByMember, Ensemble, count_members, like, map_members, plain, structure, with_members
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.season import in_plus_group
from jaxproj.model.stock import Stock, stored
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced, with_fields
from jaxproj.numerics.interpolation import between_entries
from jaxproj.runtime.programs import compiled_lightly

_ARRAYS = {"m": ("natural_mortality",), "size": WEIGHTS, "growth": WEIGHTS, "selectivity_shift": ("selectivity",)}
"""The arrays of a stock that each of its parameters changes."""


class Named(TypedDict, total=False):
    """The parameters of `with_parameters`."""

    m: Numbers
    steepness: Numbers
    r0: Numbers
    sigma: Numbers
    size: Numbers
    growth: Numbers
    selectivity_shift: Numbers | Mapping[str, Numbers]


class Parameters(eqx.Module):
    """Checked values of some parameters, which one member's stock and recruitment can be given."""

    values: dict[str, Any]

    def __init__(self, named: Mapping[str, Any]) -> None:
        if others := named.keys() - Named.__annotations__:
            raise InputError(unknown("parameter", min(others), Named.__annotations__))
        self.values = {name: _checked(name, value) for name, value in named.items()}

    def stock(self, stock: Stock, present_m: Scalar) -> Stock:
        """The stock with these parameters. Its M is scaled by `m` over the `present_m`."""
        values, changed = self.values, {}
        if "m" in values:
            changed["natural_mortality"] = stock.natural_mortality * (values["m"] / present_m)
        if "selectivity_shift" in values:
            ages = np.arange(len(stock.ages)) - _by_fleet(values["selectivity_shift"], stock)[:, None, None]
            changed["selectivity"] = between_entries(stock.selectivity, ages)
        if "size" in values or "growth" in values:
            gain = values.get("size", 1.0) * _gain_in_weight(stock, values.get("growth"))
            gains = {"weight": gain, "spawning_weight": gain[stock.spawning_seasons[0]], "catch_weight": gain[:, None]}
            for name, by in gains.items():
                if (weight := stored(stock, name)) is not None:
                    changed[name if name == "weight" else f"given_{name}"] = weight * by
        return with_fields(stock, **changed)

    def recruitment(self, recruitment: Any, original: Stock, stock: Stock) -> Any:
        """A curve or model of the `original` stock with these parameters, and with the SSB0 that `stock` gives it."""
        values = self.values
        if of_curve := {name: values[name] for name in ("steepness", "r0") if name in values}:
            recruitment = curve_inputs.with_values(recruitment, of_curve)
        if "sigma" in values:
            recruitment = _with_sigma(recruitment, values["sigma"])
        if curve_inputs.has_curve(recruitment) and values.keys() & {"m", "size", "growth"}:
            recruitment = curve_inputs.following(recruitment, original, stock)
        return recruitment


def with_parameters(stock: Stock | Ensemble, recruitment: Any = None, **named: Unpack[Named]) -> tuple[Any, Any]:
    """A stock and its recruitment with some parameters changed, and SSB0 moved to agree with them.

    It works under `jit`, `grad` and `vmap`. A value may be `by_member`, which makes an `Ensemble`. The stock keeps its
    present numbers; `Assessment.rerun` gives those that its history would have left.

    Args:
        recruitment: A stock-recruit curve, or a recruitment model.
        m: The annual M of the oldest spawners. M at other ages and in other groups keeps its ratio to that.
        steepness: The curve's. Its R0 stays.
        r0: The curve's. Its SSB0 moves in proportion.
        sigma: That of a `StockRecruit`.
        size: A multiplier on every weight.
        growth: A multiplier on the speed of growth: at 1.1, a fish of 10 has the weight that one of 11 had.
            Maturity and selectivity at age stay as they are.
        selectivity_shift: How many age classes later fish are selected: one number, or one for each fleet named.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    >>> curve = jp.recruitment.BevertonHolt(0.7, r0=10, ssb0=10 * jp.reference.equilibrium(stock, 0).ssb)
    >>> print(with_parameters(stock, curve, m=0.3, steepness=0.6)[1])
    BevertonHolt(steepness=0.6, r0=10, ssb0=38.583)
    """
    stock, parameters = with_members(stock), Parameters(named)
    _check_changes(structure(stock), parameters)
    members = count_members((stock, recruitment, parameters))
    stocks, models = _changed(stock, recruitment, parameters)
    if not is_traced(models):
        curve_inputs.check_curves(models, members)
    if members is None:
        return stocks, models
    ensemble = like(stock, stocks) if isinstance(stock, Ensemble) else Ensemble(stocks)
    return ensemble, None if recruitment is None else ByMember(models)


def adult_m(stock: Stock) -> Scalar:
    """The annual M of the plus group of the first spawning group."""
    by_season = in_plus_group(stock, stock.natural_mortality[:, stock.groups.index(stock.spawning_groups[0])])
    return jnp.sum(by_season * stock.season_length)


@compiled_lightly
def _changed(stock: Stock | Ensemble, recruitment: Any, parameters: Parameters) -> tuple[Stock, Any]:
    def of_member(stock: Stock, recruitment: Any, parameters: Parameters) -> tuple[Stock, Any]:
        changed = parameters.stock(stock, adult_m(stock))
        return changed, parameters.recruitment(recruitment, stock, changed)

    return map_members(of_member, stock, recruitment, parameters)


def _checked(name: str, value: Any) -> Any:
    if name != "selectivity_shift":
        return parameter(name, value, positive=name != "sigma")
    if isinstance(value, Mapping):
        return {str(fleet): parameter(name, shift, lower=-np.inf) for fleet, shift in value.items()}
    return parameter(name, value, lower=-np.inf)


def _check_changes(stock: Stock, parameters: Parameters) -> None:
    """Refuse a parameter whose arrays a projection would overwrite."""
    overwritten = {
        name for change in stock.changes if isinstance(change, Path | Draws | Resample) for name in change._targets
    }
    for name in parameters.values:
        if arrays := overwritten.intersection(_ARRAYS.get(name, ())):
            problem = f"the stock's changes of biology set its {min(arrays)} anew in each year"
            raise InputError(f"{problem}; multiply those values with biology.Scale instead", field=name)


def _by_fleet(shift: Scalar | Mapping[str, Scalar], stock: Stock) -> Float[Array, " fleet"]:
    shifts = shift.items() if isinstance(shift, Mapping) else [(None, shift)]
    by_fleet = (value * stock.fleet_mask(None if fleet is None else [fleet]) for fleet, value in shifts)
    return sum(by_fleet, jnp.zeros(len(stock.fleets)))


def _gain_in_weight(stock: Stock, growth: Scalar | None) -> Float[Array, "season group age"]:
    """The ratio of each weight to its present value, when fish grow `growth` times as fast."""
    if growth is None:
        return jnp.ones_like(stock.weight)
    # Ages are counted in age classes. Where a class lasts a year, fish are older in its later seasons.
    into_class = (jnp.cumsum(stock.season_length) - stock.season_length) * (stock.ageing == "year")
    youngest = stock.first_age + into_class[:, None, None]
    ages = youngest + np.arange(len(stock.ages))
    return divide(between_entries(stock.weight, growth * ages - youngest), stock.weight, otherwise=1.0)


def _with_sigma(recruitment: Any, sigma: Scalar) -> Any:
    def has_sigma(node: object) -> bool:
        return isinstance(node, StockRecruit) and node.residuals is None

    if not any(map(has_sigma, jax.tree.leaves(plain(recruitment), is_leaf=has_sigma))):
        raise InputError("needs a recruitment.StockRecruit that does not resample residuals", field="sigma")
    return jax.tree.map(lambda x: with_fields(x, sigma=sigma) if has_sigma(x) else x, recruitment, is_leaf=has_sigma)
