"""Maturity, which Stock Synthesis multiplies into the spawning output that it prints by year."""

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import parse_numbers
from jaxproj.formats.ss3.definitions import has_empirical_weights, varies_by_year
from jaxproj.formats.ss3.groups import Groups
from jaxproj.formats.ss3.sections import Report, Table
from jaxproj.formats.ss3.series import Series
from jaxproj.model.stock import MAX_MATURITY
from jaxproj.numerics.arrays import ratio

_SECTIONS = (
    "Biology_at_age_in_endyr",
    *(f"Biology_at_age_in_endyr_with_{spread}" for spread in ("CV=f(LAA)", "CV=F(A)", "SD=F(LAA)", "SD=F(A)")),
)
_OGIVE = r"Mat(?:50|_slope)"  # the labels of the parameters that shape it
_GROWTH = r"L_at_A|VonBert|Richards|Age_K|(?:CV|SD|LnSD)_(?:young|old)|CohortGrowDev"


def read_maturity(
    report: Report, series: Series, groups: Groups, output: Float[np.ndarray, "year group age"]
) -> Float[np.ndarray, "group age"] | None:
    """The share of each age that spawns, given its spawning `output`. `None` if the report does not show it.

    It is printed for the last year alone, and means nothing where spawning output is itself an input.
    """
    if has_empirical_weights(report) or varies_by_year(report, _OGIVE) or report.locate(*_SECTIONS) is None:
        return None
    table = report.table(*_SECTIONS, column="Len_Mat").where("seas", str(series.spawning_season + 1))
    mature = next((column for column in ("mat_f_natage", "mat_numbers") if column in table.header), None)
    if mature is None:
        return None
    age = "int_age" if "int_age" in table.header else "age"
    rows = table.grid({"morph": groups.traits["morph"][groups.female], age: range(groups.ages)})
    by_length, by_age, shares = (_numbers(table, column)[rows] for column in ("len_mat", "age_mat", mature))
    if np.ptp(by_length, axis=1).any():
        if varies_by_year(report, _GROWTH):
            return None
    elif (by_age < 0).any() or np.allclose(shares, _numbers(table, "mat*fecund")[rows], rtol=1e-4):
        return None  # the input was fecundity at age
    maturity = np.zeros((len(groups.female), groups.ages))
    maturity[groups.female] = shares
    spawns = output.any(axis=0)
    maturity = np.where(spawns, groups.by_cohort(maturity), 0.0)  # it is also printed below the first mature age
    return maturity if ((maturity > 0) & (maturity <= MAX_MATURITY))[spawns].all() else None


def per_mature_fish(
    output: Float[np.ndarray, "*year group age"],
    maturity: Float[np.ndarray, "group age"],
    weight: Float[np.ndarray, "*year group age"],
) -> Float[np.ndarray, "*year group age"]:
    """The spawning output of a fish that is mature. An age with none gets the nearest one's for each unit of weight."""
    ages, is_mature = np.arange(maturity.shape[-1]), maturity > 0
    nearest = np.where(is_mature[:, None], np.abs(ages[:, None] - ages), len(ages)).argmin(axis=-1)
    per_fish = ratio(output, maturity)
    per_weight = ratio(per_fish, weight)[..., np.arange(len(maturity))[:, None], nearest]
    return np.where(is_mature, per_fish, per_weight * weight)


def _numbers(table: Table, column: str) -> Float[np.ndarray, " row"]:
    """NaN where a cell is no number, as some are for males."""
    return parse_numbers(table.words(column))
