"""Stock-recruit curves, the TAC regression and surplus production, fitted with Optax: from arrays, or from files."""

from jaxproj.fit.bootstrap import Bootstrap, bootstrap
from jaxproj.fit.production import ProductionFit, SurplusProduction
from jaxproj.fit.recruitment import RecruitmentFit, stock_recruit
from jaxproj.fit.tac import TacFit, tac_from_abc
from jaxproj.methods.recruitment_fit import RecruitmentFitResult, fit_recruitment
from jaxproj.methods.tac_fit import TacFitResult, fit_tac
from jaxproj.numerics.optimise import Optimum, minimise, standard_errors
from jaxproj.report.recruitment_fit import plot_curve, plot_residuals, plot_yield
from jaxproj.report.tac_fit import plot_correlations, plot_tacs

__all__ = [
    "Bootstrap",
    "Optimum",
    "ProductionFit",
    "RecruitmentFit",
    "RecruitmentFitResult",
    "SurplusProduction",
    "TacFit",
    "TacFitResult",
    "bootstrap",
    "fit_recruitment",
    "fit_tac",
    "minimise",
    "plot_correlations",
    "plot_curve",
    "plot_residuals",
    "plot_tacs",
    "plot_yield",
    "standard_errors",
    "stock_recruit",
    "tac_from_abc",
]
