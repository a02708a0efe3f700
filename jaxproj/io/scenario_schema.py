"""The keys of a scenario file. Seasons count from 1 here, as in an assessment's own reports."""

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


def _is_year(key: str) -> int:
    if not key.isdecimal():
        raise ValueError("expected a year as the key")
    return int(key)


def _as_selectors(value: Any) -> list[str | int]:
    selectors = value if isinstance(value, list) else [value]
    if not all(type(selector) in (str, int) for selector in selectors):
        raise ValueError('expected fleets by name, number, range such as "3-7", pattern or group')
    return selectors


def _kind(value: Any) -> str:
    """Tells the arms of a union apart by TOML type, so that a complaint is about the arm that was meant."""
    return {dict: "<table>", list: "<list>", tuple: "<list>", str: "<text>"}.get(type(value), "<number>")


Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Span = Annotated[tuple[StrictInt, StrictInt], Strict(False), AfterValidator(_in_order)]  # TOML has only lists
Year = Annotated[str, AfterValidator(_is_year)]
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
    source: Paths
    bootstraps: Paths | None = None
    point_estimate: str | None = None
    weights: str | None = None
    f_years: Span | None = None
    f_average: Average | None = None
    regions: Literal["keep", "pool"] | None = None
    options: dict[str, Any] = {}
    units: dict[Literal["ssb", "biomass", "catch", "recruits"], str] = {}


GREEN = "green"
_LEVELS = ("value", "unfished", "percentile", "lowest")
_Names = Annotated[list[str], Field(min_length=1)]


class ThresholdKeys(Keys):
    quantity: Annotated[Literal["ssb", "biomass", "catch"] | str, Field(union_mode="left_to_right")] = "ssb"
    above: bool = False
    value: Positive | None = None
    unfished: Positive | None = None
    percentile: Annotated[float, Field(ge=0, le=100)] | None = None
    lowest: Count | None = None
    history_years: Span | None = None
    recruitment: str | None = None
    per_member: bool = False
    all: _Names | None = None
    any: _Names | None = None
    none: _Names | None = None
    years: Window | None = None
    when: Literal["once", "median", "mean_yearly", "max_yearly"] | Share = "once"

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
    msy: Literal["reported", "fitted"] = "reported"
    rescale: bool = False
    recruit_years: Span | None = None
    biology: Annotated[Annotated[int, Tag("<number>")] | Annotated[_Biology, Tag("<text>")], _BY_KIND] = "assessment"

    @model_validator(mode="after")
    def _years_to_rescale(self) -> "ReferenceKeys":
        if self.recruit_years and not self.rescale:
            raise ValueError("recruit_years needs rescale = true")
        return self


class CovariateKeys(Keys):
    values: Annotated[dict[Year, float], Field(min_length=1)]
    slope: float = 1.0


class _Recruits(Keys):
    covariates: list[CovariateKeys] = []
    amounts: dict[Year, Amount] = {}
    hockey_stick: Named | None = None
    extinct_below: Named | None = None


class HistoryRecruits(_Recruits):
    type: Literal["resample", "empirical", "inverse_gaussian", "mean"]
    years: Span | None = None
    per_spawner: bool = False


class ConstantRecruits(_Recruits):
    type: Literal["constant"]
    value: Positive


class CurveRecruits(_Recruits):
    type: Literal["curve"]
    fit: Literal["beverton-holt", "ricker", "hockey-stick", "shepherd", "ricker-power", "survival-based"] | None = None
    condition: Literal["f_msy", "f_msy_and_b_msy"] | None = None
    priors: dict[str, Annotated[list[Positive], Field(min_length=2, max_length=2)]] = {}
    steepness: Annotated[float, Field(gt=0.2, le=1)] | None = None
    r0: Positive | None = None
    ssb0: Positive | None = None
    years: Span | None = None
    deviations: Literal["lognormal", "resampled", "none"] = "lognormal"
    sigma: Amount | None = None
    autocorrelated: bool = False
    rho: Annotated[float, Field(gt=-1, lt=1)] | None = None
    forecast: bool = False

    @property
    def is_assessments(self) -> bool:
        """Whether it is the assessment's curve, unchanged."""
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
    type: Literal["two_pools"]
    threshold: Named
    years: Span | None = None


