"""Reading the assessment that a scenario file's `[stock]` names."""

import dataclasses
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.base import Assessment
from jaxproj.errors import InputError
from jaxproj.formats.member_weights import read_weights
from jaxproj.formats.sources import read
from jaxproj.study.document import Location, ScenarioDocument


def read_source(document: ScenarioDocument) -> Assessment | Assessments:
    """The assessment, or its weighted members."""
    keys = document.keys.stock
    if reserved := keys.options.keys() & {"source", "bootstraps", "point_estimate", "weights", "factors"}:
        raise document.error("is not an option of a format", "stock", "options", min(reserved))
    paths = _paths(document, keys.source)
    bootstraps = None if keys.bootstraps is None else _paths(document, keys.bootstraps)
    options: dict[str, Any] = keys.model_dump(include={"regions", "fbar"}, exclude_none=True)
    if twice := options.keys() & keys.options.keys():
        raise document.error("is also given as a key of [stock]", "stock", "options", min(twice))
    options |= keys.options
    source = read(paths, bootstraps=bootstraps, point_estimate=keys.point_estimate, **options)
    if keys.weights is None:
        return source
    with document.at("stock", "weights"):
        members = members_of(source)
        weights, factors = read_weights(document.path.parent / keys.weights, members.names)
        return dataclasses.replace(members, weights=weights, factors=factors)


def key_at_fault(document: ScenarioDocument, error: InputError) -> Location:
    """The key of `[stock]` that an error names, or else the one that names the error's file."""
    keys, field = document.keys.stock, (error.field or "").partition(",")[0]
    if error.line is None and field in keys.options:
        return "options", field
    if error.line is None and field in keys.model_fields_set:
        return (field,)
    if error.file is None or Path(error.file) in _paths(document, keys.source):
        return ("source",)
    file = Path(error.file)
    bootstraps = _paths(document, keys.bootstraps or [])
    is_bootstrap = any(
        fnmatch(str(place), str(path)) or place == path for path in bootstraps for place in (file, *file.parents)
    )
    return ("bootstraps" if is_bootstrap else "source",)


def _paths(document: ScenarioDocument, names: str | Sequence[str]) -> list[Path]:
    return [document.path.parent / name for name in ([names] if isinstance(names, str) else names)]
