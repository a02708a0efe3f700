"""A stock given as plain tables, such as a VPA's output: biology, numbers, selectivity, F and history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj import limits
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT, PastBiology
from jaxproj.assessment.replay import each_year_alone
from jaxproj.assessment.uncertainty import Uncertainty, directions_of
from jaxproj.errors import InputError, unknown, warn
from jaxproj.files.numbers import AMOUNT, SHARE, SIGNED, YEAR, Expected
from jaxproj.files.tables import Table, age_of_column, read_table, read_tables
from jaxproj.files.text import find_path
from jaxproj.model.axes import SPAWN_TIMES
from jaxproj.model.stock import MAX_MATURITY, Stock
from jaxproj.numerics.arrays import checked

DESCRIPTION = "the tables biology.csv and numbers.csv"
OPTIONS = ("spawn_time", "recruit_lag", "biology_years")

ByAge = Float[np.ndarray, " age"]
Key = tuple[str, int]
"""A member and a year. A table without one of those columns has `_ALL` or 0 there."""

_ALL = ""
_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt", ".csv.gz")
_HEADINGS = {
    "natural_mortality": "m nm natmor nat_mor natmort",
    "maturity": "mat mo matprop propmat prop_mat",
    "weight": "stock_weight stock_wt sw west wstock wt",
    "catch_weight": "catch_wt cw weca wcatch",
    LANDINGS_WEIGHT: "landings_wt lw wlandings",
    "discard_weight": "discards_wt discards_weight dw wdiscards",
    LANDED_SHARE: "landfrac land_frac lf",
    "spawn_time": "harvest_spwn f_spwn fprop propf prop_f pf",
    "natural_spawn_time": "m_spwn mprop propm prop_m pm",
    "selectivity": "sel",
    "numbers": "n stock_n",
    "f": "harvest",
    "recruits": "rec recruitment",
    "member": "bootstrap iter",
}
_ALIASES = {usual: name for name, headings in _HEADINGS.items() for usual in headings.split()}
_BIOLOGY = {"natural_mortality": AMOUNT, "weight": AMOUNT, "maturity": Expected(upper=MAX_MATURITY)}
_OPTIONAL = dict.fromkeys(("spawning_weight", "catch_weight", LANDINGS_WEIGHT, "discard_weight", "selectivity"), AMOUNT)
_OPTIONAL |= dict.fromkeys((LANDED_SHARE, *SPAWN_TIMES), SHARE)
_DERIVED = ("ssb", "biomass", "catch")
_HISTORY = (*_DERIVED, "recruits")
_HIGHEST_CV = 3.0  # more is taken for a percentage


class _Spread(NamedTuple):
    """The uncertainty of the log starting numbers."""

    directions: Float[np.ndarray, "direction age"]
    about: str


@dataclass(frozen=True, kw_only=True, repr=False)
class TableAssessment(Assessment):
    _spread: _Spread | None

    def _read_uncertainty(self) -> Uncertainty | None:
        return None if self._spread is None else Uncertainty.of_numbers(self, *self._spread)


def find(path: Path) -> list[Path]:
    if path.is_dir():
        return [entry] if (entry := _table_file(path, "biology")) else []
    return [path] if path.name.casefold() in (f"biology{suffix}" for suffix in _SUFFIXES) else []


def read(
    entry: Path, *, spawn_time: float | None = None, recruit_lag: int | None = None, biology_years: Years | None = None
) -> list[Assessment]:
    folder = entry.parent
    table = read_table(entry, ["age", *_BIOLOGY], aliases=_ALIASES)
    _check_columns(table, ["member", "year", "age", *_BIOLOGY, *_OPTIONAL])
    if biology_years is not None and "year" not in table:
        raise InputError("needs a column 'year' in the biology", file=entry, field="biology_years")
    listed = table.ages()
    ages = range(listed.min(), listed.max() + 1)
    limits.check_size(f"{entry}: ages", len(ages), limits.AGES)
    biology = {name: _by_age(table, name, ages, rule) for name, rule in (_BIOLOGY | _OPTIONAL).items() if name in table}
    _check_plus_group(table, ages)

    if (numbers_file := _table_file(folder, "numbers")) is None:
        raise InputError("expected numbers.csv beside it", file=entry)
    numbers = _read_by_age(numbers_file, "numbers", ages, dated=True)
    f_file, selectivity_file = _table_file(folder, "f"), _table_file(folder, "selectivity")
    f = _by_member(_read_by_age(f_file, "f", ages, dated=True)) if f_file else {}
    if selectivity_file:
        if "selectivity" in biology:
            raise table.error(f"is also given by {selectivity_file.name}; keep one", "selectivity")
        biology["selectivity"] = _read_by_age(selectivity_file, "selectivity", ages, dated=False)
    if "selectivity" not in biology and not f:
        raise table.error("expected a column 'selectivity', or selectivity.csv or f.csv beside this file")
    spread = _read_spread(folder, ages)
    history = _read_history(path) if (path := _table_file(folder, "history")) else {}

    members, columns = _by_member(numbers), {name: _by_member(values) for name, values in biology.items()}
    sources = (members, f, history, *columns.values())
    names = list({name for source in sources for name in source} - {_ALL}) or [_ALL]
    limits.check_size(f"{numbers_file}: members", len(names), limits.MEMBERS)

    def of_member(source: dict, name: str, what: str) -> dict:
        """A member's part of a table, or else the part that all members share."""
        if source and name not in source and _ALL not in source:
            raise InputError(f"member {name} has no {what}", file=folder)
        return source.get(name, source.get(_ALL, {}))

    shares_biology = all(values.keys() == {_ALL} for column, values in columns.items() if column != "selectivity")
    assessments, stock, yearly = [], None, None
    for name in sorted(names, key=lambda name: (len(name), name)):
        rows = {column: of_member(values, name, column) for column, values in columns.items()}
        numbers_by_year, f_by_year = of_member(members, name, "numbers"), of_member(f, name, "F")
        first_year, recent_f_years = max(numbers_by_year), None
        if (selectivities := rows.pop("selectivity", None)) is None:  # F = 1 is then the last year's F at age
            selectivities, recent_f_years = f_by_year, (max(f_by_year), max(f_by_year))
        own: dict[str, Any] = {"numbers": numbers_by_year[first_year], "first_year": first_year}
        own["selectivity"] = selectivities[max(selectivities)]
        if stock is not None and shares_biology and yearly is None:  # its arrays are on the device already
            stock = stock.replace(**own, past_ssb=None)
        else:
            given = _biology_of(rows, entry, spawn_time)
            yearly = given if "year" in table else None
            if yearly is None:
                own |= {array: by_year[0] for array, by_year in given.as_given().items()}
            else:
                own |= yearly.mean(yearly.window(biology_years, until=first_year - 1))
            stock = Stock(**own, first_age=ages[0], recruit_lag=ages[0] if recruit_lag is None else recruit_lag)
        past = _history(stock, numbers_by_year, f_by_year, yearly, of_member(history, name, "history"))
        parents = [stock.first_year - back for back in range(stock.recruit_lag - 1, 0, -1)]
        if parents and "ssb" in past and set(parents) <= set(past["ssb"].dropna().index):
            stock = stock.replace(past_ssb=past["ssb"][parents])
        first_numbers = numbers_by_year.get(int(past["recruits"].dropna().index[0]))
        assessments.append(
            TableAssessment(
                name=name or folder.resolve().name,
                path=entry,
                format="table",
                base=stock,
                history=past,
                f_at_age={year: values[None, None, None] for year, values in f_by_year.items()},
                recent_f_years=recent_f_years,
                first_numbers=None if first_numbers is None else first_numbers[None],
                past_biology=yearly,
                _spread=spread,
            )
        )
    return assessments


