"""The sensitivity of a named result of an assessment or a scenario file: its arguments, defaults and warnings."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxproj.analysis.curve_inputs import without_ssb0
from jaxproj.analysis.sensitivity import Sensitivity, partial_derivatives
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Average, Years
from jaxproj.assessment.drawn import in_years, over_f_years
from jaxproj.assessment.own_uncertainty import describe_uncertainty
from jaxproj.assessment.quantities import Quantity, in_year
from jaxproj.assessment.shifts import Multipliers
from jaxproj.assessment.variance import split_variance
from jaxproj.errors import InputError, Source, warn_unused
from jaxproj.formats.sources import read_members
from jaxproj.methods.calculation import Calculation
from jaxproj.methods.spm.calculation import calculation_type
from jaxproj.model.measure_names import BIOMASS_RATIOS, ratios_behind
from jaxproj.provenance import INCLUDED, MEANING_OF_F, Provenance, recording
from jaxproj.runtime.progress import as_job

_YEARS_AHEAD = 13  # as far as SPM's status test looks
_REPLICATES = 1000
_PROBABILITY = 0.95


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
    uncertainty: bool = True,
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
        uncertainty: Whether to use the source's own covariance or chain, if it has one, and give its `sources`.
        **reading: Options for `read`, such as `regions="pool"`.

    >>> import jaxproj as jp
    >>> f40 = of(jp.example_path("groundfish"), "f40")
    >>> print(f"{f40.by_parameter()['selectivity']:.6f}")
    -1.000000
    """
    options = {"year": year, "threshold": threshold, "probability": probability, "cv": cv}
    with recording(command="sensitivity", result=result, **options) as record:
        if not isinstance(source, Assessment | Assessments) and Path(source).suffix.casefold() == ".toml":
            if curve or f_years or f_average or reading or not isinstance(threshold, str | None):
                raise InputError("a scenario file sets its own stock, recruitment and thresholds", file=source)
            keys = options | {"scenario": scenario, "of": result}
            sensitivity = _of_scenario_file(source, keys, seed, replicates, uncertainty, record)
        else:
            if scenario or isinstance(threshold, str):
                raise InputError("a scenario or a named threshold needs a scenario file as the source")
            assessment = _read_one(source, reading)
            quantity = Quantity.named(result)
            _check_needs_no_scenario_file(quantity)
            calculation = calculation_type(assessment)(
                assessment=assessment,
                quantity=quantity,
                year=_year_of_result(quantity, year, assessment.base.first_year),
                probability=_PROBABILITY if probability is None else probability,
                curve_to_fit=curve,
                replicates=replicates or _REPLICATES,
                seed=seed or 0,
                f_years=f_years,
            )
            record.settings |= {
                "curve": curve,
                "seed": calculation.seed,
                "replicates": calculation.replicates,
                "f_years": f_years,
                "f_average": f_average,
                MEANING_OF_F: assessment.describe_f(f_years=f_years, f_average=f_average),
            }
            if quantity.point and not (calculation.point_is_on_curve and quantity.needs_recruits):
                warn_unused(f"{result} does not depend on a stock-recruit curve", curve=curve)
            sensitivity = _differentiate(calculation, f_average, threshold, cv, uncertainty and replicates != 1)
            if quantity.is_at_risk and (sensitivity.sources is None or quantity.name != "risk"):
                record.settings[INCLUDED] = describe_uncertainty(assessment, ["future recruitment"])
        _warn_of_unused_options(Quantity.named(result), options | {"replicates": replicates, "seed": seed})
    return dataclasses.replace(sensitivity, provenance=record)


def _differentiate(
    calculation: Calculation,
    f_average: Average | None,
    threshold: float | None,
    cv: Mapping[str, float] | None,
    with_sources: bool,
) -> Sensitivity:
    assessment, f_years = calculation.assessment, calculation.f_years
    stock = assessment.stock(f_years=f_years, f_average=f_average)
    inputs = calculation.inputs(stock)
    if threshold is not None:
        inputs["threshold"] = float(threshold)
    result_of_inputs = functools.partial(calculation.result, stock, inputs.get("model"))
    sensitivity = partial_derivatives(result_of_inputs, stock=stock, **without_ssb0(inputs))

    def of_member(member: Multipliers) -> Any:
        varied = member.on_curves(without_ssb0(inputs)) | _drawn_history(member, assessment, inputs)
        drawn = member.on_stock(stock, over_f_years(member, assessment, f_years))
        return dataclasses.replace(calculation, summary=in_year).result(stock, inputs.get("model"), drawn, **varied)

    uncertainty = assessment.uncertainty if with_sources else None
    caveats = [uncertainty.caveat] if uncertainty else []
    about_f = assessment.describe_f(f_years=f_years, f_average=f_average)
    return dataclasses.replace(
        sensitivity,
        name=calculation.quantity.label(year=calculation.year, probability=calculation.probability),
        assumptions=(about_f, *calculation.assumptions(stock, threshold), *caveats),
        uncertainty=sensitivity.standard_error(cv) if cv else None,
        sources=uncertainty and split_variance(of_member, uncertainty, seed=calculation.seed),
    )


