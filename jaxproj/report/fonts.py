"""Names in any script: drawn where a font has their characters, and otherwise replaced by a short stand-in."""

import contextlib
import functools
import hashlib
import itertools
import re
import unicodedata
from collections.abc import Iterator
from contextvars import ContextVar

from jaxproj.errors import warn

# What Windows, macOS and Linux offer for the scripts that matplotlib's own font lacks.
_FALLBACKS = (
    *("Noto Sans CJK JP", "Yu Gothic", "Meiryo", "Hiragino Sans", "IPAGothic", "IPAexGothic"),  # Japanese
    *("Microsoft YaHei", "Microsoft JhengHei", "PingFang SC", "WenQuanYi Micro Hei"),  # Chinese
    *("Malgun Gothic", "Apple SD Gothic Neo", "NanumGothic"),  # Korean
    *("Leelawadee UI", "Thonburi", "Noto Sans Thai"),  # Thai
    *("Nirmala UI", "Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Sinhala"),
    *("Arial Unicode MS", "Droid Sans Fallback"),
)
_LETTERS = "ACEFHJKLMNPRTUVWXY"  # none looks like a digit or like another
_SHORTEST = 4

_names_by_stand_in: dict[str, str] = {}
_key: ContextVar[dict[str, str] | None] = ContextVar("key to the stand-ins", default=None)


def fallback_fonts() -> list[str]:
    """The installed fonts to try for a character that a plot's own font lacks."""
    from matplotlib import font_manager

    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _FALLBACKS if name in installed]


def font_families() -> list[str]:
    """The fonts that matplotlib is set to use, and then the fallbacks."""
    import matplotlib

    return list(dict.fromkeys([*matplotlib.rcParams["font.family"], *fallback_fonts()]))


def legible(label: str) -> str:
    """A label with a stand-in, such as `[KXAF]`, for each run of characters that no font has.

    The stand-in is made from those characters, so a name has the same one in every plot. It is explained by the
    key that is being collected, or else by a warning.
    """
    if label.isascii() and label.replace("\n", "").isprintable():
        return label
    from matplotlib import font_manager

    label = re.sub(r"[^\S\n]", " ", unicodedata.normalize("NFC", label))
    files = [font_manager.findfont(font_manager.FontProperties(family=[name])) for name in font_families()]
    missing = {letter for letter in label if not any(ord(letter) in _characters(file) for file in files)} - {"\n"}
    if not missing:
        return label
    letter = f"[{re.escape(''.join(missing))}]"
    return re.sub(rf"{letter}(?:[\s\u2026]*{letter})*", lambda run: _recorded_stand_in(run[0].replace("\n", "")), label)


@contextlib.contextmanager
def collecting_key() -> Iterator[dict[str, str]]:
    """Gather each stand-in that is used within the block, with the text that it stands for."""
    token = _key.set(key := {})
    try:
        yield key
    finally:
        _key.reset(token)


@functools.cache
def _characters(font_file: str) -> frozenset[int]:
    from matplotlib import font_manager

    return frozenset(font_manager.get_font(font_file).get_charmap())


def _recorded_stand_in(name: str) -> str:
    """A name's stand-in, after adding it to the key that is being collected, or else warning of it."""
    stand_in, key = _stand_in(name), _key.get()
    if key is None:
        warn(f"{stand_in} in the plot stands for {name}, which no installed font can draw")
    else:
        key.setdefault(stand_in, name)
    return stand_in


def _stand_in(name: str) -> str:
    """The fewest letters of the name's hash that no other name has. Spaces do not count, as wrapping drops them."""
    name = name.replace(" ", "")
    digest = hashlib.sha256(name.encode("utf-8", "surrogatepass")).digest()
    letters = "".join(_LETTERS[byte % len(_LETTERS)] for byte in digest)
    choices = (f"[{letters[:length]}]" for length in itertools.count(_SHORTEST))
    return next(choice for choice in choices if _names_by_stand_in.setdefault(choice, name) == name)
