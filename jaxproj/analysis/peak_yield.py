"""F_MSY found by an optimiser of the caller's choice."""

import dataclasses
from typing import Any, Literal

import jax.numpy as jnp
from jax import lax

from jaxproj.analysis import reference
from jaxproj.analysis.reference import Equilibrium, Recruits
from jaxproj.errors import InputError, unknown
from jaxproj.model.members import Ensemble, map_members, structure, with_members
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, divide, whole
from jaxproj.numerics.optimise import Optimiser, minimise
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled

_YIELDS = {"weight": "catch", "retained": "retained"}


def maximise_yield(
    stock: Stock | Ensemble,
    recruits: Recruits = 1.0,
    *,
    optimiser: Optimiser | None = None,
    start: Numbers | None = None,
    tolerance: float | None = None,
    max_steps: int = 1000,
    max_f: Numbers = reference.MAX_F,
    unit: Literal["weight", "retained"] = "weight",
) -> Equilibrium:
    """Climb the yield curve with an Optax optimiser, keeping the F of every step in `iterates`.

    On a curve this is F_MSY, and with constant recruits F_max. It finds the nearest peak, where
    `reference.msy` finds the highest.

    Args:
        optimiser: It sees F and yield as multiples of their values at `start`. Default: L-BFGS.
        start: The first F. Default: F50%. It is held to at most half of F_crash.
        unit: Whether the yield is all the dead `"weight"`, or its `"retained"` part.
    """
    stock = with_members(stock)
    structure(stock)  # refuses anything but a stock or an ensemble
    if unit not in _YIELDS:
        raise InputError(unknown("unit", unit, _YIELDS))
    first = None if start is None else parameter("start", start, positive=True)
    search = {"optimiser": optimiser, "tolerance": tolerance, "max_steps": whole("max_steps", max_steps, lower=1)}
    return _climb(
        stock, reference.as_curve(recruits), first, parameter("max_f", max_f, positive=True), _YIELDS[unit], search
    )


@compiled
def _climb(
    stock: Stock | Ensemble, curve: Curve, start: Any, max_f: Scalar, quantity: str, search: dict[str, Any]
) -> Equilibrium:
    def climb_member(stock: Stock, curve: Curve, start: Scalar | None, max_f: Scalar) -> Equilibrium:
        # Past the crash the yield is flat, which an optimiser would take for a peak.
        f50, crash = reference.solve_points(stock, [("spr", 0.5), ("crash", 0.0)], curve, max_f=max_f)
        first_f = lax.stop_gradient(jnp.minimum(f50.f if start is None else start, crash.f / 2))
        first_yield = lax.stop_gradient(getattr(reference.equilibrium(stock, first_f, curve), quantity))

        def loss(multiple: Scalar) -> Scalar:
            return -divide(getattr(reference.equilibrium(stock, multiple * first_f, curve), quantity), first_yield)

        optimum = minimise(loss, 1.0, lower=0.0, upper=divide(crash.f, first_f), record=True, **search)
        status = jnp.where(optimum.at_bound, crash.status, Status.CONVERGED)
        status = jnp.where(optimum.converged, status, Status.NOT_CONVERGED)
        status = jnp.where(first_yield > 0, status, Status.AT_LOWER_BOUND)
        peak = reference.equilibrium(stock, optimum.parameters * first_f, curve)
        iterates = optimum.iterates * first_f
        return dataclasses.replace(peak, status=status.astype(jnp.int8), residual=optimum.residual, iterates=iterates)

    return map_members(climb_member, stock, curve, start, max_f)
