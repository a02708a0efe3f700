"""An assessment's own results beside the engine's."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Replay:
    """Some of an assessment's own years, run again through the engine."""

    description: str
    ours: pd.DataFrame
    """By year: `ssb`, `dead_catch` and `spr`."""
    reported: pd.DataFrame
    """Whichever of those columns the source prints."""
    differences: Mapping[str, float]
    """The largest relative difference in each quantity compared, finer ones included."""
    tolerance: float | None
    """What the differences must stay within. `None` where the engine is known to approximate."""
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """For any quantity that has a tolerance of its own, that tolerance."""

    def tolerance_of(self, quantity: str) -> float | None:
        return self.tolerances.get(quantity, self.tolerance)
