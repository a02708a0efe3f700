"""The declarations that mark SPM's input format 2: what each stock's recruits count, its ages, units and weights."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.files.numbers import POSITIVE, count
from jaxproj.formats.admb import Values

START, END = "SPMR_INPUT_V2", "END_SPMR_INPUT_V2"
TOTAL, PER_SEX = 1, 2
GIVEN, AS_FEMALES, AS_MALE_CATCH = 0, 1, 2
UNITS = {1: ("fish", "kg"), 2: ("thousands", "t"), 3: ("millions", "thousand t")}
"""Of numbers and of biomass, by their shared code. Weights at age are always in kg."""


class Declaration(NamedTuple):
    """What format 2 declares about one stock, in the format's own codes."""

    source: Path
    """The file that holds the declaration."""
    file_name: str
    sexes: int | None
    """`None` if the declaration suits either number, as most in `spm_metadata.json` do."""
    recruit_basis: int
    """`TOTAL` or `PER_SEX`."""
    unit: int
    """A key of `UNITS`."""
    male_origin: int
    """`GIVEN`, `AS_FEMALES` or `AS_MALE_CATCH`."""
    first_age: int
    female_weight: Float[np.ndarray, " age"]
    male_weight: Float[np.ndarray, " age"] | None
    """`None` if it is the mean of the stock file's male catch weights."""

    @property
    def units(self) -> dict[str, str]:
        """The unit of each quantity, as a report names it."""
        numbers, biomass = UNITS[self.unit]
        return {"ssb": biomass, "biomass": biomass, "catch": biomass, "recruits": numbers}


def inline_declaration(stock_file: Values) -> Declaration | None:
    """The declaration in a stock file's comments, if it has one."""
    if START in stock_file.words:
        problem = "in a stock file, every line of the block must start with #"
        raise stock_file.error("declarations", problem, stock_file.words.index(START))
    comments = stock_file.comments
    starts = [line for line, text in comments.items() if text.split()[:1] == [START]]
    ends = [line for line, text in comments.items() if END in text.split()]
    if not starts and not ends:
        return None
    if len(starts) != 1 or len(ends) != 1 or ends[0] < starts[0]:
        problem = f"expected one block of comments, from {START} to {END}"
        raise InputError(problem, file=stock_file.path, line=max(starts + ends), field="declarations")
    block = {line: text for line, text in comments.items() if starts[0] <= line <= ends[0]}
    return read_declarations(Values(stock_file.path, block), stocks=1)[0]


def read_declarations(values: Values, stocks: int) -> list[Declaration]:
    """A block with a record for each of so many stocks."""
    _expect(values, START)
    if (version := values.number("format version")) != 2:
        raise values.error("format version", f"expected 2, found {version:g}; only that format is read")
    if (declared := values.integer("number of declared stocks", count(1, limits.STOCKS))) != stocks:
        raise values.error("number of declared stocks", f"expected {stocks}, found {declared}")
    records = [_record(values) for _ in range(stocks)]
    _expect(values, END)
    if values.remaining:
        raise values.error("declarations", f"expected nothing after {END}", values.position)
    return records


def check_matches(declaration: Declaration, path: Path, *, sexes: int, ages: int) -> None:
    """Refuse a declaration that is not for a stock of this shape."""
    problem = None
    if declaration.sexes not in (None, sexes):
        problem = f"declares {declaration.sexes} sex(es), but {path.name} has {sexes}"
        if declaration.source.suffix.casefold() == ".json":
            problem = f"{path.name} has two sexes, so it needs male population weights or a male_population_substitute"
    elif len(declaration.female_weight) != ages:
        problem = f"declares {len(declaration.female_weight)} ages, but {path.name} has {ages}"
    elif sexes == 1 and declaration.recruit_basis == PER_SEX:
        problem = f"declares recruits per sex, but {path.name} has one sex, so they must be the total"
    if problem:
        raise InputError(problem, file=declaration.source, field="declarations")


def are_consecutive(ages: Sequence[float]) -> bool:
    return bool((np.diff(ages) == 1).all())


def _expect(values: Values, marker: str) -> None:
    if (word := values.word("declarations", marker)) != marker:
        raise values.error("declarations", f"expected {marker}, found {word[:40]!r}; is a value spare or missing?")


def _record(values: Values) -> Declaration:
    file_name = values.word("declared stock file")
    sexes = values.integer("declared number of sexes", count(1, 2))
    n = values.integer("declared number of ages", count(1, limits.AGES))
    basis = values.integer("recruit basis (1 total, 2 per sex)", count(TOTAL, PER_SEX))
    unit = values.integer("abundance unit", count(1, len(UNITS)))
    if values.number("weight unit") != 1:
        raise values.error("weight unit", "expected 1, for kg")
    if values.number("biomass unit") != unit:
        numbers, biomass = UNITS[unit]
        raise values.error("biomass unit", f"expected {unit}, since {numbers} times kg are {biomass}")
    male_origin = values.integer("origin of the male weights", count(GIVEN, AS_MALE_CATCH))
    ages = values.row("declared ages", n, count(0, limits.AGES)).tolist()
    if not are_consecutive(ages):
        raise values.error("declared ages", "expected consecutive ages, youngest first")
    female, male = (values.row(f"population weights ({sex})", n, POSITIVE) for sex in ("female", "male"))
    return Declaration(values.path, file_name, sexes, basis, unit, male_origin, int(ages[0]), female, male)
