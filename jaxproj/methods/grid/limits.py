"""The limits of a status or a strategy, as events: building them, naming them, and weighing their breaches."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float

from jaxproj.analysis.events import Above, Below, Crossing
from jaxproj.assessment.levers import numbers
from jaxproj.errors import InputError, unknown
from jaxproj.model.measure_names import is_f_ratio, ratio_label, split_area
from jaxproj.numerics.arrays import checked

Limits = Mapping[str, float | Sequence[float]]


def as_events(limits: Limits, areas: Sequence[str]) -> tuple[Crossing, ...]:
    """The event that each limit is breached: a ratio of F is above its threshold, or any other ratio below."""
    if not isinstance(limits, Mapping) or not limits:
        raise InputError("expected ratios with their thresholds, such as {'sb_sb0': 0.2}", field="limits")
    events = []
    for ratio, thresholds in limits.items():
        ratio_label(ratio)  # refuses a measure that is no ratio
        if (area := split_area(ratio)[1]) and area not in areas:
            raise InputError(unknown("area", area, areas), field="limits")
        checked(f"limit on {ratio}", thresholds, positive=True, upper=1.0 if ratio == "spr" else np.inf)
        crossing = Above if is_f_ratio(ratio) else Below
        events += [crossing(threshold, quantity=ratio) for threshold in numbers(f"limit on {ratio}", thresholds)]
    return tuple(events)


def label(limit: Crossing) -> str:
    """What the tables call a breach.

    >>> [label(limit) for limit in as_events({"sb_sb0": 0.2, "f_fspr40": 1}, areas=())]
    ['SB/SB0 < 0.2', 'F/F_SPR40% > 1']
    """
    return f"{ratio_label(limit.quantity)} {'>' if isinstance(limit, Above) else '<'} {float(limit.threshold):g}"


def over_grid(by_member: Float[np.ndarray, "member ..."], weights: Float[np.ndarray, " member"]) -> np.ndarray:
    """A probability over the members that have weight. It is rounded, so that a risk of 0.1 is not just over 0.1."""
    decimals = 12 if jax.dtypes.canonicalize_dtype(float) == np.float64 else 6
    return np.average(by_member[weights > 0], axis=0, weights=weights[weights > 0]).round(decimals)