def _drawn_history(member: Multipliers, assessment: Assessment, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The past recruits among some inputs, and any spawners, as a member has them."""
    if "spawners" not in inputs:
        years = assessment.series("recruits").index
        return {"recruits": inputs["recruits"] * in_years(member.recruits, assessment, years)}
    years = assessment.pairs().index
    return {
        "recruits": inputs["recruits"] * in_years(member.recruits, assessment, years),
        "spawners": inputs["spawners"] * in_years(member.ssb, assessment, years - assessment.base.recruit_lag),
    }


def _of_scenario_file(
    path: Source,
    keys: Mapping[str, Any],
    seed: int | None,
    replicates: int | None,
    uncertainty: bool,
    record: Provenance,
) -> Sensitivity:
    """Run a scenario file's `[sensitivity]` table. Any of `keys` that is not `None` replaces the file's value."""
    from jaxproj.methods.scenario_file import open_study, settings
    from jaxproj.study.schema import SensitivityKeys
    from jaxproj.study.sensitivity import study_sensitivity

    study = open_study(path, seed=seed, replicates=replicates, uncertainty=uncertainty)
    record.settings |= settings(study) | {MEANING_OF_F: study.about_f}
    record.settings[INCLUDED] = describe_uncertainty(study.source, study.random_parts)
    in_file = study.keys.sensitivity.model_dump(exclude_unset=True) if study.keys.sensitivity else {}
    overrides = {name: value for name, value in keys.items() if value is not None}
    return study_sensitivity(study, SensitivityKeys.model_construct(**(in_file | overrides)))


def _read_one(source: Source | Assessment | Assessments, reading: dict[str, Any]) -> Assessment:
    """The only assessment in a source, or the point estimate of a set."""
    if isinstance(source, Assessment | Assessments):
        regions = reading.pop("regions", None)
        warn_unused("the source is already read", **reading)
        reading = {"regions": regions}
    members = read_members(source, **reading)
    if len(members) > 1 and members.point_estimate is None:
        names = ", ".join(members.names[:5])
        if len(members) > 5:
            names += "..."
        raise InputError(
            f"expected one assessment, found {names}. Choose one with --stock, or use a scenario file for them all."
        )
    return members.point_estimate or members.members[0]


def _check_needs_no_scenario_file(quantity: Quantity) -> None:
    if ratios_behind([quantity.name]) & {*BIOMASS_RATIOS, "f_fmsy"}:
        raise InputError(f"{quantity.name} needs a scenario file as the source, which sets its references")
    if quantity.name == "p-star":
        raise InputError("p-star needs a scenario file as the source, which says what overfishing is")


def _year_of_result(quantity: Quantity, year: int | None, first_year: int) -> int:
    """The year that was asked for, or else the default for this quantity."""
    if year is not None and year < first_year and (quantity.is_at_risk or year == 0):
        warn_unused(f"the projection starts in {first_year}", year=not quantity.point)
    return year or first_year + (1 if quantity.name in ("abc", "ofl") else _YEARS_AHEAD)


def _warn_of_unused_options(quantity: Quantity, options: Mapping[str, Any]) -> None:
    is_set = {name: value is not None for name, value in options.items()}
    if quantity.point:
        for_projections = {name: is_set[name] for name in ("year", "replicates", "seed")}
        warn_unused(f"{quantity.name} is an equilibrium, and nothing is projected", **for_projections)
    if not quantity.is_at_risk:
        warn_unused("only risk, f-ssb and p-star have one", threshold=is_set["threshold"])
    if quantity.name not in ("f-ssb", "p-star"):
        warn_unused("only f-ssb and p-star have one", probability=is_set["probability"])
