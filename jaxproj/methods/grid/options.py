"""The arguments that `status` and `strategy` share: the grid to read, and the record of the rest."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment
from jaxproj.errors import InputError, Source
from jaxproj.formats.member_weights import in_order, read_weights
from jaxproj.formats.sources import read_members

Sources = Assessment | Assessments | Source | Sequence[Source]
Weights = Source | Sequence[float] | Mapping[str, float]


def settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A job's arguments as plain data, for its provenance."""

    def as_data(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    def as_key(fleets: Any) -> Any:
        return ",".join(map(str, fleets)) if isinstance(fleets, tuple) else fleets

    data = dict(arguments)
    data |= data.pop("reading", {})
    for kind in ("catch", "effort"):
        if isinstance(data[kind], Mapping):
            data[kind] = {as_key(fleets): scalars for fleets, scalars in data[kind].items()}
    return json.loads(json.dumps(data, default=as_data, skipkeys=True))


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
