"""Helpers for tests that edit input files and read output files."""

import io
import shutil

import pandas as pd

import jaxproj as jp


def content_table(content, **options):
    """Parse an output file that has not been written yet."""
    return pd.read_csv(io.StringIO("".join(content()) if callable(content) else content), **options)


def copy_example(name, folder):
    return shutil.copytree(jp.example_path(name), folder / name)


def set_values(path, **values):
    """Change the values of an SPM file that are labelled, in their comments, with these words."""
    lines = path.read_text().split("\n")
    for label, value in values.items():
        (index,) = [i for i, line in enumerate(lines) if line[:1] != "#" and f"# {label.replace('_', ' ')}" in line][:1]
        lines[index] = f"{value} #{lines[index].partition('#')[2]}"
    path.write_text("\n".join(lines))
