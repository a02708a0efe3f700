"""This year's SPM run beside last year's, and why the advice changed."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.errors import InputError, Source, warn
from jaxproj.formats.spm.control import SpmInput, read_spm
from jaxproj.formats.spm.stock_file import StockFile
from jaxproj.methods.spm.batch import messages_prefixed
from jaxproj.methods.spm.change import PARTS, QUANTITIES, End, split, starts, values_for_split
from jaxproj.methods.spm.result import ADVICE_COLUMNS, SpmResult, StockResult, summary_table
from jaxproj.methods.spm.run import Run, run_inputs
from jaxproj.methods.spm.sizes import Size, check_stored
from jaxproj.methods.spm.units import in_units_of
from jaxproj.numerics.roots import default_tolerance
from jaxproj.provenance import Provenance, holding_back, recording
from jaxproj.runtime.progress import as_job, doing, track

_SUM_TOLERANCE = 1e-6  # of the change
_ROUNDING = 100  # of a value, in multiples of the solvers' tolerance
_OTHER_UNITS = 10  # a ratio of B100, or of mean recruits, that no new assessment explains


@dataclass(frozen=True, repr=False)
class SpmComparison:
    """Two runs of the same stocks. `jaxproj.write` gives the new one's files, with the comparison added."""

    new: SpmResult
    old: SpmResult
    change: pd.DataFrame
    """For each stock's `max_abc`, `author_abc`, `ofl` and `b40` in the new run's first advised year: the `old` and
    `new` values, the `change`, and a column for each input's part of it. Those are NaN where there is no split."""
    not_split: Mapping[str, str]
    """Why a stock's change is not split."""
    provenance: Provenance

    @property
    def executive_summary(self) -> pd.DataFrame:
        """See `SpmResult.executive_summary`. The old run's two years come before the new one's."""
        return pd.concat(self._summaries(), ignore_index=True)

    def _summaries(self) -> list[pd.DataFrame]:
        old = [stock.executive_summary(self.old.status_rule) for stock in self.old._stocks]
        tables = []
        matches = _matches(self.new._inputs.stocks, self.old._inputs.stocks)
        for stock, match in zip(self.new._stocks, matches, strict=True):
            old_columns = {year: {} for year in old[0]} if match is None else old[match]
            new_columns = stock.executive_summary(self.new.status_rule)
            columns = {f"old {year}": column for year, column in old_columns.items()}
            columns |= {f"new {year}": column for year, column in new_columns.items()}
            tables.append(summary_table(stock.file.name, columns))
        return tables

    def __repr__(self) -> str:
        return f"SpmComparison(new={self.new!r}, old={self.old!r})"

    def _repr_html_(self) -> str:
        return self.change.to_html(index=False, float_format="{:,.5g}".format)


@as_job("comparing")
def compare(new: Source, old: Source, **options: Any) -> SpmComparison:
    """Run two SPM folders, and split the change in ABC, OFL and B40 among the inputs that differ.

    Stocks are matched by name, or else by their files' names, and two lone stocks always match. If the new run is in
    format 2, and every stock's mean recruits or weights differ from the old run's by about the same power of 1,000, the
    old run is put into the new units, and a warning gives the factors. An old run with generator 3 or 4, or with the
    TAC model, is not converted.

    Args:
        new: This year's folder.
        old: Last year's, or another model's for the same year. It is run with as many simulations as the new.
        **options: As for `run`. They apply to both.
    """
    read = functools.partial(read_spm, listed_recruits=options.pop("listed_recruits", None))
    with recording() as record:
        with holding_back():  # both are checked before either is run, and the runs themselves give the warnings
            _check_pair(read(new), read(old), options)
        with doing(str(new)):
            now = run_inputs(lambda: read(new), **options)
        old_options = options | {"simulations": now.result.simulations, "detail": False}
        with doing(str(old)), messages_prefixed("old run"):
            before = run_inputs(lambda: _in_new_units(read(old), now.result._inputs), **old_options)
        record.settings |= now.result.provenance.settings | {"compare": str(old)}
        with doing("splitting the change"):
            change, not_split = _changes(now, before)
    return SpmComparison(now.result, before.result, change, not_split, record)


def _check_pair(new: SpmInput, old: SpmInput, options: Mapping[str, Any]) -> None:
    now, before = new.setup.first_year, old.setup.first_year
    if before > now:
        problem = f"the old run starts in {before}, after the new one's {now}; give the folders the other way round"
        raise InputError(problem, file=old.folder, field="compare")
    new_size = Size.of(new, options)
    old_size = Size.of(old, {"simulations": new_size.simulations, "detail": False})
    working = max(new_size.working_values, old_size.working_values, values_for_split([new, old], new_size.simulations))
    check_stored(new_size.result_values + old_size.result_values + working, "compare with fewer simulations")


def _in_new_units(old: SpmInput, new: SpmInput) -> SpmInput:
    matches = zip(new.stocks, _matches(new.stocks, old.stocks), strict=True)
    return in_units_of(new, old, [(file, old.stocks[match]) for file, match in matches if match is not None])


