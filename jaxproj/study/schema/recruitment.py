"""The keys of `[recruitment]`."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from jaxproj.study.schema.values import Amount, Keys, Named, Positive, Span, Year, Yearly


class CovariateKeys(Keys):
    """A variable, such as a temperature anomaly, that multiplies recruits by exp(`slope` x value). Equilibria ignore
    it. Example: `{ values = { 2026 = 0.5, 2030 = 1 }, slope = -0.3 }`
    """

    values: Annotated[dict[Year, float], Field(min_length=1)]
    """The value from each year on. Before the first year it is 0. Example: `{ 2026 = 0.5, 2030 = 1 }`"""
    slope: float = 1.0
    """The change in log recruits for each unit of the variable. Example: `-0.3`"""


class _Recruits(Keys):
    """Recruits are in the source's unit, and are dated by the year in which they arrive. A level of SSB is a number, or
    the name of a threshold on SSB.
    """

    covariates: list[CovariateKeys] = []
    """Variables that scale the recruits. Example: `[{ values = { 2026 = 0.5 } }]`"""
    amounts: dict[Year, Amount] = {}
    """Set recruits for single years. A year whose recruits the stock already holds is an error.
    Example: `{ 2026 = 1500 }`"""
    hockey_stick: Named | None = None
    """Below this level of the parents' SSB, recruits are cut in proportion to it. Example: `"b20"`"""
    extinct_below: Named | None = None
    """No recruits arrive once the parents' SSB has been below this level. Example: `500`"""


class HistoryRecruits(_Recruits):
    """Future recruits are like those of the past. Each member uses its own history.
    Example: `{ type = "resample", years = [2001, 2010] }`
    """

    type: Literal["resample", "empirical", "inverse_gaussian", "mean"]
    """`"resample"` draws past years at random, and `"empirical"` also draws the values between them.
    `"inverse_gaussian"` fits that distribution, as SPM does. `"mean"` repeats the mean. Example: `"resample"`"""
    years: Span | None = None
    """The years of the history to use. Default: all. Example: `[2001, 2010]`"""
    per_spawner: bool = False
    """If true, past recruits per unit of SSB are used, and are multiplied by the projected SSB. Example: `true`"""


class ConstantRecruits(_Recruits):
    """The same number of recruits arrives every year. Example: `{ type = "constant", value = 14000 }`"""

    type: Literal["constant"]
    value: Positive
    """The number of recruits. Example: `14000`"""


class CurveRecruits(_Recruits):
    """Recruits follow a stock-recruit curve, with random deviations. The curve is the assessment's own, unless `fit` or
    `steepness` gives another. See [curves](scenario-files.md#curves).
    Example: `{ type = "curve", deviations = "resampled" }`
    """

    type: Literal["curve"]
    fit: Literal["beverton-holt", "ricker", "hockey-stick", "shepherd", "ricker-power", "survival-based"] | None = None
    """The family of curve to [fit](fitting.md) to the history. It cannot go with `steepness`, `r0` or `ssb0`, which may
    be `priors` instead. Example: `"ricker"`"""
    condition: Literal["f_msy", "f_msy_and_b_msy"] | None = None
    """Makes the fitted curve's F_MSY equal F35%, and optionally its B_MSY equal B35%. Example: `"f_msy"`"""
    priors: dict[str, Annotated[list[Positive], Field(min_length=2, max_length=2)]] = {}
    """A median and a CV for each parameter of the fit that has a [prior](fitting.md#stock-recruit-curves).
    Example: `{ steepness = [0.8, 0.2] }`"""
    steepness: Annotated[float, Field(gt=0.2, le=1)] | None = None
    """Gives a Beverton-Holt curve of this steepness, through the unfished state of the assessment's curve, or else of
    mean recruits. Example: `0.8`"""
    r0: Positive | None = None
    """Unfished recruits. Default: implied by `ssb0`, or else the assessment's. Example: `14000`"""
    ssb0: Positive | None = None
    """Unfished SSB. Default: implied by `r0`, or else the assessment's. Example: `650000`"""
    years: Span | None = None
    """The history behind whatever is estimated: the fit, `sigma`, `rho` or the residuals to resample. Default: all.
    Example: `[1990, 2020]`"""
    deviations: Literal["lognormal", "resampled", "none"] = "lognormal"
    """Whether deviations from the curve are lognormal, are resampled from past residuals, or are left out.
    Example: `"resampled"`"""
    sigma: Amount | None = None
    """The standard deviation of lognormal deviations, on the log scale. Default: the fit's, or else the assessment's,
    or else that of the residuals. Example: `0.6`"""
    autocorrelated: bool = False
    """If true, deviations carry on from the last residual. With `deviations = "none"`, that residual just fades.
    Example: `true`"""
    rho: Annotated[float, Field(gt=-1, lt=1)] | None = None
    """The autocorrelation of the deviations. Alone, it takes no account of the last residual. Default: estimated if
    `autocorrelated`, and otherwise 0. Example: `0.4`"""
    forecast: bool = False
    """If true, recruits are scaled [as in a Stock Synthesis forecast](stock-synthesis.md#following-the-forecast).
    Example: `true`"""

    @property
    def is_assessment_curve(self) -> bool:
        """Whether the curve is the assessment's own, unchanged."""
        return not any((self.fit, self.steepness, self.r0, self.ssb0))

    @model_validator(mode="after")
    def _consistent(self) -> "CurveRecruits":
        if self.fit is None and (self.condition or self.priors):
            raise ValueError("condition and priors need fit, the curve to fit")
        if self.fit and self.steepness:
            raise ValueError("give fit or steepness, not both")
        if self.fit and (self.r0 or self.ssb0):
            raise ValueError("a fit estimates r0 and ssb0; give them as priors, or give steepness instead of fit")
        if self.sigma is not None and self.deviations != "lognormal":
            raise ValueError("sigma is for lognormal deviations")
        return self


