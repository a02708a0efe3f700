"""Writing the lines of a scenario file."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from jaxproj.errors import InputError
from jaxproj.files.text import plain_text

Blocks = Iterator[list[str]]
"""The paragraphs of a file."""


def toml(value: Any) -> str:
    r"""A value on one line, which a scenario file reads back as it was.

    >>> print(toml({"fleets": ['the "A"\nfleet'], "ages": (0, 2)}))
    { fleets = ["the \"A\"\u000Afleet"], ages = [0, 2] }
    """
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return str(value) if isinstance(value, Integral) else repr(float(value)).removesuffix(".0")
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(str(key))} = {toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]"


def quoted(text: str) -> str:
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{text!r} is not Unicode, so a scenario file cannot hold it; rename it")
    is_kept = text.isprintable() and plain_text(text) == text  # reading makes lookalike characters plain

    def escaped(character: str) -> str:
        if character in '"\\':
            return f"\\{character}"
        if is_kept or " " <= character <= "~":
            return character
        return f"\\u{code:04X}" if (code := ord(character)) <= 0xFFFF else f"\\U{code:08X}"

    return f'"{"".join(map(escaped, text))}"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)


def table(header: str, **keys: Any) -> list[str]:
    return [f"[{header}]", *(f"{_key(key)} = {toml(value)}" for key, value in keys.items())]


def remark(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(text, 110, break_on_hyphens=False)]


def rounded(amount: float) -> float:
    return float(f"{amount:.4g}")


def joined(blocks: Iterable[Iterable[str]]) -> str:
    """The text of a file, with a blank line between its blocks of lines."""
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def step_list(key: str, steps: Sequence[Mapping[str, Any] | str]) -> list[str]:
    """A list of steps, with a line for each if there are several."""
    written = [_step(step) for step in steps]
    if len(written) == 1 and len(written[0]) == 1:
        return [f"{_key(key)} = {toml(steps)}"]
    return [f"{_key(key)} = [", *(f"  {line}" for lines in written for line in lines), "]"]


def _step(step: Mapping[str, Any] | str) -> list[str]:
    """An item of a list of steps, with a line for each of any catches."""
    if isinstance(step, str) or "catches" not in step:
        return [f"{toml(step)},"]
    others = toml({key: value for key, value in step.items() if key != "catches"}).removesuffix(" }")
    return [f"{others}, catches = [", *(f"  {toml(catch)}," for catch in step["catches"]), "] },"]
