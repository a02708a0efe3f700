"""A scenario file's `[biology]` entries, and the choice of the biology behind its reference points."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxproj.analysis.references import Biology, follows_paths
from jaxproj.assessment.base import members_of
from jaxproj.errors import InputError, warn
from jaxproj.model.biology.change import Change
from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.yearly import vary
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.stock import Stock
from jaxproj.study import schema
from jaxproj.study.document import Location

if TYPE_CHECKING:
    from jaxproj.study.study import Study

EACH = "each"
Idle = Iterator[tuple[str, Location]]


def varied(study: "Study", scenario: str) -> Stock | Ensemble:
    """The study's stock, with the changes that a scenario names, or else those of the assessment's forecast."""
    stock = study.stock
    if study.keys.scenarios[scenario].biology is None:
        return vary(stock, *changes) if (changes := forecast_biology(study)) else stock
    for name in names_in(study.keys.scenarios[scenario]):
        with study.document.at("scenarios", scenario, "biology"):
            listed = study.entry("biology", name)[1]
        for index, given in enumerate(listed):
            with study.document.at("biology", name, index):
                stock = vary(stock, *_changes(study, given))
    return stock


def names_in(scenario: schema.ScenarioKeys) -> list[str]:
    return [scenario.biology] if isinstance(scenario.biology, str) else scenario.biology or []


def forecast_biology(study: "Study") -> tuple[Change, ...]:
    """The changes of biology in the assessment's own forecast, if it has any."""

    def changes() -> tuple[Change, ...]:
        forecasts = [member._forecast_years() for member in members_of(study.source).members]
        is_changing = any(set(forecast.changing) - {"selectivity"} for forecast in forecasts if forecast)
        return study.source.forecast().biology if is_changing else ()

    return study.once("forecast biology", changes)


def choice(study: "Study") -> Biology:
    """As `References` takes it. It is `None` wherever the expected biology does not change."""
    given = (study.keys.references or schema.ReferenceKeys()).biology
    if isinstance(given, int) and given < study.first_year:
        raise study.document.error(f"is before the first projected year, {study.first_year}", "references", "biology")
    if given == "assessment" or not follows_paths(structure(study.stock)):
        return None
    return study.calendar[-1] if given == "last" else given


def describe_biology(study: "Study", scenario: str) -> list[str]:
    """What a scenario changes, and which biology its reference points use."""
    study = study.living(scenario)
    given = study.keys.scenarios[scenario]
    changes = [change for name in names_in(given) for change in study.keys.biology[name]]
    if given.biology is None and forecast_biology(study):
        changes = [schema.ForecastChange(type="forecast")]
    is_followed = any(isinstance(change, schema.ForecastChange) for change in changes)
    lines = [] if is_followed or not forecast_biology(study) else ["the forecast's changes of biology are left out."]
    if not structure(study.stock).changes:
        return lines
    listed, chosen = list(map(_about, changes)), choice(study)
    if chosen is None:
        points = "the assessment's biology, without these changes"
    elif chosen == EACH:
        points = f"each year's own expected biology, and a table of them that of {study.calendar[-1]}"
    else:
        points = f"the expected biology of {chosen}"
    lines += [f"{'; then '.join(listed) or 'the source changes the biology'}.", f"reference points use {points}."]
    if chosen is not None and any(given.unfished for given in study.keys.thresholds.values()):
        lines.append("a threshold that is a share of unfished keeps the assessment's biology, as in every scenario.")
    return lines


def draws_biology(study: "Study") -> bool:
    """Whether any scenario's biology is random."""
    stocks = (structure(study.living(name).stock) for name in study.keys.scenarios)
    return any(change._is_random for stock in stocks for change in stock.changes)


def idle_biology(study: "Study") -> Idle:
    """Each key about biology that can have no effect, and why."""
    keys, used = study.keys, {name for each in study.keys.scenarios.values() for name in names_in(each)}
    for name, listed in keys.biology.items():
        if name not in used:
            yield "no scenario names it", ("biology", name)
            continue
        for index, given in enumerate(listed):
            yield from ((reason, ("biology", name, index, *key)) for reason, key in _idle_change(study, given))
    if keys.scenarios and keys.references and "biology" in keys.references.model_fields_set:
        stocks = (structure(study.living(name).stock) for name in keys.scenarios)
        if all(isinstance(change, Noise) for stock in stocks for change in stock.changes):
            yield "no scenario's biology follows a path", ("references", "biology")
        elif not _uses_points(study):
            yield "no step, threshold or analysis uses a reference point", ("references", "biology")


