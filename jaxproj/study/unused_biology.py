"""Finding the keys about biology that can have no effect."""

from jaxproj.model.biology.noise import Noise
from jaxproj.model.members import structure
from jaxproj.study import schema
from jaxproj.study.biology import build_changes
from jaxproj.study.by_year import unused_starts
from jaxproj.study.document import UnusedKeys
from jaxproj.study.steps import named_fs
from jaxproj.study.study import Study


def unused_biology_keys(study: Study) -> UnusedKeys:
    """The unused keys under `[biology]`, and `biology` under `[references]` if it is unused."""
    keys = study.keys
    used = {name for table in (*keys.scenarios.values(), *study.grid_keys) for name in table.biology_names}
    for name, entry in keys.biology.items():
        if name not in used:
            yield "no scenario names it", ("biology", name)
            continue
        for index, change in enumerate(entry):
            for reason, location in _unused_in_change(study, change):
                yield reason, ("biology", name, index, *location)
    if not study.grid_keys and keys.references and "biology" in keys.references.model_fields_set:
        stocks = (structure(study.with_biology_of(name).stock) for name in keys.scenarios)
        if all(isinstance(change, Noise) for stock in stocks for change in stock.changes):
            yield "no scenario's biology follows a path", ("references", "biology")
        elif not _uses_reference_points(study):
            yield "no step, threshold or analysis uses a reference point", ("references", "biology")


def _unused_in_change(study: Study, change: schema.BiologyChange) -> UnusedKeys:
    if isinstance(change, schema.ForecastChange):
        if not build_changes(study, change):
            yield "the forecast's biology is the same in all its years", ()
    elif isinstance(change, schema.NoiseChange):
        stock = structure(study.stock)
        axes = {"season": stock.seasons, "fleet": change.fleets or stock.fleets, "group": change.groups or stock.groups}
        if change.cv == 0:
            yield "its cv is 0", ()
        elif single := [axis for axis in change.by if axis in axes and len(axes[axis]) == 1]:
            yield f"there is only one {single[0]}", ("by",)
    elif isinstance(change, schema.PathChange) and isinstance(change.values, dict):
        starts, years = set(map(int, change.values)), list(study.calendar)
        if isinstance(study.reference_keys.biology, int):
            years.append(study.reference_keys.biology)
        if change.ramp:  # a year on a ramp also uses the value that the ramp leads to
            on_ramp = [year for year in years if min(starts) < year < max(starts)]
            years += [min(end for end in starts if end >= year) for year in on_ramp]
        for start in unused_starts(starts, years):
            yield "it acts on no year of the projection", ("values", str(start))


def _uses_reference_points(study: Study) -> bool:
    ratios = [name for name in study.measures if name.startswith("f_f") or name in ("sb_sb0", "sb_sbmsy")]
    return bool(named_fs(study.all_steps) or ratios or study.keys.reference_points or study.keys.sensitivity)
