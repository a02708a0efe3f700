"""The keys of a scenario file. Seasons count from 1 here, as in an assessment's own reports.

`scripts/docs.py` makes the manual's reference from the docstrings. That of a key gives its meaning, then any
"Default:" that its value does not show, and last an "Example:" in TOML.
"""

from jaxproj.study.schema.advice import IcesAdvice, KobeAdvice, RebuildingAdvice, WestCoastAdvice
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
from jaxproj.study.schema.biology import BiologyChange, ForecastChange, NoiseChange, PathChange, ResampleChange
from jaxproj.study.schema.file import ScenarioFile, ScenarioKeys
from jaxproj.study.schema.grids import StatusKeys, StrategyKeys
from jaxproj.study.schema.recruitment import (
    BootstrapRecruits,
    ConstantRecruits,
    CovariateKeys,
    CurveRecruits,
    HistoryRecruits,
    MixedRecruits,
    PeriodRecruits,
    RecruitmentKeys,
    TwoPoolRecruits,
)
from jaxproj.study.schema.steps import (
    CatchGroup,
    CatchKeys,
    CatchStep,
    ChangeLimitStep,
    CycleStep,
    ErrorStep,
    FixedFStep,
    FStep,
    LimitsStep,
    PatternStep,
    ShareKeys,
    SlopedStep,
    Step,
    TrendStep,
    Use,
)
from jaxproj.study.schema.stock import StockKeys
from jaxproj.study.schema.thresholds import GREEN, ReferenceKeys, ThresholdKeys
from jaxproj.study.schema.values import Fleets, Keys, Year, as_list
