"""The keys of `[advice]`, which names the table that leads the report."""

from typing import Annotated, Literal

from pydantic import Field

from jaxproj.model.measure_names import CATCH_AT
from jaxproj.study.schema.values import Chance, Keys, Names, Positive


class WestCoastAdvice(Keys):
    """The [projection table](advice.md#west-coast) of the Pacific Fishery Management Council. With `by_member`, it is
    also the decision table. Example: `{ type = "west-coast", summary_age = 3 }`
    """

    type: Literal["west-coast"]
    scenarios: Names | None = None
    """The scenarios to show. Default: all. Example: `["ACL"]`"""
    ofl: str = "ofl"
    """The entry of `[steps]` whose catch is the overfishing limit. Example: `"proxy"`"""
    abc: str = "abc"
    """The entry whose catch is the acceptable biological catch. Example: `"buffered"`"""
    acl: str = "acl"
    """The entry whose catch is the annual catch limit. Example: `"limit"`"""
    summary_age: Annotated[int, Field(ge=0)] | None = None
    """The youngest age in the summary biomass. Default: all ages count. Example: `3`"""
    member: str | None = None
    """With `by_member`, the base state, whose projection table is shown. Default: none is. Example: `"base"`"""

    @property
    def measures(self) -> dict[str, str]:
        """The measure behind each column of the table."""
        limits = {"ofl": CATCH_AT + self.ofl, "abc": CATCH_AT + self.abc, "acl": CATCH_AT + self.acl}
        biomass = "biomass" if self.summary_age is None else f"biomass{self.summary_age}+"
        return limits | {"catch": "catch", "summary_biomass": biomass, "ssb": "ssb", "fraction_unfished": "sb_sb0"}


class RebuildingAdvice(Keys):
    """The [time that rebuilding may take](advice.md#rebuilding), and the fishing that rebuilds by each target year. It
    varies the scenario's last F. Example: `{ type = "rebuilding", target = "b40" }`
    """

    type: Literal["rebuilding"]
    target: str
    """The threshold to rebuild to. Example: `"b40"`"""
    scenario: str | None = None
    """The scenario to analyse. It must be named if there are several. Default: the only one. Example: `"Rebuilding"`"""
    probability: Chance = 0.5
    """The probability with which the stock must be at the target in the target year. Example: `0.7`"""
    target_years: Annotated[list[int], Field(min_length=1)] | None = None
    """The years to rebuild by. Default: up to five, evenly spaced after Tmin and ending at Tmax.
    Example: `[2035, 2040]`"""
    plus_group: Literal["true", "first"] = "true"
    """Whether the generation time counts the plus group's fish at their true ages or, as Stock Synthesis does, at its
    first. Example: `"first"`"""


class KobeAdvice(Keys):
    """The [Kobe II matrix](advice.md#kobe-ii), which lays out a `[matrix]` by year. Example: `{ type = "kobe" }`"""

    type: Literal["kobe"]


class IcesAdvice(Keys):
    """ICES's [catch scenarios](advice.md#ices), with a row for each scenario.
    Example: `{ type = "ices", year = 2026, tac = 9000 }`
    """

    type: Literal["ices"]
    year: int
    """The year that the advice is for. The projection must go on for one more. Example: `2026`"""
    scenarios: Names | None = None
    """The scenarios to show. Default: all. Example: `["MSY approach"]`"""
    tac: Positive | None = None
    """The TAC of the year before, for the change in TAC. Example: `9000`"""
    previous_advice: Positive | None = None
    """The catch that was advised for the year before, for the change in advice. Example: `8500`"""


AdviceKeys = Annotated[WestCoastAdvice | RebuildingAdvice | KobeAdvice | IcesAdvice, Field(discriminator="type")]
