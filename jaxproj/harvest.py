"""Harvest rules: the parts that set each year's fishing, and what is needed to write your own."""

from jaxproj.analysis.taken_catches import catches_of
from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches, SeasonalCatches, Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.from_data import FromData
from jaxproj.model.harvest.levels import ConstantF, FortyTen, Sloped
from jaxproj.model.harvest.monitoring import CatchSample, Observations, ReportedCatch, Survey
from jaxproj.model.harvest.patterns import AddedF, FixedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import JointRule, Rule
from jaxproj.model.harvest.ssb_target import SsbTarget
from jaxproj.model.harvest.totals import Buffer, Cap, CapBy, ChangeLimit, FixedCatch
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.year import Year

__all__ = [
    "AddedF",
    "Buffer",
    "Cap",
    "CapBy",
    "Catch",
    "CatchLimits",
    "CatchSample",
    "Chain",
    "ChangeLimit",
    "ConstantF",
    "Cycle",
    "FixedCatch",
    "FixedCatches",
    "FixedF",
    "FortyTen",
    "FromData",
    "ImplementationError",
    "IndexTrend",
    "JointRule",
    "Multiplier",
    "ObservationError",
    "Observations",
    "Outcome",
    "Pattern",
    "Plan",
    "ReportedCatch",
    "Rule",
    "Schedule",
    "SeasonalCatches",
    "Shares",
    "Sloped",
    "SsbTarget",
    "Survey",
    "Year",
    "catches_of",
]
