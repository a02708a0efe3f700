"""Checking an estimated level of fishing by projecting at it, and bisecting for it where the check fails.

A quantile of critical levels assumes that an event, once it happens in a replicate, also happens at every higher level.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.controls import Trial
from jaxproj.analysis.critical_levels import ANSWER, HIGH, LOW, SIDES, Estimate
from jaxproj.analysis.events import Event, map_events
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import Status

_AGREEMENT = 0.25  # how far the projected risk may be from the implied one, in standard errors of the probability
_BISECTIONS = 36


class Checked(NamedTuple):
    """The estimates, corrected where they failed their check."""

    value: Float[Array, " answer"]
    standard_error: Float[Array, " answer"]
    monotone: Bool[Array, " answer"]
    missed: Bool[Array, " answer"]
    """Whether some target of the rule does not hold at the answer."""


class _Bisection(NamedTuple):
    steps_left: Int[Array, ""]
    level: Scalar
    """The next to project at."""
    bracket: Float[Array, "2"]
    risk_at_estimate: Scalar
    missed: Bool[Array, ""]


class _SideResult(NamedTuple):
    level: Scalar
    """The safe end of the last bracket."""
    failed_check: Bool[Array, ""]
    risk_agrees: Bool[Array, ""]
    missed: Bool[Array, ""]


def check_estimates(
    simulation: Simulation, trial: Trial, estimates: Estimate, event_index: Int[np.ndarray, " answer"]
) -> Checked:
    """Project at each of a row of `estimates`. Where the risk is not as promised, bisect for the level and its error.

    The check is the first step of the bisection, so that the program holds the projection only once more.
    A corrected level keeps the derivatives of its estimate.
    """
    simulation, trial, constants = jax.tree.map(
        lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, (simulation, trial, estimates)
    )

    def risks_at(level: Scalar) -> tuple[Float[Array, " event"], Bool[Array, ""]]:
        margins, solves = simulation.map(lambda replicates, trial, x: trial.margins(replicates[0], x), trial, level)
        weights = simulation.weights(len(margins[0]))

        def risk_of(event: Event, margins: Float[Array, "member replicate test"]) -> Scalar:
            return event.share((margins < 0).astype(float), weights)[0]

        return jnp.stack(map_events(risk_of, trial.events, margins)), solves.missed.any()

    def search_side(failed_check: Bool[Array, ""], task: Int[Array, ""]) -> tuple[Bool[Array, ""], _SideResult]:
        """An answer's first side makes the check. Its other two take no step unless that failed."""
        answer, side = jnp.divmod(task, len(SIDES))
        estimate: Estimate = jax.tree.map(lambda x: x[answer], constants)
        is_at_bound = estimate.status != Status.CONVERGED

        def agrees(risk: Scalar) -> Bool[Array, ""]:
            difference = abs(risk - estimate.implied_risk)
            return is_at_bound | (difference <= _AGREEMENT * (estimate.risks[HIGH] - estimate.risks[ANSWER]) + 1e-6)

        def passes_check(risk: Scalar) -> Bool[Array, ""]:
            return is_at_bound | (agrees(risk) & (risk <= estimate.risks[ANSWER] + estimate.slack))

        def step(state: _Bisection) -> _Bisection:
            risks, missed = risks_at(state.level)
            risk = risks[jnp.asarray(event_index)[answer]]
            is_check = state.steps_left > _BISECTIONS
            halved = state.bracket.at[(risk > estimate.risks[side]).astype(int)].set(state.level)
            bracket = jnp.where(is_check, state.bracket, halved)
            return _Bisection(
                steps_left=jnp.where(is_check & passes_check(risk), 0, state.steps_left - 1),
                level=bracket.mean(),
                bracket=bracket,
                risk_at_estimate=jnp.where(is_check, risk, state.risk_at_estimate),
                missed=missed,
            )

        start = _Bisection(
            steps_left=jnp.where(side == ANSWER, _BISECTIONS + 1, jnp.where(failed_check, _BISECTIONS, 0)),
            level=jnp.where(side == ANSWER, estimate.value, estimate.brackets[side].mean()),
            bracket=estimate.brackets[side],
            risk_at_estimate=estimate.implied_risk,
            missed=jnp.array(False),
        )
        end = lax.while_loop(lambda state: state.steps_left > 0, step, start)
        failed_check = jnp.where(side == ANSWER, ~passes_check(end.risk_at_estimate), failed_check)
        return failed_check, _SideResult(end.bracket[0], failed_check, agrees(end.risk_at_estimate), end.missed)

    _, by_task = lax.scan(search_side, jnp.array(False), jnp.arange(len(SIDES) * len(event_index)))
    by_side: _SideResult = jax.tree.map(lambda x: x.reshape(-1, len(SIDES)).T, by_task)
    failed, bisected = by_side.failed_check[ANSWER], by_side.level
    return Checked(
        value=estimates.value + jnp.where(failed, bisected[ANSWER] - constants.value, 0.0),
        standard_error=jnp.where(failed, (bisected[HIGH] - bisected[LOW]) / 2, estimates.standard_error),
        monotone=estimates.monotone & by_side.risk_agrees[ANSWER],
        missed=by_side.missed[ANSWER],
    )