class PeriodRecruits(_Recruits):
    type: Literal["periods"]
    periods: Annotated[dict[Year, str], Field(min_length=1)]


class MixedRecruits(_Recruits):
    type: Literal["mixture"]
    models: Annotated[dict[str, Yearly], Field(min_length=2)]


RecruitmentKeys = Annotated[
    HistoryRecruits | ConstantRecruits | CurveRecruits | TwoPoolRecruits | PeriodRecruits | MixedRecruits,
    Field(discriminator="type"),
]


class _Timed(Keys):
    start: int | None = Field(None, alias="from")
    until: int | None = None


class _Step(_Timed):
    observation_sigma: Amount | None = None
    observation_rho: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    observation_on: Literal["f", "catch"] = "f"

    @model_validator(mode="after")
    def _error_has_a_size(self) -> "_Step":
        if not self.observation_sigma and (idle := self.model_fields_set & {"observation_rho", "observation_on"}):
            raise ValueError(f"{min(idle)} needs an observation_sigma above 0")
        return self


class FStep(_Step):
    rule: Literal["f", "added_f"]
    f: NamedOrYearly


class CatchStep(_Step):
    rule: Literal["catch", "cap"]
    amount: Yearly
    unit: Unit = "weight"


class SlopedStep(_Step):
    rule: Literal["sloped"]
    f: Named
    trigger: Named
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.05
    cutoff: Named | None = None


class FortyTenStep(SlopedStep):
    rule: Literal["forty_ten"]  # pyright: ignore[reportIncompatibleVariableOverride]
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.25


class BufferStep(_Step):
    rule: Literal["buffer"]
    share: Yearly | None = None
    p_star: Yearly | None = None
    sigma: Yearly | None = None
    on: Literal["catch", "f"] = "catch"


class ShareKeys(Keys):
    share: Yearly
    fleets: Annotated[Fleets, Field(min_length=1)]


class SharesStep(_Step):
    rule: Literal["shares"]
    shares: Annotated[list[ShareKeys], Field(min_length=1)]


class MultiplierStep(_Step):
    rule: Literal["multiplier"]
    by: Yearly
    fleets: Fleets | None = None


class FixedFStep(_Timed):
    rule: Literal["fixed_f"]
    fleets: Annotated[Fleets, Field(min_length=1)]
    f: Yearly = 1.0


class PatternStep(_Step):
    rule: Literal["pattern"]
    f_years: Span | None = None
    f_average: Average | None = None
    f_at_age: list[Any] | None = None
    fleets: Fleets | None = None

    @model_validator(mode="after")
    def _one_pattern(self) -> "PatternStep":
        if (self.f_years is None) == (self.f_at_age is None):
            raise ValueError("expected either f_years or f_at_age")
        return self


class CatchGroup(Keys):
    fleets: Fleets | None = None
    ages: Span | None = None


class CatchKeys(CatchGroup):
    amount: Yearly
    season: Count | None = None
    unit: Unit = "weight"


class CatchesStep(_Step):
    rule: Literal["catches"]
    catches: Annotated[list[CatchKeys], Field(min_length=1)]


class RecentCatchStep(_Step):
    rule: Literal["recent_catch"]
    fleets: Fleets | None = None
    by: Yearly = 1.0


class LimitsStep(_Step):
    rule: Literal["limits"]
    limits: Annotated[list[CatchKeys], Field(min_length=1)]
    reset_season: Count = 1
    caught: list[Amount] | None = None


class ChangeLimitStep(_Step):
    rule: Literal["change_limit"]
    change: Amount
    down: Share | None = None
    previous_catch: Amount = 0.0


class ErrorStep(_Step):
    rule: Literal["implementation_error"]
    sigma: Amount


