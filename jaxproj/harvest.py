"""Harvest rules: the parts that set each year's fishing, and what is needed to write your own."""

from jaxproj.model.harvest.catches import Catch, CatchLimits, FixedCatches
from jaxproj.model.harvest.levels import Cap, ChangeLimit, ConstantF, FixedCatch, Sloped
from jaxproj.model.harvest.patterns import AddedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import Chain, JointRule, Rule, Schedule
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.model.plan import Plan
from jaxproj.model.year import Outcome, Year

__all__ = [
    "AddedF",
    "Cap",
    "Catch",
    "CatchLimits",
    "Chain",
    "ChangeLimit",
    "ConstantF",
    "FixedCatch",
    "FixedCatches",
    "ImplementationError",
    "JointRule",
    "Multiplier",
    "ObservationError",
    "Outcome",
    "Pattern",
    "Plan",
    "Rule",
    "Schedule",
    "Sloped",
    "Year",
]
