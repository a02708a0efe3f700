"""A scenario file's `[p_star]`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.analysis import overfishing
from jaxproj.analysis.events import Above, Below, Event
from jaxproj.errors import InputError, SolveError, warn
from jaxproj.model.measure_names import is_f_ratio
from jaxproj.numerics.roots import Status
from jaxproj.study import schema
from jaxproj.study.rules import Scenario
from jaxproj.study.study import Study

_WHY_NO_CATCH = {
    Status.AT_LOWER_BOUND: "is passed even with no catch",
    Status.AT_UPPER_BOUND: "is not reached by any catch searched",
}


def p_star(study: Study, scenario: Scenario, keys: schema.PStarKeys) -> dict[str, pd.DataFrame]:
    """The catch in one year at each probability of each threshold's event."""
    events = overfishing_limits(study, keys.thresholds)
    options = catch_options(study, scenario, keys.year) | {"unit": keys.unit, "upper": keys.upper}
    level = overfishing.p_star(
        study.stock, scenario.recruiting.model, list(events.values()), probability=keys.probabilities, **options
    )
    index = pd.MultiIndex.from_product([list(events), keys.probabilities], names=["threshold", "probability"])
    statuses = np.ravel(level.status)
    for (threshold, probability), status in zip(index, statuses, strict=True):
        if status == Status.NOT_CONVERGED:
            raise SolveError(f"scenario {scenario.name}: the P* catch for {threshold} could not be solved for")
        if status != Status.CONVERGED:
            warn(f"scenario {scenario.name}: a probability of {probability:g} for {threshold} {_WHY_NO_CATCH[status]}")
    is_solved = statuses == Status.CONVERGED
    catch = np.where(is_solved, np.ravel(level.value), np.nan)
    error = np.where(is_solved, np.ravel(level.standard_error), np.nan)
    return {"p_star": pd.DataFrame({"year": keys.year, "catch": catch, "standard_error": error}, index).reset_index()}


def catch_options(study: Study, scenario: Scenario, year: int) -> dict[str, Any]:
    """The options of `risk.p_star` that a scenario sets."""
    shared = {name: value for name, value in study.options.items() if name != "years"}
    return shared | {"year": year, "rule": scenario.rule, "references": scenario.references}


def overfishing_limits(study: Study, names: Sequence[str] | None) -> Mapping[str, Event]:
    """The thresholds named, or else all those on high F or low SPR."""
    events = {name: study.event(name) for name in names or study.keys.thresholds}
    if chosen := {name: event for name, event in events.items() if names or _is_overfishing(event)}:
        return chosen
    raise InputError('this needs a threshold for overfishing, such as { quantity = "f_fmsy", above = true, value = 1 }')


def _is_overfishing(event: Event) -> bool:
    if isinstance(event, Above):
        return event.quantity == "f" or is_f_ratio(event.quantity)
    return isinstance(event, Below) and event.quantity == "spr"
