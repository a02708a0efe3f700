"""Writing millions of numbers as text, byte for byte as `%.7g` does, and several times as fast."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, UInt8

NUMBER = "%.7g"
Fields = UInt8[np.ndarray, "*row byte"]
"""Text in fields of one width. Zero bytes are padding, and can stand anywhere."""

_DIGITS = 7
_LOWEST = -4  # the lowest power of ten that is written without an exponent
_WORD = np.dtype("<u8")


def text_fields(texts: Sequence[str]) -> Fields:
    encoded = np.array([text.encode("utf-8", "backslashreplace") for text in texts], bytes)
    return encoded.view(np.uint8).reshape(len(texts), -1)


def number_fields(values: Float[np.ndarray, "*row column"], separator: str) -> Fields:
    """Each row of numbers, with the separator before every one.

    >>> joined([number_fields(np.array([[1.5, 1200.0, 2 / 3000, 1e9]]), ",")])
    b',1.5,1200,0.0006666667,1e+09'
    """
    x = np.asarray(values, float).ravel()
    is_usual = (x >= 10.0**_LOWEST) & (x < 10.0**_DIGITS)
    usual = np.where(is_usual, x, 1.0)
    place = np.clip(np.log10(usual) - _LOWEST, 0, _DIGITS - _LOWEST - 1).astype(np.intp)  # the power, from the lowest
    scale, lead, whole, point = _by_place(separator)
    scaled = usual * scale[place]
    digits = np.rint(scaled)
    # Python writes the others: those with a sign or an exponent, and those so near a tie that the product may err.
    is_usual &= (np.abs(scaled - digits) < 0.499999) & (scaled >= 10 ** (_DIGITS - 1)) & (digits < 10**_DIGITS)

    # The seven digits of each number are the bytes of one word, in which the point is put by shifting.
    high, low = np.divmod(np.where(is_usual, digits, 0).astype(np.uint32), 10_000)
    full, trimmed = _four_digits()
    without_zeros = np.where(low > 0, full[high], trimmed[high]) >> 8 | trimmed[low] << 24
    fraction = without_zeros & ~whole[place]
    words = np.empty((x.size, 2), _WORD)
    words[:, 0] = lead[place]
    words[:, 1] = (full[high] >> 8 | full[low] << 24) & whole[place] | fraction << 8 | point[place] * (fraction > 0)

    fields = words.view("S16").ravel()
    others = np.flatnonzero(~is_usual & ((x != 0) | np.signbit(x)))
    fields[x == 0] = f"{separator}0"
    fields[others] = [separator + NUMBER % value for value in x[others].tolist()]
    return words.view(np.uint8).reshape(*values.shape[:-1], -1)


def joined(columns: Sequence[Fields]) -> bytes:
    """The text of some fields side by side. Their rows are broadcast against each other."""
    rows = np.broadcast_shapes(*(column.shape[:-1] for column in columns))
    table = np.concatenate([np.broadcast_to(column, (*rows, column.shape[-1])) for column in columns], axis=-1)
    return table.tobytes().translate(None, b"\0")


def _words(texts: Sequence[str]) -> np.ndarray:
    return np.array([text.encode("latin-1") for text in texts], "S8").view(_WORD)


@functools.cache
def _four_digits() -> tuple[np.ndarray, np.ndarray]:
    """Every group of four digits: in full, and without its trailing zeros."""
    groups = [f"{group:04}" for group in range(10_000)]
    return _words(groups), _words([group.rstrip("0") for group in groups])


@functools.cache
def _by_place(separator: str) -> tuple[np.ndarray, ...]:
    """For each power of ten: the scale to seven digits, the text before them, a mask on the whole ones, the point."""
    powers = range(_LOWEST, _DIGITS)
    return (
        np.array([float(10 ** (_DIGITS - 1 - power)) for power in powers]),
        _words([separator + "0." + "0" * (-power - 1) if power < 0 else separator for power in powers]),
        _words(["\xff" * (power + 1) for power in powers]),
        _words(["\0" * (power + 1) + "." if power >= 0 else "" for power in powers]),
    )
