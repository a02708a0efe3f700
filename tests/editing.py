"""Helpers for tests that edit input files and read output files."""

import io
import re
import shutil

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import jaxproj as jp


def content_table(content, **options):
    """Parse an output file that has not been written yet."""
    pieces = content() if callable(content) else [content]
    return pd.read_csv(io.BytesIO(b"".join(x.encode() if isinstance(x, str) else x for x in pieces)), **options)


def copy_example(name, folder):
    return shutil.copytree(jp.example_path(name), folder / name)


def set_values(path, **values):
    """Change the values of an SPM file that are labelled, in their comments, with these words."""
    lines = path.read_text().split("\n")
    for label, value in values.items():
        (index,) = [i for i, line in enumerate(lines) if line[:1] != "#" and f"# {label.replace('_', ' ')}" in line][:1]
        lines[index] = f"{value} #{lines[index].partition('#')[2]}"
    path.write_text("\n".join(lines))


def scale_rows(path, label, factor):
    """Multiply the rows of an SPM stock file that lie between the comment with this label and the next."""
    lines = path.read_text().split("\n")
    index = next(i for i, line in enumerate(lines) if line.startswith(f"# {label}")) + 1
    while lines[index][:1] not in ("#", ""):
        lines[index] = " ".join(map(str, (np.array(lines[index].split(), float) * factor).tolist()))
        index += 1
    path.write_text("\n".join(lines))


def older_layout(folder, *, tier, oy):
    """Rewrite the groundfish example as `setup.dat` and `any_spcat.dat`."""
    lines = [line for line in (folder / "spm.dat").read_text().split("\n")[1:] if tier or "# Tier" not in line]
    split = next(i for i, line in enumerate(lines) if "years of fixed" in line)
    (folder / "setup.dat").write_text("\n".join(lines[:split]))
    (folder / "any_spcat.dat").write_text("\n".join(x for x in lines[split:] if oy or not re.search("OY|SPR", x)))
    (folder / "spm.dat").unlink()
    if not oy:
        stock = (folder / "groundfish.dat").read_text().split("\n")
        del stock[stock.index("# maturity, by sex") + 2]
        (folder / "groundfish.dat").write_text("\n".join(stock))


_NASTY = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"99999999999",
    b"nan",
    b"inf",
    b"1,5",
    b"2.5",
    b"x",
    b"\xff\xfe",
    b"\0",
    b'"',
    b"#",
    b"\n",
]


@st.composite
def mutations(draw):
    """A function that damages a file: it replaces, drops or repeats a few words or lines, or cuts it short."""
    edit = st.tuples(
        st.sampled_from(["word", "word", "drop", "repeat", "cut"]), st.floats(0, 1), st.sampled_from(_NASTY)
    )
    edits = draw(st.lists(edit, min_size=1, max_size=3))

    def mutate(data):
        for kind, position, word in edits:
            pieces = re.split(rb"([\s,]+)", data) if kind == "word" else data.splitlines(keepends=True) or [b""]
            i = int(position**2 * (len(pieces) - 1))  # the settings are near the top
            pieces[i:] = {
                "word": [word, *pieces[i + 1 :]],
                "drop": pieces[i + 1 :],
                "repeat": [pieces[i], *pieces[i:]],
                "cut": [],
            }[kind]
            data = b"".join(pieces)
        return data

    return mutate
