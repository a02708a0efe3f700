"""What an SPM folder adds to the calculation of a named result: its settings, generator and fixed catches."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxproj.assessment.base import Assessment
from jaxproj.errors import warn
from jaxproj.formats.spm.assessment import SpmAssessment
from jaxproj.methods.calculation import Calculation, History
from jaxproj.methods.spm.generators import fit_curve, generators
from jaxproj.methods.spm.points import Settings
from jaxproj.model.stock import Stock

if TYPE_CHECKING:
    from jaxproj.fit.recruitment import RecruitmentFit


def calculation_type(assessment: Assessment) -> type[Calculation]:
    """The kind of calculation that suits an assessment."""
    return SpmCalculation if isinstance(assessment, SpmAssessment) else Calculation


@dataclass(frozen=True, kw_only=True)
class SpmCalculation(Calculation):
    """A named result of one SPM stock, calculated as its control file says.

    Generator 2 draws recruits from a fitted curve, 3 from the curve in `srecpar.dat`, and 4 from `envmat.dat`.
    """

    assessment: SpmAssessment

    @property
    def generator(self) -> int:
        """The number of the recruitment generator."""
        return self.assessment.run.setup.generator

    @property
    def settings(self) -> Settings:
        return Settings.of(self.assessment.run, self.assessment.index)

    @property
    def is_tier_1(self) -> bool:
        return self.assessment.run.setup.tier == 1 and not self.quantity.point

    @property
    def fits_curve(self) -> bool:
        if self.curve_to_fit:
            return True
        needs_curve = self.quantity.needs_curve or self.is_tier_1 or (self.generator == 2 and not self.quantity.point)
        return needs_curve and self.assessment.curve is None and self.generator != 3

    @property
    def fitted_family(self) -> str:
        return self.curve_to_fit or self.assessment.run.setup.curve

    @property
    def projects_fitted_curve(self) -> bool:
        return bool(self.curve_to_fit) or self.generator == 2

    @property
    def point_is_on_curve(self) -> bool:
        return self.quantity.needs_curve  # SPM's B40 is at mean recruitment

    def recruitment_inputs(self, stock: Stock) -> dict[str, Any]:
        inputs = super().recruitment_inputs(stock)
        if self.generator in (3, 4) and not self.curve_to_fit:
            by_stock = generators(self.assessment.run, simulations=self.replicates, mean=False)
            inputs["model"], _ = by_stock[self.assessment.index]
        return inputs

    def harvest_inputs(self) -> dict[str, Any]:
        inputs, run = super().harvest_inputs(), self.assessment.run
        if len(run.fixed_catches):
            inputs["fixed_catch"] = run.fixed_catches[:, self.assessment.index]
        if not run.setup.tac_is_abc:
            warn("the stock is projected alone, with its catch at ABC; the TAC model is left out")
        return inputs

    def fit(self, stock: Stock, spawners: History, recruits: History) -> "RecruitmentFit":
        if self.curve_to_fit:
            return super().fit(stock, spawners, recruits)
        return fit_curve(self.assessment.run, stock, spawners, recruits, self.assessment.file.path)
