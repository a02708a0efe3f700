"""One named result of an assessment, as a differentiable function of the assessment's inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.analysis import reference, risk, risk_levels
from jaxproj.analysis.curve_inputs import following, shifted
from jaxproj.analysis.events import Below
from jaxproj.analysis.projection import project
from jaxproj.analysis.rule_points import MSY
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.quantities import Quantity, Summary, mean_in_year
from jaxproj.assessment.reference_levels import in_words
from jaxproj.assessment.references import reported_msy
from jaxproj.methods.spm.points import Settings, manage
from jaxproj.model.harvest.combinations import Schedule
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import InverseGaussian
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, with_fields

if TYPE_CHECKING:
    from jaxproj.fit.recruitment import RecruitmentFit

History = Float[Array, " year"]

_DEFAULT_THRESHOLD = 0.2  # of unfished SSB
_TIER_3 = Settings(
    abc_spr=0.40,
    ofl_spr=0.35,
    scenario_4_spr=0.40,
    author_multiplier=1.0,
    recent_f=0.0,
    prey=False,
    constant_buffer=False,
    layout="current",
)


@dataclass(frozen=True, kw_only=True)
class Calculation:
    """The steps from an assessment's inputs to one result: any curve fit, the reference points, rule and projection.

    `inputs` lists the numbers to vary, and `result` is the function of them that is differentiated.
    """

    assessment: Assessment
    quantity: Quantity
    year: int
    probability: float
    curve_to_fit: str | None
    """The family of stock-recruit curve that the user asked to fit."""
    replicates: int
    seed: int
    f_years: Years | None
    summary: Summary = mean_in_year

    @property
    def settings(self) -> Settings:
        """The settings of the harvest control rule."""
        return _TIER_3

    @property
    def is_tier_1(self) -> bool:
        """Whether the control rule's trigger is the curve's B_MSY, in place of B40."""
        return False

    @property
    def fits_curve(self) -> bool:
        """Whether a stock-recruit curve is fitted as part of the calculation."""
        return bool(self.curve_to_fit) or (self.quantity.needs_curve and self.assessment.curve is None)

    @property
    def fitted_family(self) -> str:
        """The family of the curve, if one is fitted."""
        return self.curve_to_fit or "beverton-holt"

    @property
    def projects_fitted_curve(self) -> bool:
        """Whether the projected recruits follow the fitted curve."""
        return bool(self.curve_to_fit)

    @property
    def point_is_on_curve(self) -> bool:
        """Whether a reference point is solved on the curve, if there is one, rather than at mean recruitment."""
        return True

    def inputs(self, stock: Stock) -> dict[str, Any]:
        """The inputs besides the stock, as keyword arguments of `result`."""
        if self.quantity.needs_recruits and not self.curve_to_fit:
            self.assessment.check_curve(self.quantity.name, "name a curve to fit instead")
        inputs = self.recruitment_inputs(stock)
        if not self.quantity.point:
            inputs |= self.harvest_inputs()
        return inputs

    def recruitment_inputs(self, stock: Stock) -> dict[str, Any]:
        """The past `recruits`, with their `spawners` if a curve is fitted, or else any `model` in the assessment."""
        inputs: dict[str, Any] = {"recruits": self.assessment.recruits}
        if self.fits_curve:
            pairs = self.assessment.pairs()
            inputs = {"recruits": pairs["recruits"].to_numpy(), "spawners": pairs["ssb"].to_numpy()}
        elif self.assessment.curve is not None:
            _, curve = self._reported_msy(stock) or (stock, self.assessment.curve)
            inputs["model"] = StockRecruit(curve, sigma=self.assessment.sigma)
        return inputs

    def harvest_inputs(self) -> dict[str, Any]:
        """The inputs of the harvest rule, for a result that is projected."""
        return {"abc_spr": self.settings.abc_spr, "ofl_spr": self.settings.ofl_spr}

    def result(
        self,
        original_stock: Stock,
        original_model: Recruitment | None,
        /,
        stock: Stock,
        recruits: History,
        spawners: History | None = None,
        model: Any = None,
        **harvest: Any,
    ) -> Scalar | risk_levels.Level | risk.Probability:
        """The result at varied inputs. The curve's SSB0 follows the change from the original stock and model."""
        curve = getattr(original_model, "curve", None)
        if curve is not None:
            rebuilt = with_fields(original_model, curve=following(curve, original_stock, stock))
            model = shifted(rebuilt, model, original_model)
            curve = model.curve
        if spawners is not None:
            self._check_ssb_units()
            fit = self.fit(stock, spawners, recruits)
            curve = fit.curve
            if self.projects_fitted_curve:
                model = fit.model()
        if self.quantity.point:
            return self._equilibrium_result(stock, recruits, curve)
        if model is None:
            model = InverseGaussian.fit(recruits)
        return self._projected_result(stock, recruits, curve, model, **harvest)

    def fit(self, stock: Stock, spawners: History, recruits: History) -> "RecruitmentFit":
        """Fit the stock-recruit curve."""
        from jaxproj.fit.recruitment import stock_recruit  # Optax is slow to import, and most results fit nothing

        return stock_recruit(spawners, recruits, curve=self.fitted_family, stock=stock)

    def assumptions(self, stock: Stock, threshold: float | None) -> Iterator[str]:
        """Sentences on how the result was calculated, for the report."""
        if self.fits_curve:
            yield f"A {self.fitted_family} curve is fitted to the `recruits` and their `spawners`, and moves with them."
        elif self.assessment.curve is not None and self.quantity.needs_recruits:
            yield "The curve keeps its steepness and R0 as the biology changes, and its SSB0 follows."
        if not self.quantity.point:
            if self.quantity.name == "f-ssb":
                rule = "a constant F"
            else:
                rule = "the maximum-ABC rule, whose F and B40 move with the inputs"
            yield f"After any fixed catches, the stock is fished at {rule}; {self.replicates:,} replicates."
            if not self.is_tier_1:
                points, _ = manage(stock, self.assessment.recruits.mean(), self.settings, None)
                used = {"F_ABC": points.abc.f, "F_OFL": points.ofl.f, "unfished SSB at mean recruitment": points.b100}
                yield ", ".join(f"{name} is {in_words(float(value))}" for name, value in used.items()) + "."
        if self.quantity.is_at_risk:
            level = f"{_DEFAULT_THRESHOLD:.0%} of unfished" if threshold is None else f"{threshold:g}"
            yield f"The event is SSB below {level} at least once by {self.year}."

    def _reported_msy(self, stock: Stock) -> tuple[Stock, Curve] | None:
        """The stock and curve to solve on, if the result is at an MSY that the source defines in its own way."""
        if self.quantity.point == MSY and not self.fits_curve:
            return reported_msy(self.assessment, stock, self.f_years)
        return None

    def _check_ssb_units(self) -> None:
        from jaxproj.fit.recruitment import check_ssb_units

        pairs = self.assessment.pairs()
        ssb, recruits = pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy()
        check_ssb_units(ssb, recruits, self.assessment.base, source=self.assessment.path)

    def _equilibrium_result(self, stock: Stock, recruits: History, curve: Curve | None) -> Scalar:
        if reported := self._reported_msy(stock):
            stock, _ = reported
        long_run_recruits = curve if curve is not None and self.point_is_on_curve else recruits.mean()
        return getattr(self.quantity.equilibrium(stock, long_run_recruits), self.quantity.field)

    def _projected_result(
        self,
        stock: Stock,
        recruits: History,
        curve: Curve | None,
        model: Recruitment,
        *,
        abc_spr: Any,
        ofl_spr: Any,
        fixed_catch: History | None = None,
        threshold: Scalar | None = None,
    ) -> Scalar | risk_levels.Level | risk.Probability:
        settings = self.settings._replace(abc_spr=abc_spr, ofl_spr=ofl_spr)
        points, rules = manage(stock, recruits.mean(), settings, curve if self.is_tier_1 else None)
        status = jnp.maximum(points.abc.status, points.ofl.status)
        reference.require(points.abc.f, status, "F_ABC", reference.why_missing("spr"))

        name, first_year = self.quantity.name, stock.first_year
        catches = jnp.zeros(0) if fixed_catch is None else fixed_catch
        options: dict[str, Any] = {
            "years": max(self.year - first_year + 1, 1),
            "replicates": self.replicates,
            "key": jax.random.key(self.seed),
            "max_f": self.assessment.max_f,
        }
        if name in ("abc", "ofl"):
            periods = _periods(catches[: max(self.year - first_year, 0)], rules.max_abc, first_year)
            periods[self.year] = rules.max_abc if name == "abc" else rules.ofl
            return self.summary(project(stock, Schedule(periods), model, **options), "catch", self.year)

        event = Below(_DEFAULT_THRESHOLD * points.b100 if threshold is None else threshold)
        if name == "f-ssb":
            rule_at = jax.tree_util.Partial(_catches_then_constant_f, catches, first_year)
            return risk_levels.f_ssb(stock, model, event, probability=self.probability, rule=rule_at, **options)

        rule = Schedule(_periods(catches, rules.max_abc, first_year))
        if name == "risk":
            return risk.probability(project(stock, rule, model, save=(), **options), event)
        return self.summary(project(stock, rule, model, save=name, **options), name, self.year)


def _periods(catches: History, rule: Rule, first_year: int) -> dict[int, Rule]:
    """The periods of a `Schedule` that takes some fixed catches, and then follows a rule."""
    periods: dict[int, Rule] = {}
    if len(catches):
        periods[first_year] = FixedCatch(dict(enumerate(catches, first_year)))
    periods[first_year + len(catches)] = rule
    return periods


def _catches_then_constant_f(catches: History, first_year: int, f: Scalar) -> Rule:
    return Schedule(_periods(catches, ConstantF(f), first_year))
