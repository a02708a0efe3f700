"""Telling whether a run is in SPM's input format 2, and what that format does not allow.

- A block of comments may be anywhere in a stock file, but must be in all of them. A two-sex file has a row of male
  spawning weights after the females', which affects nothing.
- `spm_input_v2.dat` has a record for each stock, in the control file's order. spmR 0.4.0 has no row of male spawning
  weights, so the values are counted to tell whether it is there.
- In `spm_metadata.json`, missing male weights follow `male_population_substitute`.
- Curve 4 is the Ricker curve, as curve 1 is, but `srec.out` gives it the usual steepness.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxproj.errors import InputError, warn
from jaxproj.files.text import find_path
from jaxproj.formats.admb import Values
from jaxproj.formats.spm.declarations import UNITS, Declaration, inline_declaration, read_declarations

SEPARATE_FILE, METADATA_FILE = "spm_input_v2.dat", "spm_metadata.json"


def find_declarations(folder: Path, stock_files: Sequence[Values]) -> list[Declaration] | None:
    """Each stock's declaration, or `None` if the run is not in format 2.

    As in SPM, comments in the stock files come first, then `spm_input_v2.dat`, and then the JSON that R writes it from.
    """
    paths = [file.path for file in stock_files]
    declarations = _from_comments(stock_files) or _from_separate_file(folder, paths)
    if declarations is None:
        return None
    for declaration, path in zip(declarations, paths, strict=True):
        if not _is_for_file(declaration, path, folder):
            problem = f"is for {declaration.file_name}, but the control file has {path.name} in its place"
            raise InputError(problem, file=declaration.source, field="declarations")
        if declaration.unit != declarations[0].unit:
            first, other = UNITS[declarations[0].unit][1], UNITS[declaration.unit][1]
            problem = f"{path.name} is in {other} and {paths[0].name} in {first}, so their catches cannot be summed"
            raise InputError(f"{problem}; put all stocks in one unit", file=declaration.source, field="declarations")
    return declarations


def _from_comments(stock_files: Sequence[Values]) -> list[Declaration] | None:
    by_file = [inline_declaration(file) for file in stock_files]
    declarations = [declaration for declaration in by_file if declaration is not None]
    if declarations and len(declarations) < len(by_file):
        problem = f"has none, but {declarations[0].source.name} has; they must be in all of the stock files or in none"
        raise InputError(problem, file=stock_files[by_file.index(None)].path, field="declarations")
    return declarations or None


def _from_separate_file(folder: Path, paths: Sequence[Path]) -> list[Declaration] | None:
    separate, metadata = find_path(SEPARATE_FILE, folder), find_path(METADATA_FILE, folder)
    if separate is None:
        return None if metadata is None else _from_metadata(metadata, folder, paths)
    declarations = read_declarations(Values(separate), len(paths))
    if metadata is not None:
        try:
            agrees = all(map(_agree, declarations, _from_metadata(metadata, folder, paths)))
        except InputError:
            agrees = False
        if not agrees:
            problem = f"does not agree with {separate.name}, which is used, as in SPM"
            warn(f"{problem}; delete that file if this one is the newer", file=metadata)
    return declarations


def _from_metadata(metadata: Path, folder: Path, paths: Sequence[Path]) -> list[Declaration]:
    from jaxproj.formats.spm.metadata import read_metadata  # pydantic is slow to import, and most runs have no JSON

    records, declarations = read_metadata(metadata), []
    for path in paths:
        matches = [record for record in records if _is_for_file(record, path, folder)]
        if len(matches) != 1:
            problem = f"expected one entry for {path.name}, found {len(matches)}"
            raise InputError(problem, file=metadata, field="species")
        declarations += matches
    return declarations


def _is_for_file(declaration: Declaration, path: Path, folder: Path) -> bool:
    named = find_path(declaration.file_name, folder)
    return named is not None and named.samefile(path)


def _agree(one: Declaration, other: Declaration) -> bool:
    """Whether they give the same results, but for the rounding of their weights."""
    if (one.recruit_basis, one.unit, one.first_age) != (other.recruit_basis, other.unit, other.first_age):
        return False
    pairs = (one.female_weight, other.female_weight), (one.male_weight, other.male_weight)
    return all(a is None or b is None or (a.shape == b.shape and np.allclose(a, b, atol=0)) for a, b in pairs)
