"""The keys at the top of a scenario file, and those of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from jaxproj.study.schema.advice import AdviceKeys
from jaxproj.study.schema.analyses import (
    DecisionKeys,
    LevelKeys,
    MatrixKeys,
    MedianYieldKeys,
    PointKeys,
    ProfileKeys,
    PStarKeys,
    SensitivityKeys,
    StatusPlotKeys,
    TuningKeys,
    YieldKeys,
)
from jaxproj.study.schema.biology import BiologyChange
from jaxproj.study.schema.grids import StatusKeys, StrategyKeys
from jaxproj.study.schema.recruitment import RecruitmentKeys
from jaxproj.study.schema.steps import CatchGroup, Steps
from jaxproj.study.schema.stock import StockKeys
from jaxproj.study.schema.thresholds import ReferenceKeys, ThresholdKeys
from jaxproj.study.schema.values import Count, Fleets, Keys, OneOrMore, Positive, as_list


class ScenarioKeys(Keys):
    """One option to project. All scenarios share their random numbers.
    Example: `{ recruitment = "low", harvest = [{ rule = "f", f = 0.8 }] }`
    """

    recruitment: str | None = None
    """The entry of `[recruitment]` to use. It must be named if there are several. Default: the only entry.
    Example: `"low"`"""
    biology: OneOrMore | None = None
    """The entry of `[biology]` to apply, or a list of them. With `[]`, the biology does not change. Default: any
    changes of biology in the assessment's own forecast. Example: `"slower"`"""
    harvest: Steps = []
    """The [steps](#harvest-steps) that set each year's fishing, in order. A name stands for that entry of `[steps]`.
    Default: fishing stays as it is, at F = 1 or the present Fbar.
    Example: `[{ rule = "f", f = 0.8 }, "limits"]`"""

    @property
    def biology_names(self) -> list[str]:
        """The entries of `[biology]` that the scenario names."""
        return [] if self.biology is None else as_list(self.biology)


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
    """The number of random futures for each member. With the assessment's [own uncertainty](uncertainty.md), each
    starts from a draw of its own. Default: 1,000 over all members. Example: `200`"""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of the random numbers. Example: `1`"""
    by_member: bool = False
    """If true, each member's own results are written too, to `by_member.csv`. Example: `true`"""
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
    advice: AdviceKeys | None = None
    """The [advice table](#advice-tables) that leads the report. Example: `{ type = "ices", year = 2026 }`"""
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
    max_median_yield: MedianYieldKeys | None = None
    """Asks for the [F with the highest median catch](#max_median_yield). Example: `{ over = [2040, 2060] }`"""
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
