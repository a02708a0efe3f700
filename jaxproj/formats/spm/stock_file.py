"""An SPM stock file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import AMOUNT, POSITIVE, Expected, count
from jaxproj.formats.admb import Values
from jaxproj.formats.spm.declarations import PER_SEX, Declaration, check_matches
from jaxproj.model.stock import MAX_MATURITY, Stock

Series = Float[np.ndarray, " year"]

FLAG = count(0, 1)
SPR = Expected(upper=1.0, positive=True)
_MONTH = Expected(1.0, 12.999)


@dataclass(frozen=True, kw_only=True)
class StockFile:
    """One stock, in the units of the run: already divided by its population scalar."""

    name: str
    path: Path
    stock: Stock
    prey: bool
    constant_buffer: bool
    recent_f: float
    author_multiplier: float
    abc_spr: float
    ofl_spr: float
    listed_recruits: Series
    lists_females: bool
    """Whether the listed recruits were read as females only."""
    ssb: Series
    """The SSB that spawned each recruitment, as far as the file gives it."""
    ssb_problem: str | None
    """Why `ssb` may not line up with the recruits."""
    declaration: Declaration | None
    """Only format 2 has one."""

    @property
    def units(self) -> dict[str, str]:
        """The unit of each quantity, if the run declares them."""
        return {} if self.declaration is None else self.declaration.units

    @property
    def recruits(self) -> Series:
        """The recruits of both sexes."""
        return self.listed_recruits * (2 if self.lists_females else 1)

    def paired_ssb(self) -> Series:
        """The SSB history, checked for fitting a curve. Nothing else reads it."""
        if len(self.ssb) < len(self.listed_recruits):
            needed = len(self.listed_recruits)
            problem = f"a curve needs {needed} values, one for each recruitment; found {len(self.ssb)}"
            raise InputError(problem, file=self.path, field="spawning biomasses")
        if self.ssb_problem:
            warn(self.ssb_problem, file=self.path, field="spawning biomasses")
        return self.ssb


class _Rows:
    """Reads rows by age, and notes signs that they are out of step with the file's own lines and comments."""

    def __init__(self, values: Values, ages: int) -> None:
        self.values, self.ages = values, ages
        self.hint = ""  # added to any error, once the comments suggest that the rows are out of step
        self.previous_field = ""

    def read(self, field: str, labels: list[str], expected: Expected = AMOUNT) -> Float[np.ndarray, "row age"]:
        values, start = self.values, self.values.position
        if not self.hint and not values.comment_within(start, start + 1) and values.remaining:
            stop = start + self.ages * len(labels)
            if values.comment_within(start + 1, stop) and values.comment_within(start - self.ages, start):
                line = values.line_of(start)
                self.hint = f" The comments suggest a row too many or too few before line {line}, {field}."
        return np.stack([self.row(f"{field} ({label})" if label else field, self.ages, expected) for label in labels])

    def row(self, field: str, length: int, expected: Expected) -> Float[np.ndarray, " length"]:
        """Refuse a row that begins or ends inside a line and runs through a comment."""
        values, start = self.values, self.values.position
        stop = start + length
        if values.remaining >= length and values.comment_within(start + 1, stop):
            first, last = values.line_span(start), values.line_span(stop - 1)
            if first.start < start:
                problem = f"expected rows of {self.ages} ages, as declared, but this line has {len(first)} values"
                self.hint = ""
                raise values.error(self.previous_field or field, problem, start)
            if last.stop > stop:
                before_comment = next(n for n in range(1, length) if values.comment_within(start + n, start + n + 1))
                raise values.error(
                    field, f"expected {length} values, found {before_comment} before the next comment", start
                )
        self.previous_field = field
        return values.row(field, length, expected)


