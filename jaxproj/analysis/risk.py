"""The probability of an event in a projection."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.analysis.events import Event, listed, map_events, measures_of, weighted_mean
from jaxproj.errors import InputError
from jaxproj.model.measure_names import TOTALS
from jaxproj.model.members import ByMember, count_members, map_members
from jaxproj.model.parameters import parameter
from jaxproj.model.result import Projection
from jaxproj.numerics.arrays import Numbers, Scalar, is_traced
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.programs import compiled_lightly

BANDWIDTH = 0.02


class Probability(Printed):
    """The probability of an event."""

    value: Scalar
    """The weighted share of replicates. Being a count, it has the derivative zero."""
    standard_error: Scalar
    """Its Monte Carlo error."""
    smoothed: Scalar
    """The probability with each replicate counted by a logistic curve of its margin. Differentiate this one."""
    bandwidth: Scalar
    """The scale of that curve, as a share of the threshold."""

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            return super().__repr__()
        smoothed = f"smoothed {self.smoothed:.4g} at bandwidth {self.bandwidth:.3g}"
        return f"Probability({self.value:.4g}, standard error {self.standard_error:.2g}; {smoothed})"


def probability(run: Projection, event: Event, *, bandwidth: Numbers = BANDWIDTH) -> Probability:
    """The probability of `event` in a projection, over its replicates and weighted members.

    The projection must hold the event's measures: give `project` the argument `save=event.measures`.
    """
    events = listed([event], "event")
    over_window, _ = probabilities(run, events, parameter("bandwidth", bandwidth, positive=True))[0]
    return over_window


def probability_by_year(run: Projection, event: Event) -> Float[Array, " year"]:
    """The probability that `event` happens in each projected year, whatever its window."""
    _, by_year = probabilities(run, listed([event], "event"), BANDWIDTH)[0]
    return by_year


@compiled_lightly
def probabilities(
    run: Projection, events: Sequence[Event], bandwidth: Numbers
) -> list[tuple[Probability, Float[Array, " year"]]]:
    """Each event's probability, over its window and by year."""
    weights = jnp.ones(1) if run.weights is None else run.weights
    if (members := count_members(events)) not in (None, len(weights)):
        raise InputError(f"it has {members} members, and the projection {len(weights)}", field="threshold")
    if lacking := [name for name in measures_of(events) if name not in (*TOTALS, *run.saved)]:
        raise InputError(f"the projection does not hold {', '.join(lacking)}; run it with save={lacking}")
    series = ByMember({name: run[name].reshape(len(weights), *run.ssb.shape[-2:]) for name in measures_of(events)})
    first_year = int(run.years[0])

    def of_event(event: Event) -> tuple[Probability, Float[Array, " year"]]:
        margins = map_members(lambda event, member: event.margins(member, first_year), event, series)
        yearly = map_members(lambda event, member: event.yearly_margins(member, first_year), event, series)
        value, error = event.share((margins < 0).astype(float), weights)
        smoothed, _ = event.share(jax.nn.sigmoid(-margins / bandwidth), weights)
        by_year = jax.vmap(weighted_mean, (2, None))((yearly < 0).astype(float), weights)[0]
        return Probability(value, error, smoothed, bandwidth), by_year

    return map_events(of_event, events)
