"""Recruits from a curve, with random deviations that keep the curve their mean."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, map_members, plain
from jaxproj.model.parameters import parameter, whole_years
from jaxproj.model.recruitment.base import Recruitment, first_drawn_year
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import pool, pool_weights, resample
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.printing import brief


class _State(NamedTuple):
    residual: Scalar
    known_bias: Scalar
    """What is left of b from the last known year."""
    drawn_bias: Scalar
    """The part of b that is for the deviations drawn so far."""
    weight: Scalar
    """The weight in e of the next deviation."""
    oldest_weight: Scalar
    """The weight that the first deviation will then have, before its `widening`."""
    widening: Scalar
    """The first deviation also stands for those of any years that were skipped, and is wider by this factor."""


class StockRecruit(Recruitment):
    """R = curve(SSB) exp(e - b), where e[y] = rho e[y - 1] + sqrt(1 - rho^2) d[y].

    The deviations d are normal or resampled. Each year b removes exactly the bias of the deviations
    drawn so far. So t years after the last known one, the mean multiplier is
    exp(rho^t last_residual - rho^2t last_bias), which is 1 with no `last_residual`. `continuing` starts from data.

    Args:
        curve: Mean recruitment.
        sigma: The standard deviation of normal deviations. Leave out both this and `residuals` for none.
        residuals: Past log residuals to resample instead. They are centred first.
        weights: The chances of the `residuals`. Default: equal.
        rho: The autocorrelation of e.
        last_residual: e in the last year whose recruits are known, as a fit gives it. Default: none is known.
        last_bias: b in that year. Default: with a `last_residual`, that of a long run, which is sigma^2 / 2.
        last_year: That year. Default, and at the latest: the one before the first whose recruits are drawn.
        centred: If false, b is 0 and any `residuals` are resampled as they are. With `sigma`, the curve is then
            the median and not the mean.
        trim: Keep e within this many `sigma` of 0. It needs `centred=False`, since b would no longer be exact.

    >>> import jaxproj as jp
    >>> model = StockRecruit(jp.recruitment.BevertonHolt(0.8, r0=1000, ssb0=4000), sigma=0.6, rho=0.4)
    """

    curve: Curve
    sigma: Scalar | None
    residuals: Float[Array, " year"] | None
    weights: Float[Array, " year"] | None
    rho: Scalar
    last_residual: Scalar | None
    last_bias: Scalar | None
    last_year: Int[Array, ""] | None
    centred: bool = eqx.field(static=True)
    trim: Scalar | None

    def __init__(
        self,
        curve: Curve,
        *,
        sigma: Numbers | None = None,
        residuals: Numbers | None = None,
        weights: Numbers | None = None,
        rho: Numbers = 0.0,
        last_residual: Numbers | None = None,
        last_bias: Numbers | None = None,
        last_year: Numbers | None = None,
        centred: bool = True,
        trim: Numbers | None = None,
    ) -> None:
        if not isinstance(plain(curve), Curve):
            raise InputError(f"expected a stock-recruit curve, got {brief(curve)}", field="curve")
        if (sigma is not None and residuals is not None) or (weights is not None and residuals is None):
            raise InputError("give either sigma, or residuals with any weights")
        if not centred and residuals is None and sigma is None:
            raise InputError("needs deviations: give sigma or residuals", field="centred")
        if trim is not None and (centred or sigma is None):
            raise InputError("needs a sigma, and centred=False", field="trim")
        self.trim = None if trim is None else parameter("trim", trim, positive=True)
        self.curve, self.centred = curve, bool(centred)
        self.sigma = None if sigma is None else parameter("sigma", sigma)
        self.residuals = None if residuals is None else pool("residuals", residuals, lower=-jnp.inf)
        self.weights = None if weights is None else pool_weights(weights, self.residuals)
        self.rho = parameter("rho", rho, lower=-0.999, upper=0.999)
        self.last_residual = (
            None if last_residual is None else parameter("last_residual", last_residual, lower=-jnp.inf)
        )
        self.last_bias = None if last_bias is None else parameter("last_bias", last_bias, lower=-jnp.inf)
        self.last_year = None if last_year is None else whole_years("last_year", last_year)

    def continuing(self, multiplier: Numbers, *, year: Numbers | None = None) -> "StockRecruit":
        """The same model, carrying on from a `year` whose recruits were `multiplier` times the curve."""
        multiplier = parameter("multiplier", multiplier, positive=True)

        def residual_of(model: StockRecruit, multiplier: Scalar) -> Scalar:
            return jnp.log(multiplier) + model._log_mean_multiplier(1.0)

        residual = map_members(residual_of, self, multiplier)
        residual = ByMember(residual) if residual.ndim else residual
        scatter = {"sigma": self.sigma, "residuals": self.residuals, "weights": self.weights, "rho": self.rho}
        start = {"last_residual": residual, "last_year": year}
        return StockRecruit(self.curve, **scatter, **start, centred=self.centred, trim=self.trim)

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        if self.residuals is not None:
            return resample(key, self._centred(self.residuals), self.weights)
        return jnp.zeros(()) if self.sigma is None else self.sigma * draws.normal(key)

    def init(self, stock: Stock) -> _State:
        zero, usual_weight = jnp.zeros(()), jnp.sqrt(1 - self.rho**2)
        residual, bias = zero, zero
        if self.last_residual is not None:
            residual, bias = self.last_residual, jnp.asarray(self._log_mean_multiplier(1.0))
        if self.last_bias is not None:
            bias = self.last_bias
        skipped = 0 if self.last_year is None else jnp.maximum(first_drawn_year(stock) - 1 - self.last_year, 0)
        persistence = self.rho**skipped
        weight = jnp.sqrt(1 - (self.rho * persistence) ** 2)
        return _State(
            residual=persistence * residual,
            known_bias=persistence**2 * bias,
            drawn_bias=zero,
            weight=weight,
            oldest_weight=usual_weight,
            widening=weight / usual_weight,
        )

    def step(self, state: _State, draw: Scalar, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, _State]:
        residual = self.rho * state.residual + state.weight * draw
        known_bias = self.rho**2 * state.known_bias
        drawn_bias = state.drawn_bias + self._log_mean_multiplier(state.oldest_weight)
        bias = known_bias + drawn_bias
        if self.last_year is not None:  # the first deviation counts at its wider weight
            bias = known_bias + state.drawn_bias + self._log_mean_multiplier(state.widening * state.oldest_weight)
        weight, oldest_weight = jnp.sqrt(1 - self.rho**2), self.rho * state.oldest_weight
        after = _State(residual, known_bias, drawn_bias, weight, oldest_weight, state.widening)
        if self.trim is not None and self.sigma is not None:
            residual = jnp.clip(residual, -self.trim * self.sigma, self.trim * self.sigma)
        return self.curve(ssb) * jnp.exp(residual - bias), after

    def _log_mean_multiplier(self, loading: Scalar | float) -> Scalar | float:
        """log E[exp(loading d)]."""
        if not self.centred:
            return 0.0
        if self.residuals is not None:
            return jnp.log(jnp.average(jnp.exp(loading * self._centred(self.residuals)), weights=self.weights))
        return 0.0 if self.sigma is None else (loading * self.sigma) ** 2 / 2

    def _centred(self, residuals: Float[Array, " year"]) -> Float[Array, " year"]:
        return residuals - jnp.average(residuals, weights=self.weights) if self.centred else residuals
