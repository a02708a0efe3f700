"""Reading numbers from text, and checking them."""

import contextlib
import math
import re
from collections.abc import Sequence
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


def parse_numbers(words: Sequence[str]) -> "np.ndarray":
    """`parse_number` for many words at once, with NaN in place of `None`."""
    import numpy as np  # the command line imports this module, and starts sooner without it

    text = "".join(words)
    if text.isascii() and "_" not in text:  # NumPy would accept 1_000, and the digits of other scripts
        with contextlib.suppress(ValueError):
            values = np.array(words, dtype=float)
            return np.where(np.isfinite(values), values, np.nan)
    return np.array([parse_number(word) for word in words], dtype=float)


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

    def parse(self, word: str) -> float | None:
        """The number that `word` spells, if it is admitted."""
        value = parse_number(word)
        return value if self.admits(value) else None

    def first_refused(self, values: "np.ndarray") -> int | None:
        """The position of the first value that is not admitted, if there is one."""
        admitted = (self.lower <= values) & (values <= self.upper)
        if self.positive:
            admitted &= values > 0
        if self.whole:
            admitted &= values == values.round()
        return None if admitted.all() else int(admitted.argmin())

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
