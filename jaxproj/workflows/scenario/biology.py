"""A scenario file's `[biology]` entries, and the choice of the biology behind its reference points."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from jaxproj.analysis.measures import Biology
from jaxproj.errors import InputError, warn
from jaxproj.io import scenario_schema as schema
from jaxproj.io.scenario_file import Location
from jaxproj.model.biology.change import Change
from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.yearly import alike_since, in_year, unchanging, vary
from jaxproj.model.members import Ensemble, like, structure
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import with_fields

if TYPE_CHECKING:
    from jaxproj.workflows.scenario.study import Study

EACH = "each"
Idle = Iterator[tuple[str, Location]]


def varied(study: "Study", scenario: str) -> Stock | Ensemble:
    """The study's stock, with the changes that a scenario names."""
    stock = study.stock
    for name in names_in(study.keys.scenarios[scenario]):
        with study.document.at("scenarios", scenario, "biology"):
            listed = study.entry("biology", name)[1]
        for index, given in enumerate(listed):
            with study.document.at("biology", name, index):
                stock = vary(stock, *_changes(study, given))
    return stock


def names_in(scenario: schema.ScenarioKeys) -> list[str]:
    return [scenario.biology] if isinstance(scenario.biology, str) else scenario.biology


def choice(study: "Study") -> Biology:
    """As `References` takes it. It is `None` wherever the biology does not change."""
    given = (study.keys.references or schema.ReferenceKeys()).biology
    if isinstance(given, int) and given < study.first_year:
        raise study.document.error(f"is before the first projected year, {study.first_year}", "references", "biology")
    if given == "assessment" or not structure(study.stock).changes:
        return None
    return study.calendar[-1] if given == "last" else given


class Basis(NamedTuple):
    """The years whose arrays a reference point is solved on. `None` stands for the assessment's own."""

    biology: int | None
    selectivity: int | None
    """That of the fishing which the point multiplies, whatever biology is chosen."""

    @staticmethod
    def of(study: "Study", year: int) -> "Basis":
        """That of the points which are used in a year."""
        stock, chosen = structure(study.stock), choice(study)
        paths = [change for change in stock.changes if isinstance(change, Path | Scale)]
        selects = any("selectivity" in path.cells.names for path in paths)
        since = alike_since(stock, year)
        return Basis(since if chosen == EACH else chosen, since if selects else None)

    def stock(self, study: "Study") -> Stock | Ensemble:
        stock = unchanging(study.stock) if self.biology is None else in_year(study.stock, self.biology)
        if self.selectivity is None or self.selectivity == self.biology:
            return stock
        selectivity = structure(in_year(study.stock, self.selectivity)).selectivity
        return like(stock, with_fields(structure(stock), selectivity=selectivity))


def describe_biology(study: "Study", scenario: str) -> list[str]:
    """What a scenario changes, and which biology its reference points use."""
    study = study.living(scenario)
    if not structure(study.stock).changes:
        return []
    listed = [_about(x) for name in names_in(study.keys.scenarios[scenario]) for x in study.keys.biology[name]]
    chosen = choice(study)
    if chosen is None:
        points = "the assessment's biology, without these changes"
    elif chosen == EACH:
        points = f"each year's own expected biology, and a table of them that of {study.calendar[-1]}"
    else:
        points = f"the expected biology of {chosen}"
    lines = [f"{'; then '.join(listed) or 'the source changes the biology'}.", f"reference points use {points}."]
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
    """Warn of what the assessment's forecast changes, where the file neither follows that nor says that it will not."""
    keys, own = study.keys, study.typical._forecast_years()
    if own is None or not keys.scenarios:
        return
    is_followed = any(isinstance(x, schema.ForecastChange) for listed in keys.biology.values() for x in listed)
    if own.changing and not (is_followed or all("biology" in x.model_fields_set for x in keys.scenarios.values())):
        advice = 'To follow it, name a [biology] entry of type "forecast"; to keep the first year\'s, set biology = []'
        warn(f"its forecast changes {', '.join(own.changing)} by year. {advice}", file=study.typical.path)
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
