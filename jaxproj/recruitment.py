"""Recruitment models and stock-recruit curves."""

from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.combinations import (
    Covariate,
    Extinction,
    Given,
    HockeyStickCut,
    PerSpawner,
    Schedule,
    TwoPools,
)
from jaxproj.model.recruitment.curve_draws import CurveDraws, StandardCurve
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.model.recruitment.history import Constant, Empirical, InverseGaussian, Resample, TruncatedNormal
from jaxproj.model.recruitment.mixing import Mixture
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.model.recruitment.stock_recruit import StockRecruit

__all__ = [
    "BevertonHolt",
    "Constant",
    "Covariate",
    "Curve",
    "CurveDraws",
    "Empirical",
    "Extinction",
    "Given",
    "HockeyStick",
    "HockeyStickCut",
    "InverseGaussian",
    "Mixture",
    "PerSpawner",
    "Recruitment",
    "Resample",
    "Ricker",
    "RickerPower",
    "Schedule",
    "Shepherd",
    "StandardCurve",
    "StockRecruit",
    "SurvivalBased",
    "TruncatedNormal",
    "TwoPools",
]