class BootstrapRecruits(_Recruits):
    """Each replicate has a curve of its own, from a [bootstrap of the fit](fitting.md#a-bootstrap-among-curves).
    Equilibria use the curve that fits all the years best. Example: `{ type = "bootstrap" }`
    """

    type: Literal["bootstrap"]
    curves: Annotated[
        list[Literal["ricker", "hockey-stick", "beverton-holt", "fixed-hockey-stick"]], Field(min_length=1)
    ] = ["ricker", "hockey-stick", "beverton-holt"]
    """The curves among which each replicate picks. Example: `["ricker", "hockey-stick"]`"""
    breakpoint: Positive | None = None
    """The SSB at which a `"fixed-hockey-stick"` breaks. Example: `60000`"""
    years: Span | None = None
    """The years of the history to use. Default: all. Example: `[1990, 2020]`"""
    autocorrelated: bool = True
    """Whether the deviations from the curve are. Example: `false`"""


class TwoPoolRecruits(_Recruits):
    """Past recruits are split by whether their parents' SSB was below a level. Each year draws from the pool that
    matches its own parents' SSB. Example: `{ type = "two_pools", threshold = "b20" }`
    """

    type: Literal["two_pools"]
    threshold: Named
    """The level of SSB that divides the two pools. Example: `"b20"`"""
    years: Span | None = None
    """The years of the history to use. Default: all. Example: `[1990, 2020]`"""


class PeriodRecruits(_Recruits):
    """Recruitment changes from one model to another in set years.
    Example: `{ type = "periods", periods = { 2023 = "low", 2033 = "usual" } }`
    """

    type: Literal["periods"]
    periods: Annotated[dict[Year, str], Field(min_length=1)]
    """The entry of `[recruitment]` that applies from each year on. Example: `{ 2023 = "low", 2033 = "usual" }`"""


class MixedRecruits(_Recruits):
    """Each replicate picks one of several models afresh in every year.
    Example: `{ type = "mixture", models = { low = 0.3, usual = 0.7 } }`
    """

    type: Literal["mixture"]
    models: Annotated[dict[str, Yearly], Field(min_length=2)]
    """The probability of picking each entry of `[recruitment]`. One that is a table by year is 0 until its first year.
    Example: `{ low = 0.3, usual = 0.7 }`"""


RecruitmentKeys = Annotated[
    HistoryRecruits
    | ConstantRecruits
    | CurveRecruits
    | BootstrapRecruits
    | TwoPoolRecruits
    | PeriodRecruits
    | MixedRecruits,
    Field(discriminator="type"),
]
