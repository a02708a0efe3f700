"""The keys of the tables that ask for an analysis of the scenarios."""

from typing import Annotated, Literal

from pydantic import Field, Tag, model_validator

from jaxproj.study.schema.values import BY_KIND, Amount, Chance, Keys, Names, Positive, Share, ShareArm, Span, Unit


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


class MedianYieldKeys(YieldKeys):
    """The F that gives the [highest median catch](risk.md#the-highest-median-yield), and the range that gives nearly
    as much. It writes `max_median_yield.csv`. Example: `{ over = [2040, 2060] }`
    """

    over: Span | None = None
    """The years whose catches are pooled. Default: the last half of the projection. Example: `[2040, 2060]`"""
    share: Chance = 0.95
    """The share of the highest median catch that the ends of the range give. Example: `0.9`"""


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
    thresholds: Names | None = None
    """The thresholds whose probabilities are reported. Default: all. Example: `["b20"]`"""
    by_year: bool = False
    """If true, there is a row for each year too, with that year's probabilities. Example: `true`"""


_Risks = Annotated[dict[str, Share], Field(min_length=1), Tag("<table>")]


class DecisionKeys(_ForScenarios):
    """What makes a scenario acceptable. The report names the acceptable one with the most catch, and writes
    `decision.csv`. Give `risk`, `goals` or both. Example: `{ risk = 0.1 }`
    """

    risk: Annotated[ShareArm | _Risks, BY_KIND] | None = None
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