class TrendStep(_Timed):
    rule: Literal["index_trend"]
    previous_catch: Positive
    years: Annotated[int, Field(ge=2)] = 5
    up: Amount = 1.0
    down: Amount = 2.0
    index: Literal["biomass", "ssb"] = "biomass"
    sigma: Amount = 0.0
    past: Annotated[list[Positive], Field(min_length=1)] | None = None
    lag: Annotated[int, Field(ge=0)] = 0


class CycleStep(_Timed):
    rule: Literal["cycle"]
    every: Count
    lag: Annotated[int, Field(ge=0)] = 0
    hold: Literal["catch", "f"] = "catch"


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
    """Stands for the steps of an entry under `[steps]`, as that entry's bare name does."""

    use: str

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
    fleets: Fleets | None = None
    groups: _Names | None = None
    ages: Span | None = None


class PathChange(_Change):
    type: Literal["path", "scale"]
    values: Annotated[_Number | Annotated[list[Any], Tag("<list>")] | _CellwiseByYear, _BY_KIND]
    ramp: bool = False


class NoiseChange(_Change):
    type: Literal["noise"]
    cv: _Cellwise
    each: Literal["year", "replicate"] = "year"
    by: list[Literal["season", "fleet", "group", "age"]] = []
    upper: Positive | None = None


class ForecastChange(Keys):
    type: Literal["forecast"]
    fishing: bool = False


BiologyChange = PathChange | NoiseChange | ForecastChange


class ScenarioKeys(Keys):
    recruitment: str | None = None
    biology: _OneOrMore = []
    harvest: Steps = []


class _ForScenarios(Keys):
    scenarios: list[str] | None = None


class PointKeys(_ForScenarios):
    points: Annotated[list[str], Field(min_length=1)] | None = None
    unit: Unit = "weight"


class _AtLevels(_ForScenarios):
    thresholds: list[str] | None = None
    control: Literal["f", "catch"] = "f"
    upper: Positive | None = None


class ProfileKeys(_AtLevels):
    upper: Positive  # pyright: ignore  (required here)
    points: Annotated[int, Field(ge=2, le=10_001)] = 201


class LevelKeys(_AtLevels):
    probabilities: Annotated[list[Chance], Field(min_length=1)]


class PStarKeys(_ForScenarios):
    year: int
    probabilities: Annotated[list[Chance], Field(min_length=1)]
    thresholds: list[str] | None = None
    unit: Unit = "weight"
    upper: Positive | None = None


class YieldKeys(_ForScenarios):
    over: Span | None = None
    unit: Unit = "weight"


class StatusPlotKeys(_ForScenarios):
    targets: Annotated[list[str], Field(min_length=1)]


class SensitivityKeys(Keys):
    of: str
    scenario: str | None = None
    year: int | None = None
    threshold: str | None = None
    probability: Chance = 0.95
    cv: dict[str, Amount] = {}


class TuningKeys(Keys):
    bounds: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]]
    threshold: str | None = None
    limits: Annotated[list[Chance], Field(min_length=1)] = [0.05]
    also: dict[str, Chance] = {}
    target: str | None = None
    probability: Chance | None = None
    at_least: bool = False
    scenario: str | None = None
    variation_penalty: Amount = 0.0

    @model_validator(mode="after")
    def _something_to_meet(self) -> "TuningKeys":
        if (self.target is None) != (self.probability is None) or (self.at_least and self.target is None):
            raise ValueError("target and probability go together, and at_least needs them")
        if self.threshold is None and (self.target is None or self.model_fields_set & {"limits", "also"}):
            raise ValueError("expected a threshold to keep the risk of within limits, or else only a target")
        return self


class MatrixKeys(_ForScenarios):
    controls: Annotated[dict[str, Annotated[list[Amount], Field(min_length=1)]], Field(min_length=1)]
    thresholds: _Names | None = None


_Risk = Annotated[Share, Tag("<number>")]
_Risks = Annotated[dict[str, Share], Field(min_length=1), Tag("<table>")]