def read_stock_file(
    values: Values, *, layout: str, scalar: float, first_year: int, declaration: Declaration | None
) -> StockFile:
    """Read a stock file. Its recruits count what SPM's own program takes them to."""
    path = values.path
    name = values.word("stock name")
    prey, constant_buffer = values.integer("prey flag", FLAG), values.integer("constant-buffer flag", FLAG)
    gears = [f"gear {n + 1}" for n in range(values.integer("number of gears", count(1, limits.FLEETS)))]
    sexes = ["female", "male"] if values.integer("number of sexes", count(1, 2)) == 2 else [""]
    recent_f, author_multiplier = values.number("five-year mean F"), values.number("author's F multiplier")
    abc_spr, ofl_spr = values.number("ABC SPR", SPR), values.number("OFL SPR", SPR)
    if abc_spr < ofl_spr:
        warn(f"{ofl_spr:g} is above the ABC SPR, so ABC will exceed OFL", file=path, line=values.line, field="OFL SPR")
    month = values.number("spawning month", _MONTH)
    rows = _Rows(values, values.integer("number of ages", count(1, limits.AGES)))
    if declaration is not None:
        check_matches(declaration, path, sexes=len(sexes), ages=rows.ages)
    shares = values.row("gear shares of F", len(gears))
    if abs(shares.sum() - 1) > 0.01:
        problem = f"they sum to {shares.sum():g}, not 1; used as given"
        warn(problem, file=path, line=values.line, field="gear shares of F")

    by_gear = [", ".join(filter(None, (sex, gear if len(gears) > 1 else ""))) for sex in sexes for gear in gears]
    shape, two_sexes = (len(sexes), len(gears), rows.ages), len(sexes) == 2
    has_male_row = False
    if two_sexes and layout == "current":
        usual_rows = 7 + 2 * len(by_gear)  # M, maturity and numbers by sex, and the females' spawning weights
        has_male_row = _has_male_spawning_weights(values, usual_rows * rows.ages, rows.ages, declaration)
    try:
        mortality = rows.read("natural mortality", sexes)
        if not mortality[:, -1].all():
            raise values.error("natural mortality", "expected a number above 0 for the plus group, found 0")
        maturity = rows.read("maturity", sexes[:1] if layout == "2005" else sexes, Expected(upper=MAX_MATURITY))
        spawning_weight = rows.read("spawning weight", [""])
        if not (maturity[0] * spawning_weight).any():
            raise values.error("spawning weight", "expected an age with both maturity and weight above 0")
        if has_male_row:
            rows.read("spawning weight", ["male"])  # only females count towards SSB
        catch_weight = rows.read("catch weight", by_gear).reshape(shape)
        selectivity = rows.read("selectivity", by_gear).reshape(shape)
        if not (shares @ selectivity[0]).any():
            raise values.error("selectivity", "expected some gear to catch females at some age")
        numbers = rows.read("numbers at age", sexes)
        _refuse_long_row(values, rows.ages)
        n = values.integer("number of recruitments", count(1, limits.YEARS))
        recruits = rows.row("recruitments", n, POSITIVE)
    except InputError as error:
        if rows.hint:
            error.args = (f"{error}.{rows.hint}",)
        raise
    ssb, ssb_problem = _read_ssb(values, n, AMOUNT if declaration is None else POSITIVE)

    # Each sex has its own weight in total biomass, in one-sex stocks too.
    female_weight, male_weight = spawning_weight[0], catch_weight[-1].mean(axis=0)
    first_age, lists_females = 1, two_sexes and layout == "current"
    if declaration is not None:
        first_age, lists_females = declaration.first_age, declaration.recruit_basis == PER_SEX
        female_weight = declaration.female_weight
        if declaration.male_weight is not None:
            male_weight = declaration.male_weight
    weight = np.stack([female_weight, male_weight])
    stock = Stock(
        numbers=numbers / scalar,
        natural_mortality=mortality[None],
        weight=weight if two_sexes else weight.mean(axis=0),
        maturity=maturity,
        spawning_weight=spawning_weight * [[1], [0]] if two_sexes else spawning_weight,
        selectivity=selectivity.swapaxes(0, 1)[None],
        catch_weight=catch_weight.swapaxes(0, 1)[None],
        fleet_share=shares,
        female_share=1.0 if two_sexes else 0.5,
        spawn_time=(month - 1) / 12 or None,
        groups=sexes if two_sexes else ["all"],
        spawning_groups=sexes[:1] if two_sexes else None,
        fleets=gears,
        first_age=first_age,
        first_year=first_year,
    )
    return StockFile(
        name=name,
        path=values.path,
        stock=stock,
        prey=bool(prey),
        constant_buffer=bool(constant_buffer),
        recent_f=recent_f,
        author_multiplier=author_multiplier,
        abc_spr=abc_spr,
        ofl_spr=ofl_spr,
        listed_recruits=recruits / scalar,
        lists_females=lists_females,
        ssb=ssb / scalar,
        ssb_problem=ssb_problem,
        declaration=declaration,
    )


def _has_male_spawning_weights(values: Values, usual_length: int, ages: int, declaration: Declaration | None) -> bool:
    """Whether the rows by age, which come next, have one more than their `usual_length` allows.

    spmR 0.4.1 added that row to format 2. Nothing marks it, so it is told by where the number of recruitments falls.
    """
    without_row, with_row = (_spare_values(values, values.position + usual_length + extra) for extra in (0, ages))
    if declaration is None:
        if with_row == 0 and without_row is not None and without_row != 0:  # it would be misread without an error
            problem = "has a row too many, as a file in format 2 has for the males' spawning weights"
            raise InputError(f"{problem}, but the run has no declarations of that format", file=values.path)
        return False
    if declaration.source == values.path:  # only versions with the row read declarations in comments
        return True
    if (with_row == 0) != (without_row == 0):
        return with_row == 0
    if (with_row is None) != (without_row is None):
        return with_row is not None
    fits = "neither with a row of male spawning weights nor without"
    if with_row is not None:
        fits = "both with a row of male spawning weights and without"
    problem = f"its {len(values.words)} values fit {fits}"
    raise InputError(f"{problem}; check for a value that is spare or missing", file=values.path)


def _spare_values(values: Values, position: int) -> int | None:
    """How many values are left over if the number of recruitments is at `position`, or `None` if it cannot be."""
    n = count(1, limits.YEARS).parse(values.words[position]) if position < len(values.words) else None
    if n is None:
        return None
    after_recruits = len(values.words) - position - 1 - int(n)
    return after_recruits - int(n) if after_recruits >= 0 else None


def _refuse_long_row(values: Values, ages: int) -> None:
    """A spare value after the numbers at age could pass for the number of recruitments."""
    if values.remaining:
        line = values.line_span(values.position)
        if values.position - line.start == ages and values.comment_within(line.stop, line.stop + 1):
            problem = f"expected {ages} values, one for each age, but this line has {len(line)}"
            raise values.error("numbers at age", problem)


def _read_ssb(values: Values, n: int, expected: Expected) -> tuple[Series, str | None]:
    problem = None
    if values.remaining:
        line = values.line_span(values.position)
        if line.start < values.position and values.comment_within(line.stop, line.stop + 1):
            spare = line.stop - values.position
            problem = f"line {values.line} has {spare} more recruitment(s) than the {n} declared; SPM reads them as SSB"
    if values.remaining < n:
        short = f"expected {n} values, but the file ends after {values.remaining}; check that it is complete"
        warn(short, file=values.path, line=values.line_of(len(values.words)), field="spawning biomasses")
    return values.row("spawning biomasses", min(n, values.remaining), expected), problem
