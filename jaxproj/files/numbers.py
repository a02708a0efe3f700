"""Reading one number from text, and checking it."""

import math
import re
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


def parse_number(text: str) -> float | None:
    """The finite number that `text` spells with a decimal point, or `None`."""
    if not _PLAIN.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def parse_ranges(text: str) -> list[tuple[int, int]] | None:
    """The first and last number of each part of a text such as `1-9, 12`, or `None`."""
    parts = [re.fullmatch(r"\s*(\d{1,9})(?:\s*[-:]\s*(\d{1,9}))?\s*", part) for part in text.split(",")]
    return [(int(part[1]), int(part[2] or part[1])) for part in parts if part] if all(parts) else None


class Expected(NamedTuple):
    """What a field may hold. The default is any number from 0 up."""

    lower: float = 0.0
    upper: float = math.inf
    positive: bool = False
    whole: bool = False

    def admits(self, value: float | None) -> bool:
        return (
            value is not None
            and self.lower <= value <= self.upper
            and (value > 0 or not self.positive)
            and (float(value).is_integer() or not self.whole)
        )

    def admits_each(self, values: "np.ndarray") -> "np.ndarray":
        """Whether each value of an array is admitted."""
        within = (self.lower <= values) & (values <= self.upper)
        return within & ((values > 0) | (not self.positive)) & ((values == values.round()) | (not self.whole))

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if self.upper < math.inf:
            start = "above 0 and up" if self.positive else f"from {self.lower:.10g}"
            return f"{kind} {start} to {self.upper:.10g}"
        if self.positive:
            return f"{kind} above 0"
        return f"{kind} of {self.lower:g} or more" if self.lower > -math.inf else kind


AMOUNT = Expected(upper=math.inf)
POSITIVE = Expected(positive=True)
SIGNED = Expected(lower=-math.inf)
SHARE = Expected(upper=1.0)
YEAR = Expected(upper=9999, whole=True)


def count(lower: int, upper: int) -> Expected:
    """A whole number within bounds."""
    return Expected(lower, upper, whole=True)
