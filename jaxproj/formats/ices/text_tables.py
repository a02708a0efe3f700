"""What Lowestoft and TAF folders have in common: a table to a file, and some facts that none of them states."""

import dataclasses
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.assessment.base import Assessment
from jaxproj.assessment.past_biology import DISCARD_WEIGHT, LANDED_SHARE, LANDINGS_WEIGHT, ByYear
from jaxproj.errors import InputError
from jaxproj.formats.ices import estimates
from jaxproj.formats.ices.aligning import AtAge, none_if_too_young
from jaxproj.model.axes import SPAWN_TIMES, age_range
from jaxproj.numerics.arrays import Numbers, checked, ratio

OPTIONS = ("fbar", "natural_mortality", "spawn_time", *estimates.OPTIONS)

_NEEDED = {"maturity": "maturity", "weight": "stock weights"}
_WEIGHTS = ("weight", "catch_weight", LANDINGS_WEIGHT, DISCARD_WEIGHT)
_ROUNDING = 2e-3  # of a summary's figures


def assessment_of(
    tables: Mapping[str, AtAge],
    summary: pd.DataFrame,
    path: Path,
    *,
    kind: str,
    name: str,
    has_plus_group: bool | None = None,
    fbar: tuple[int, int] | None = None,
    natural_mortality: Numbers | None = None,
    spawn_time: Numbers | None = None,
    **options: Any,
) -> Assessment:
    """The `tables` have the names of `Estimates`. The `summary` has any of `ssb`, `catch` and `fbar`."""
    if not {"numbers", "f"} <= tables.keys():
        problem = "has no table of numbers and of F at age, so it holds only the inputs of an assessment"
        raise InputError(f"{problem}; give the assessment's result", file=path.parent)
    years, ages = tables["numbers"].years, tables["numbers"].ages
    if years is None:
        raise InputError("expected a row for each year", file=tables["numbers"].path)
    at_age = {key: table.on(years, ages)[:, None] for key, table in tables.items()}
    numbers, f = at_age.pop("numbers"), none_if_too_young(at_age.pop("f"))
    summary = summary.reindex(index=years, columns=["ssb", "catch", "fbar"]).astype(float)

    asked = [] if fbar else [_question_of_fbar(f, ages, summary["fbar"].to_numpy())]
    if natural_mortality is not None:
        at_age["natural_mortality"] = _for_all_years("natural_mortality", natural_mortality, numbers)
    elif "natural_mortality" not in at_age:
        asked.append("M, as in --option natural_mortality=0.2")
    if spawn_time is not None:
        at_age |= dict.fromkeys(SPAWN_TIMES, _for_all_years("spawn_time", spawn_time, numbers))
    elif not at_age.keys() >= set(SPAWN_TIMES) and (at_age.keys() & SPAWN_TIMES or summary["ssb"].isna().all()):
        asked.append("the share of F and M before spawning, as in --option spawn_time=0")
    if lacking := [words for key, words in _NEEDED.items() if key not in at_age]:
        raise InputError(f"has no table of {' or of '.join(lacking)}", file=path.parent)
    if asked:
        raise InputError(f"its files do not say all that is needed. Give {'; and '.join(asked)}", file=path.parent)

    caught = _split_catch(at_age, path)
    at_age["maturity"] = none_if_too_young(at_age["maturity"])
    given = estimates.Estimates(
        name=name,
        path=path,
        format=kind,
        years=years,
        ages=ages,
        numbers=numbers,
        f=f,
        biology=at_age,
        fbar_ages=age_range(fbar, "fbar"),
        has_plus_group=has_plus_group,
        catch_numbers=caught,
        last_catch_year=estimates.last_year_of(years, summary["catch"].to_numpy(), *_yearly_totals(caught, at_age)),
        printed=summary[["ssb", "catch"]].rename(columns={"catch": "dead_catch"}),
        tolerance=_ROUNDING,
    )
    return estimates.assessment_of(_in_units_of_summary(given), **options)


def _yearly_totals(caught: ByYear | None, at_age: Mapping[str, ByYear]) -> list[np.ndarray]:
    """Series that end with the catch data."""
    return [np.nansum(table, axis=(1, 2)) for table in (caught, at_age.get("catch_weight")) if table is not None]


def _question_of_fbar(f: ByYear, ages: range, printed: np.ndarray) -> str:
    has_both = np.isfinite(printed) & np.isfinite(f).all(axis=(1, 2))
    spans = itertools.combinations_with_replacement(range(len(ages)), 2) if has_both.any() and len(ages) < 50 else ()
    for first, last in spans:
        if np.allclose(f[has_both, 0, first : last + 1].mean(axis=1), printed[has_both], rtol=0, atol=_ROUNDING):
            return f"the ages of Fbar: its summary agrees with --fbar {ages[first]}-{ages[last]}"
    return "the ages of Fbar, as in --fbar 2-6"


def _for_all_years(name: str, values: Numbers, like: ByYear) -> ByYear:
    if (row := checked(name, values)).shape not in ((), like.shape[-1:]):
        raise InputError(f"expected one number, or one for each of {like.shape[-1]} ages", field=name)
    return np.broadcast_to(row, like.shape)


def _split_catch(at_age: dict[str, ByYear], path: Path) -> ByYear | None:
    """Replace the tables of numbers landed and discarded by a share, and give the numbers caught."""
    caught, landed, discarded = (at_age.pop(f"{part}_numbers", None) for part in ("catch", "landings", "discard"))
    if caught is None and landed is not None:
        caught = landed if discarded is None else landed + np.nan_to_num(discarded)
    elif landed is None and caught is not None and discarded is not None:
        landed = caught - np.nan_to_num(discarded)
    if caught is not None and landed is not None:
        at_age.setdefault(LANDED_SHARE, np.minimum(ratio(landed, caught, np.nan), 1.0))  # rounding can put it above 1
    if not at_age.keys() & {"catch_weight", LANDINGS_WEIGHT}:
        raise InputError("has no table of catch weights", file=path.parent)
    return caught


def _in_units_of_summary(given: estimates.Estimates) -> estimates.Estimates:
    """Scale the weights by a power of 1,000 if the summary's SSB needs it, as when they are in grams."""
    products = (given.numbers * given.biology["weight"] * given.biology["maturity"]).sum(axis=(1, 2))
    ssb = given.printed["ssb"].to_numpy()
    if not (both := (products > 0) & (ssb > 0)).any():
        return given
    scale = 1000.0 ** np.round(np.median(np.log10(ssb[both] / products[both])) / 3)
    scaled = {key: scale * given.biology[key] for key in _WEIGHTS if key in given.biology}
    return dataclasses.replace(given, biology={**given.biology, **scaled})