def warn_of_forecast(study: "Study") -> None:
    """Warn of a forecast whose recruits are off the curve, where the file neither follows that nor says it will not."""
    keys, own = study.keys, study.typical._forecast_years()
    if own is None or not keys.scenarios:
        return
    curves = [x for x in keys.recruitment.values() if isinstance(x, schema.CurveRecruits) and x.is_assessments]
    if own.scaling and curves and not any("forecast" in curve.model_fields_set for curve in curves):
        advice = "To follow them, give the curve forecast = true; to keep it unscaled, forecast = false"
        warn(f"its forecast recruits are {own.scaling} times the curve. {advice}", file=study.typical.path)


def _changes(study: "Study", given: schema.BiologyChange) -> tuple[Change, ...]:
    if isinstance(given, schema.ForecastChange):
        forecast, has_own_f = study.source.forecast(), study.keys.stock.f_years is not None
        if given.fishing and has_own_f:
            raise InputError("makes F = 1 the forecast's F, and so cannot go with f_years", field="fishing")
        return *forecast.biology, *(forecast.fishing if given.fishing else () if has_own_f else forecast.selectivity)
    cells = {"fleets": given.fleets or None, "groups": given.groups, "ages": given.ages}
    if isinstance(given, schema.NoiseChange):
        return (Noise(given.array, cv=given.cv, each=given.each, by=given.by, upper=given.upper, **cells),)
    return ((Path if given.type == "path" else Scale)(given.array, given.values, ramp=given.ramp, **cells),)


def _about(given: schema.BiologyChange) -> str:
    if isinstance(given, schema.ForecastChange):
        return "the biology follows the assessment's forecast" + ", whose F in each year is F = 1" * given.fishing
    what = ", ".join([given.array] if isinstance(given.array, str) else given.array)
    what += " (in some cells)" * bool(given.fleets or given.groups or given.ages)
    if isinstance(given, schema.NoiseChange):
        return f"lognormal noise in {what}, drawn once for each {given.each}"
    since = f" from {min(given.values)}" if isinstance(given.values, dict) else ""
    return f"{'other values of' if given.type == 'path' else 'a multiplier on'} {what}{since}"


def _idle_change(study: "Study", given: schema.BiologyChange) -> Idle:
    if isinstance(given, schema.ForecastChange):
        if not _changes(study, given):
            yield "the forecast's biology is the same in all its years", ()
    elif isinstance(given, schema.NoiseChange):
        stock = structure(study.stock)
        sizes = {"season": stock.seasons, "fleet": given.fleets or stock.fleets, "group": given.groups or stock.groups}
        if given.cv == 0:
            yield "its cv is 0", ()
        elif single := [axis for axis in given.by if axis in sizes and len(sizes[axis]) == 1]:
            yield f"there is only one {single[0]}", ("by",)
    elif isinstance(given.values, dict):
        starts = set(map(int, given.values))
        chosen = (study.keys.references or schema.ReferenceKeys()).biology
        years = [*study.calendar, *([chosen] if isinstance(chosen, int) else [])]
        read = {max((start for start in starts if start <= year), default=None) for year in years}
        if given.ramp:
            running = [year for year in years if year not in starts and year > min(starts)]
            read |= {min((end for end in starts if end > year), default=None) for year in running}
        for start in sorted(starts - read):
            yield "it acts on no year of the projection", ("values", str(start))


def _uses_points(study: "Study") -> bool:
    keys = study.keys
    steps = [step for name in keys.scenarios for step in study.document.steps(name)]
    ratios = [name for name in study.measures if name.startswith("f_f") or name in ("sb_sb0", "sb_sbmsy")]
    is_named = any(isinstance(getattr(step, "f", None), str) for step in steps)
    return bool(is_named or ratios or keys.reference_points or keys.sensitivity)
