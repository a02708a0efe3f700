"""`Study`: a scenario file's thresholds, recruitment and biology, looked up by name as the model's objects."""

import dataclasses
from typing import Any, Self

from jaxproj.analysis.events import Event
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.own_uncertainty import replicates_of_each, with_own_uncertainty
from jaxproj.errors import InputError
from jaxproj.model.measure_names import UNFISHED
from jaxproj.model.members import select_member, structure
from jaxproj.numerics.draws import seeded
from jaxproj.study import biology, recruitment, schema, thresholds
from jaxproj.study.base import BaseStudy
from jaxproj.study.document import ScenarioDocument
from jaxproj.study.fleets import with_fleet_names
from jaxproj.study.recruitment import BuiltRecruitment
from jaxproj.study.source import key_at_fault, read_source
from jaxproj.study.steps import has_error


class Study(BaseStudy):
    """A scenario file with its assessment read. Each entry is built when it is first wanted."""

    @classmethod
    def open(cls, document: ScenarioDocument) -> Self:
        """Read the assessment that a file names."""
        try:
            source, keys = read_source(document), document.keys
            named = with_fleet_names(document, members_of(source).members[0])
            if keys.stock.uncertainty:
                source = with_own_uncertainty(source, keys.replicates, keys.seed)
            study = cls.of(named, source)
        except InputError as error:
            raise document.blame(error, "stock", *key_at_fault(document, error)) from None
        if not study.calendar:
            raise document.error(f"is before the first projected year, {study.first_year}", "last_year")
        return study

    def event(self, name: str | None) -> Event:
        """The event of a named threshold."""
        return thresholds.event(self, name, recruitment.long_run_recruits)

    def ssb_level(self, level: float | str) -> Any:
        """A number, or the value of a named threshold on SSB."""
        return thresholds.ssb_level(self, level, recruitment.long_run_recruits)

    def recruitment(self, name: str | None) -> BuiltRecruitment:
        """A named recruitment model."""
        return recruitment.named(self, name)

    def with_recruitment(self, name: str, replacement: BuiltRecruitment) -> Self:
        """This study with another model for one entry of `[recruitment]`. All that depends on it is built anew."""
        study = self.with_stock(self.stock)
        study.cached(("recruitment", name), lambda: replacement)
        return study

    def with_biology_of(self, scenario: str) -> Self:
        """This study with a scenario's changes of biology on its stock.

        The changes act by year and leave the stock's own arrays as they are, so the two studies share their entries.
        """
        if self.scenario == scenario or not biology.has_changes(self, scenario):
            return self
        stock = self.cached(("biology", scenario), lambda: biology.changed_stock(self, scenario))
        return dataclasses.replace(self, stock=stock, scenario=scenario)

    def grid(self, curve_of: str | None) -> Grid:
        """The members as a `Grid`, on the curve of a recruitment entry if one is named. It is never traced."""
        if self.original is not None:
            return self.original.grid(curve_of)

        def build() -> Grid:
            keys, source = self.reference_keys, members_of(self.source)
            if curve_of is not None:
                curves = self.recruitment(curve_of).equilibrium
                members = tuple(
                    dataclasses.replace(member, curve=select_member(curves, index))
                    for index, member in enumerate(source.members)
                )
                source = dataclasses.replace(source, members=members)
            return Grid(source, msy=keys.msy, f_years=self.keys.stock.f_years, recruit_years=keys.recruit_years)

        return self.cached(("grid", curve_of), build)

    @property
    def area_measures(self) -> tuple[str, ...]:
        """The measures that a projection gives for every area. Depletion needs each member's unfished history."""
        areas = structure(self.stock).named_areas
        if not areas:
            return ()
        kinds = ["ssb", "catch"]
        if all(member.unfished for member in self.grid(None).members):
            kinds += [UNFISHED, "sb_sbf0"]
        return tuple(f"{kind}: {area}" for kind in kinds for area in areas)

    @property
    def options(self) -> dict[str, Any]:
        """The options of every simulation, which therefore all share their random numbers."""
        replicates = replicates_of_each(self.source, self.keys.replicates)
        key = seeded(self.keys.seed) if self.is_random or self._has_sigma or self.is_drawn else None
        return {"years": len(self.calendar), "replicates": replicates, "key": key, "max_f": self.max_f}

    @property
    def is_random(self) -> bool:
        """Whether any scenario has random recruits, errors or biology."""
        return bool(self.random_parts)

    @property
    def random_parts(self) -> list[str]:
        """What is random in the future of any scenario, in words."""
        scenarios = self.keys.scenarios
        stocks = (structure(self.with_biology_of(name).stock) for name in scenarios)
        parts = {
            "future recruitment": any(recruitment.is_random(self, keys.recruitment) for keys in scenarios.values()),
            "errors of observation or implementation": any(map(has_error, self.all_steps)),
            "noise in the biology": any(change._is_random for stock in stocks for change in stock.changes),
        }
        return [part for part, is_random in parts.items() if is_random]

    @property
    def has_random_grid(self) -> bool:
        """Whether `[status]` or `[strategy]` has random recruits or biology."""

        def is_random(keys: schema.StatusKeys | schema.StrategyKeys) -> bool:
            entry = keys.recruitment_entry(self.keys.recruitment)
            changes = [change for name in keys.biology_names for change in self.keys.biology[name]]
            has_noise = any(isinstance(change, schema.NoiseChange) for change in changes)
            resamples = any(isinstance(change, schema.ResampleChange) and not change.averaged for change in changes)
            return entry is None or recruitment.is_random(self, entry) or has_noise or resamples

        return any(is_random(keys) for keys in self.grid_keys if not keys.deterministic)

    @property
    def _has_sigma(self) -> bool:
        """Whether a step or a curve has a sigma. A sigma of 0 still draws, and an analysis may vary it."""
        tables = [*self.all_steps, *self.keys.recruitment.values()]
        return any(getattr(table, key, None) is not None for table in tables for key in ("sigma", "observation_sigma"))
