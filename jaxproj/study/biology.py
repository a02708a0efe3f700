"""A scenario file's `[biology]` entries, and the choice of the biology behind its reference points."""

from jaxproj.analysis.rule_points import Biology, follows_paths
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.recent import span
from jaxproj.assessment.resampling import resampled
from jaxproj.errors import InputError
from jaxproj.model.biology.change import Change
from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.yearly import vary
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.stock import Stock
from jaxproj.study import schema
from jaxproj.study.base import BaseStudy


def has_changes(study: BaseStudy, scenario: str) -> bool:
    """Whether a scenario changes the biology: by the entries that it names, or else as the assessment's forecast."""
    names = study.keys.scenarios[scenario].biology
    return bool(forecast_changes(study) if names is None else names)


def changed_stock(study: BaseStudy, scenario: str) -> Stock | Ensemble:
    """The study's stock, with the changes that a scenario names, or else those of the assessment's forecast."""
    stock, keys = study.stock, study.keys.scenarios[scenario]
    if keys.biology is None:
        changes = forecast_changes(study)
        return vary(stock, *changes) if changes else stock
    for name in keys.biology_names:
        with study.document.at("scenarios", scenario, "biology"):
            _, entry = study.entry("biology", name)
        for index, change in enumerate(entry):
            with study.document.at("biology", name, index):
                stock = vary(stock, *build_changes(study, change))
    return stock


def build_changes(study: BaseStudy, keys: schema.BiologyChange) -> tuple[Change, ...]:
    """The model's changes for one item of a `[biology]` entry."""
    if isinstance(keys, schema.ForecastChange):
        forecast, has_f_years = study.source.forecast(), study.keys.stock.f_years is not None
        if keys.fishing and has_f_years:
            raise InputError("makes F = 1 the forecast's F, and so cannot go with f_years", field="fishing")
        if keys.fishing:
            return *forecast.biology, *forecast.fishing
        return forecast.biology if has_f_years else (*forecast.biology, *forecast.selectivity)
    if isinstance(keys, schema.ResampleChange):
        return resampled(study.source, **keys.model_dump(exclude={"type"}))
    cells = {"fleets": keys.fleets or None, "groups": keys.groups, "ages": keys.ages}
    if isinstance(keys, schema.NoiseChange):
        return (Noise(keys.array, cv=keys.cv, each=keys.each, by=keys.by, upper=keys.upper, **cells),)
    change = Path if keys.type == "path" else Scale
    return (change(keys.array, keys.values, ramp=keys.ramp, **cells),)


def forecast_changes(study: BaseStudy) -> tuple[Change, ...]:
    """The changes of biology in the assessment's own forecast, if it has any."""

    def build() -> tuple[Change, ...]:
        forecasts = [member._forecast_years() for member in members_of(study.source).members]
        is_changing = any(set(forecast.changing) - {"selectivity"} for forecast in forecasts if forecast)
        return study.source.forecast().biology if is_changing else ()

    return study.cached("forecast biology", build)


def reference_biology(study: BaseStudy) -> Biology:
    """The `biology` argument of `References`. It is `None` wherever the expected biology does not change."""
    choice = study.reference_keys.biology
    if isinstance(choice, int) and choice < study.first_year:
        raise study.document.error(f"is before the first projected year, {study.first_year}", "references", "biology")
    if choice == "assessment" or not follows_paths(structure(study.stock)):
        return None
    return study.calendar[-1] if choice == "last" else choice


def describe_biology(study: BaseStudy, scenario: str) -> list[str]:
    """What a scenario changes, and which biology its reference points use. `study` has that scenario's biology."""
    keys = study.keys.scenarios[scenario]
    changes = [change for name in keys.biology_names for change in study.keys.biology[name]]
    if keys.biology is None and forecast_changes(study):
        changes = [schema.ForecastChange(type="forecast")]

    lines = []
    follows_forecast = any(isinstance(change, schema.ForecastChange) for change in changes)
    if not follows_forecast and forecast_changes(study):
        lines.append("the forecast's changes of biology are left out.")
    if not structure(study.stock).changes:
        return lines
    lines.append(f"{'; then '.join(map(_describe_change, changes)) or 'the source changes the biology'}.")

    choice = reference_biology(study)
    if choice is None:
        basis = "the assessment's biology, without these changes"
    elif choice == "each":
        basis = f"each year's own expected biology, and a table of them that of {study.calendar[-1]}"
    else:
        basis = f"the expected biology of {choice}"
    lines.append(f"reference points use {basis}.")
    if choice is not None and any(threshold.unfished for threshold in study.keys.thresholds.values()):
        lines.append("a threshold that is a share of unfished keeps the assessment's biology, as in every scenario.")
    return lines


def _describe_change(keys: schema.BiologyChange) -> str:
    if isinstance(keys, schema.ForecastChange):
        fishing = ", whose F in each year is F = 1" if keys.fishing else ""
        return f"the biology follows the assessment's forecast{fishing}"
    if isinstance(keys, schema.ResampleChange):
        years = (keys.biology_years, keys.selectivity_years)
        biology, fishing = (span(own) if own else "the last five years with fishing" for own in years)
        how = "the mean" if keys.averaged else "resampled from that"
        return f"the biology is {how} of {biology}, and the selectivity of {fishing}"
    arrays = ", ".join(schema.as_list(keys.array))
    if keys.fleets or keys.groups or keys.ages:
        arrays += " (in some cells)"
    if isinstance(keys, schema.NoiseChange):
        return f"lognormal noise in {arrays}, drawn once for each {keys.each}"
    since = f" from {min(keys.values)}" if isinstance(keys.values, dict) else ""
    return f"{'other values of' if keys.type == 'path' else 'a multiplier on'} {arrays}{since}"
