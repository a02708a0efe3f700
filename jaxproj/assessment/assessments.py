"""A set of assessments of one stock: bootstraps, or the runs of a grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from jaxproj.assessment.base import (
    Assessment,
    Average,
    RegionChoice,
    Years,
    has_no_fishing,
    no_fishing_problem,
    required_forecast,
)
from jaxproj.assessment.forecast import Forecast
from jaxproj.errors import InputError, warn
from jaxproj.model.members import Ensemble, by_member, member_weights
from jaxproj.model.stock import Stock
from jaxproj.provenance import Provenance, holding_back

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessments:
    """Bootstraps or the runs of a grid. What an `Assessment` gives once, this gives `by_member`."""

    members: Sequence[Assessment]
    weights: Sequence[float] | None = None
    factors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each factor of a grid, the level of each member."""
    point_estimate: Assessment | None = None
    """The fit that the bootstraps were made from."""

    def __post_init__(self) -> None:
        if not self.members:
            raise InputError("expected at least one member")
        member_weights(self.weights, self.names)

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @property
    def provenance(self) -> Provenance:
        record = Provenance()
        for member in filter(None, (self.point_estimate, *self.members)):
            record.include(member.provenance)
        return record

    def with_regions(self, regions: RegionChoice | None) -> "Assessments":
        """Apply `Assessment.with_regions` to every member, and to the point estimate."""
        if regions is None:
            return self
        members = tuple(member.with_regions(regions) for member in self.members)
        point_estimate = None if self.point_estimate is None else self.point_estimate.with_regions(regions)
        return replace(self, members=members, point_estimate=point_estimate)

    def stock(
        self, *, f_years: Years | None = None, f_average: Average | None = None, regions: RegionChoice | None = None
    ) -> Ensemble:
        """Every member's stock, with the options of `Assessment.stock`."""
        stocks = self.with_regions(regions).stocks(f_years=f_years, f_average=f_average)
        return Ensemble(stocks, weights=self.weights, names=self.names, factors=self.factors)

    def stocks(self, *, f_years: Years | None = None, f_average: Average | None = None) -> list[Stock]:
        """Every member's stock as a list. Unlike those of an `Ensemble`, they may differ in structure."""
        if len(self) == 1:
            return [self.members[0].stock(f_years=f_years, f_average=f_average)]
        with holding_back():  # one warning serves all the members
            stocks = [member.stock(f_years=f_years, f_average=f_average) for member in self.members]
        if unfished := [member for member, stock in zip(self.members, stocks, strict=True) if has_no_fishing(stock)]:
            names = ", ".join(member.name for member in unfished[:5])
            if len(unfished) > 5:
                names += " and others"
            warn(
                f"in {len(unfished)} of {len(self)} members ({names}), {no_fishing_problem(f_years)}",
                file=unfished[0].path,
            )
        return stocks

    def each(self, function: Callable[[Assessment], T]) -> T:
        """Something made from each member, such as its recruitment model, for that member's projection."""
        values: list[Any] = [function(member) for member in self.members]
        for member, value in zip(self.members, values, strict=True):
            if value is None or np.shape(value) != np.shape(values[0]):
                problem = f"lacks what {self.names[0]} has, or has it for other years"
                if value is not None:
                    problem += "; name years that all share"
                raise InputError(problem, file=member.path)
        return by_member(values)

    @property
    def recruits(self) -> Any:
        """Each member's estimated recruitments."""
        return self.each(lambda member: member.recruits)

    @property
    def curve(self) -> Any:
        """Each member's own stock-recruit curve, or `None` if any lacks one."""
        return None if any(m.curve is None for m in self.members) else self.each(lambda member: member.curve)

    def describe_f(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        """Say what F means for the point estimate, or else the first member."""
        return (self.point_estimate or self.members[0]).describe_f(f_years=f_years, f_average=f_average)

    def forecast(self) -> Forecast:
        """Each member's own forecast, for a projection of them all to follow."""
        return Forecast([required_forecast(member) for member in self.members], _by_member=True)

    def check_curve(self, need: str, advice: str = "") -> None:
        """Apply `Assessment.check_curve` to every member."""
        for member in self.members:
            member.check_curve(need, advice)

    @property
    def sigma(self) -> Any:
        """Each member's recruitment sigma, or `None` if any lacks one."""
        return None if any(m.sigma is None for m in self.members) else self.each(lambda member: member.sigma)

    def __len__(self) -> int:
        return len(self.members)

    def __repr__(self) -> str:
        return f"Assessments({len(self)} members like {self.members[0]!r})"


def members_of(source: Assessment | Assessments) -> Assessments:
    """Treat one assessment as a set of one."""
    return source if isinstance(source, Assessments) else Assessments(members=(source,))
