"""Turning the fleets of a scenario file, given by number, range, pattern or group, into the source's names."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from jaxproj.assessment.base import Assessment
from jaxproj.errors import suggestion
from jaxproj.files.numbers import parse_ranges
from jaxproj.model.measure_names import CATCH_OF
from jaxproj.study import schema
from jaxproj.study.document import Location, ScenarioDocument

Selector = str | int
Fleets = tuple[str, ...]


def with_fleet_names(document: ScenarioDocument, source: Assessment) -> ScenarioDocument:
    """The document with the source's fleet names in place of every number, range, pattern and group."""
    resolver = _Resolver(document, source)
    keys: schema.ScenarioFile = resolver.resolved(document.keys, ())
    measured = {name: schema.CatchGroup(fleets=list(fleets)) for name, fleets in resolver.measured.items()}
    plotted = apart(keys.fleet_groups) if keys.scenarios else {}  # the report stacks each scenario's catch by these
    for name in keys.fleet_groups:
        if name not in plotted and ("fleet_groups", name) not in resolver.used:
            document.warn("has no effect on any result, because nothing uses this group", "fleet_groups", name)
    keys = keys.model_copy(update={"catch_groups": keys.catch_groups | measured})
    return dataclasses.replace(document, keys=keys, selections=resolver.selections)


