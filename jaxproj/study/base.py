"""What every builder of a scenario file's entries works from: the file, its assessment, the stock and a cache."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from jaxproj.analysis.curve_inputs import following
from jaxproj.analysis.events import Green
from jaxproj.analysis.reference import Equilibrium, equilibrium
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.drawn import Draws
from jaxproj.errors import InputError, unknown
from jaxproj.model.members import ByMember, Ensemble, plain, select_member, structure
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import on_host
from jaxproj.provenance import Provenance, note, recording
from jaxproj.runtime.jobs import exclusive
from jaxproj.study import schema
from jaxproj.study.document import ScenarioDocument

T = TypeVar("T")


@dataclass(frozen=True)
class BaseStudy:
    """A scenario file with its assessment read.

    Whatever depends on the stock is computed from `stock`, so a study of a traced stock carries derivatives through
    its thresholds, fits and rules.
    """

    document: ScenarioDocument
    source: Assessment | Assessments
    stock: Stock | Ensemble
    original: Self | None = None
    """The study of the assessment's own stock, if `with_stock` has replaced that stock."""
    scenario: str | None = None
    """The scenario whose changes of biology the stock has, if any."""
    resolving: tuple[tuple[str, str], ...] = ()
    """The section and name of each entry that is being built, to catch entries that refer to each other."""
    cache: dict[Hashable, tuple[Any, Provenance]] = dataclasses.field(default_factory=dict, repr=False)
    """What has been built so far. A copy shares it, so change the stock's arrays only through `with_stock`."""

    @classmethod
    def of(cls, document: ScenarioDocument, source: Assessment | Assessments) -> Self:
        """The study of a source that has already been read."""
        keys = document.keys.stock
        return cls(document, source, source.stock(f_years=keys.f_years, f_average=keys.f_average))

    def with_stock(self, stock: Stock | Ensemble) -> Self:
        """This study of another stock, such as a traced one. Every entry is built anew."""
        return dataclasses.replace(self, stock=stock, original=self.original or self, resolving=(), cache={})

    def of_point_estimate(self) -> Self:
        """The study of the point estimate alone, or this study if the source has none."""
        if isinstance(self.source, Assessment) or self.source.point_estimate is None:
            return self
        study = (self.original or self).cached("point estimate", lambda: self.of(self.document, self.representative))
        return dataclasses.replace(study, resolving=self.resolving)

    def building(self, section: str, name: str) -> Self:
        """This study, to build an entry with. Refuses an entry that is already being built."""
        if (section, name) in self.resolving:
            raise InputError("is defined in terms of itself")
        return dataclasses.replace(self, resolving=(*self.resolving, (section, name)))

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """A value that depends only on the study and the `key`, built when it is first wanted."""
        with exclusive((id(self.cache), key)):  # another job may be building it
            if key not in self.cache:
                with recording() as record:
                    self.cache[key] = build(), record
        value, record = self.cache[key]
        note(record)  # so that warnings come in the order of the jobs, whichever job built the value
        return value

    @property
    def is_drawn(self) -> bool:
        """Whether the members were drawn from the assessment's own uncertainty."""
        return isinstance(self.source, Draws)

    @property
    def keys(self) -> schema.ScenarioFile:
        return self.document.keys

    @property
    def reference_keys(self) -> schema.ReferenceKeys:
        """The file's `[references]`, or that table's defaults."""
        return self.keys.references or schema.ReferenceKeys()

    @property
    def grid_keys(self) -> list[schema.StatusKeys | schema.StrategyKeys]:
        """Whichever of `[status]` and `[strategy]` the file has."""
        return [keys for keys in (self.keys.status, self.keys.strategy) if keys]

    @property
    def grid_recruitments(self) -> list[str]:
        """The entries of `[recruitment]` that those tables follow."""
        return [name for keys in self.grid_keys if (name := keys.recruitment_entry(self.keys.recruitment))]

    @property
    def all_steps(self) -> list[schema.Step]:
        """The harvest steps of every scenario."""
        return [step for name in self.keys.scenarios for step in self.document.steps(name)]

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that the thresholds and the advice table read."""
        measures = []
        for threshold in self.keys.thresholds.values():
            if threshold.quantity == schema.GREEN:
                measures += Green().measures
            elif not threshold.combination:
                measures.append(threshold.quantity)
        if isinstance(advice := self.keys.advice, schema.WestCoastAdvice):
            measures += advice.measures.values()
        return tuple(dict.fromkeys(measures))

    def entry(self, section: str, name: str | None) -> tuple[str, Any]:
        """The name and keys of an entry in a section. The name may be left out if there is just one."""
        entries: Mapping[str, Any] = getattr(self.keys, section)
        if not entries:
            raise InputError(f"this needs an entry under [{section}], and the file has none")
        if name is None and len(entries) > 1:
            raise InputError(f"say which of the {section} to use: {', '.join(entries)}")
        if name is not None and name not in entries:
            raise InputError(unknown(f"name under [{section}]:", name, entries))
        name = next(iter(entries)) if name is None else name
        return name, entries[name]

    def recruitment_parts(self, names: Iterable[str | None]) -> Iterator[str]:
        """Some entries of `[recruitment]`, and all the entries that their periods and mixtures are made of."""
        for name in names:
            name, keys = self.entry("recruitment", name)
            yield name
            if isinstance(keys, schema.PeriodRecruits):
                yield from self.recruitment_parts(keys.periods.values())
            elif isinstance(keys, schema.MixedRecruits):
                yield from self.recruitment_parts(keys.models)

    @property
    def first_year(self) -> int:
        return structure(self.stock).first_year

    @property
    def calendar(self) -> range:
        """The projected years."""
        if self.keys.years:
            return range(self.first_year, self.first_year + self.keys.years)
        return range(self.first_year, (self.keys.last_year or 0) + 1)

    @property
    def representative(self) -> Assessment:
        """The point estimate, or else the first member."""
        if isinstance(self.source, Assessment):
            return self.source
        return self.source.point_estimate or self.source.members[0]

    @property
    def about_f(self) -> str:
        """What F means, in words."""
        return self.representative._meaning_of_f(self.keys.stock.f_years, self.keys.stock.f_average)

    @property
    def max_f(self) -> float:
        """The highest F that a catch may require: the file's `max_f`, or else the source's."""
        return self.keys.max_f or self.representative.max_f

    @property
    def curve(self) -> Any:
        """The assessment's own stock-recruit curve, if it has one."""
        return None if self.source.curve is None else self.curve_on_stock(self.source.curve)

    def curve_on_stock(self, curve: Any) -> Any:
        """One of the assessment's curves, with the SSB0 that the study's stock gives it."""
        return curve if self.original is None else following(curve, self.original.stock, self.stock)

    def unfished(self) -> Equilibrium:
        """The unfished equilibrium on the assessment's curve, or else at mean recruits."""
        self.source.check_curve("the unfished state", "name a recruitment for it, or give a curve its r0")
        recruits = self.curve
        if recruits is None:
            recruits = self.map_source(lambda member: member.recruits.mean())
        return equilibrium(self.stock, 0.0, recruits)

    def printed_ssb(self, kind: str) -> Any:
        """The `"virgin"` or `"benchmark"` SSB of each member. That of a drawn or changed stock moves with its own."""

        def printed(member: Assessment) -> float:
            if kind not in member.unfished_ssb:
                raise InputError(f"prints no {kind} SSB; use the unfished equilibrium instead", file=member.path)
            return member.unfished_ssb[kind]

        if not self.is_drawn and self.original is None:
            return on_host(plain(self.map_source(printed)))
        as_read = self.original or self
        if isinstance(self.source, Draws):
            fits = [as_read.of(self.document, sample.estimate) for sample in self.source.samples]
            scales = [printed(fit.representative) / float(fit.unfished().ssb) for fit in fits]
            scale = np.repeat(scales, [len(sample) for sample in self.source.samples])
        else:
            scale = as_read.printed_ssb(kind) / as_read.unfished().ssb
        return scale * on_host(self.unfished().ssb)

    def map_source(self, function: Callable[[Assessment], Any]) -> Any:
        """A function of the assessment or, if the source has members, a `ByMember` of its value for each."""
        return function(self.source) if isinstance(self.source, Assessment) else self.source.each(function)

    def per_member(self, values: Any) -> Any:
        """Values computed from the stock, wrapped in `ByMember` if the stock has members."""
        return ByMember(values) if isinstance(self.stock, Ensemble) else values

    def from_grid(self, value: Any) -> Any:
        """A `Grid`'s value, which is always by member, without that axis if the stock has no members."""
        return value if isinstance(self.stock, Ensemble) else select_member(value, 0)
