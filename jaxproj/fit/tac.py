"""Fitting the regression that turns ABCs into TACs."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj import limits
from jaxproj.errors import InputError, SolveError
from jaxproj.model.members import ByMember, map_members, plain
from jaxproj.model.parameters import parameter
from jaxproj.model.tac import TacModel
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced, nan_unless, whole
from jaxproj.numerics.optimise import Optimiser, minimise
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.programs import compiled

Shares = Float[Array, "*member year group"]

FEWEST_YEARS = 3


class TacFit(Printed):
    """A fitted TAC model. Inputs given `by_member` add a first axis of members.

    It has no standard errors, since the weight on the data is a choice and not a sample size.
    """

    model: Any
    """A `TacModel`, whose theta has a mean of 0."""
    objective: Float[Array, "*member"]
    terms: dict[str, Float[Array, "*member"]]
    """The objective's parts: `fit`, `group_smoothness`, `node_smoothness` and `near_abc`."""
    observed: Shares
    fitted: Shares
    converged: Bool[Array, "*member"]
    steps: Int[Array, "*member"]

    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.fitted, "ndim", 0) < 2:
            return super().__repr__()
        *members, years, groups = self.fitted.shape
        size = f"{members[0]} members" if members else f"objective={self.objective:.9g}"
        status = "converged" if np.all(self.converged) else "NOT CONVERGED"
        return f"TacFit({years} years, {groups} groups, {size}, {status})"


def tac_from_abc(
    abc: Numbers,
    tac: Numbers,
    *,
    segments: int = 6,
    sample_size: Numbers = 400.0,
    group_smoothing: Numbers = 0.1,
    node_smoothing: Numbers = 0.1,
    abc_weight: Numbers = 0.2,
    total_tac: Numbers = 2.0,
    margin: Numbers = 0.2,
    optimiser: Optimiser | None = None,
    tolerance: float | None = None,
    max_steps: int = 10_000,
    strict: bool = True,
) -> TacFit:
    """Fit each group's share of the total TAC to the ABCs. It works under `jit`, `grad` and `vmap`.

    With y the observed shares and p the model's, it minimises `sample_size` sum y log(y / p), plus the
    two smoothing terms, plus `abc_weight` sum min(ABC - `total_tac` p - `margin`, 0)^2. The defaults are
    those for the Bering Sea, in million t.

    Args:
        abc: By year and group. The order of the groups matters to `group_smoothing`.
        tac: By year and group, as amounts or shares.
        segments: How many steps lie between no ABC and a group's largest. Theta has one row more.
        group_smoothing: The weight on squared second differences of theta across groups.
        node_smoothing: The weight on its squared second differences along each group's nodes.
        optimiser: Any Optax optimiser. Default: L-BFGS. `tolerance` and `max_steps` are as in `minimise`.
        strict: Whether a fit that does not converge is an error. Otherwise look at `converged`.
    """
    abc, tac = parameter("abc", abc, ndim=2), parameter("tac", tac, ndim=2)
    segments = whole("segments", segments, lower=1)
    _check(plain(abc), plain(tac), segments)
    weights = {"group_smoothing": group_smoothing, "node_smoothing": node_smoothing, "abc_weight": abc_weight}
    settings = {name: parameter(name, value) for name, value in (weights | {"margin": margin}).items()}
    settings["sample_size"] = parameter("sample_size", sample_size, positive=True)
    settings["total_tac"] = parameter("total_tac", total_tac, positive=True)
    search = {"optimiser": optimiser, "tolerance": tolerance, "max_steps": whole("max_steps", max_steps, lower=1)}
    fit = _fit(abc, tac, segments, settings, search)
    if strict and is_traced(fit):
        fit = nan_unless(fit.converged, fit)
    elif strict and not np.all(fit.converged):
        advice = "Check the units of ABC, allow more steps, or use fewer segments or more smoothing"
        raise SolveError(f"the TAC fit did not converge in {np.max(fit.steps)} steps. {advice}.")
    return eqx.tree_at(lambda fit: fit.model, fit, ByMember(fit.model)) if fit.converged.ndim else fit


@compiled
def _fit(abc: Any, tac: Any, segments: int, settings: dict[str, Any], search: dict[str, Any]) -> TacFit:
    def fit_member(abc: Shares, tac: Shares, settings: dict[str, Scalar]) -> TacFit:
        observed, largest = tac / tac.sum(axis=1, keepdims=True), abc.max(axis=0)

        def terms(theta: Float[Array, "node group"]) -> dict[str, Scalar]:
            fitted = TacModel(theta, largest).shares(abc)
            ratio = jnp.where(observed > 0, divide(observed, fitted), 1.0)
            room = abc - settings["total_tac"] * fitted - settings["margin"]
            return {
                "fit": settings["sample_size"] * jnp.sum(observed * jnp.log(ratio)),
                "group_smoothness": settings["group_smoothing"] * jnp.sum(jnp.diff(theta, 2, axis=1) ** 2),
                "node_smoothness": settings["node_smoothing"] * jnp.sum(jnp.diff(theta, 2, axis=0) ** 2),
                "near_abc": settings["abc_weight"] * jnp.sum(jnp.minimum(room, 0) ** 2),
            }

        def objective(theta: Float[Array, "node group"]) -> Scalar:
            return jnp.stack(list(terms(theta).values())).sum()

        # Adding a constant to theta changes nothing. The last term picks one, and is zero at the optimum.
        start = jnp.zeros((segments + 1, largest.size))
        optimum = minimise(lambda theta: objective(theta) + theta.size * theta.mean() ** 2, start, **search)
        theta = optimum.parameters
        model = TacModel(theta, largest)
        return TacFit(
            model, objective(theta), terms(theta), observed, model.shares(abc), optimum.converged, optimum.steps
        )

    return map_members(fit_member, abc, tac, settings)


def _check(abc: Shares, tac: Shares, segments: int) -> None:
    years, groups = abc.shape[-2:]
    if tac.shape[-2:] != (years, groups):
        raise InputError(f"expected {years} years x {groups} groups as in abc, got shape {tac.shape}", field="tac")
    if years < FEWEST_YEARS or groups < 2:
        raise InputError(f"too few points: a fit needs {FEWEST_YEARS} years and 2 groups, got {years} and {groups}")
    limits.check_size("values of theta", (segments + 1) * groups, 5_000, advice="use fewer segments or groups")
    if is_traced((abc, tac)):
        return
    abcs, tacs = np.asarray(abc), np.asarray(tac)
    _refuse_where(~abcs.any(axis=-2), "a group has no ABC in any year", field="abc")
    _refuse_where(~tacs.any(axis=-1), "a year has no TAC at all", field="tac")
    _refuse_where((abcs == 0) & (tacs > 0), "the model gives no TAC without an ABC, but there is one", field="tac")


def _refuse_where(is_wrong: Bool[np.ndarray, "..."] | np.bool_, problem: str, *, field: str) -> None:
    if is_wrong.any():
        raise InputError(f"{problem}, at index {np.argwhere(is_wrong)[0].tolist()}", field=field)