def _matches(new: Sequence[StockFile], old: Sequence[StockFile]) -> list[int | None]:
    """Each new stock's position in the old run, by its name or else its file's. Two lone stocks always match."""
    if len(new) == len(old) == 1:
        return [0]
    matched: dict[int, int] = {}
    for label in (lambda file: file.name.casefold(), lambda file: file.path.name.casefold()):
        for index, file in enumerate(new):
            alike = [i for i, other in enumerate(old) if label(other) == label(file)]
            if index not in matched and (free := [i for i in alike if i not in matched.values()]):
                matched[index] = free[0]
    return [matched.get(index) for index in range(len(new))]


def _changes(new: Run, old: Run) -> tuple[pd.DataFrame, dict[str, str]]:
    """`SpmComparison.change` and `SpmComparison.not_split`."""
    year = int(new.result.years[0]) + 1
    stocks, earlier = new.result._stocks, old.result._stocks
    matches = _matches(new.result._inputs.stocks, old.result._inputs.stocks)
    obstacles = [
        _why_not_split(stock, None if match is None else earlier[match], year)
        for stock, match in zip(stocks, matches, strict=True)
    ]
    splits_any = None in obstacles
    new_starts = starts(new, year - 1) if splits_any else []
    old_starts = starts(old, year - 1) if splits_any else []
    tables = []
    for index in track(range(len(stocks)), "stocks"):
        stock, match = stocks[index], matches[index]
        after = _advised_values(stock, year)
        parts = np.full((len(QUANTITIES), len(PARTS)), np.nan)
        before = np.full_like(after, np.nan) if match is None else _advised_values(earlier[match], year)
        if match is not None:
            _check_units(stock, earlier[match])
        if match is not None and obstacles[index] is None:
            # An ABC can be zero at both ends, but not between them.
            size = np.maximum(np.maximum(before, after), float(stock.points.abc.catch))
            parts = split(End(old, match, old_starts[match]), End(new, index, new_starts[index]), size)
            _check_sum(stock, parts, after - before, size)
        labels = {"stock": stock.file.name, "year": year, "quantity": QUANTITIES}
        values = {"old": before, "new": after, "change": after - before} | dict(zip(PARTS, parts.T, strict=True))
        tables.append(pd.DataFrame(labels | values))
    not_split = {stock.file.name: why for stock, why in zip(stocks, obstacles, strict=True) if why}
    return pd.concat(tables, ignore_index=True), not_split


def _advised_values(stock: StockResult, year: int) -> np.ndarray:
    """The `QUANTITIES` in a year, or NaN for those that were not projected so far."""
    mean, ahead = stock.summary.mean, year - stock.file.stock.first_year
    columns = [ADVICE_COLUMNS[quantity] for quantity in QUANTITIES[:-1]]
    catches = [mean[name][number - 1, ahead] if ahead < mean[name].shape[1] else np.nan for name, number in columns]
    return np.array([*catches, stock.points.b40], float)


def _why_not_split(new: StockResult, old: StockResult | None, year: int) -> str | None:
    """Why there is no path from the old inputs to the new."""
    if old is None:
        return "the old run has no stock of the same name, or with a file of the same name"
    differences = []
    for axis, noun in {"ages": "age(s)", "fleets": "gear(s)", "groups": "sex(es)"}.items():
        before, now = len(getattr(old.file.stock, axis)), len(getattr(new.file.stock, axis))
        if before != now:
            differences.append(f"{before} {noun} in the old run and {now} in the new")
    first_ages = [stock.file.declaration.first_age for stock in (old, new) if stock.file.declaration]
    if len(set(first_ages)) > 1:
        differences.append(f"a first age of {first_ages[0]} in the old run and {first_ages[1]} in the new")
    if differences:
        return f"it has {', and '.join(differences)}, so no inputs lie between the two"
    if np.isnan(_advised_values(old, year)).any():
        return f"the old run's projection does not reach {year}"
    if _tier_1_curve_type(new) is not _tier_1_curve_type(old):
        return "the runs differ in their tier, or in the kind of curve behind Tier 1"
    return None


def _tier_1_curve_type(stock: StockResult) -> type | None:
    return None if stock.points.msy is None else type(stock.generator.curve)


def _check_units(new: StockResult, old: StockResult) -> None:
    for name, now, before in (
        ("B100", float(new.points.b100), float(old.points.b100)),
        ("mean recruitment", new.file.recruits.mean(), old.file.recruits.mean()),
    ):
        if not 1 / _OTHER_UNITS < now / before < _OTHER_UNITS:
            problem = f"{name} is {now:.6g}, against {before:.6g} in the old run"
            warn(f"{problem}; are they the same stock, in the same units?", file=new.file.path)
            return


def _check_sum(stock: StockResult, parts: np.ndarray, change: np.ndarray, size: np.ndarray) -> None:
    allowed = _SUM_TOLERANCE * np.abs(change) + _ROUNDING * default_tolerance() * size
    for quantity, total, wanted, most in zip(QUANTITIES, parts.sum(axis=1), change, allowed, strict=True):
        if not abs(total - wanted) <= most:
            warn(f"the parts of the change in {stock.file.name}'s {quantity} sum to {total:.8g}, not {wanted:.8g}")