def _check_plus_group(table: Table, ages: range) -> None:
    is_immortal = (table.ages() == ages[-1]) & (table.numbers("natural_mortality") == 0)
    if is_immortal.any():
        row = int(is_immortal.argmax())
        raise table.error("expected a number above 0 for the plus group, found 0", "natural_mortality", row)


def _biology_of(rows: dict[str, dict[int, ByAge]], path: Path, spawn_time: float | None) -> PastBiology:
    """A member's biology. That of a table with no years has the one year 0."""
    years = range(min(rows["weight"]), max(rows["weight"]) + 1)
    if lacking := sorted(set(years) - rows["weight"].keys()):
        raise InputError(f"{lacking[0]} is missing, between {years[0]} and {years[-1]}", file=path, field="year")
    tables = {name: np.stack([by_year[year] for year in years])[:, None] for name, by_year in rows.items()}
    if spawn_time is not None:
        tables["spawn_time"] = np.full(tables["weight"].shape, checked("spawn_time", spawn_time, upper=1.0))
    return PastBiology.of(years, tables, path)


def _table_file(folder: Path, stem: str) -> Path | None:
    paths = [path for suffix in _SUFFIXES if (path := find_path(stem + suffix, folder)) and path.is_file()]
    if len(paths) > 1:
        raise InputError(f"holds both {paths[0].name} and {paths[1].name}; keep one", file=folder)
    return paths[0] if paths else None


