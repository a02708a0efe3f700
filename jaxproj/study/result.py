"""What a scenario file's run returns. Nothing here imports JAX, so a process that only draws can be sent one."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxproj.provenance import Provenance

PROBABILITY_OF = "probability: "
"""Followed by the name of a threshold, it names a column."""


@dataclass(frozen=True, repr=False)
class ScenarioResult:
    """What a scenario file asked for."""

    title: str
    tables: Mapping[str, pd.DataFrame]
    """Each is written as `<name>.csv`. `result["f_ssb"]` is short for `result.tables["f_ssb"]`."""
    parts: Mapping[str, Any]
    """The results of `[sensitivity]`, `[status]` and `[strategy]`, under those names."""
    units: Mapping[str, str]
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    provenance: Provenance

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def __repr__(self) -> str:
        return f"ScenarioResult({self.title!r}: {', '.join([*self.tables, *self.parts])})"

    def _repr_html_(self) -> str:
        first = next(
            (self.tables[name] for name in ("advice", "f_ssb", "risk", "reference_points") if name in self.tables), None
        )
        heading = f"<p>{html.escape(repr(self))}</p>"
        if first is None:
            return heading
        return heading + first.to_html(index=False, na_rep="-", float_format="{:.4g}".format, max_rows=16)
