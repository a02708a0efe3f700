"""Running the code of a page, and putting what it prints and draws back into the page.

- A `toml` block that opens with a comment such as `# limits.toml` is saved under that name. Any other is run.
- The lines of `sh` blocks that start with `jaxproj` run in turn, and then the `python` blocks run as one program.
- A `text` block after `<!-- printed -->` holds what the block before it printed. The comment may narrow that to the
  lines `from "some text"` and `before "some text"`.
- An image with a title, as in `![SSB](images/ssb.png "results/ssb.png")`, is a small copy of the file so named.
"""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from PIL import Image

from jaxproj.examples import write_example

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_PRINTED = re.compile(r'^(<!-- printed(?: from "(.+?)")?(?: before "(.+?)")? -->\n```text\n)(?s:.*?)^```', re.MULTILINE)
_FIGURE = re.compile(r'!\[[^\]]*\]\((\S+) "(.+?)"\)')
_FILE_NAME = re.compile(r"# (\S+\.toml)\n")
_END_OF_BLOCK = "<end of block>"
_WIDTH, _COLOURS = 800, 256


def blocks(text: str, language: str) -> dict[int, str]:
    """A page's code in one language, by the position at which each block starts."""
    return {block.start(): block[2] for block in _BLOCK.finditer(text) if block[1] == language}


def shows_results(text: str) -> bool:
    """Whether a page holds anything that its code prints or draws."""
    return bool(_PRINTED.search(text) or _FIGURE.search(text))


def run_command(folder: Path, *arguments: str) -> str:
    """What `jaxproj` prints, given these arguments."""
    return _python(folder, "-m", "jaxproj", *arguments)


def run_program(folder: Path, code: str) -> str:
    """What a Python program prints."""
    return _python(folder, "-c", code)


def run(
    text: str, folder: Path, command: Callable[..., str] = run_command, program: Callable[..., str] = run_program
) -> str:
    """Run a page in an empty folder, beside the groundfish example. Return it with what its code now prints."""
    for name in ("groundfish", "demo"):
        write_example("groundfish", folder / name)
    unnamed = []
    for code in blocks(text, "toml").values():
        if name := _FILE_NAME.match(code):
            (folder / name[1]).write_text(code, "utf-8")
        else:
            unnamed.append(code)

    printed = {}
    for position, code in blocks(text, "sh").items():
        lines = re.findall(r"^jaxproj (.*)", code.replace("\\\n", " "), re.MULTILINE)
        outputs = [command(folder, *shlex.split(line, comments=True)) for line in lines]
        printed[position] = "".join(outputs)
    if programs := blocks(text, "python"):
        output = program(folder, f"print({_END_OF_BLOCK!r})\n".join(programs.values()))
        printed |= zip(programs, output.split(f"{_END_OF_BLOCK}\n"), strict=True)
    for code in unnamed:
        (folder / "scenario.toml").write_text(code, "utf-8")
        command(folder, "run", "scenario.toml", "--out", "from-toml")

    def refreshed(shown: re.Match[str]) -> str:
        output = printed[max(position for position in printed if position < shown.start())]
        return f"{shown[1]}{_excerpt(output, shown[2], shown[3])}\n```"

    return _PRINTED.sub(refreshed, text)


def figures(text: str) -> dict[str, str]:
    """For each image that a page's code draws: its path from the page, and the file that the code writes."""
    return dict(_FIGURE.findall(text))


def save_small(source: Path, target: Path) -> None:
    """Copy a figure at the width of a page, in few colours."""
    with Image.open(source) as image:
        small = image.convert("RGB")
    small.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
    small.quantize(_COLOURS, Image.Quantize.MEDIANCUT).save(target, optimize=True)


def _python(folder: Path, *arguments: str) -> str:
    environment = os.environ | {"PYTHONUTF8": "1", "MPLBACKEND": "Agg"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, encoding="utf-8")


def _excerpt(output: str, first: str | None, stop: str | None) -> str:
    lines = [line.rstrip() for line in output.splitlines()]

    def position(words: str) -> int:
        if not (found := [index for index, line in enumerate(lines) if words in line]):
            raise ValueError(f"no line has {words!r} in:\n{output}")
        return found[0]

    lines = lines[position(first) if first else 0 :]
    lines = lines[: position(stop) if stop else None]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines).strip("\n"))