def _check_columns(table: Table, known: Sequence[str]) -> None:
    """A mistyped optional column would otherwise leave its default in force, unnoticed."""
    for column in table.cells.keys() - set(known):
        problem = unknown("column", table.headers[column], known)
        if "did you mean" in problem or column in ("year", "sex", "fleet", "group", "season"):
            raise table.error(problem)
        warn(f"{problem}; it is not used", file=table.path, line=table.header_line)


def _keys(table: Table) -> list[Key]:
    members = table.text("member") if "member" in table else [_ALL] * len(table)
    years = table.integers("year", YEAR).tolist() if "year" in table else [0] * len(table)
    return list(zip((member.removesuffix(".0") for member in members), years, strict=True))


def _labels(table: Table, keys: Sequence[Key]) -> dict[str, Sequence[object]]:
    return {column: [key[i] for key in keys] for i, column in enumerate(("member", "year")) if column in table}


def _by_age(table: Table, column: str, ages: range, expected: Expected = AMOUNT) -> dict[Key, ByAge]:
    """One column of a table with a row for each age."""
    keys, listed, rows = _keys(table), table.ages(), {}
    table.refuse_repeats(**_labels(table, keys), age=listed)
    for row, (key, age, value) in enumerate(zip(keys, listed, table.numbers(column, expected), strict=True)):
        if age not in ages:
            raise table.error(f"expected an age from {ages[0]} to {ages[-1]}, as in the biology", "age", row)
        rows.setdefault(key, {})[age] = value
    for key, values in rows.items():
        if len(values) < len(ages):
            whose = "".join(f" for {name} {labels[0]}" for name, labels in _labels(table, [key]).items())
            missing = next(age for age in ages if age not in values)
            raise table.error(f"age {missing} is missing{whose}", "age", keys.index(key))
    return {key: np.array([values[age] for age in ages]) for key, values in rows.items()}


def _read_by_age(path: Path, quantity: str, ages: range, *, dated: bool) -> dict[Key, ByAge]:
    """A table with a row for each age, or with a column for each."""

    def is_header(names: Sequence[str]) -> bool:
        has_age_rows = {"age", quantity} <= set(names)
        has_age_columns = sum(age_of_column(name) is not None for name in names) >= min(2, len(ages))
        return (has_age_rows or has_age_columns) and ("year" in names or not dated)

    wanted = f"age and {quantity}, or a column for each age"
    labels = ["member"]
    if dated:
        wanted = f"year, {wanted}"
        labels.append("year")
    table = read_tables(path, is_header, wanted, aliases=_ALIASES)[0]
    if "age" in table:
        _check_columns(table, [*labels, "age", quantity])
        return _by_age(table, quantity, ages)
    columns = _age_columns(table, labels, ages)
    keys = _keys(table)
    row_labels = _labels(table, keys) or {"member": [_ALL] * len(table)}  # with no labels, only one row is allowed
    table.refuse_repeats(**row_labels)
    return dict(zip(keys, np.column_stack([table.numbers(column) for column in columns]), strict=True))