class DecisionKeys(_ForScenarios):
    """What makes a scenario acceptable. The report names the acceptable one with the most catch."""

    risk: Annotated[_Risk | _Risks, _BY_KIND] | None = Field(
        None,
        description="The highest acceptable probability of a threshold's event: a table by the threshold's name, "
        "or one number for every threshold that is not a goal.",
        examples=[0.1, {"b20": 0.05}],
    )
    goals: dict[str, Share] = Field(
        {},
        description="The lowest acceptable probability of each threshold whose event is wanted, by its name.",
        examples=[{"green": 0.6}],
    )
    over: Span | None = Field(
        None,
        description="The first and last year of the mean catch that is compared. By default it is of all the years.",
        examples=[[2030, 2040]],
    )
    unit: Literal["weight", "retained"] = Field(
        "weight",
        description="Whether the catch that is compared is the weight of all the fish that die, or of those kept.",
        examples=["retained"],
    )

    @model_validator(mode="after")
    def _something_to_meet(self) -> "DecisionKeys":
        if self.risk is None and not self.goals:
            raise ValueError("expected a risk, such as risk = 0.1, or goals")
        if isinstance(self.risk, dict) and (both := self.risk.keys() & self.goals.keys()):
            raise ValueError(f"{min(both)!r} cannot be both a risk and a goal")
        return self


class _GridKeys(Keys):
    limits: dict[str, Scalars] | None = None
    msy: Literal["reported", "fitted"] = "reported"
    rescale: bool = False
    recruit_years: Span | None = None
    recruitment: Literal["recent", "curve", "resampled"] = "recent"
    base_catch: dict[str, Amount] | None = None


class StatusKeys(_GridKeys):
    catch: dict[str, Amount] | None = None
    effort: dict[str, Amount] | None = None


class StrategyKeys(_GridKeys):
    catch: dict[str, Scalars] | None = None
    effort: dict[str, Scalars] | None = None
    low_catch: Amount | None = None
    low_catch_rate: Amount = 0.8
    risk: (
        Annotated[Annotated[Share, Tag("<number>")] | Annotated[dict[str, Share], Tag("<table>")], _BY_KIND] | None
    ) = None
    risk_years: Span | None = None
    scaled: Fleets | None = None

    @model_validator(mode="after")
    def _risk_to_solve_for(self) -> "StrategyKeys":
        if self.risk is None and (self.risk_years or self.scaled):
            raise ValueError("risk_years and scaled need a risk to solve for")
        return self


class ScenarioFile(Keys):
    format: Literal[1] = 1
    title: str = "Projections"
    notes: list[str] = []
    years: Count | None = None
    last_year: int | None = None
    replicates: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    max_f: Positive = 5.0
    stock: StockKeys
    recruitment: dict[str, RecruitmentKeys] = {}
    biology: dict[str, Annotated[list[Annotated[BiologyChange, Field(discriminator="type")]], Field(min_length=1)]] = {}
    thresholds: dict[str, ThresholdKeys] = {}
    references: ReferenceKeys | None = None
    steps: dict[str, Steps] = {}
    scenarios: dict[str, ScenarioKeys] = {}
    fleet_groups: dict[str, Annotated[Fleets, Field(min_length=1)]] = {}
    catch_groups: dict[str, CatchGroup] = {}
    decision: DecisionKeys | None = Field(
        None, description="The allowed risks, within which the report names the scenario with the most catch."
    )
    reference_points: PointKeys | None = None
    profile: ProfileKeys | None = None
    matrix: MatrixKeys | None = None
    f_ssb: LevelKeys | None = None
    rebuild: LevelKeys | None = None
    p_star: PStarKeys | None = None
    max_mean_yield: YieldKeys | None = None
    status_plot: StatusPlotKeys | None = None
    sensitivity: SensitivityKeys | None = None
    tuning: TuningKeys | None = None
    status: StatusKeys | None = None
    strategy: StrategyKeys | None = None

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
