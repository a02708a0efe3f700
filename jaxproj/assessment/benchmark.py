"""The settings behind an assessment's own reference points, and how near we come to its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxproj.errors import warn
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock

TOLERANCE = 1e-3


@dataclass(frozen=True, kw_only=True, repr=False)
class Benchmark:
    """What an assessment's own reference points rest on.

    `jaxproj.reference.msy(benchmark.stock, benchmark.curve, **benchmark.options)` gives its MSY.
    """

    stock: Stock
    """With the benchmark years' biology and fishing. F = 1 has the summed apical F of recent F."""
    curve: Curve | None
    options: Mapping[str, Any]
    """Whichever of `fixed_fleets`, `yield_fleets` and `unit` the reference points need."""
    points: tuple[str, ...]
    """The names of the assessment's own targets, such as `"F40%"`."""
    assumptions: tuple[str, ...]
    comparison: pd.DataFrame
    """For each `quantity` that the assessment prints: `ours`, `reported`, the relative `difference`, and a `note`."""
    cause: str | None
    """The likely cause, if some difference is above the tolerance."""
    path: Path

    def __repr__(self) -> str:
        return self.comparison.to_string(index=False)


def warn_of_differences(benchmarks: Sequence[Benchmark]) -> None:
    """One warning for each likely cause, about the member that is furthest off."""
    for cause in dict.fromkeys(benchmark.cause for benchmark in benchmarks if benchmark.cause):
        alike = [benchmark for benchmark in benchmarks if benchmark.cause == cause]
        worst = max(alike, key=lambda benchmark: benchmark.comparison["difference"].abs().max())
        off = worst.comparison[worst.comparison["difference"].abs() > TOLERANCE].to_dict("records")
        listing = "; ".join(f"{row['quantity']} is {row['ours']:,.6g} against {row['reported']:,.6g}" for row in off)
        whose = f" ({len(alike)} of {len(benchmarks)} members)" if len(benchmarks) > 1 else ""
        warn(f"our benchmarks differ from its own{whose}: {listing}. The likely cause: {cause}", file=worst.path)
