"""The keys of `[stock]`, which names the assessment."""

from typing import Any, Literal

from jaxproj.study.schema.values import Average, Keys, OneOrMore, Span


class StockKeys(Keys):
    """The assessment to project. Paths are relative to the scenario file."""

    source: OneOrMore
    """The file, folder or pattern that holds the assessment, or a list of them. See [sources](inputs.md#sources).
    Example: `"Report.sso"`"""
    bootstraps: OneOrMore | None = None
    """The assessments to project as members, when `source` is their point estimate. Example: `"bootstraps"`"""
    point_estimate: str | None = None
    """The name of the member of `source` that is the point estimate. Give this or `bootstraps`. Example: `"0"`"""
    weights: str | None = None
    """A table with the columns `member` and `weight`, and one for each factor of a grid. Default: equal weights.
    Example: `"weights.csv"`"""
    uncertainty: bool = True
    """Whether members are drawn from the assessment's [own covariance or chain](uncertainty.md), if it has one.
    Example: `false`"""
    f_years: Span | None = None
    """F = 1 becomes the average F at age of these years. Default: the source's own, which `jaxproj describe` prints.
    Example: `[2020, 2022]`"""
    f_average: Average | None = None
    """How the F at age of `f_years` is [averaged](stock-synthesis.md#current-f). Default: `"arithmetic"`.
    Example: `"geometric"`"""
    fbar: Span | None = None
    """The first and last age of [Fbar](ices.md#fbar). Every F is then an Fbar, and `f_years` gives only its pattern by
    age. Default: the source's own ages, if it has any. Example: `[2, 6]`"""
    regions: Literal["keep", "pool"] | None = None
    """Whether a MULTIFAN-CL run keeps its regions or has them [pooled](multifan-cl.md#pooling-the-regions). Default:
    `"keep"`. Example: `"pool"`"""
    options: dict[str, Any] = {}
    """The [options of the source's format](inputs.md#sources). Example: `{ fisheries = "each" }`"""
    units: dict[Literal["ssb", "biomass", "catch", "recruits"], str] = {}
    """The names of the units, for labels. No number is converted. Default: those that the source states.
    Example: `{ ssb = "kt", catch = "kt" }`"""
