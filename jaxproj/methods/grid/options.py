"""The arguments that `status` and `strategy` share, and warnings of those that can have no effect."""

import dataclasses
import json
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from jaxproj.analysis.events import Limit
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.levers import numbers
from jaxproj.errors import InputError, Source, warn_unused
from jaxproj.formats.member_weights import in_order, read_weights
from jaxproj.formats.sources import read_members

Sources = Assessment | Assessments | Source | Sequence[Source]
Weights = Source | Sequence[float] | Mapping[str, float]
Limits = Mapping[str, float | Sequence[float]]


def settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A job's arguments as plain data, for its provenance."""

    def as_data(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    def as_key(fleets: Any) -> Any:
        return ",".join(map(str, fleets)) if isinstance(fleets, tuple) else fleets

    data = {**arguments, **arguments["reading"]}
    del data["reading"]
    for kind in ("catch", "effort"):
        if isinstance(data[kind], Mapping):
            data[kind] = {as_key(fleets): scalars for fleets, scalars in data[kind].items()}
    return json.loads(json.dumps(data, default=as_data, skipkeys=True))


def as_limits(limits: Limits) -> list[Limit]:
    """A `Limit` for each threshold, from a mapping of ratios to one threshold or several."""
    if not isinstance(limits, Mapping) or not limits:
        raise InputError("expected ratios with their thresholds, such as {'sb_sb0': 0.2}", field="limits")
    return [Limit(ratio, level) for ratio in limits for level in numbers(f"limit on {ratio}", limits[ratio])]


def read_grid(source: Sources, weights: Weights | None, factors: Any, options: Mapping[str, Any]) -> Assessments:
    """The members at a source, weighted by a list, a mapping or a table's path."""
    grid = read_members(source, **options)
    levels = {}
    if isinstance(weights, str | os.PathLike):
        weights, levels = read_weights(weights, grid.names)
    elif isinstance(weights, Mapping):
        weights = in_order(weights, grid.names)
    levels = {name: list(map(str, values)) for name, values in {**grid.factors, **levels, **(factors or {})}.items()}
    for name, values in levels.items():
        if len(values) != len(grid):
            raise InputError(f"expected a level for each of {len(grid)} members, got {len(values)}", field=name)
    return dataclasses.replace(grid, weights=grid.weights if weights is None else weights, factors=levels)


def warn_of_unused_options(
    options: Mapping[str, Any], source: Assessments, limited: Collection[str] | None = None
) -> None:
    """Warn of each argument that the others leave with nothing to do.

    Args:
        options: The job's arguments by name.
        limited: The ratios on which a strategy has limits. `None` for a status, which reports every ratio.
    """
    on_curve, fitted, rescale = options["recruitment"] == "curve", options["msy"] == "fitted", options["rescale"]
    ratios = {"sb_sb0", "sb_sbmsy", "f_fmsy"} if limited is None else set(limited)
    uses_sb0 = bool(ratios & {"sb_sb0", "sb_sbmsy"})
    if limited is None and options.get("fisheries") and not (options["catch"] or options["effort"]):
        warn_unused("no fleet is given a catch or an effort", fisheries=True, catch_units=options.get("catch_units"))
    if not options["years"]:
        max_f = options["max_f"]
        warn_unused("no years are projected", recruitment=options["recruitment"] != "recent", max_f=max_f)
    if options["replicates"] is None:
        warn_unused("nothing is random without replicates", seed=options["seed"])
    if not uses_sb0:
        warn_unused("no limit is on SB/SB0 or SB/SB_MSY", rescale=rescale)
    if not (rescale and uses_sb0) and (on_curve or not options["years"]):
        because = "neither a projection nor a rescaled ratio uses recent recruits"
        warn_unused(because, recruit_years=options["recruit_years"])
    if not any(member._reported_msy for member in source.members):
        warn_unused("only MULTIFAN-CL reports an MSY other than the fitted one", msy=fitted)
    elif not uses_sb0 and "f_fmsy" not in ratios:
        warn_unused("no limit is on SB/SB0, SB/SB_MSY or F/F_MSY", msy=fitted)