def _read_spread(folder: Path, ages: range) -> _Spread | None:
    """Independent CVs of the starting numbers, or the covariance of their logs."""
    cv_file, covariance_file = _table_file(folder, "cv"), _table_file(folder, "covariance")
    if cv_file and covariance_file:
        raise InputError(f"holds both {cv_file.name} and {covariance_file.name}; keep one", file=folder)
    if cv_file:
        by_member = _read_by_age(cv_file, "cv", ages, dated=False)
        if len(by_member) > 1:
            raise InputError("expected one CV for each age, which all members share", file=cv_file, field="member")
        (cv,) = by_member.values()
        if cv.max() > _HIGHEST_CV:
            raise InputError(
                f"expected a CV of up to {_HIGHEST_CV:g}, such as 0.3 for 30%, got {cv.max():g}", file=cv_file
            )
        path, covariance = cv_file, np.diag(np.log1p(cv**2))
    elif covariance_file:
        path, covariance = covariance_file, _read_covariance(covariance_file, ages)
    else:
        return None
    sd = np.sqrt(np.diag(covariance))
    if not (varies := sd > 0).any():
        raise InputError("gives no age any variance", file=path)
    directions = directions_of(sd[varies], (covariance / np.outer(*[sd + ~varies] * 2))[np.ix_(varies, varies)], path)
    return _Spread(directions @ np.eye(len(ages))[varies], f"the {'CVs' if cv_file else 'covariance'} in {path.name}")


def _read_covariance(path: Path, ages: range) -> Float[np.ndarray, "age age"]:
    table = read_table(path, ["age"], aliases=_ALIASES)
    columns = _age_columns(table, ["age"], ages)
    if sorted(listed := table.ages()) != list(ages):
        raise table.error(f"expected one row for each age from {ages[0]} to {ages[-1]}", "age")
    covariance = np.column_stack([table.numbers(column, SIGNED) for column in columns])[np.argsort(listed)]
    variances = np.diag(covariance)
    if variances.min() < 0 or variances.max() > np.log1p(_HIGHEST_CV**2):
        raise table.error("expected the covariance of the logs of the numbers, with variances such as 0.09")
    if (np.abs(covariance - covariance.T) > 1e-3 * np.sqrt(np.outer(variances, variances))).any():
        raise table.error("expected a symmetric table, with both of its triangles filled in")
    return covariance


def _age_columns(table: Table, labels: Sequence[str], ages: range) -> list[str]:
    """The column of each age, in a table whose other columns are `labels`."""
    columns = {age: name for name in table.cells if (age := age_of_column(name)) is not None}
    _check_columns(table, [*labels, *columns.values()])
    if sorted(columns) != list(ages):
        raise table.error(f"expected a column for each age from {ages[0]} to {ages[-1]}, found {sorted(columns)}")
    return [columns[age] for age in ages]


def _by_member(values: dict[Key, ByAge]) -> dict[str, dict[int, ByAge]]:
    members: dict[str, dict[int, ByAge]] = {}
    for (member, year), row in values.items():
        members.setdefault(member, {})[year] = row
    return members


def _read_history(path: Path) -> dict[str, dict[str, dict[int, float]]]:
    """Each member's quantities by year. `NA`, or a blank cell, marks a value that is not known."""
    table = read_table(path, ["year"], aliases=_ALIASES)
    _check_columns(table, ["member", "year", *_HISTORY])
    keys = _keys(table)
    table.refuse_repeats(**_labels(table, keys))
    members: dict[str, dict[str, dict[int, float]]] = {}
    for quantity in (name for name in _HISTORY if name in table):
        for (member, year), value in zip(keys, table.numbers_or_nan(quantity).tolist(), strict=True):
            if not math.isnan(value):
                members.setdefault(member, {}).setdefault(quantity, {})[year] = value
    return members


def _history(
    stock: Stock,
    numbers: dict[int, ByAge],
    f: dict[int, ByAge],
    biology: PastBiology | None,
    listed: dict[str, dict[int, float]],
) -> pd.DataFrame:
    """What `history.csv` gives, and otherwise what follows from past numbers and F."""
    derived: dict[str, dict[int, float]] = {"recruits": {year: row[0] for year, row in numbers.items()}}
    if years := sorted(numbers.keys() & f.keys() & set(biology.years if biology else f)):
        at_age, f_at_age = np.stack([numbers[year] for year in years]), np.stack([f[year] for year in years])
        totals = each_year_alone(stock, at_age, f_at_age, _DERIVED, biology and biology.as_given(years))
        for name in _DERIVED:
            derived[name] = dict(zip(years, totals[name], strict=True))
    columns = derived | listed
    index = sorted({year for values in columns.values() for year in values})
    table = np.array([[values.get(year, np.nan) for values in columns.values()] for year in index], float)
    return pd.DataFrame(table, pd.Index(np.array(index), name="year"), pd.Index(list(columns)))
