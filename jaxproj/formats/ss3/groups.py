"""The groups of a model, one for each area and morph, and the biology of each.

Fish that settle at age 1, or after season 1 of the next year, wait in the stock with no mortality or weight.

Some of a year's recruits may settle at age 0 after spawning, and others at age 0 before the next year's. Ages then
count from the year of spawning, so the later settlers are one age older here than in the report. Every group gains one
age, with the plus group's biology, and the dynamics are unchanged.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj import limits
from jaxproj.formats.ss3.definitions import parameter_labels
from jaxproj.formats.ss3.sections import Report, Table
from jaxproj.formats.ss3.series import Series
from jaxproj.numerics.arrays import ratio
from jaxproj.runtime.jobs import cached_property

ByGroup = Float[np.ndarray, "year season group age"]
WEIGHT_SECTIONS = "MEAN_BODY_WT(Begin)", "MEAN_BODY_WT(begin)"


@dataclass(frozen=True)
class Groups:
    """What NUMBERS_AT_AGE says of each group. A morph is a growth pattern, sex, settlement and platoon."""

    traits: dict[str, Int[np.ndarray, " group"]]
    numbers: ByGroup
    """Fish at the start of each season, those that settle in it included."""
    is_a_year_late: Bool[np.ndarray, " group"]
    """Whether the report's age 0 is a year after the rest of its cohort's: see `by_cohort`."""
    printed_equilibria: Float[np.ndarray, "2 season group age"] | None
    """The numbers of the virgin and the initial equilibrium, if they are printed."""

    @property
    def ages(self) -> int:
        """How many ages the report prints."""
        return self.numbers.shape[-1]

    def by_cohort(self, values: Float[np.ndarray, "... group age"]) -> Float[np.ndarray, "... group age"]:
        """Values for each fish, at ages that count from the year in which the first of a cohort settle.

        Some of a year's recruits may settle after spawning, and others before the next, when the report has them at
        age 0 too. Those are of age 1 here, and every group has one more age, to which its plus group moves up.
        """
        if not self.is_a_year_late.any():
            return values
        ages = np.clip(np.arange(self.ages + 1) - self.is_a_year_late[:, None], 0, self.ages - 1)
        return values[..., np.arange(len(ages))[:, None], ages]

    @cached_property
    def cohorts(self) -> ByGroup:
        """`numbers`, at the ages of `by_cohort`."""
        return self._numbers_by_cohort(self.numbers)

    @property
    def equilibria(self) -> Float[np.ndarray, "2 season group age"] | None:
        """`printed_equilibria`, at the ages of `by_cohort`."""
        return None if self.printed_equilibria is None else self._numbers_by_cohort(self.printed_equilibria)

    def _numbers_by_cohort(self, numbers: ByGroup) -> ByGroup:
        """`by_cohort` for counts of fish, which are 0 at the age that it adds."""
        if not self.is_a_year_late.any():
            return numbers
        printed_age = np.arange(self.ages + 1) - self.is_a_year_late[:, None]
        return self.by_cohort(numbers) * ((printed_age >= 0) & (printed_age < self.ages))

    @property
    def female(self) -> Bool[np.ndarray, " group"]:
        return self.traits["sex"] == 1

    @property
    def names(self) -> tuple[str, ...]:
        """Names such as `area 2 female`, from the traits in which the groups differ."""
        labels = {"area": "area", "bio_pattern": "pattern", "settlement": "settlement", "platoon": "platoon"}
        parts = [
            [f"{label} {level}" for level in self.traits[trait]]
            for trait, label in labels.items()
            if np.ptp(self.traits[trait])
        ]
        if not self.female.all():
            parts.append(["female" if female else "male" for female in self.female])
        return tuple(map(" ".join, zip(*parts, strict=True))) or ("all",)

    @property
    def areas(self) -> tuple[str, ...] | None:
        """The name of each group's area, if there are several."""
        return tuple(f"area {area}" for area in self.traits["area"]) if np.ptp(self.traits["area"]) else None

    def axis(self, *columns: str) -> dict[str, Int[np.ndarray, "group column"]]:
        """The group axis of a table that tells groups apart by these columns."""
        return {" ".join(columns): np.stack([self.traits[column] for column in columns], axis=-1)}