def apart(groups: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """The groups that share nothing with an earlier one that was kept."""
    kept: dict[str, list[Any]] = {}
    for name, parts in groups.items():
        if set(parts).isdisjoint(itertools.chain.from_iterable(kept.values())):
            kept[name] = list(parts)
    return kept


class _Resolver:
    """Replaces selectors by fleets' names, and keeps a record of what each selector stood for."""

    def __init__(self, document: ScenarioDocument, source: Assessment) -> None:
        self.document, self.numbers, self.source_groups = document, source.fleet_numbers, source.fleet_groups
        self.areas = source.base.areas or source.base.groups
        self.selections: dict[Selector, Fleets] = {}
        self.measured: dict[str, Fleets] = {}
        """The selectors of measures of catch, each of which becomes a catch group."""
        self.used: set[Location] = set()
        """The groups that some selector names."""

    def resolved(self, value: Any, location: Location) -> Any:
        """A copy of some part of the file, with names in place of its selectors."""
        if isinstance(value, list):
            return [self.resolved(item, (*location, index)) for index, item in enumerate(value)]
        if isinstance(value, dict):
            return {name: self.resolved(item, (*location, name)) for name, item in value.items()}
        if not isinstance(value, schema.Keys):
            return value
        written = {key: item for key, item in value if key in value.model_fields_set}
        update = {key: self._resolved_key(key, item, (*location, key)) for key, item in written.items()}
        return value.model_copy(update=update)

    def _resolved_key(self, key: str, value: Any, location: Location) -> Any:
        if key in ("fleets", "scaled"):
            return list(self._select_all(value, location, ()))
        if key == "fleet_groups":
            return {name: list(self._fleet_group(name)) for name in value}
        if key in ("catch", "effort", "base_catch"):
            return self._by_fleet(value, location)
        if key in ("quantity", "of") and value.startswith(CATCH_OF):
            name = value.removeprefix(CATCH_OF)
            is_area = name in self.areas and name not in self.document.keys.fleet_groups
            if not is_area and name not in self.numbers and name not in self.document.keys.catch_groups:
                self.measured[name] = self._select(name, location, ())
        return self.resolved(value, location)

    def _by_fleet(self, table: Mapping[str, Any], location: Location) -> dict[str | Fleets, Any]:
        """A table by fleet under `[status]` or `[strategy]`. The fleets of one key share its value."""
        named: dict[str | Fleets, Any] = {}
        for selector, value in table.items():
            place = (*location, selector)
            fleets = self._select(selector, place, ())
            if len(fleets) > 1 and location[-1] == "base_catch":
                raise self.document.error(f"a base catch is one fleet's, and this is {', '.join(fleets)}", *place)
            key = fleets[0] if len(fleets) == 1 else fleets
            if key in named:
                raise self.document.error(f"{key!r} is named twice", *place)
            named[key] = value
        return named

    def _fleet_group(self, name: str) -> Fleets:
        location = "fleet_groups", name
        if name in self.numbers:
            raise self.document.error("is already the name of a fleet", *location)
        return self._select_all(self.document.keys.fleet_groups[name], location, ())

    def _select_all(self, selectors: Sequence[Selector], location: Location, within: tuple[Location, ...]) -> Fleets:
        """The fleets of a list of selectors, each once. `within` are the groups being resolved, to catch a circle."""
        within = (*within, location[:2])
        places = [(*location, index) for index in range(len(selectors))] if len(selectors) != 1 else [location]
        selected = (self._select(selector, place, within) for selector, place in zip(selectors, places, strict=True))
        return tuple(dict.fromkeys(fleet for fleets in selected for fleet in fleets))

    def _select(self, selector: Selector, location: Location, within: tuple[Location, ...]) -> Fleets:
        """The fleets of one selector. All the ways to read it must agree."""
        if isinstance(selector, str) and selector in self.numbers:
            return (selector,)
        readings = {"a number or range": self._numbered(str(selector), location)}
        if isinstance(selector, str):
            readings["a pattern"] = tuple(fleet for fleet in self.numbers if fnmatchcase(fleet, selector))
            for (section, name), (selectors, place) in self._groups(selector).items():
                if (section, name) not in within:
                    self.used.add((section, name))
                    readings[f"a name under [{section}]"] = self._select_all(selectors, place, within)
            if not self._groups(selector):  # the file's own names come first
                readings["a group of the source"] = self.source_groups.get(selector, ())
        readings = {kind: fleets for kind, fleets in readings.items() if fleets}
        if not readings:
            raise self.document.error(self._why_no_fleets(selector), *location)
        if len(set(map(frozenset, readings.values()))) > 1:
            meanings = "; ".join(f"as {kind} it is {', '.join(fleets)}" for kind, fleets in readings.items())
            raise self.document.error(f"{selector!r} is ambiguous: {meanings}", *location)
        self.selections[selector] = fleets = next(iter(readings.values()))
        return fleets

    def _groups(self, name: str) -> dict[tuple[str, str], tuple[Sequence[Selector], Location]]:
        """The groups of fleets that have a name, each with its selectors and their place."""
        keys, groups = self.document.keys, {}
        if name in keys.fleet_groups:
            groups["fleet_groups", name] = keys.fleet_groups[name], ("fleet_groups", name)
        if (group := keys.catch_groups.get(name)) and group.ages is None:
            groups["catch_groups", name] = group.fleets or list(self.numbers), ("catch_groups", name, "fleets")
        return groups

    def _numbered(self, text: str, location: Location) -> Fleets:
        """The fleets in some numbers and ranges, or none if any of them is empty. A range may pass over gaps."""
        ranges = parse_ranges(text) or []
        parts = [[fleet for fleet, n in self.numbers.items() if first <= n <= last] for first, last in ranges]
        if not all(parts):
            return ()
        lowest, highest = min(self.numbers.values()), max(self.numbers.values())
        if text not in self.selections and any(first < lowest or last > highest for first, last in ranges):
            self.document.warn(f"{text!r} reaches beyond the fleets, {lowest} to {highest}", *location)
        return tuple(dict.fromkeys(fleet for part in parts for fleet in part))

    def _why_no_fleets(self, selector: Selector) -> str:
        keys = self.document.keys
        if self._groups(str(selector)) and isinstance(selector, str):
            return f"the group {selector!r} is defined in terms of itself"
        if selector in keys.catch_groups:
            return f"the catch group {selector!r} has ages, so it is no group of fleets"
        if selector in self.source_groups:
            kind = f"in {selector}" if selector in self.areas else selector
            return f"no fleet holds only fisheries that are {kind}"
        known = [*self.numbers, *keys.fleet_groups, *keys.catch_groups, *self.source_groups]
        hint = suggestion(selector, known) if isinstance(selector, str) else None
        listed = ", ".join(f"{number} {fleet!r}" for fleet, number in self.numbers.items())
        return f"unknown fleet {selector!r}{f'; {hint}' if hint else '.'} The fleets are {listed}"
