"""Execute the notebooks, and store their outputs in them at a modest size. It needs the `test` extra.

A cell whose output depends on the machine, such as a timing, has the tag `varies`.
"""

import argparse
import base64
import copy
import hashlib
import html
import importlib.metadata
import io
import json
import math
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbclient
import nbformat
import numpy as np
from nbformat import NotebookNode
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MOST_BYTES = 200_000  # of one notebook

_WIDEST, _COLOURS = 950, 256  # of a stored figure
_PROGRESS = re.compile(r"^\[\d+ s\] .*\n?", re.MULTILINE)
_CELL_FILE = re.compile(r"\S*ipykernel_\d+[/\\]\d+\.py")
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?)")
_RELATIVE, _ROUNDING = 1e-3, 1e-9  # by which a number may move: the tolerance of a tuning, and what stands for zero
_VISIBLE, _FEW_PIXELS = 64, 20  # a change in a pixel's colour, and how many such changes rounding can explain


def executed(notebook: NotebookNode) -> NotebookNode:
    """A copy with new outputs, as they are stored. It runs in a temporary folder, on this checkout's code."""
    notebook = copy.deepcopy(notebook)
    settings = {name: value for name, value in os.environ.items() if name not in ("MPLBACKEND", "XLA_FLAGS")}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), settings.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "scripts", Path(folder, "scripts"))  # one notebook runs the benchmark
        (place := Path(folder, "notebooks")).mkdir()
        nbclient.NotebookClient(notebook, timeout=1800, record_timing=False).execute(cwd=str(place), env=settings)
    for cell in code_cells(notebook):
        cell.outputs = tidied(cell.outputs)
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.jaxproj = {"code": fingerprint(notebook), "matplotlib": importlib.metadata.version("matplotlib")}
    return notebook


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def fingerprint(notebook: NotebookNode) -> str:
    """A hash of its code, which is stored with the outputs that the code made."""
    return hashlib.sha256(json.dumps([cell.source for cell in code_cells(notebook)]).encode()).hexdigest()[:16]


def tidied(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """A cell's outputs with small figures, and without lines of progress or this machine's paths."""
    kept: list[NotebookNode] = []
    for output in copy.deepcopy(outputs):
        if output.output_type != "stream":
            for kind, content in output.data.items():
                output.data[kind] = _small_png(content) if kind == "image/png" else _portable(content)
            kept.append(output)
            continue
        text = _portable(output.text if output.name == "stdout" else _PROGRESS.sub("", output.text))
        if kept and kept[-1].get("name") == output.name:  # a stream arrives in pieces of any size
            kept[-1].text += text
        elif text.strip() or output.name == "stdout":
            kept.append(nbformat.v4.new_output("stream", name=output.name, text=text))
    return kept


def _portable(text: str) -> str:
    return _CELL_FILE.sub("<cell>", text).replace(f"{ROOT}{os.sep}", "")


def _image(encoded: str) -> Image.Image:
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGBA")
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")


def _small_png(encoded: str) -> str:
    image, file = _image(encoded), io.BytesIO()
    image.thumbnail((_WIDEST, image.height), Image.Resampling.LANCZOS)
    image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(
        file, "png", optimize=True
    )
    return base64.b64encode(file.getvalue()).decode()


def differences(stored: NotebookNode, new: NotebookNode) -> Iterator[str]:
    """Where stored outputs are not those of a new run. Figures are compared if one version of matplotlib drew both."""
    drawn_alike = stored.metadata.jaxproj["matplotlib"] == new.metadata.jaxproj["matplotlib"]
    for number, (before, now) in enumerate(zip(code_cells(stored), code_cells(new), strict=True), start=1):
        old, fresh = _shown(before), _shown(now)
        if [kind for kind, _ in old] != [kind for kind, _ in fresh]:
            yield f"code cell {number} showed {[kind for kind, _ in old]}, and now {[kind for kind, _ in fresh]}"
        elif "varies" not in before.metadata.get("tags", ()):
            for (kind, first), (_, second) in zip(old, fresh, strict=True):
                if kind != "image/png" and not _reads_alike(first, second):
                    yield f"code cell {number} showed\n{first}\nand now\n{second}"
                elif kind == "image/png" and drawn_alike and not _looks_alike(first, second):
                    yield f"a figure of code cell {number} has changed"


def _shown(cell: NotebookNode) -> list[tuple[str, str]]:
    """What a reader sees of each output. Standard error is left out, as libraries write to it what they please."""
    shown = []
    for output in cell.outputs:
        if output.output_type != "stream":
            kind = next(
                kind for kind in ("image/png", "text/html", "text/markdown", "text/plain") if kind in output.data
            )
            content = output.data[kind]
            if kind == "text/html":
                content = html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", content, flags=re.DOTALL))
            shown.append((kind, content))
        elif output.name == "stdout":
            shown.append(("text/plain", output.text))
    return shown


def _reads_alike(first: str, second: str) -> bool:
    """The same words and whole numbers, and other numbers that differ only by rounding."""

    def is_near(a: str, b: str) -> bool:
        if all(re.fullmatch(r"\d{1,4}", number) for number in (a, b)):  # a year or a count
            return a == b
        x, y = (float(number.replace(",", "")) for number in (a, b))
        return math.isclose(x, y, rel_tol=_RELATIVE, abs_tol=_ROUNDING)

    old, new = (_NUMBER.split(" ".join(text.split())) for text in (first, second))
    return old[::2] == new[::2] and all(map(is_near, old[1::2], new[1::2]))


def _looks_alike(first: str, second: str) -> bool:
    old, new = (np.asarray(_image(encoded), int) for encoded in (first, second))
    return old.shape == new.shape and np.count_nonzero(np.abs(old - new).max(axis=-1) > _VISIBLE) <= _FEW_PIXELS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", metavar="N", help="the numbers that their names start with; default: all")
    by_number = {path.name.partition("_")[0]: path for path in NOTEBOOKS}
    numbers = parser.parse_args().numbers or sorted(by_number, key=int)
    if unknown := [number for number in numbers if number not in by_number]:
        parser.error(f"no notebook has the number {unknown[0]}")
    failed = []
    for path in map(by_number.__getitem__, numbers):
        try:
            notebook = executed(nbformat.read(path, as_version=4))
        except nbclient.exceptions.CellExecutionError as error:
            print(f"{path.name} is left as it was. {error}", file=sys.stderr, flush=True)
            failed.append(path.name)
            continue
        path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
        print(f"{path.name}: {path.stat().st_size // 1000} kB", flush=True)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