def read_groups(report: Report, series: Series) -> Groups:
    """Read NUMBERS_AT_AGE."""
    table = _season_starts(report, "NUMBERS_AT_AGE")
    columns = [c for c in ("morph", "bio_pattern", "sex", "birthseas", "platoon", "settlement") if c in table.header]
    if missing := {"morph", "bio_pattern", "sex", "birthseas", "platoon"} - set(columns):
        raise table.error(f"has no column {min(missing)}")
    morphs = np.unique(table.labels(" ".join(columns)), axis=0)
    if len(set(morphs[:, 0])) != len(morphs) or not (morphs[:, 2] == 1).any():
        raise table.error("expected each morph to have one growth pattern, sex and birth season, and some females")
    groups = len(series.areas) * len(morphs)
    limits.check_size("groups", groups, limits.GROUPS)
    size = math.prod(series.catch.shape) * groups * table.ages
    limits.check_size("values of F at age", size, limits.STORED_VALUES // 10)

    traits = dict(zip(columns, np.tile(morphs, (len(series.areas), 1)).T, strict=True))
    traits["area"] = np.repeat(series.areas, len(morphs))
    traits.setdefault("settlement", np.unique(traits["birthseas"], return_inverse=True)[1] + 1)
    axes = series.time | {"area morph": np.column_stack([traits["area"], traits["morph"]])}
    numbers, before = table.at_age(axes, table.ages), range(series.years[0] - 2, series.years[0])
    is_printed = set(before) <= set(table.labels("yr")[:, 0].tolist())
    equilibria = table.at_age(axes | {"yr": before}, table.ages) if is_printed else None

    age, season = first_seen(numbers, traits["morph"])
    is_early = (age == 0) & (season < series.spawning_season)
    settles = (traits["morph"][:, None] == traits["morph"]) @ numbers.any(axis=(0, 1, 3))
    any_settle_after_spawning = (settles & ~is_early).any()
    is_a_year_late = is_early & settles & any_settle_after_spawning
    return Groups(traits, numbers, is_a_year_late, equilibria)


def first_seen(
    numbers: ByGroup, morph: Int[np.ndarray, " group"]
) -> tuple[Int[np.ndarray, " group"], Int[np.ndarray, " group"]]:
    """The age and the season at which each group's morph settles, in any area."""
    present = np.einsum("gh,sha->gas", morph[:, None] == morph, numbers[1:].any(axis=0))
    return np.divmod(present.reshape(len(morph), -1).argmax(axis=1), numbers.shape[1])


def natural_mortality(report: Report, series: Series, groups: Groups, section: str = "Natural_Mortality") -> ByGroup:
    """M, which all platoons share. Older versions print it for one year only."""
    table = report.table(section, column="Bio_Pattern")
    birth = "settlement" if "settlement" in table.header else "birthseas"
    time = {column: labels for column, labels in series.time.items() if column in table.header}
    area = ["area"] if "area" in table.header else []
    group = groups.axis(*area, "bio_pattern", "sex", birth)
    return np.broadcast_to(table.at_age(time | group, groups.ages, carry="yr" in time), groups.numbers.shape)


def stock_weight(report: Report, series: Series, groups: Groups) -> ByGroup:
    """Weight at the start of each season. Older versions print only the years in which it changes."""
    if report.locate(*WEIGHT_SECTIONS) is not None or report.locate("BIOMASS_AT_AGE") is None:
        table = report.table(*WEIGHT_SECTIONS, column="Morph")
        return table.at_age(series.time | groups.axis("morph"), groups.ages, carry=True)
    biomass = _season_starts(report, "BIOMASS_AT_AGE").at_age(series.time | groups.axis("area", "morph"), groups.ages)
    # A morph weighs the same in every area, so pooling them gives a weight where one area has no fish.
    same = (groups.traits["morph"][:, None] == groups.traits["morph"]).astype(float)
    return ratio(same @ biomass, same @ groups.numbers)


def fecundity(table: Table, series: Series, groups: Groups) -> Float[np.ndarray, "year group age"]:
    """Spawning output per fish, from the Fecund rows of AGE_SELEX."""
    output = np.zeros_like(groups.numbers[:, 0])
    axes = {"yr": series.years, "morph": groups.traits["morph"][groups.female]}
    output[:, groups.female] = table.at_age(axes, groups.ages, carry=True)
    return output


def movement(report: Report, series: Series, groups: Groups) -> Float[np.ndarray, "season group origin age"] | None:
    """The shares that move after each season, at the rates of the last assessment year."""
    if len(series.areas) == 1:
        return None
    if report.locate("MOVEMENT") is None:  # Stock Synthesis leaves it out if no fish move
        if parameter_labels(report, "MoveParm"):
            raise report.error("fish move between areas, so this section is needed; see starter.ss", "MOVEMENT")
        return None
    table = report.table("MOVEMENT", column="Source_area")
    columns = "seas gp source_area dest_area"
    routes = table.labels(columns)
    if np.array_equal(routes[:, 2], routes[:, 3]):
        return None
    area, morph, pattern = (groups.traits[trait] for trait in ("area", "morph", "bio_pattern"))
    shape = len(series.season_length), len(area), len(area), groups.ages
    limits.check_size("values of movement", math.prod(shape), limits.STORED_VALUES // 10)
    shares = np.zeros(shape)
    for route, rates in zip(routes, table.at_age({columns: routes}, groups.ages), strict=True):
        season, route_pattern, source, destination = route
        link = np.outer(area == destination, (area == source) & (pattern == route_pattern)) & (morph[:, None] == morph)
        shares[(np.array(series.time["seas"]) == season)[:, None, None] & link] = rates
    leaving = shares.sum(axis=1, keepdims=True)
    if (np.abs(leaving - 1) > 1e-4)[leaving > 0].any():
        raise table.error("the shares leaving an area, stayers included, must sum to 1")
    return np.where(leaving > 0, ratio(shares, leaving), np.eye(len(area))[..., None])


def _season_starts(report: Report, keyword: str) -> Table:
    return report.table(keyword, column="Beg/Mid").where("beg/mid", "B")
