"""A surplus-production model, small enough to fit in every year of every replicate."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from jaxproj.errors import InputError
from jaxproj.model.harvest.monitoring import Observations
from jaxproj.model.parameters import parameter
from jaxproj.numerics.arrays import Numbers, Scalar, checked, divide, solve_dominant
from jaxproj.numerics.implicit import implicit
from jaxproj.numerics.newton import newton
from jaxproj.numerics.optimise import minimise
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status

Logs = Float[Array, "3"]
"""The logs of r, K and the first year's depletion."""

_LEAST_LEFT = 1e-3  # of K. A trial whose catches exceed its biomass is kept smoothly above zero, on this scale


class ProductionFit(Printed):
    """The estimates of a `SurplusProduction` model."""

    r: Scalar
    k: Scalar
    catchability: Scalar
    biomass: Float[Array, " year"]
    """At the start of each year of the data, and then of the next."""
    status: Int[Array, ""]

    @property
    def msy(self) -> Scalar:
        """r K / 4."""
        return self.r * self.k / 4

    @property
    def rate_at_msy(self) -> Scalar:
        """The catch over the biomass at MSY, which is r / 2. The biomass is then K / 2."""
        return self.r / 2


class SurplusProduction(Printed):
    """Schaefer's model, B[y + 1] = B[y] + r B[y] (1 - B[y] / K) - C[y], fitted to an index of B with lognormal error.

    The fit is the mode under lognormal priors, which keep it defined when the data say little. Its derivatives, by
    the data or the priors, come from the implicit function theorem.

    Args:
        r: The prior's median for the rate of growth.
        k: That for the unfished biomass, in the unit of the catch.
        depletion: That for B / K in the first year with a known catch.
        spread: The standard deviation of the log of each of those three: one number, or three.
        sigma: That of the index's error.

    >>> model = SurplusProduction(r=0.3, k=1000, spread=10, sigma=0.01)
    >>> fit = model.fit(index=[500, 400, 350, 340, 358, 398], catch=[200, 150, 100, 50, 10, 0])
    >>> print(Status(fit.status).name)
    CONVERGED
    """

    r: Scalar
    k: Scalar
    depletion: Scalar
    spread: Float[Array, "..."]
    sigma: Scalar

    def __init__(
        self, *, r: Numbers, k: Numbers, depletion: Numbers = 1.0, spread: Numbers = 0.5, sigma: Numbers = 0.2
    ) -> None:
        self.r, self.k = parameter("r", r, positive=True), parameter("k", k, positive=True)
        self.depletion = parameter("depletion", depletion, positive=True)
        self.spread = parameter("spread", spread, ndim=None, positive=True)
        self.sigma = parameter("sigma", sigma, positive=True)
        if self.spread.shape not in ((), (3,)):
            raise InputError(f"expected one number or three, got shape {self.spread.shape}", field="spread")

    def fit(self, index: Observations | Numbers, catch: Observations | Numbers) -> ProductionFit:
        """Fit to an index at the start of each year, and to the same years' catches."""
        index, catch = _as_observations("index", index, positive=True), _as_observations("catch", catch)
        if index.values.shape != catch.values.shape or index.values.ndim != 1:
            shapes = f"{index.values.shape} and {catch.values.shape}"
            raise InputError(f"expected an index and a catch for each of the same years, got shapes {shapes}")
        data = self, index._replace(is_known=index.is_known & catch.is_known), catch
        misfit = Partial(_misfit, *lax.stop_gradient(data))
        optimum = minimise(misfit, lax.stop_gradient(self._priors), optimiser=newton(), max_steps=200)
        # The priors make the Hessian definite, so it needs no pseudo-inverse, which is slow for many replicates.
        logs = implicit(Partial(jax.grad(_misfit, 3), *data), optimum.parameters, solve=solve_dominant)
        biomass = _biomass(logs, catch)
        status = jnp.where(optimum.converged, Status.CONVERGED, Status.NOT_CONVERGED).astype(jnp.int8)
        return ProductionFit(
            jnp.exp(logs[0]), jnp.exp(logs[1]), jnp.exp(_ratios(biomass, data[1]).mean), biomass, status
        )

    @property
    def _priors(self) -> Logs:
        return jnp.log(jnp.stack([self.r, self.k, self.depletion]))


def _misfit(model: SurplusProduction, index: Observations, catch: Observations, logs: Logs) -> Scalar:
    """The negative log of the posterior, with the catchability at its best value."""
    ratios = _ratios(_biomass(logs, catch), index)
    residuals = jnp.where(index.is_known, ratios.values - ratios.mean, 0.0)
    return (jnp.sum((residuals / model.sigma) ** 2) + jnp.sum(((logs - model._priors) / model.spread) ** 2)) / 2


def _ratios(biomass: Float[Array, " year+1"], index: Observations) -> Observations:
    return index._replace(values=jnp.log(index.values / biomass[:-1]))


def _biomass(logs: Logs, catch: Observations) -> Float[Array, " year+1"]:
    r, k, first = jnp.exp(logs)

    def next_year(share: Scalar, year: Observations) -> tuple[Scalar, Scalar]:
        left = share + r * share * (1 - share) - year.values / k
        root = jnp.sqrt(left**2 + 4 * _LEAST_LEFT**2)
        left = jnp.where(left > 0, (left + root) / 2, divide(2 * _LEAST_LEFT**2, root - left))
        return jnp.where(year.is_known, left, share), share

    last, shares = lax.scan(next_year, first, catch)
    return k * jnp.append(shares, last)


def _as_observations(name: str, data: Observations | Numbers, *, positive: bool = False) -> Observations:
    if isinstance(data, Observations):
        return data
    values = jnp.asarray(checked(name, data, positive=positive))
    return Observations(values, jnp.ones(values.shape, bool))
