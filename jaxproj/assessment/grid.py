"""A grid's members side by side: their stocks, curves, unfished stocks and recent catches, each `by_member`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxproj.analysis.controls import FleetScalars
from jaxproj.analysis.unfished import Unfished
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Years
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.member import Member
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.fishery import Unit
from jaxproj.model.harvest.catches import SeasonalCatches
from jaxproj.model.measure_names import NEED_BIOLOGY
from jaxproj.model.members import Ensemble, by_member, member_weights
from jaxproj.runtime.jobs import cached_property

_NAMES_SHOWN = 5
_MSY = {
    "reported": "MSY, SB_MSY and SB0 are as MULTIFAN-CL reports them. In a quarterly model they are not the "
    "equilibrium of the fitted curve, which has a lower F_MSY and a higher SB_MSY.",
    "fitted": "MSY, SB_MSY and SB0 are the equilibrium of the fitted stock-recruit curve.",
}


class Grid:
    """Weighted members, with a choice of MSY and of recent years. The options are those of `grid.status`."""

    def __init__(
        self,
        assessments: Assessments,
        *,
        msy: str = "reported",
        f_years: Years | None = None,
        recruit_years: Years | None = None,
    ) -> None:
        if msy not in _MSY:
            raise InputError(unknown("kind of MSY", msy, _MSY), field="msy")
        self.members = [Member(assessment, msy, f_years, recruit_years) for assessment in assessments.members]
        self.assessments = assessments
        self.names, self.factors = assessments.names, assessments.factors
        self.fleets = self.members[0].stock.fleets
        self.weights: Float[np.ndarray, " member"] = member_weights(assessments.weights, self.names)

    @property
    def msy(self) -> str:
        """The kind of MSY, as a label for every result."""
        return " and ".join(sorted({member.msy for member in self.members}))

    @property
    def areas(self) -> tuple[str, ...]:
        """The names of the areas, if there are several and every member has the same."""
        names = {member.stock.named_areas for member in self.members}
        return names.pop() if len(names) == 1 else ()

    @property
    def subsets(self) -> dict[tuple[str, str], Float[np.ndarray, " member"]]:
        """The weights within each level of each factor."""
        weights = {
            (factor, level): self.weights * (np.array(levels) == level)
            for factor, levels in self.factors.items()
            for level in dict.fromkeys(levels)
        }
        return {key: in_level for key, in_level in weights.items() if in_level.any()}

    @cached_property
    def ensemble(self) -> Ensemble:
        return Ensemble([member.stock for member in self.members], weights=self.weights, names=self.names)

    def control(self, levers: Levers, max_f: float | None) -> FleetScalars:
        """Hold some fleets at a catch, and the rest at an effort."""
        annual, by_season = {}, []
        for fleet in levers.held:
            if fleet in levers.base_catch:
                annual[fleet] = by_member([levers.base_catch[fleet]] * len(self.members))
            elif all(member.held_catches for member in self.members):
                by_season.append(fleet)
            else:
                annual[fleet] = by_member([member.base_catch(fleet) for member in self.members])
        return FleetScalars(self.fleets, annual, self.recent_catches(by_season, max_f) if by_season else None)

    def recent_catches(self, fleets: Sequence[str], max_f: float | None = None, **options: Any) -> SeasonalCatches:
        """The rule that holds some fleets of regional runs at their base catch, by season and in their own unit.

        Unless a `max_f` has been given, a catch that is too large is dealt with as MULTIFAN-CL does it.
        """
        if lacking := [member.name for member in self.members if not member.held_catches]:
            raise InputError(
                f"{listed_members(lacking)} must be a MULTIFAN-CL run with its regions kept, for a base catch"
            )
        held = [member.held_catches for member in self.members]
        units: dict[str, Unit] = {fleet: held[0][fleet].unit for fleet in fleets}
        if unlike := [fleet for fleet in fleets if any(by_fleet[fleet].unit != units[fleet] for by_fleet in held)]:
            raise InputError(f"the members do not all count {unlike[0]!r} in the same unit", field="catch_units")
        for fleet in fleets:
            if not all(by_fleet[fleet].is_own_unit for by_fleet in held):
                warn(
                    f"the catch of {fleet!r} is held in tonnes, though some of its fisheries may be counted in fish; "
                    "to hold each in its own unit, put them in separate fleets"
                )
        catches = {fleet: by_member([by_fleet[fleet].amounts for by_fleet in held]) for fleet in fleets}
        first = self.members[0]
        z_max = first.assessment._max_season_z if max_f is None and len(first.stock.seasons) > 1 else None
        return SeasonalCatches(catches, units=units, z_max=z_max, **options)

    @cached_property
    def pooling(self) -> Any:
        """Each member's `Pooling`, if MSY is that of their regions pooled."""
        poolings = [member.pooling for member in self.members if member.pooling is not None]
        if len(poolings) < len(self.members):
            return None
        ages = max(len(member.stock.ages) for member in self.members)
        return by_member([pooling.padded(ages) for pooling in poolings])

    @cached_property
    def msy_curve(self) -> Any:
        self.check_curves("MSY")
        return by_member([member.curve for member in self.members])

    def check_curves(self, need: str) -> None:
        """Refuse what would `need` a stock-recruit curve, unless every member has one."""
        self._check([member.curve for member in self.members], f"a stock-recruit curve, which {need} needs")

    def check_unfished(self) -> None:
        """Refuse SB/SB_F=0, unless every member has an unfished stock."""
        self._check([member.unfished for member in self.members], "a history of recruits, which SB/SB_F=0 needs")

    def describe_msy(self) -> list[str]:
        """A sentence on each kind of MSY that the members have."""
        return list(dict.fromkeys(_MSY[member.msy] for member in self.members if member.curve is not None))

    def _check(self, values: Sequence[Any], what: str) -> None:
        """Refuse the members whose `values` are `None`, saying that they must have `what`."""
        if lacking := [name for name, value in zip(self.names, values, strict=True) if value is None]:
            causes = dict.fromkeys(m.assessment.curve_problem for m in self.members if m.name in lacking)
            raise InputError("; ".join([f"{listed_members(lacking)} must have {what}", *filter(None, causes)]))

    @cached_property
    def unfished(self) -> Unfished:
        """The members' unfished stocks, which a projection runs beside theirs for SB/SB_F=0."""
        self.check_unfished()
        parts = [member.unfished[1] for member in self.members if member.unfished]
        past = by_member([part.past_ssb for part in parts])
        curves = [part.curve for part in parts]
        curve = None
        if any(curve is not None for curve in curves):
            self._check(curves, "a stock-recruit curve for SB/SB_F=0, as the others do")
            curve = by_member(curves)
        stocks: Any = Ensemble([part.stock for part in parts], names=self.names)  # each member sees a Stock
        histories = [part.history for part in parts]
        return Unfished(stocks, curve, past, by_member(histories) if all(histories) else None)


def needing_curve(ratios: Iterable[str], *, rescale: bool) -> list[str]:
    """Those of some ratios that need a stock-recruit curve. A rescaled SB0 needs only recent recruits."""
    return [ratio for ratio in ratios if ratio in NEED_BIOLOGY and not (rescale and ratio == "sb_sb0")]


def listed_members(names: Sequence[str]) -> str:
    """Some members in words, such as "members a, b"."""
    noun = "members" if len(names) > 1 else "member"
    listed = f"{noun} {', '.join(names[:_NAMES_SHOWN])}"
    return f"{listed} and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else listed
