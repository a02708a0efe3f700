"""Recruits from a curve, with random deviations that keep the curve their mean."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, map_members, plain
from jaxproj.model.parameters import parameter, whole_years
from jaxproj.model.recruitment.base import Recruitment, first_drawn_year
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import pool, pool_weights, resample
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers, Scalar, select
from jaxproj.numerics.printing import brief


class _Start(NamedTuple):
    """What is left of the last known year, and of the first deviation drawn after it."""

    bias: Scalar
    deviation: Scalar
    """The weight of that deviation in e. It also stands for those of any years skipped."""
    drawn: Bool[Array, ""]


class _State(NamedTuple):
    residual: Scalar
    bias: Scalar
    """Of the deviations drawn so far, apart from the one that `start` follows."""
    loading: Scalar
    """The weight in e of the next deviation to count in `bias`."""
    start: _Start | None


class StockRecruit(Recruitment):
    """R = curve(SSB) exp(e - b), where e[y] = rho e[y - 1] + sqrt(1 - rho^2) d[y].

    The deviations d are normal or resampled. Each year b removes exactly the bias of the deviations
    drawn so far. So t years after the last known one, the mean multiplier is
    exp(rho^t last_residual - rho^2t last_bias), which is 1 by default. `continuing` sets both from data.

    Args:
        curve: Mean recruitment.
        sigma: The standard deviation of normal deviations. Leave out both this and `residuals` for none.
        residuals: Past log residuals to resample instead. They are centred first.
        weights: The chances of the `residuals`. Default: equal.
        rho: The autocorrelation of e.
        last_residual: e in the last year whose recruits are known.
        last_bias: b in that year: sigma^2 / 2 for a residual that comes from a fit. Default: 0.
        last_year: That year. Default, and at the latest: the one before the first whose recruits are drawn.
        centred: If false, b is 0 and any `residuals` are resampled as they are. With `sigma`, the curve is then
            the median and not the mean.

    >>> import jaxproj as jp
    >>> model = StockRecruit(jp.recruitment.BevertonHolt(0.8, r0=1000, ssb0=4000), sigma=0.6, rho=0.4)
    """

    curve: Curve
    sigma: Scalar | None
    residuals: Float[Array, " year"] | None
    weights: Float[Array, " year"] | None
    rho: Scalar
    last_residual: Scalar
    last_bias: Scalar | None
    last_year: Int[Array, ""] | None
    centred: bool = eqx.field(static=True)

    def __init__(
        self,
        curve: Curve,
        *,
        sigma: Numbers | None = None,
        residuals: Numbers | None = None,
        weights: Numbers | None = None,
        rho: Numbers = 0.0,
        last_residual: Numbers = 0.0,
        last_bias: Numbers | None = None,
        last_year: Numbers | None = None,
        centred: bool = True,
    ) -> None:
        if not isinstance(plain(curve), Curve):
            raise InputError(f"expected a stock-recruit curve, got {brief(curve)}", field="curve")
        if (sigma is not None and residuals is not None) or (weights is not None and residuals is None):
            raise InputError("give either sigma, or residuals with any weights")
        if not centred and residuals is None and sigma is None:
            raise InputError("needs deviations: give sigma or residuals", field="centred")
        self.curve, self.centred = curve, bool(centred)
        self.sigma = None if sigma is None else parameter("sigma", sigma)
        self.residuals = None if residuals is None else pool("residuals", residuals, lower=-jnp.inf)
        self.weights = None if weights is None else pool_weights(weights, self.residuals)
        self.rho = parameter("rho", rho, lower=-0.999, upper=0.999)
        self.last_residual = parameter("last_residual", last_residual, lower=-jnp.inf)
        self.last_bias = None if last_bias is None else parameter("last_bias", last_bias, lower=-jnp.inf)
        self.last_year = None if last_year is None else whole_years("last_year", last_year)

    def continuing(self, multiplier: Numbers, *, year: Numbers | None = None) -> "StockRecruit":
        """The same model, carrying on from a `year` whose recruits were `multiplier` times the curve."""
        multiplier = parameter("multiplier", multiplier, positive=True)

        def start(model: StockRecruit, multiplier: Scalar) -> tuple[Scalar, Scalar]:
            bias = jnp.asarray(model._log_mean_multiplier(1.0))
            return jnp.log(multiplier) + bias, bias

        residual, bias = (ByMember(x) if x.ndim else x for x in map_members(start, self, multiplier))
        scatter = {"sigma": self.sigma, "residuals": self.residuals, "weights": self.weights, "rho": self.rho}
        return StockRecruit(
            self.curve, **scatter, last_residual=residual, last_bias=bias, last_year=year, centred=self.centred
        )

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        if self.residuals is not None:
            return resample(key, self._centred(self.residuals), self.weights)
        return jnp.zeros(()) if self.sigma is None else self.sigma * draws.normal(key)

    def init(self, stock: Stock) -> _State:
        zero, loading = jnp.zeros(()), jnp.sqrt(1 - self.rho**2)
        if self.last_bias is None and self.last_year is None:
            return _State(self.last_residual, zero, loading, None)
        skipped = 0 if self.last_year is None else jnp.maximum(first_drawn_year(stock) - 1 - self.last_year, 0)
        left, bias = self.rho**skipped, zero if self.last_bias is None else self.last_bias
        start = _Start(left**2 * bias, jnp.sqrt(1 - (self.rho * left) ** 2), jnp.asarray(False))
        return _State(left * self.last_residual, zero, loading, start)

    def step(self, state: _State, draw: Scalar, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, _State]:
        weight, start = jnp.sqrt(1 - self.rho**2), state.start
        bias, loading = state.bias + self._log_mean_multiplier(state.loading), self.rho * state.loading
        start_bias = 0.0
        if start is not None:
            weight = jnp.where(start.drawn, weight, start.deviation)
            bias, loading = select(start.drawn, (bias, loading), (state.bias, state.loading))
            start_bias = self.rho**2 * start.bias + self._log_mean_multiplier(start.deviation)
            start = _Start(self.rho**2 * start.bias, self.rho * start.deviation, jnp.asarray(True))
        residual = self.rho * state.residual + weight * draw
        return self.curve(ssb) * jnp.exp(residual - bias - start_bias), _State(residual, bias, loading, start)

    def _log_mean_multiplier(self, loading: Scalar | float) -> Scalar | float:
        """log E[exp(loading d)]."""
        if not self.centred:
            return 0.0
        if self.residuals is not None:
            return jnp.log(jnp.average(jnp.exp(loading * self._centred(self.residuals)), weights=self.weights))
        return 0.0 if self.sigma is None else (loading * self.sigma) ** 2 / 2

    def _centred(self, residuals: Float[Array, " year"]) -> Float[Array, " year"]:
        return residuals - jnp.average(residuals, weights=self.weights) if self.centred else residuals
