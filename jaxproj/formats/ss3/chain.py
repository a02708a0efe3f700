"""The draws of an MCMC: `posteriors.sso`, `derived_posteriors.sso` and `posterior_vectors.sso`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import parse_numbers
from jaxproj.files.text import beside, read_text
from jaxproj.formats.ss3.estimates import Estimates, modern

NumbersByGroup = Mapping[tuple[int, int], Float[np.ndarray, "draw age"]]

FEWEST_DRAWS = 50
_PLAUSIBLE = 1.5  # how far beyond the range of a chain's virgin SSB its own point estimate may lie, as a factor


class Chain(NamedTuple):
    path: Path
    values: Mapping[str, Float[np.ndarray, " draw"]]
    """The active parameters and the derived quantities, by label. A number that cannot be read is NaN."""
    numbers: NumbersByGroup
    """The fish at the start of the first forecast year, by area and sex, if they were written."""


def read_chain(path: Path, estimates: Estimates) -> Chain | None:
    """The chain of a `posteriors.sso`. `None` if it holds none; or, with a warning, if that cannot be used."""
    parameters = _last_draws(path)
    if not parameters:
        return None
    derived_path = beside(path, "derived_posteriors.sso")
    derived = _last_draws(derived_path) if derived_path else {}
    if not derived:
        return _unused(path, "it needs the draws of derived_posteriors.sso beside it")
    iterations, rows, derived_rows = np.intersect1d(parameters["Iter"], derived["Iter"], return_indices=True)
    if len(iterations) < FEWEST_DRAWS:
        return _unused(path, f"it has only {len(iterations)} draws in both of its tables, and needs {FEWEST_DRAWS}")
    values = {label: column[rows] for label, column in parameters.items()}
    values |= {label: column[derived_rows] for label, column in derived.items()}
    virgin = values.get("SSB_Virgin", np.zeros(1)) / estimates.values.get("SSB_Virgin", np.nan)
    has_other_parameters = parameters.keys() - {"Iter", "Objective_function"} != set(estimates.active)
    if has_other_parameters or not virgin.min() / _PLAUSIBLE <= 1 <= virgin.max() * _PLAUSIBLE:
        return _unused(path, "it is of another model than the report")
    vectors = beside(path, "posterior_vectors.sso")
    return Chain(path, values, _numbers(vectors, iterations) if vectors else {})


def _unused(path: Path, reason: str) -> None:
    warn(f"this chain is not used, because {reason}", file=path)


def _last_draws(path: Path) -> dict[str, Float[np.ndarray, " draw"]]:
    """The columns of the last table that has draws. Each ordinary run adds a table with one row, of `Iter` 0."""
    text = read_text(path)
    for table in reversed(re.split(r"^[ \t]*(?=Iter[ \t])", text, flags=re.MULTILINE)[1:]):
        header, *rows = (cells for line in table.split("\n") if (cells := line.split()))
        if not (rows := [cells for cells in rows if cells[0] != "0"]):
            continue
        if short := [cells for cells in rows if len(cells) != len(header)]:
            problem = f"expected {len(header)} values for draw {short[0][0]}, got {len(short[0])}"
            raise InputError(f"{problem}; is the file truncated?", file=path)
        values = parse_numbers([word for cells in rows for word in cells]).reshape(len(rows), -1)
        return dict(zip(map(modern, header), values.T, strict=True))
    return {}


def _numbers(path: Path, iterations: Float[np.ndarray, " draw"]) -> NumbersByGroup:
    by_group: dict[tuple[int, int], dict[int, list[str]]] = {}
    pattern = r"^[ \t]*\S+[ \t]+(\d+)[ \t]+\S+[ \t]+N_at_Age[ \t]+(\d+)[ \t]+(\d+)[ \t](.*)"
    for iteration, area, sex, ages in re.findall(pattern, read_text(path), re.MULTILINE):
        by_group.setdefault((int(area), int(sex)), {})[int(iteration)] = ages.split()
    rows = {group: [draws.get(int(number), []) for number in iterations] for group, draws in by_group.items()}
    lengths = {len(ages) for draws in rows.values() for ages in draws}
    if len(lengths) != 1 or 0 in lengths:
        warn("lacks the numbers at age of some draws, so all are rebuilt from the drawn SSB and recruits", file=path)
        return {}
    numbers = {group: np.array([parse_numbers(ages) for ages in draws]) for group, draws in rows.items()}
    if not all((values >= 0).all() for values in numbers.values()):
        raise InputError("expected numbers at age of 0 or more in every draw", file=path, field="N_at_Age")
    return numbers
