"""Checking every name in a scenario file, so that a slip at its end costs no waiting."""

from collections.abc import Callable, Iterator
from typing import Any

from jaxproj.analysis.events import positions
from jaxproj.analysis.measures import CATCH_OF, References, check_measure, ratio_label
from jaxproj.io import scenario_schema as schema
from jaxproj.io.named_points import parse_point
from jaxproj.io.quantities import Quantity
from jaxproj.model.members import structure
from jaxproj.workflows.scenario.study import Study

_Location = tuple[str | int, ...]

_OF_THRESHOLDS = "threshold thresholds target targets also all any none trigger cutoff hockey_stick extinct_below"


def check_names(study: Study) -> None:
    """Refuse a name that refers to nothing, and a window or ages that the projection lacks."""
    stock = structure(study.stock)

    def entry_of(section: str) -> Callable[[str], Any]:
        return lambda name: study.entry(section, name)

    def check_quantity(name: str) -> None:
        if name != schema.GREEN and check_measure(name, schema.GREEN).startswith(CATCH_OF):
            References(groups=dict.fromkeys(study.keys.catch_groups, (None, None))).group(name, stock)

    checks: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(_OF_THRESHOLDS.split(), entry_of("thresholds")),
        **dict.fromkeys(("scenario", "scenarios"), entry_of("scenarios")),
        **dict.fromkeys(("recruitment", "periods"), entry_of("recruitment")),
        **dict.fromkeys(("fleets", "scaled", "catch", "effort", "base_catch"), lambda name: stock.fleet_mask([name])),
        **dict.fromkeys(("f", "points"), parse_point),
        **dict.fromkeys(("limits", "risk"), ratio_label),
        "quantity": check_quantity,
        "of": Quantity.named,
    }
    for table, location in _tables(study.keys, ()):
        for key, value in table:
            if key == "recruitment" and isinstance(table, schema.StatusKeys | schema.StrategyKeys):
                continue  # a kind, and no entry's name
            with study.document.at(*location, key):
                names = value.values() if key == "periods" else value if isinstance(value, list | dict) else [value]
                for name in names if key in checks and table is not study.keys else ():
                    if isinstance(name, str):
                        checks[key](name)
                if key == "ages" and value:
                    stock.age_mask(getattr(table, key))
                if key in ("over", "year", "risk_years") or (
                    key == "years" and isinstance(table, schema.ThresholdKeys)
                ):
                    positions(getattr(table, key), study.calendar, key)


def _tables(value: Any, location: _Location) -> Iterator[tuple[schema.Keys, _Location]]:
    """Every table of keys within a value, and where it is."""
    if isinstance(value, schema.Keys):
        yield value, location
    if isinstance(value, schema.Keys | dict | list):
        for key, item in enumerate(value) if isinstance(value, list) else dict(value).items():
            yield from _tables(item, (*location, key))
