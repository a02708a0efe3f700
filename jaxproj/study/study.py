"""A scenario file's stock, thresholds and recruitment, made into the model's objects."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

from jaxproj.analysis.events import Event, Green
from jaxproj.analysis.reference import curve_following, equilibrium
from jaxproj.assessment.base import Assessment, Assessments, members_of
from jaxproj.assessment.grid import Grid
from jaxproj.errors import InputError, unknown
from jaxproj.model.measure_names import UNFISHED
from jaxproj.model.members import ByMember, Ensemble, select_member, structure
from jaxproj.model.stock import Stock
from jaxproj.provenance import Provenance, note, recording
from jaxproj.study import biology, schema, thresholds
from jaxproj.study.document import ScenarioDocument
from jaxproj.study.fleets import with_fleet_names
from jaxproj.study.recruitment import Recruiting, check_calendar, drawn_years, is_random, recruiting
from jaxproj.study.source import key_at_fault, read_source
from jaxproj.study.steps import has_error

T = TypeVar("T")
DEFAULT_REPLICATES = 1000  # over all members together


@dataclass(frozen=True)
class Study:
    """A scenario file with its assessment read. Whatever depends on the stock is computed from `stock`,
    so a study with a traced stock carries derivatives through its thresholds, fits and rules."""

    document: ScenarioDocument
    source: Assessment | Assessments
    stock: Stock | Ensemble
    resolving: tuple[tuple[str, str], ...] = ()
    """The entries being looked up, to catch two that refer to each other."""
    untraced: "Study | None" = None
    """The study of the assessment's own stock, if this one has another."""
    scenario: str | None = None
    """That whose changes of biology the stock has, if any."""
    _built: dict[Hashable, tuple[Any, Provenance]] = dataclasses.field(default_factory=dict, init=False)

    @staticmethod
    def open(document: ScenarioDocument) -> "Study":
        try:
            source = read_source(document)
            study = Study.of(with_fleet_names(document, members_of(source).members[0]), source)
        except InputError as error:
            raise document.blame(error, "stock", *key_at_fault(document, error)) from None
        if not study.calendar:
            raise document.error(f"is before the first projected year, {study.first_year}", "last_year")
        return study

    @staticmethod
    def of(document: ScenarioDocument, source: Assessment | Assessments) -> "Study":
        given = document.keys.stock
        return Study(document, source, source.stock(f_years=given.f_years, f_average=given.f_average))

    @property
    def keys(self) -> schema.ScenarioFile:
        return self.document.keys

    @property
    def first_year(self) -> int:
        return structure(self.stock).first_year

    @property
    def calendar(self) -> range:
        """The projected years."""
        keys = self.keys
        return range(self.first_year, self.first_year + keys.years if keys.years else (keys.last_year or 0) + 1)

    @property
    def typical(self) -> Assessment:
        """The point estimate, or else the first member."""
        source = self.source
        return source if isinstance(source, Assessment) else source.point_estimate or source.members[0]

    def with_stock(self, stock: Stock | Ensemble) -> "Study":
        """The same study of another stock, such as a traced one."""
        return Study(self.document, self.source, stock, untraced=self.untraced or self, scenario=self.scenario)

    def with_recruitment(self, name: str, recruitment: Recruiting) -> "Study":
        """The same study, with another model in the place of an entry. All that rests on that is built anew."""
        study = self.with_stock(self.stock)
        study.once(("model", name), lambda: recruitment)
        return study

    @property
    def curve(self) -> Any:
        """The assessment's own stock-recruit curve, if it has one."""
        return None if self.source.curve is None else self.following(self.source.curve)

    def following(self, curve: Any) -> Any:
        """One of the assessment's curves, with the SSB0 that the study's stock gives it."""
        return curve if self.untraced is None else curve_following(curve, self.untraced.stock, self.stock)

    def living(self, scenario: str) -> "Study":
        """The same study, with a scenario's changes of biology on its stock, whose own arrays are as they were."""
        given = self.keys.scenarios[scenario].biology
        if self.scenario == scenario or not (biology.forecast_biology(self) if given is None else given):
            return self
        stock = self.once(("biology", scenario), lambda: biology.varied(self, scenario))
        study = dataclasses.replace(self, stock=stock, scenario=scenario)
        object.__setattr__(study, "_built", self._built)
        return study

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        """Something that depends only on the study and the `key`, built when it is first wanted."""
        if key not in self._built:
            with recording() as record:
                self._built[key] = build(), record
        value, record = self._built[key]
        note(record)  # the job that first heard its warnings may have been abandoned
        return value

    @property
    def central(self) -> "Study":
        """The study of the point estimate alone, if there is one."""
        if isinstance(self.source, Assessment) or self.source.point_estimate is None:
            return self
        central = (self.untraced or self).once("central", lambda: Study.of(self.document, self.typical))
        return central._within(self.resolving)

    def grid(self, curve_of: str | None) -> Grid:
        """The members, with the curve of a recruitment entry in place of their own if one is named. Never traced."""
        if self.untraced:
            return self.untraced.grid(curve_of)

        def build() -> Grid:
            given, source = self.keys.references or schema.ReferenceKeys(), members_of(self.source)
            if curve_of is not None:
                curves = self.recruitment(curve_of).equilibrium
                members = [dataclasses.replace(m, curve=select_member(curves, i)) for i, m in enumerate(source.members)]
                source = dataclasses.replace(source, members=tuple(members))
            return Grid(source, msy=given.msy, f_years=self.keys.stock.f_years, recruit_years=given.recruit_years)

        return self.once(("grid", curve_of), build)

    @property
    def max_f(self) -> float:
        """The file's, or else the source's."""
        return self.keys.max_f or self.typical.max_f

    @property
    def is_random(self) -> bool:
        """Whether any scenario has random recruits, biology or errors."""
        steps = [step for name in self.keys.scenarios for step in self.document.steps(name)]
        recruits = any(is_random(self, scenario.recruitment) for scenario in self.keys.scenarios.values())
        return recruits or any(map(has_error, steps)) or biology.draws_biology(self)

    @property
    def _has_sigma(self) -> bool:
        """Whether a step or a curve has a sigma. One of 0 still draws, and an analysis may vary it."""
        steps = [step for name in self.keys.scenarios for step in self.document.steps(name)]
        tables = [*steps, *self.keys.recruitment.values()]
        return any(getattr(table, key, None) is not None for table in tables for key in ("sigma", "observation_sigma"))

    @property
    def options(self) -> dict[str, Any]:
        """The options of every simulation, which therefore all share their random numbers."""
        members = len(members_of(self.source))
        replicates = self.keys.replicates or -(-DEFAULT_REPLICATES // members)
        key = jax.random.key(self.keys.seed) if self.is_random or self._has_sigma else None
        return {"years": len(self.calendar), "replicates": replicates, "key": key, "max_f": self.max_f}

    def each(self, function: Callable[[Assessment], Any]) -> Any:
        """A value from the assessment, or one for each member."""
        return function(self.source) if isinstance(self.source, Assessment) else self.source.each(function)

    def marked(self, values: Any) -> Any:
        """Mark something computed from the stock as being by member, if the stock has members."""
        return ByMember(values) if isinstance(self.stock, Ensemble) else values

    def entry(self, section: str, name: str | None) -> tuple[str, Any]:
        """A named entry of a section. The name may be left out if there is just one."""
        entries: Mapping[str, Any] = getattr(self.keys, section)
        if not entries:
            raise InputError(f"this needs an entry under [{section}], and the file has none")
        if name is None and len(entries) > 1:
            raise InputError(f"say which of the {section} to use: {', '.join(entries)}")
        if name is not None and name not in entries:
            raise InputError(unknown(f"name under [{section}]:", name, entries))
        name = next(iter(entries)) if name is None else name
        return name, entries[name]

    def event(self, name: str | None) -> Event:
        """The event of a named threshold."""
        name, given = self.entry("thresholds", name)
        with self.document.at("thresholds", name):
            return self.once(("event", name), lambda: thresholds.event(self._resolving("thresholds", name), given))

    def ssb_level(self, level: float | str) -> Any:
        """A number, or the value of a named threshold on SSB."""
        if not isinstance(level, str):
            return level
        given: schema.ThresholdKeys = self.entry("thresholds", level)[1]
        if given.quantity != "ssb" or given.combination:
            raise InputError(f"expected a threshold on SSB, which {level!r} is not")
        with self.document.at("thresholds", level):
            return self.once(("level", level), lambda: thresholds.level(self._resolving("thresholds", level), given))

    @property
    def measures(self) -> tuple[str, ...]:
        """Those that the thresholds read."""
        quantities = [given.quantity for given in self.keys.thresholds.values() if not given.combination]
        return tuple(dict.fromkeys(m for q in quantities for m in (Green().measures if q == schema.GREEN else [q])))

    @property
    def area_measures(self) -> tuple[str, ...]:
        """Those that a projection gives of every area. Depletion is among them if the history can start it."""
        if not (areas := structure(self.stock).named_areas):
            return ()
        has_unfished = all(member.unfished for member in self.grid(None).members)
        kinds = ["ssb", "catch", *[UNFISHED, "sb_sbf0"] * has_unfished]
        return tuple(f"{kind}: {area}" for kind in kinds for area in areas)

    def of_grid(self, value: Any) -> Any:
        """A grid's value as the study takes it, which may have no members."""
        return value if isinstance(self.stock, Ensemble) else select_member(value, 0)

    def unfished(self, recruitment: str | None) -> Any:
        """The unfished equilibrium under a named recruitment; by default the assessment's curve, or mean recruits."""
        if recruitment is not None:
            return equilibrium(self.stock, 0.0, self.recruitment(recruitment).equilibrium)
        self.source.check_curve("the unfished state", "name a recruitment for it, or give a curve its r0")
        curve = self.curve
        return equilibrium(self.stock, 0.0, self.each(lambda m: m.recruits.mean()) if curve is None else curve)

    def recruitment(self, name: str | None) -> Recruiting:
        """A named recruitment model."""
        name, given = self.entry("recruitment", name)
        with self.document.at("recruitment", name):
            built = self.once(("model", name), lambda: recruiting(self._resolving("recruitment", name), name, given))
            if not self.resolving:  # a whole scenario's recruitment, and not a part of another entry
                self.once(("calendar", name), lambda: check_calendar(self, name, drawn_years(self)))
        return built

    def _resolving(self, section: str, name: str) -> "Study":
        if (section, name) in self.resolving:
            raise InputError("is defined in terms of itself")
        return self._within((*self.resolving, (section, name)))

    def _within(self, resolving: tuple[tuple[str, str], ...]) -> "Study":
        """The same study, sharing all that it has built, in the midst of looking up some entries."""
        study = dataclasses.replace(self, resolving=resolving)
        object.__setattr__(study, "_built", self._built)
        return study
