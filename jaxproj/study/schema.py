"""The keys of a scenario file. Seasons count from 1 here, as in an assessment's own reports.

`scripts/docs.py` makes the manual's reference from the docstrings. That of a key gives its meaning, then any
"Default:" that its value does not show, and last an "Example:" in TOML.
"""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    StrictInt,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)


def _in_order(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError("the first should not come after the last")
    return pair


def _as_year(key: str) -> int:
    if not key.isdecimal():
        raise ValueError("expected a year as the key")
    return int(key)


def _as_selectors(value: Any) -> list[str | int]:
    selectors = value if isinstance(value, list) else [value]
    if not all(type(selector) in (str, int) for selector in selectors):
        raise ValueError('expected fleets by name, number, range such as "3-7", pattern or group')
    return selectors


def as_list(names: str | list[str]) -> list[str]:
    """The value of a key that takes one name or a list of them."""
    return [names] if isinstance(names, str) else names


def _kind(value: Any) -> str:
    """Tells the arms of a union apart by TOML type, so that a complaint is about the arm that was meant."""
    return {dict: "<table>", list: "<list>", tuple: "<list>", str: "<text>"}.get(type(value), "<number>")


Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Span = Annotated[tuple[StrictInt, StrictInt], Strict(False), AfterValidator(_in_order)]  # TOML has only lists
Year = Annotated[str, AfterValidator(_as_year)]
Average = Literal["arithmetic", "geometric", "product"]
Unit = Literal["weight", "numbers", "retained"]
Fleets = Annotated[list[Any], BeforeValidator(_as_selectors)]
"""Selectors as they are read, and names once `with_fleet_names` has resolved them."""

_Number = Annotated[Amount, Tag("<number>")]
_ByYear = Annotated[dict[Year, Amount], Field(min_length=1), Tag("<table>")]
_Name = Annotated[str, Tag("<text>")]
_BY_KIND = Discriminator(_kind, custom_error_type="kind", custom_error_message="This kind of value does not fit here")
Yearly = Annotated[_Number | _ByYear, _BY_KIND]
Named = Annotated[_Number | _Name, _BY_KIND]
NamedOrYearly = Annotated[_Number | _ByYear | _Name, _BY_KIND]
Scalars = Annotated[_Number | Annotated[list[Amount], Tag("<list>")], _BY_KIND]
Paths = Annotated[_Name | Annotated[list[str], Tag("<list>")], _BY_KIND]
Window = Annotated[Annotated[int, Tag("<number>")] | Annotated[Span, Tag("<list>")], _BY_KIND]


class Keys(BaseModel):
    """A table whose keys are all known, and whose values are of their own TOML type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class StockKeys(Keys):
    """The assessment to project. Paths are relative to the scenario file."""

    source: Paths
    """The file, folder or pattern that holds the assessment, or a list of them. See [sources](inputs.md#sources).
    Example: `"Report.sso"`"""
    bootstraps: Paths | None = None
    """The assessments to project as members, when `source` is their point estimate. Example: `"bootstraps"`"""
    point_estimate: str | None = None
    """The name of the member of `source` that is the point estimate. Give this or `bootstraps`. Example: `"0"`"""
    weights: str | None = None
    """A table with the columns `member` and `weight`, and one for each factor of a grid. Default: equal weights.
    Example: `"weights.csv"`"""
    f_years: Span | None = None
    """F = 1 becomes the average F at age of these years. Default: the source's own, which `jaxproj describe` prints.
    Example: `[2020, 2022]`"""
    f_average: Average | None = None
    """How the F at age of `f_years` is [averaged](stock-synthesis.md#current-f). Default: `"arithmetic"`.
    Example: `"geometric"`"""
    regions: Literal["keep", "pool"] | None = None
    """Whether a MULTIFAN-CL run keeps its regions or has them [pooled](multifan-cl.md#pooling-the-regions). Default:
    `"keep"`. Example: `"pool"`"""
    options: dict[str, Any] = {}
    """The [options of the source's format](inputs.md#sources). Example: `{ fisheries = "each" }`"""
    units: dict[Literal["ssb", "biomass", "catch", "recruits"], str] = {}
    """The names of the units, for labels. No number is converted. Default: those that the source states.
    Example: `{ ssb = "kt", catch = "kt" }`"""


GREEN = "green"
_LEVELS = ("value", "unfished", "percentile", "lowest")
_Names = Annotated[list[str], Field(min_length=1)]


class ThresholdKeys(Keys):
    """An [event](risk.md#events) whose probability is reported, such as SSB falling below a limit. Give its level by
    exactly one of `value`, `unfished`, `percentile` and `lowest`. The last three apply to SSB, biomass, catch and
    recruits, of the stock or of one area. An entry with `all`, `any` or `none`, or with `quantity = "green"`, has no
    level, and takes only `years` and `when`. Example: `{ unfished = 0.2, years = 2042 }`
    """

    quantity: Annotated[Literal["ssb", "biomass", "catch"] | str, Field(union_mode="left_to_right")] = "ssb"
    """The [measure](risk.md#measures) that is compared with the level, or `"green"` for the green quadrant of the Kobe
    plot. Example: `"sb_sbf0"`"""
    above: bool = False
    """If true, the event is that the quantity is above the level. Otherwise it is that the quantity is below it.
    Example: `true`"""
    value: Positive | None = None
    """The level, in the quantity's own unit. Example: `40000`"""
    unfished: Positive | None = None
    """The level, as a share of the quantity's equilibrium with no fishing. Example: `0.2`"""
    percentile: Annotated[float, Field(ge=0, le=100)] | None = None
    """The level, as a percentile of the quantity's history. The 0th is its minimum. Example: `50`"""
    lowest: Count | None = None
    """The level, as the mean of this many of the lowest years in the history. Example: `10`"""
    history_years: Span | None = None
    """The years behind `percentile` or `lowest`. With `unfished`, the unfished stock has the mean recruits of these
    years. Default: all. Example: `[1990, 2014]`"""
    recruitment: str | None = None
    """The entry of `[recruitment]` that gives the unfished stock its recruits. Default: the assessment's curve, or else
    mean recruits. Example: `"low"`"""
    per_member: bool = False
    """If true, each member gets a level of its own. Otherwise all share that of the point estimate. Example: `true`"""
    all: _Names | None = None
    """The event is that all of these other thresholds' events happen. Example: `["low", "overfishing"]`"""
    any: _Names | None = None
    """The event is that at least one of these other thresholds' events happens. Example: `["low", "overfishing"]`"""
    none: _Names | None = None
    """The event is that none of these other thresholds' events happens. Example: `["low", "overfishing"]`"""
    years: Window | None = None
    """The one year, or the window of years, in which the event is judged. Default: the whole projection.
    Example: `[2030, 2042]`"""
    when: Literal["once", "median", "mean_yearly", "max_yearly"] | Share | None = None
    """[What counts](risk.md#events) within the window. With `"once"`, one year is enough. A number is a share of the
    years. Default: `"once"`, but a goal that spans several years must say. Example: `"max_yearly"`"""

    @property
    def combination(self) -> str | None:
        """The key that lists the thresholds which it combines, if it does."""
        return next((key for key in ("all", "any", "none") if getattr(self, key)), None)

    @model_validator(mode="after")
    def _one_level(self) -> "ThresholdKeys":
        if self.combination or self.quantity == GREEN:
            if extra := self.model_fields_set - {self.combination or "quantity", "years", "when"}:
                raise ValueError(f"{self.combination or GREEN} takes only years and when beside it, not {min(extra)}")
            return self
        if sum(getattr(self, key) is not None for key in _LEVELS) != 1:
            raise ValueError("expected exactly one of value, unfished, percentile and lowest")
        kind = self.quantity.partition(": ")[0]
        if self.unfished is not None and kind == "catch":
            raise ValueError("an unfished stock has no catch to take a share of")
        if self.value is None and kind not in ("ssb", "biomass", "catch", "recruits"):
            raise ValueError(f"only ssb, biomass, catch and recruits have such a level; give {self.quantity} a value")
        return self


_Biology = Literal["assessment", "last", "each"]


class ReferenceKeys(Keys):
    """The reference points behind the ratios `sb_sb0`, `sb_sbmsy` and `f_fmsy`. Example: `{ msy = "fitted" }`"""

    msy: Literal["reported", "fitted"] = "reported"
    """Which of MULTIFAN-CL's [two MSYs](multifan-cl.md#the-two-msys) to use. Other formats have only the fitted one.
    Example: `"fitted"`"""
    rescale: bool = False
    """If true, SB0 and SB_MSY are taken at recent mean recruitment. Example: `true`"""
    recruit_years: Span | None = None
    """The years of that mean. This needs `rescale = true`. Default: the last ten that were estimated.
    Example: `[2010, 2019]`"""
    biology: Annotated[Annotated[int, Tag("<number>")] | Annotated[_Biology, Tag("<text>")], _BY_KIND] = "each"
    """Where biology changes, the [year whose biology](biology.md#reference-points) the reference points use.
    Example: `"last"`"""

    @model_validator(mode="after")
    def _years_to_rescale(self) -> "ReferenceKeys":
        if self.recruit_years and not self.rescale:
            raise ValueError("recruit_years needs rescale = true")
        return self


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
    HistoryRecruits | ConstantRecruits | CurveRecruits | TwoPoolRecruits | PeriodRecruits | MixedRecruits,
    Field(discriminator="type"),
]


class _Timed(Keys):
    """A step applies in every projected year, unless these keys narrow it."""

    start: int | None = Field(None, alias="from")
    """The first year in which the step applies. Default: the first projected year. Example: `2026`"""
    until: int | None = None
    """The last year in which the step applies. Default: the last projected year. Example: `2030`"""


class _Step(_Timed):
    """These keys let a step [misjudge the stock](rules.md#observation-error)."""

    observation_sigma: Amount | None = None
    """The standard deviation of the log of the error in the numbers of fish that the step sees. Default: no error.
    Example: `0.2`"""
    observation_rho: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    """The correlation of that error from one year to the next. Example: `0.5`"""
    observation_on: Literal["f", "catch"] = "f"
    """Whether the F that the step chooses, or the catch that it would take, is applied to the true stock.
    Example: `"catch"`"""

    @model_validator(mode="after")
    def _error_has_a_size(self) -> "_Step":
        if not self.observation_sigma and (unused := self.model_fields_set & {"observation_rho", "observation_on"}):
            raise ValueError(f"{min(unused)} needs an observation_sigma above 0")
        return self


class FStep(_Step):
    """Sets fishing mortality, or adds to it. Example: `{ rule = "f", f = 0.8 }`"""

    rule: Literal["f", "added_f"]
    """`"f"` sets F, as a multiple of the pattern that F = 1 stands for. `"added_f"` adds to the annual F of every age.
    Example: `"f"`"""
    f: NamedOrYearly
    """The F, or the name of a [reference point](reference-points.md). Example: `"F40%"`"""


class CatchStep(_Step):
    """Sets or caps the year's catch by all fleets together.
    Example: `{ rule = "catch", amount = 25000, until = 2024 }`
    """

    rule: Literal["catch", "cap"]
    """`"catch"` takes the amount, at whatever F that needs. `"cap"` lowers F in all seasons alike if the catch would be
    above it. Example: `"cap"`"""
    amount: Yearly
    """The catch in a year. Example: `{ 2025 = 80, 2028 = 60 }`"""
    unit: Unit = "weight"
    """Whether the amount is the weight of all fish that die, their number, or the weight that is kept.
    Example: `"retained"`"""


class SlopedStep(_Step):
    """A control rule under which F falls in a straight line once SSB is below a trigger.
    Example: `{ rule = "sloped", f = "F40%", trigger = "b40" }`
    """

    rule: Literal["sloped"]
    f: Named
    """The F at and above the trigger, or the name of a [reference point](reference-points.md). Example: `"F40%"`"""
    trigger: Named
    """The SSB below which F is reduced, or the name of a threshold on SSB. Example: `"b40"`"""
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.05
    """The share of the trigger at which F reaches zero. Example: `0.1`"""
    cutoff: Named | None = None
    """The fishery closes if the rule's F would leave less SSB than this number or threshold. Example: `"b20"`"""


class FortyTenStep(SlopedStep):
    """The 40-10 control rule, under which F times SSB falls in a straight line once SSB is below a trigger.
    Example: `{ rule = "forty_ten", f = "F50%", trigger = "b40" }`
    """

    rule: Literal["forty_ten"]  # pyright: ignore[reportIncompatibleVariableOverride]
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.25
    """The share of the trigger at which F reaches zero. With a trigger at 40% of unfished SSB, the default closes the
    fishery at 10%. Example: `0.2`"""


class BufferStep(_Step):
    """Takes a share of what the steps before it would take. Give `share`, or else both `p_star` and `sigma`.
    Example: `{ rule = "buffer", share = 0.75, on = "f" }`
    """

    rule: Literal["buffer"]
    share: Yearly | None = None
    """The share, which is at most 1. Example: `0.75`"""
    p_star: Yearly | None = None
    """The accepted probability of overfishing, at most 0.5. The share is exp(`sigma` x z), where z is its normal
    quantile. Example: `0.45`"""
    sigma: Yearly | None = None
    """The standard deviation of the log of the overfishing limit. Example: `0.5`"""
    on: Literal["catch", "f"] = "catch"
    """Whether the share multiplies the catch or F. Example: `"f"`"""


class ShareKeys(Keys):
    """One part of the year's catch in weight. Example: `{ share = 0.6, fleets = "Longline" }`"""

    share: Yearly
    """The share of the whole catch. Example: `0.6`"""
    fleets: Annotated[Fleets, Field(min_length=1)]
    """The fleets that take it between them. Example: `["Troll", "Longline"]`"""


class SharesStep(_Step):
    """Divides the year's catch in weight among fleets.
    Example: `{ rule = "shares", shares = [{ share = 0.6, fleets = "Longline" }] }`
    """

    rule: Literal["shares"]
    shares: Annotated[list[ShareKeys], Field(min_length=1)]
    """The parts, which sum to at most 1. Fleets that none of them names take the rest.
    Example: `[{ share = 0.6, fleets = "Longline" }]`"""


class MultiplierStep(_Step):
    """Multiplies F, as a change in fishing effort would.
    Example: `{ rule = "multiplier", by = 0.5, fleets = "Seine_*" }`
    """

    rule: Literal["multiplier"]
    by: Yearly
    """The multiplier. Example: `0.5`"""
    fleets: Fleets | None = None
    """The fleets whose F is multiplied. Default: all. Example: `"Seine_*"`"""


class FixedFStep(_Timed):
    """Holds some fleets at their own F, as for a bycatch that no rule controls. Put it after the step that sets F.
    Example: `{ rule = "fixed_f", fleets = "Trawl" }`
    """

    rule: Literal["fixed_f"]
    fleets: Annotated[Fleets, Field(min_length=1)]
    """The fleets that are held. They cannot be all the fleets. Example: `"Trawl"`"""
    f: Yearly = 1.0
    """Their F, as a multiple of their part of F = 1. Example: `0.5`"""


class PatternStep(_Step):
    """Replaces the pattern of F at age that F = 1 stands for. Give exactly one of `f_years` and `f_at_age`.
    Example: `{ rule = "pattern", f_years = [2002, 2004], from = 2026 }`
    """

    rule: Literal["pattern"]
    f_years: Span | None = None
    """The new pattern is the average F at age of these past years. Example: `[2002, 2004]`"""
    f_average: Average | None = None
    """How the F at age of `f_years` is [averaged](stock-synthesis.md#current-f). Default: `"arithmetic"`.
    Example: `"geometric"`"""
    f_at_age: list[Any] | None = None
    """The annual F at each age when F is 1. Nested lists add [axes](model.md#axes) for season, fleet and group.
    Example: `[0, 0.1, 0.3, 0.3]`"""
    fleets: Fleets | None = None
    """The fleets whose pattern is replaced. Default: all. Example: `"Seine_small"`"""

    @model_validator(mode="after")
    def _one_pattern(self) -> "PatternStep":
        if (self.f_years is None) == (self.f_at_age is None):
            raise ValueError("expected either f_years or f_at_age")
        return self


class CatchGroup(Keys):
    """A part of the catch to report by itself in `projections.csv`. A threshold can use it as `"catch: NAME"`.
    Example: `{ fleets = "Seine_*", ages = [0, 2] }`
    """

    fleets: Fleets | None = None
    """The fleets whose catch counts, all added together. Default: all. Example: `["Troll", "2-4"]`"""
    ages: Span | None = None
    """The first and last age whose catch counts. Default: all. Example: `[0, 2]`"""


class CatchKeys(CatchGroup):
    """An amount of catch, and the fishing that counts towards it.
    Example: `{ amount = 3300, fleets = "1-4", ages = [0, 2] }`
    """

    amount: Yearly
    """The catch in a year, in the source's units. Example: `3300`"""
    season: Count | None = None
    """The one season whose catch counts, from 1. Default: the whole year. Example: `2`"""
    unit: Unit = "weight"
    """Whether the amount is the weight of all fish that die, their number, or the weight that is kept.
    Example: `"numbers"`"""


class CatchesStep(_Step):
    """Fixes the catch of some fleets, seasons or ages, by raising or lowering their F. All other fishing keeps its F.
    Example: `{ rule = "catches", catches = [{ amount = 900, fleets = "Longline" }] }`
    """

    rule: Literal["catches"]
    catches: Annotated[list[CatchKeys], Field(min_length=1)]
    """The catches to take. No two may cover the same fleet, season and age.
    Example: `[{ amount = 900, fleets = "Longline" }]`"""


class RecentCatchStep(_Step):
    """Holds fleets of a MULTIFAN-CL run at their [base catch](multifan-cl.md#projecting-as-spc-does) in every season.
    Example: `{ rule = "recent_catch", fleets = "longline", by = 0.9 }`
    """

    rule: Literal["recent_catch"]
    fleets: Fleets | None = None
    """The fleets that are held. Default: all. Example: `"counted in fish"`"""
    by: Yearly = 1.0
    """A multiplier on their base catch. Example: `0.9`"""


class LimitsStep(_Step):
    """Closes fisheries as their quotas run out. Fishing goes on at the planned F until a limit is reached, is cut back
    in that season, and then stops until the limits reset. A limit never raises F, so one that the planned F cannot
    reach changes nothing.
    Example: `{ rule = "limits", limits = [{ amount = 3300, fleets = "1-4", ages = [0, 2] }] }`
    """

    rule: Literal["limits"]
    limits: Annotated[list[CatchKeys], Field(min_length=1)]
    """The limits, which all hold together and may overlap. Example: `[{ amount = 3500, fleets = "Seine_east" }]`"""
    reset_season: Count = 1
    """The season in which a new year's limits begin, from 1. Example: `3`"""
    caught: list[Amount] | None = None
    """With a `reset_season` above 1, what has already been taken under each limit when the projection starts. Default:
    the assessment's catch in those seasons of its last year. If it gives none, this is needed. Example: `[1200, 0]`"""


class ChangeLimitStep(_Step):
    """Keeps the catch within a share of last year's advice.
    Example: `{ rule = "change_limit", change = 0.15, previous_catch = 25000 }`
    """

    rule: Literal["change_limit"]
    change: Amount
    """The largest rise, as a share of last year's advice. Example: `0.15`"""
    down: Share | None = None
    """The largest fall, as such a share. Default: the same as `change`, up to 1. Example: `0.3`"""
    previous_catch: Amount = 0.0
    """The advice in the year before the first. If it is 0, the first year's catch is free. Example: `25000`"""


class ErrorStep(_Step):
    """Makes the catch miss its plan by a lognormal error with mean 1. Put it last.
    Example: `{ rule = "implementation_error", sigma = 0.1 }`
    """

    rule: Literal["implementation_error"]
    sigma: Amount
    """The standard deviation of the log of the error. Example: `0.1`"""


class TrendStep(_Timed):
    """Moves the catch with the [trend in an index](rules.md#the-trend-in-an-index) of the stock.
    Example: `{ rule = "index_trend", previous_catch = 25000, sigma = 0.2 }`
    """

    rule: Literal["index_trend"]
    previous_catch: Positive
    """The last advice before this step gives its own. Example: `25000`"""
    years: Annotated[int, Field(ge=2)] = 5
    """The number of years to which the trend is fitted. Example: `4`"""
    up: Amount = 1.0
    """The gain for a rising index. The advice is multiplied by 1 + gain x the slope of the log index. Example: `0.5`"""
    down: Amount = 2.0
    """The gain for a falling index. Example: `1.5`"""
    index: Literal["biomass", "ssb"] = "biomass"
    """Whether the index follows total biomass or SSB. Example: `"ssb"`"""
    sigma: Amount = 0.0
    """The standard deviation of the log of the index's error. Example: `0.2`"""
    past: Annotated[list[Positive], Field(min_length=1)] | None = None
    """The index in the years just before the projection, oldest first, in the stock's own unit.
    Example: `[310, 325, 340]`"""
    lag: Annotated[int, Field(ge=0)] = 0
    """The number of latest years whose index is not yet known. Example: `1`"""


class CycleStep(_Timed):
    """Takes advice only [every few years](rules.md#cycles), from the steps before it that apply in its years. Those
    steps must apply in no other years. Steps after it act on the advice every year.
    Example: `{ rule = "cycle", every = 3, lag = 1 }`
    """

    rule: Literal["cycle"]
    every: Count
    """The number of years from one advice to the next. Example: `3`"""
    lag: Annotated[int, Field(ge=0)] = 0
    """The advice is based on the stock as it was this many years earlier. Example: `1`"""
    hold: Literal["catch", "f"] = "catch"
    """Whether the advised catch or the advised F is held until the next advice. Example: `"f"`"""


Step = Annotated[
    FStep
    | CatchStep
    | SlopedStep
    | FortyTenStep
    | BufferStep
    | SharesStep
    | MultiplierStep
    | FixedFStep
    | PatternStep
    | CatchesStep
    | RecentCatchStep
    | LimitsStep
    | ChangeLimitStep
    | ErrorStep
    | TrendStep
    | CycleStep,
    Field(discriminator="rule"),
]


class Use(Keys):
    """Stands for the steps of an entry under `[steps]`, as that entry's bare name does.
    Example: `{ use = "limits" }`
    """

    use: str
    """The name of the entry. Example: `"limits"`"""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"use": value} if isinstance(value, str) else value


def _kind_of_entry(value: Any) -> str:
    return "<use>" if isinstance(value, str | Use) or (isinstance(value, dict) and "use" in value) else "<step>"


Steps = list[Annotated[Annotated[Step, Tag("<step>")] | Annotated[Use, Tag("<use>")], Discriminator(_kind_of_entry)]]


_Cellwise = Annotated[_Number | Annotated[list[Any], Tag("<list>")], _BY_KIND]
_CellwiseByYear = Annotated[dict[Year, _Cellwise], Field(min_length=1), Tag("<table>")]
_OneOrMore = Annotated[_Name | Annotated[list[str], Tag("<list>")], _BY_KIND]


class _Change(Keys):
    array: _OneOrMore
    """The [array of the stock](biology.md#the-changes) to change, or a list of them. Example: `"natural_mortality"`"""
    fleets: Fleets | None = None
    """The fleets whose values change. Default: all. Example: `"Longline"`"""
    groups: _Names | None = None
    """The groups, such as sexes, whose values change. Default: all. Example: `["female"]`"""
    ages: Span | None = None
    """The first and last age whose values change. Default: all. Example: `[0, 2]`"""


class PathChange(_Change):
    """Changes an array by known amounts.
    Example: `{ type = "scale", array = "all_weights", values = { 2025 = 1, 2035 = 0.85 }, ramp = true }`
    """

    type: Literal["path", "scale"]
    """`"path"` replaces the array with the values, and `"scale"` multiplies it by them. Example: `"scale"`"""
    values: Annotated[_Number | Annotated[list[Any], Tag("<list>")] | _CellwiseByYear, _BY_KIND]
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


BiologyChange = PathChange | NoiseChange | ForecastChange


class ScenarioKeys(Keys):
    """One option to project. All scenarios share their random numbers.
    Example: `{ recruitment = "low", harvest = [{ rule = "f", f = 0.8 }] }`
    """

    recruitment: str | None = None
    """The entry of `[recruitment]` to use. It must be named if there are several. Default: the only entry.
    Example: `"low"`"""
    biology: _OneOrMore | None = None
    """The entry of `[biology]` to apply, or a list of them. With `[]`, the biology does not change. Default: any
    changes of biology in the assessment's own forecast. Example: `"slower"`"""
    harvest: Steps = []
    """The [steps](#harvest-steps) that set each year's fishing, in order. A name stands for that entry of `[steps]`.
    Default: fishing stays at F = 1. Example: `[{ rule = "f", f = 0.8 }, "limits"]`"""

    @property
    def biology_names(self) -> list[str]:
        """The entries of `[biology]` that the scenario names."""
        return [] if self.biology is None else as_list(self.biology)


class _ForScenarios(Keys):
    scenarios: list[str] | None = None
    """The scenarios to analyse. Default: all. Example: `["Recent F"]`"""


class PointKeys(_ForScenarios):
    """Equilibrium [reference points](reference-points.md) on each scenario's last pattern of fishing. It writes
    `reference_points.csv` and `equilibrium.csv`. Example: `{ points = ["F0", "F40%", "Fmax"] }`
    """

    points: Annotated[list[str], Field(min_length=1)] | None = None
    """The names of the points. Default: F0, F40%, F35%, F30%, F20%, F0.1 and Fmax, and on a curve also Fmsy, FB40%,
    FB20% and Fcrash. Example: `["F0", "F40%", "Fmax"]`"""
    unit: Unit = "weight"
    """The kind of yield that F0.1, Fmax and Fmsy follow. Example: `"retained"`"""


class _AtLevels(_ForScenarios):
    thresholds: list[str] | None = None
    """The thresholds to solve for. Default: all those on low SSB or its ratios. Example: `["b20"]`"""
    control: Literal["f", "catch"] = "f"
    """Whether F or a constant catch is varied. Example: `"catch"`"""
    upper: Positive | None = None
    """The highest F or catch to search. Default: the F that reaches `max_f` at some age, or twice the starting biomass.
    Example: `3`"""


class ProfileKeys(_AtLevels):
    """The probability of each threshold's event at evenly spaced levels of fishing, from 0 up. It writes `profile.csv`.
    Example: `{ upper = 2.0 }`
    """

    thresholds: list[str] | None = None
    """The thresholds to profile. Default: all. Example: `["b20"]`"""
    upper: Positive  # pyright: ignore  (required here)
    """The highest F or catch. Example: `2.0`"""
    points: Annotated[int, Field(ge=2, le=10_001)] = 201
    """The number of levels. Example: `41`"""


class LevelKeys(_AtLevels):
    """The [highest level of fishing](risk.md#how-f_ssb-is-solved) that avoids each threshold's event. The two tables
    make one calculation, and write `f_ssb.csv` and `rebuild.csv`. By custom, F_SSB uses a threshold with a window of
    years, and rebuilding uses one with a single year. Example: `{ probabilities = [0.5, 0.95] }`
    """

    probabilities: Annotated[list[Chance], Field(min_length=1)]
    """The probabilities with which the event must be avoided. Each gives a row. Example: `[0.5, 0.95]`"""


class PStarKeys(_ForScenarios):
    """The [catch in one year](risk.md#p) at which overfishing has a given probability. It writes `p_star.csv`.
    Example: `{ year = 2026, probabilities = [0.25, 0.4] }`
    """

    year: int
    """The year whose catch is solved for. Other years follow the scenario. Example: `2026`"""
    probabilities: Annotated[list[Chance], Field(min_length=1)]
    """The probabilities with which the event may happen. Each gives a row. Example: `[0.25, 0.4]`"""
    thresholds: list[str] | None = None
    """The thresholds that stand for overfishing. Default: all those on high F, its ratios or low SPR.
    Example: `["overfishing"]`"""
    unit: Unit = "weight"
    """Whether the catch is the weight of all fish that die, their number, or the weight that is kept.
    Example: `"retained"`"""
    upper: Positive | None = None
    """The highest catch to search. Default: twice the most that any replicate has in that year. Example: `50000`"""


class YieldKeys(_ForScenarios):
    """The F that gives the highest mean catch when recruitment varies. It writes `max_mean_yield.csv`.
    Example: `{ over = [2040, 2060] }`
    """

    over: Span | None = None
    """The years whose catch is averaged. Default: the last half of the projection. Example: `[2040, 2060]`"""
    unit: Unit = "weight"
    """Whether the catch is the weight of all fish that die, their number, or the weight that is kept.
    Example: `"retained"`"""


class StatusPlotKeys(_ForScenarios):
    """A plot of past and projected SSB and fishing intensity against some targets. It writes `status_targets.csv` too.
    Example: `{ targets = ["median", "b20"] }`
    """

    targets: Annotated[list[str], Field(min_length=1)]
    """The thresholds on SSB to mark. SSB is shown relative to the last of them. Example: `["median", "b20"]`"""


class SensitivityKeys(Keys):
    """The [derivatives](derivatives.md) of one result with respect to every input. It writes `sensitivity.csv`.
    Example: `{ of = "ssb", year = 2035 }`
    """

    of: str
    """The [result](derivatives.md#sensitivity) to differentiate, which may be any measure. Example: `"risk"`"""
    scenario: str | None = None
    """The scenario to analyse. It must be named if there are several. Default: the only one. Example: `"Recent F"`"""
    year: int | None = None
    """The year of a projected result, or the last year of the threshold of a `"risk"` or `"f-ssb"`. `"p-star"` needs
    it. Default: the last, or the second for `"abc"`.
    Example: `2035`"""
    threshold: str | None = None
    """The threshold behind `"risk"`, `"f-ssb"` or `"p-star"`. Default: the only one. Example: `"b20"`"""
    probability: Chance = 0.95
    """The probability of avoiding the event for `"f-ssb"`. `"p-star"` needs it, as the probability of the event itself.
    Example: `0.9`"""
    cv: dict[str, Amount] = {}
    """A CV for each uncertain parameter. They give the result a standard error, and `variance.csv`.
    Example: `{ natural_mortality = 0.1 }`"""


class TuningKeys(Keys):
    """[Tunes](tuning.md) a scenario's rule for the highest mean catch, within limits on risk. It needs a `threshold`, a
    `target` or both, and writes `tuning.csv`.
    Example: `{ bounds = { f = [0.5, 2.0] }, threshold = "b20", limits = [0.1] }`
    """

    bounds: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]]
    """The lowest and highest value of each [parameter](tuning.md#naming-a-parameter) to tune.
    Example: `{ f = [0.5, 2.0] }`"""
    threshold: str | None = None
    """The threshold whose event is the risk. Example: `"b20"`"""
    limits: Annotated[list[Chance], Field(min_length=1)] = [0.05]
    """The highest probabilities allowed for that event. The rule is tuned once for each. Example: `[0.05, 0.1]`"""
    also: dict[str, Chance] = {}
    """Further thresholds, each with the highest probability allowed for its event. Example: `{ overfishing = 0.3 }`"""
    target: str | None = None
    """A threshold whose event should have the `probability`. Example: `"green"`"""
    probability: Chance | None = None
    """The probability that the `target` should have. Example: `0.6`"""
    at_least: bool = False
    """If true, any higher probability of the `target` is accepted too. Example: `true`"""
    scenario: str | None = None
    """The scenario to tune. It must be named if there are several. Default: the only one. Example: `"procedure"`"""
    variation_penalty: Amount = 0.0
    """Mean catch is reduced by this multiple of its mean absolute change between years. Example: `0.5`"""

    @model_validator(mode="after")
    def _something_to_meet(self) -> "TuningKeys":
        if (self.target is None) != (self.probability is None) or (self.at_least and self.target is None):
            raise ValueError("target and probability go together, and at_least needs them")
        if self.threshold is None and (self.target is None or self.model_fields_set & {"limits", "also"}):
            raise ValueError("expected a threshold to keep the risk of within limits, or else only a target")
        return self


class MatrixKeys(_ForScenarios):
    """Catch and risk at every combination of some parameters of a scenario's rule. It writes `matrix.csv`.
    Example: `{ controls = { f = [0.1, 0.2], trigger = [300, 400] } }`
    """

    controls: Annotated[dict[str, Annotated[list[Amount], Field(min_length=1)]], Field(min_length=1)]
    """The values to try for each [parameter](tuning.md#naming-a-parameter).
    Example: `{ f = [0.1, 0.2], trigger = [300, 400] }`"""
    thresholds: _Names | None = None
    """The thresholds whose probabilities are reported. Default: all. Example: `["b20"]`"""


_Risk = Annotated[Share, Tag("<number>")]
_Risks = Annotated[dict[str, Share], Field(min_length=1), Tag("<table>")]


class DecisionKeys(_ForScenarios):
    """What makes a scenario acceptable. The report names the acceptable one with the most catch, and writes
    `decision.csv`. Give `risk`, `goals` or both. Example: `{ risk = 0.1 }`
    """

    risk: Annotated[_Risk | _Risks, _BY_KIND] | None = None
    """The highest acceptable probability of each named threshold's event. One number holds for every threshold that is
    not a goal. Example: `{ b20 = 0.05 }`"""
    goals: dict[str, Share] = {}
    """The lowest acceptable probability of each threshold whose event is wanted. Each needs one year, or a `when`.
    Example: `{ green = 0.6 }`"""
    over: Span | None = None
    """The years whose mean catch is compared. Default: all. Example: `[2030, 2040]`"""
    unit: Literal["weight", "retained"] = "weight"
    """Whether the catch that is compared is the weight of all fish that die, or of those that are kept.
    Example: `"retained"`"""

    @model_validator(mode="after")
    def _something_to_meet(self) -> "DecisionKeys":
        if self.risk is None and not self.goals:
            raise ValueError("expected a risk, such as risk = 0.1, or goals")
        if isinstance(self.risk, dict) and (both := self.risk.keys() & self.goals.keys()):
            raise ValueError(f"{min(both)!r} cannot be both a risk and a goal")
        return self


class _GridKeys(Keys):
    limits: dict[str, Scalars] | None = None
    """One or more limits on each [ratio](grids.md#status). Default: 0.2 on `sb_sb0` and 1 on `f_fspr40`. `[status]`
    adds 0.2 on `sb_sbf0`, and 1 on `sb_sbmsy` and `f_fmsy`. Example: `{ sb_sbf0 = [0.2, 0.3], f_fmsy = 1 }`"""
    msy: Literal["reported", "fitted"] = "reported"
    """Which of MULTIFAN-CL's [two MSYs](multifan-cl.md#the-two-msys) to use. Other formats have only the fitted one.
    Example: `"fitted"`"""
    rescale: bool = False
    """If true, SB0 and SB_MSY are taken at recent mean recruitment. Example: `true`"""
    recruit_years: Span | None = None
    """The years of recent recruitment, or of the deviations to resample. Default: the last ten that were estimated, or
    all the deviations. Example: `[2010, 2019]`"""
    recruitment: Literal["recent", "curve", "resampled"] = "recent"
    """Whether future recruits follow the recent ones, the curve with lognormal deviations, or the curve with resampled
    ones. Example: `"curve"`"""
    base_catch: dict[str, Amount] | None = None
    """For single fleets, the catch that a scalar of 1 means. Default: each fleet's mean catch in the years of recent F.
    Example: `{ longline = 70000 }`"""


class StatusKeys(_GridKeys):
    """The [status of a grid](grids.md#status), in the past and in one projection. It needs no scenario, and writes the
    files of `jaxproj status`. Example: `{ recruitment = "curve" }`
    """

    catch: dict[str, Amount] | None = None
    """The fleets that are held at a catch, each with a scalar on its base catch. Example: `{ longline = 0.9 }`"""
    effort: dict[str, Amount] | None = None
    """Scalars on the recent F of other fleets. Default: 1. Example: `{ "purse seine" = 1.2 }`"""


class StrategyKeys(_GridKeys):
    """The [strategy matrix](grids.md#the-strategy-matrix) of a grid, which projects every combination of some scalars.
    It needs no scenario. Example: `{ effort = { longline = [0.8, 1.0, 1.2] }, risk = 0.2 }`
    """

    catch: dict[str, Scalars] | None = None
    """The fleets that are held at a catch, each with the scalars to try on its base catch.
    Example: `{ longline = [0.8, 1.0] }`"""
    effort: dict[str, Scalars] | None = None
    """The scalars to try on the recent F of other fleets. Default: 1. Example: `{ "purse seine" = [0.8, 1.0] }`"""
    low_catch: Amount | None = None
    """Years with a total catch under this are counted. Default: 80% of recent catch. Example: `300000`"""
    low_catch_rate: Amount = 0.8
    """Years with a catch rate under this share of the first year's at recent F are counted. Example: `0.7`"""
    risk: Annotated[_Risk | Annotated[dict[str, Share], Tag("<table>")], _BY_KIND] | None = None
    """Solves for the largest scalar that keeps the probability of breaching each limit at or under this. A table gives
    a risk for each ratio. Example: `0.2`"""
    risk_years: Span | None = None
    """The years in each of which the `risk` must be met. Default: the last. Example: `[2030, 2034]`"""
    scaled: Fleets | None = None
    """The fleets to which the solved scalar applies, while the rest stay at 1. Default: all.
    Example: `"purse seine"`"""

    @model_validator(mode="after")
    def _risk_to_solve_for(self) -> "StrategyKeys":
        if self.risk is None and (self.risk_years or self.scaled):
            raise ValueError("risk_years and scaled need a risk to solve for")
        return self


class ScenarioFile(Keys):
    """Give exactly one of `years` and `last_year`. Keys from `format` to `max_f` must come before any heading in square
    brackets. The others are tables, which are usually written under headings of their own, such as `[stock]`.
    """

    format: Literal[1] = 1
    """The version of the file's format. Example: `1`"""
    title: str = "Projections"
    """The title of the report. Example: `"Rebuilding options"`"""
    notes: list[str] = []
    """Sentences to print in the report. Example: `["The limits are proposals."]`"""
    years: Count | None = None
    """The number of years to project. Example: `20`"""
    last_year: int | None = None
    """The last year to project. Example: `2042`"""
    replicates: Count | None = None
    """The number of random futures for each member. Default: 1,000 over all members, but no randomness in `[status]`
    and `[strategy]`. Example: `200`"""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of the random numbers. Example: `1`"""
    max_f: Positive | None = None
    """The highest annual F at any age that a catch may require, in every analysis. Default: 5, but
    [more for MULTIFAN-CL's regions](multifan-cl.md#projecting-as-spc-does). Example: `3`"""
    stock: StockKeys
    """The [assessment](#stock) to project. Example: `{ source = "Report.sso" }`"""
    recruitment: dict[str, RecruitmentKeys] = {}
    """[Recruitment models](#recruitment), under names of your choice. A scenario needs one.
    Example: `{ usual = { type = "curve" } }`"""
    biology: dict[str, Annotated[list[Annotated[BiologyChange, Field(discriminator="type")]], Field(min_length=1)]] = {}
    """Lists of [changes of biology](#changes-of-biology), under names of your choice.
    Example: `{ own = [{ type = "forecast" }] }`"""
    thresholds: dict[str, ThresholdKeys] = {}
    """[Limits and targets](#thresholdsname), under names of your choice. Example: `{ b20 = { unfished = 0.2 } }`"""
    references: ReferenceKeys | None = None
    """The [reference points](#references) behind ratios such as `f_fmsy`. Example: `{ msy = "fitted" }`"""
    steps: dict[str, Steps] = {}
    """Lists of [harvest steps](#harvest-steps) that scenarios share, under names of your choice.
    Example: `{ lower = [{ rule = "f", f = 0.8 }] }`"""
    scenarios: dict[str, ScenarioKeys] = {}
    """The [options to project](#scenariosname), under names of your choice.
    Example: `{ closed = { harvest = [{ rule = "f", f = 0 }] } }`"""
    fleet_groups: dict[str, Annotated[Fleets, Field(min_length=1)]] = {}
    """Names for [sets of fleets](scenario-files.md#fleets), to use wherever a fleet can be named.
    Example: `{ west = ["Troll", "2-4"] }`"""
    catch_groups: dict[str, CatchGroup] = {}
    """[Parts of the catch](#catch_groupsname) to report, under names of your choice.
    Example: `{ small = { ages = [0, 2] } }`"""
    decision: DecisionKeys | None = None
    """The [allowed risks](#decision), within which the report names the scenario with the most catch.
    Example: `{ risk = 0.1 }`"""
    reference_points: PointKeys | None = None
    """Asks for [equilibrium reference points](#reference_points). Example: `{ points = ["F40%"] }`"""
    profile: ProfileKeys | None = None
    """Asks for [risk at many levels of fishing](#profile). Example: `{ upper = 2.0 }`"""
    matrix: MatrixKeys | None = None
    """Asks for [catch and risk over a rule's parameters](#matrix). Example: `{ controls = { f = [0.5, 1] } }`"""
    f_ssb: LevelKeys | None = None
    """Asks for the [highest fishing that keeps SSB above a limit](#f_ssb-and-rebuild).
    Example: `{ probabilities = [0.95] }`"""
    rebuild: LevelKeys | None = None
    """Asks for the [highest fishing that reaches a target](#f_ssb-and-rebuild). Example: `{ probabilities = [0.6] }`"""
    p_star: PStarKeys | None = None
    """Asks for the [catch at a probability of overfishing](#p_star).
    Example: `{ year = 2026, probabilities = [0.4] }`"""
    max_mean_yield: YieldKeys | None = None
    """Asks for the [F with the highest mean catch](#max_mean_yield). Example: `{ over = [2040, 2060] }`"""
    status_plot: StatusPlotKeys | None = None
    """Asks for a [plot of status against targets](#status_plot). Example: `{ targets = ["b20"] }`"""
    sensitivity: SensitivityKeys | None = None
    """Asks for the [derivatives of one result](#sensitivity). Example: `{ of = "ssb" }`"""
    tuning: TuningKeys | None = None
    """Asks for a [tuned rule](#tuning). Example: `{ bounds = { f = [0.5, 2] }, threshold = "b20" }`"""
    status: StatusKeys | None = None
    """Asks for the [status of a grid](#status). Example: `{ recruitment = "curve" }`"""
    strategy: StrategyKeys | None = None
    """Asks for the [strategy matrix of a grid](#strategy). Example: `{ risk = 0.2 }`"""

    @field_validator("last_year")
    @classmethod
    def _not_with_years(cls, last_year: int, info: ValidationInfo) -> int:
        if info.data.get("years"):
            raise ValueError("give years or last_year, not both")
        return last_year

    @model_validator(mode="after")
    def _has_a_horizon(self) -> "ScenarioFile":
        if self.years is None and self.last_year is None:
            raise ValueError("the key 'years' is missing; give it, or last_year")
        return self
