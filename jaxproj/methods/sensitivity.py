"""The sensitivity of a named result of an assessment or a scenario file."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxproj.analysis import reference, risk_levels
from jaxproj.analysis.curve_inputs import shifted, without_ssb0
from jaxproj.analysis.events import Below
from jaxproj.analysis.projection import project
from jaxproj.analysis.references import MSY
from jaxproj.analysis.risk import probability as probability_of
from jaxproj.analysis.sensitivity import Sensitivity, derivatives
from jaxproj.assessment.base import Assessment, Assessments, Average, Years
from jaxproj.assessment.quantities import Quantity, mean_in_year
from jaxproj.assessment.reference_levels import in_words
from jaxproj.assessment.references import reported_msy
from jaxproj.errors import InputError, Source, warn, warn_unused
from jaxproj.formats.sources import read_members
from jaxproj.formats.spm.assessment import SpmAssessment
from jaxproj.methods.spm.generators import fit_curve, generators
from jaxproj.methods.spm.points import Settings, manage
from jaxproj.model.harvest.combinations import Schedule
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.measure_names import BIOMASS_RATIOS, ratios_behind
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import InverseGaussian
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, with_fields
from jaxproj.provenance import recording
from jaxproj.runtime.progress import as_job

_YEARS_AHEAD = 13  # as far as SPM's status test looks
_THRESHOLD = 0.2  # of unfished SSB
_TIER_3 = Settings(0.40, 0.35, 0.40, 1.0, 0.0, prey=False, constant_buffer=False, layout="current")


@as_job("sensitivity")
def of(
    source: Source | Assessment,
    result: str,
    *,
    year: int | None = None,
    threshold: float | str | None = None,
    probability: float | None = None,
    curve: str | None = None,
    scenario: str | None = None,
    cv: Mapping[str, float] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    f_years: Years | None = None,
    f_average: Average | None = None,
    **reading: Any,
) -> Sensitivity:
    """The derivatives of a named result with respect to every input, as `jaxproj sensitivity` gives them.

    An assessment is projected under the maximum-ABC rule, after any fixed catches in its files, with
    inverse Gaussian recruits or its own curve. A scenario file says how it is projected itself.

    Args:
        source: One assessment, its path, or a `.toml` scenario file.
        result: `"f40"` or any other SPR, `"f0.1"`, `"fmax"`, `"fmsy"`, `"fcrash"`, `"msy"`, `"bmsy"`,
            `"b40"`, `"abc"`, `"ofl"`, `"ssb"`, `"biomass"`, `"catch"`, `"risk"` or `"f-ssb"`.
            With a scenario file, also `"p-star"` and the mean of any measure that `risk.Below` lists.
        year: The year of the result, or the last year of a risk. Default: the second year for ABC and
            OFL, and otherwise the last of 14 or of the scenario file.
        threshold: The SSB for a risk or F_SSB (default: 20% of unfished), or its name in a scenario file.
        probability: Of staying above it, for F_SSB (default: 0.95); or of passing it, for P*.
        curve: Fit this stock-recruit curve, so that each recruitment estimate is an input.
        scenario: Which scenario of a scenario file.
        cv: A CV for each uncertain parameter, which gives the result a standard error.
        **reading: Options for `read`, such as `regions="pool"`.

    >>> import jaxproj as jp
    >>> f40 = of(jp.example_path("groundfish"), "f40")
    >>> print(f"{f40.by_parameter()['selectivity']:.6f}")
    -1.000000
    """
    settings = {"result": result, "year": year, "threshold": threshold, "probability": probability, "cv": cv}
    options = settings | {"replicates": replicates, "seed": seed}
    given = {name for name, value in options.items() if value is not None}
    with recording(command="sensitivity", **settings) as record:
        if not isinstance(source, Assessment | Assessments) and Path(source).suffix.casefold() == ".toml":
            if curve or f_years or f_average or reading or not isinstance(threshold, str | None):
                raise InputError("a scenario file sets its own stock, recruitment and thresholds", file=source)
            found = _of_file(source, settings | {"scenario": scenario}, seed, replicates, record.settings)
            quantity = Quantity.named(result)
        else:
            if scenario or isinstance(threshold, str):
                raise InputError("a scenario or a named threshold needs a scenario file as the source")
            if isinstance(source, Assessment | Assessments):
                regions = reading.pop("regions", None)
                warn_unused("the source is already read", **reading)
                reading = {"regions": regions}
            assessment = _one(read_members(source, **reading))
            seed, replicates, probability = seed or 0, replicates or 1000, 0.95 if probability is None else probability
            record.settings |= {
                "curve": curve,
                "seed": seed,
                "replicates": replicates,
                "f_years": f_years,
                "f_average": f_average,
            }
            quantity, first = Quantity.named(result), assessment.base.first_year
            if ratios_behind([quantity.name]) & {*BIOMASS_RATIOS, "f_fmsy"}:
                raise InputError(f"{quantity.name} needs a scenario file as the source, which sets its references")
            if quantity.name == "p-star":
                raise InputError("p-star needs a scenario file as the source, which says what overfishing is")
            if year is not None and year < first and (quantity.is_at_risk or year == 0):
                warn_unused(f"the projection starts in {first}", year=not quantity.point)
            year = year or first + (1 if quantity.name in ("abc", "ofl") else _YEARS_AHEAD)
            simulation = {"replicates": replicates, "key": jax.random.key(seed), "max_f": assessment.max_f}
            stock = assessment.stock(f_years=f_years, f_average=f_average)
            chain = _Chain(assessment, quantity, year, probability, curve, simulation, f_years)
            if quantity.point and not (chain.follows_curve and quantity.needs_recruits):
                warn_unused(f"{result} does not depend on a stock-recruit curve", curve=curve)
            inputs = chain.inputs(stock) | ({} if threshold is None else {"threshold": float(threshold)})
            of_inputs = functools.partial(chain.result, stock, inputs.get("model"))
            found = derivatives(of_inputs, stock=stock, **without_ssb0(inputs))
            found = dataclasses.replace(
                found,
                name=quantity.label(year=year, probability=probability),
                assumptions=(
                    assessment.describe_f(f_years=f_years, f_average=f_average),
                    *chain.assumptions(stock, threshold),
                ),
                uncertainty=found.standard_error(cv) if cv else None,
            )
        _warn_of_idle_options(quantity, given)
    return dataclasses.replace(found, provenance=record)


def _warn_of_idle_options(quantity: Quantity, given: set[str]) -> None:
    if quantity.point:
        of_projections = {name: name in given for name in ("year", "replicates", "seed")}
        warn_unused(f"{quantity.name} is an equilibrium, and nothing is projected", **of_projections)
    if not quantity.is_at_risk:
        warn_unused("only risk, f-ssb and p-star have one", threshold="threshold" in given)
    if quantity.name not in ("f-ssb", "p-star"):
        warn_unused("only f-ssb and p-star have one", probability="probability" in given)


def _of_file(
    path: Source, given: dict[str, Any], seed: int | None, replicates: int | None, record: dict
) -> Sensitivity:
    from jaxproj.methods.scenario_file import open_study, settings
    from jaxproj.study.schema import SensitivityKeys
    from jaxproj.study.sensitivity import study_sensitivity

    study = open_study(path, seed=seed, replicates=replicates)
    record |= settings(study)
    given["of"] = given.pop("result")
    written = study.keys.sensitivity.model_dump(exclude_unset=True) if study.keys.sensitivity else {}
    chosen = written | {name: value for name, value in given.items() if value is not None}
    return study_sensitivity(study, SensitivityKeys.model_construct(**chosen))


def _one(source: Assessments) -> Assessment:
    if len(source) > 1 and source.point_estimate is None:
        problem = f"expected one assessment, found {', '.join(source.names[:5])}{'...' * (len(source) > 5)}"
        raise InputError(f"{problem}. Choose one (--stock, in an SPM folder), or use a scenario file for them all.")
    return source.point_estimate or source.members[0]


class _Chain(NamedTuple):
    """The way from an assessment's inputs to one result: fits, reference points, rule and projection."""

    assessment: Assessment
    quantity: Quantity
    year: int
    probability: float
    family: str | None
    options: dict[str, Any]
    f_years: Years | None

    @property
    def spm(self) -> SpmAssessment | None:
        return self.assessment if isinstance(self.assessment, SpmAssessment) else None

    @property
    def settings(self) -> Settings:
        return Settings.of(self.spm.run, self.spm.index) if self.spm else _TIER_3

    @property
    def generator(self) -> int | None:
        return self.spm.run.setup.generator if self.spm else None

    @property
    def tier_1(self) -> bool:
        return self.spm is not None and self.spm.run.setup.tier == 1 and not self.quantity.point

    @property
    def fits(self) -> bool:
        """Whether a curve is fitted on the way."""
        wanted = self.quantity.needs_curve or self.tier_1 or (self.generator == 2 and not self.quantity.point)
        return bool(self.family) or (wanted and self.assessment.curve is None and self.generator != 3)

    @property
    def follows_curve(self) -> bool:
        """Whether a reference point is on the curve, if there is one. SPM's B40 is at mean recruitment."""
        return self.quantity.needs_curve or not self.spm

    def reported(self, stock: Stock) -> tuple[Stock, Curve] | None:
        """What the result is solved on, if it is at an MSY that the source defines in its own way."""
        is_at_msy = self.quantity.point == MSY and not self.fits
        return reported_msy(self.assessment, stock, self.f_years) if is_at_msy else None

    def inputs(self, stock: Stock) -> dict[str, Any]:
        if self.quantity.needs_recruits and not self.family:
            self.assessment.check_curve(self.quantity.name, "name a curve to fit instead")
        inputs: dict[str, Any] = {"recruits": self.assessment.recruits}
        if self.fits:
            pairs = self.assessment.pairs()
            inputs = {"recruits": pairs["recruits"].to_numpy(), "spawners": pairs["ssb"].to_numpy()}
        elif self.assessment.curve is not None:
            curve = reported[1] if (reported := self.reported(stock)) else self.assessment.curve
            inputs["model"] = StockRecruit(curve, sigma=self.assessment.sigma)
        if self.spm and self.generator in (3, 4) and not self.family:
            run = self.spm.run
            inputs["model"] = generators(run, simulations=self.options["replicates"], mean=False)[self.spm.index][0]
        if self.quantity.point:
            return inputs
        inputs |= {"abc_spr": self.settings.abc_spr, "ofl_spr": self.settings.ofl_spr}
        if self.spm and len(self.spm.run.fixed_catches):
            inputs["fixed_catch"] = self.spm.run.fixed_catches[:, self.spm.index]
        if self.spm and not self.spm.run.setup.tac_is_abc:
            warn("the stock is projected alone, with its catch at ABC; the TAC model is left out")
        return inputs

    def result(self, original: Stock, original_model: Any, /, stock: Stock, recruits: Any, **inputs: Any) -> Any:
        quantity, model = self.quantity, inputs.get("model")
        if (curve := getattr(original_model, "curve", None)) is not None:
            rebuilt = with_fields(original_model, curve=reference.curve_following(curve, original, stock))
            model = shifted(rebuilt, model, original_model)
            curve = model.curve
        if self.fits:
            fit = self._fit(stock, inputs["spawners"], recruits)
            curve = fit.curve
            model = fit.model() if self.family or self.generator == 2 else model
        if quantity.point:
            stock = reported[0] if (reported := self.reported(stock)) else stock
            long_run = curve if curve is not None and self.follows_curve else recruits.mean()
            return getattr(quantity.equilibrium(stock, long_run), quantity.field)

        model = InverseGaussian.fit(recruits) if model is None else model
        settings = self.settings._replace(abc_spr=inputs["abc_spr"], ofl_spr=inputs["ofl_spr"])
        points, rules = manage(stock, recruits.mean(), settings, curve if self.tier_1 else None)
        reference.require(
            points.abc.f, jnp.maximum(points.abc.status, points.ofl.status), "F_ABC", reference.why_missing("spr")
        )
        first, fixed = stock.first_year, inputs.get("fixed_catch", jnp.zeros(0))
        options = {"years": max(self.year - first + 1, 1), **self.options}

        if quantity.name in ("abc", "ofl"):
            final = rules.max_abc if quantity.name == "abc" else rules.ofl
            periods = _after(fixed[: max(self.year - first, 0)], rules.max_abc, first) | {self.year: final}
            return mean_in_year(project(stock, Schedule(periods), model, **options), "catch", self.year)
        event = Below(inputs.get("threshold", _THRESHOLD * points.b100))
        if quantity.name == "f-ssb":
            rule: Callable[[Scalar], Rule] = jax.tree_util.Partial(_constant_after, fixed, first)
            return risk_levels.f_ssb(stock, model, event, probability=self.probability, rule=rule, **options)
        run = project(
            stock,
            Schedule(_after(fixed, rules.max_abc, first)),
            model,
            save=() if quantity.is_at_risk else quantity.name,
            **options,
        )
        return probability_of(run, event) if quantity.name == "risk" else mean_in_year(run, quantity.name, self.year)

    def _fit(self, stock: Stock, ssb: Any, recruits: Any) -> Any:
        from jaxproj.fit.recruitment import check_ssb_units, stock_recruit

        pairs = self.assessment.pairs()
        check_ssb_units(
            pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy(), self.assessment.base, source=self.assessment.path
        )
        if self.spm and not self.family:
            return fit_curve(self.spm.run, stock, ssb, recruits, self.spm.file.path)
        return stock_recruit(ssb, recruits, curve=self.family or "beverton-holt", stock=stock)

    def assumptions(self, stock: Stock, threshold: float | None) -> list[str]:
        lines = []
        if self.fits:
            family = self.family or (self.spm.run.setup.curve if self.spm else "beverton-holt")
            lines.append(f"A {family} curve is fitted to the `recruits` and their `spawners`, and moves with them.")
        elif self.assessment.curve is not None and self.quantity.needs_recruits:
            lines.append("The curve keeps its steepness and R0 as the biology changes, and its SSB0 follows.")
        if not self.quantity.point:
            rule = (
                "a constant F"
                if self.quantity.name == "f-ssb"
                else "the maximum-ABC rule, whose F and B40 move with the inputs"
            )
            lines.append(
                f"After any fixed catches, the stock is fished at {rule}; {self.options['replicates']:,} replicates."
            )
            if not self.tier_1:
                points = manage(stock, self.assessment.recruits.mean(), self.settings, None)[0]
                used = {"F_ABC": points.abc.f, "F_OFL": points.ofl.f, "unfished SSB at mean recruitment": points.b100}
                lines.append(", ".join(f"{name} is {in_words(float(x))}" for name, x in used.items()) + ".")
        if self.quantity.is_at_risk:
            level = f"{_THRESHOLD:.0%} of unfished" if threshold is None else f"{threshold:g}"
            lines.append(f"The event is SSB below {level} at least once by {self.year}.")
        return lines


def _after(fixed: Any, rule: Rule, first_year: int) -> dict[int, Rule]:
    """The periods of some fixed catches and then a rule."""
    catches = {first_year: FixedCatch({first_year + i: catch for i, catch in enumerate(fixed)})} if len(fixed) else {}
    return catches | {first_year + len(fixed): rule}


def _constant_after(fixed: Any, first_year: int, f: Scalar) -> Rule:
    return Schedule(_after(fixed, ConstantF(f), first_year))
