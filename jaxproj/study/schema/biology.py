"""The keys of `[biology]`."""

from typing import Annotated, Any, Literal

from pydantic import Field, Tag

from jaxproj.study.schema.values import BY_KIND, Fleets, Keys, Names, NumberArm, OneOrMore, Positive, Span, Year

_Cellwise = Annotated[NumberArm | Annotated[list[Any], Tag("<list>")], BY_KIND]
_CellwiseByYear = Annotated[dict[Year, _Cellwise], Field(min_length=1), Tag("<table>")]


class _Change(Keys):
    array: OneOrMore
    """The [array of the stock](biology.md#the-changes) to change, or a list of them. Example: `"natural_mortality"`"""
    fleets: Fleets | None = None
    """The fleets whose values change. Default: all. Example: `"Longline"`"""
    groups: Names | None = None
    """The groups, such as sexes, whose values change. Default: all. Example: `["female"]`"""
    ages: Span | None = None
    """The first and last age whose values change. Default: all. Example: `[0, 2]`"""


class PathChange(_Change):
    """Changes an array by known amounts.
    Example: `{ type = "scale", array = "all_weights", values = { 2025 = 1, 2035 = 0.85 }, ramp = true }`
    """

    type: Literal["path", "scale"]
    """`"path"` replaces the array with the values, and `"scale"` multiplies it by them. Example: `"scale"`"""
    values: Annotated[NumberArm | Annotated[list[Any], Tag("<list>")] | _CellwiseByYear, BY_KIND]
    """One number, or a list by age, or a table that gives either from each year on.
    Example: `{ 2025 = 1, 2035 = 0.85 }`"""
    ramp: bool = False
    """If true, the values move in a straight line from each listed year to the next. Example: `true`"""


class NoiseChange(_Change):
    """Multiplies an array by lognormal noise with mean 1.
    Example: `{ type = "noise", array = "natural_mortality", cv = 0.2 }`
    """

    type: Literal["noise"]
    cv: _Cellwise
    """The coefficient of variation, as one number or a list by age. Example: `0.2`"""
    each: Literal["year", "replicate"] = "year"
    """Whether the noise is drawn in each year, or once for each replicate. Example: `"replicate"`"""
    by: list[Literal["season", "fleet", "group", "age"]] = []
    """The axes along which errors are independent. Default: all values share one error. Example: `["age"]`"""
    upper: Positive | None = None
    """Truncates the distribution at this value, which lowers its mean. Example: `1`"""


class ForecastChange(Keys):
    """Follows the biology of a [Stock Synthesis forecast](stock-synthesis.md#following-the-forecast), and also its
    selectivity unless `[stock]` has `f_years`. Example: `{ type = "forecast" }`
    """

    type: Literal["forecast"]
    fishing: bool = False
    """If true, F = 1 is the forecast's own F at age in each year. This cannot go with `f_years`. Example: `true`"""


class ResampleChange(Keys):
    """Gives each year the [biology of one past year and the selectivity of another](biology.md#resampling-the-past),
    picked at random. Example: `{ type = "resample" }`
    """

    type: Literal["resample"]
    biology_years: Span | None = None
    """The years to pick M, maturity and weights from. Default: the last five with fishing. Example: `[2015, 2024]`"""
    selectivity_years: Span | None = None
    """The years to pick selectivity and the share landed from. Default: the last five with fishing.
    Example: `[2020, 2024]`"""
    averaged: bool = False
    """If true, every year has the mean of those years instead. Example: `true`"""


BiologyChange = PathChange | NoiseChange | ForecastChange | ResampleChange
