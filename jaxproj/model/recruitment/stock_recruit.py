"""Recruits from a curve, with random deviations that keep the curve their mean."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.members import plain
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import pool, pool_weights, resample
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers, Scalar

_State = tuple[Scalar, Scalar, Scalar]


class StockRecruit(Recruitment):
    """R = curve(SSB) exp(e - b), where e[y] = rho e[y - 1] + sqrt(1 - rho^2) d[y].

    The deviations d are normal or resampled. Each year b removes exactly the bias of the deviations
    drawn so far, so the mean multiplier is exp(rho^t last_residual): 1 without a last residual.

    Args:
        curve: Mean recruitment.
        sigma: The standard deviation of normal deviations. Leave out both this and `residuals` for none.
        residuals: Past log residuals to resample instead. They are centred first.
        weights: The chances of the `residuals`. Default: equal.
        rho: The autocorrelation of e.
        last_residual: e in the last year whose recruits are known.

    >>> import jaxproj as jp
    >>> model = StockRecruit(jp.recruitment.BevertonHolt(0.8, r0=1000, ssb0=4000), sigma=0.6, rho=0.4)
    """

    curve: Curve
    sigma: Scalar | None
    residuals: Float[Array, " year"] | None
    weights: Float[Array, " year"] | None
    rho: Scalar
    last_residual: Scalar

    def __init__(
        self,
        curve: Curve,
        *,
        sigma: Numbers | None = None,
        residuals: Numbers | None = None,
        weights: Numbers | None = None,
        rho: Numbers = 0.0,
        last_residual: Numbers = 0.0,
    ) -> None:
        if not isinstance(plain(curve), Curve):
            raise InputError(f"expected a stock-recruit curve, got {curve!r:.60}", field="curve")
        if (sigma is not None and residuals is not None) or (weights is not None and residuals is None):
            raise InputError("give either sigma, or residuals with any weights")
        self.curve = curve
        self.sigma = None if sigma is None else parameter("sigma", sigma)
        self.residuals = None if residuals is None else pool("residuals", residuals, lower=-jnp.inf)
        self.weights = None if weights is None else pool_weights(weights, self.residuals)
        self.rho = parameter("rho", rho, lower=-0.999, upper=0.999)
        self.last_residual = parameter("last_residual", last_residual, lower=-jnp.inf)

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        if self.residuals is not None:
            return resample(key, self._centred(self.residuals), self.weights)
        return jnp.zeros(()) if self.sigma is None else self.sigma * draws.normal(key)

    def init(self, stock: Stock) -> _State:
        return self.last_residual, jnp.zeros(()), jnp.sqrt(1 - self.rho**2)

    def step(self, state: _State, draw: Scalar, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, _State]:
        residual, bias, loading = state  # `loading` is what is left in e of the first deviation
        residual = self.rho * residual + jnp.sqrt(1 - self.rho**2) * draw
        bias += self._log_mean_multiplier(loading)
        return self.curve(ssb) * jnp.exp(residual - bias), (residual, bias, self.rho * loading)

    def _log_mean_multiplier(self, loading: Scalar) -> Scalar | float:
        """log E[exp(loading d)]."""
        if self.residuals is not None:
            return jnp.log(jnp.average(jnp.exp(loading * self._centred(self.residuals)), weights=self.weights))
        return 0.0 if self.sigma is None else (loading * self.sigma) ** 2 / 2

    def _centred(self, residuals: Float[Array, " year"]) -> Float[Array, " year"]:
        return residuals - jnp.average(residuals, weights=self.weights)
