"""Recruitment models and stock-recruit curves."""

from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.combinations import Extinction, Given, HockeyStickCut, Schedule, TwoPools
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.model.recruitment.history import Constant, InverseGaussian, Resample
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.model.recruitment.stock_recruit import StockRecruit

__all__ = [
    "BevertonHolt",
    "Constant",
    "Curve",
    "Extinction",
    "Given",
    "HockeyStick",
    "HockeyStickCut",
    "InverseGaussian",
    "Recruitment",
    "Resample",
    "Ricker",
    "RickerPower",
    "Schedule",
    "Shepherd",
    "StockRecruit",
    "SurvivalBased",
    "TwoPools",
]
