"""The keys of `[status]` and `[strategy]`."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Tag, model_validator

from jaxproj.study.schema.values import (
    BY_KIND,
    Amount,
    Fleets,
    Keys,
    OneOrMore,
    Scalars,
    Share,
    ShareArm,
    Span,
    as_list,
)


class _GridKeys(Keys):
    limits: dict[str, Scalars] | None = None
    """One or more limits on each [ratio](grids.md#status). Default: 0.2 on `sb_sb0` and 1 on `f_fspr40`. `[status]`
    adds 0.2 on `sb_sbf0`, and 1 on `sb_sbmsy` and `f_fmsy`. Example: `{ sb_sbf0 = [0.2, 0.3], f_fmsy = 1 }`"""
    msy: Literal["reported", "fitted"] = "reported"
    """Which of MULTIFAN-CL's [two MSYs](multifan-cl.md#the-two-msys) to use. Other formats have only the fitted one.
    Example: `"fitted"`"""
    rescale: bool = False
    """If true, SB0 and SB_MSY are taken at recent mean recruitment. Example: `true`"""
    recruit_years: Span | None = None
    """The years of recent recruitment, or of the deviations to resample. Default: the last ten that were estimated, or
    all the deviations. Example: `[2010, 2019]`"""
    recruitment: Literal["recent", "curve", "resampled"] | str | None = None
    """The entry of `[recruitment]` that future recruits follow. Or else `"recent"`, which resamples the recent ones,
    `"curve"` with lognormal deviations, or the curve with `"resampled"` ones. Default: the file's only entry, or else
    `"recent"`. Example: `"curve"`"""
    deterministic: bool = False
    """If true, each member has one future, on the mean of `"recent"` recruits or exactly on its `"curve"`.
    Example: `true`"""
    biology: OneOrMore | None = None
    """The entry of `[biology]` to apply, or a list of them. With `[]`, the biology does not change. Default: any
    changes of biology in the assessment's own forecast. Example: `"slower"`"""
    base_catch: dict[str, Amount] | None = None
    """For single fleets, the catch that a scalar of 1 means. Default: each fleet's mean catch in the years of recent F.
    Example: `{ longline = 70000 }`"""

    @property
    def biology_names(self) -> list[str]:
        """The entries of `[biology]` that the table names."""
        return [] if self.biology is None else as_list(self.biology)

    def recruitment_entry(self, entries: Collection[str]) -> str | None:
        """Which of the file's `entries` of `[recruitment]` the table follows, if it follows one."""
        if self.deterministic:
            return None
        if self.recruitment is None:
            return next(iter(entries)) if len(entries) == 1 else None
        return self.recruitment if self.recruitment in entries else None


class StatusKeys(_GridKeys):
    """The [status of a grid](grids.md#status), in the past and in one projection. It needs no scenario, and writes the
    files of `jaxproj status`. Example: `{ recruitment = "curve" }`
    """

    catch: dict[str, Amount] | None = None
    """The fleets that are held at a catch, each with a scalar on its base catch. Example: `{ longline = 0.9 }`"""
    effort: dict[str, Amount] | None = None
    """Scalars on the recent F of other fleets. Default: 1. Example: `{ "purse seine" = 1.2 }`"""


class StrategyKeys(_GridKeys):
    """The [strategy matrix](grids.md#the-strategy-matrix) of a grid, which projects every combination of some scalars.
    It needs no scenario. Example: `{ effort = { longline = [0.8, 1.0, 1.2] }, risk = 0.2 }`
    """

    catch: dict[str, Scalars] | None = None
    """The fleets that are held at a catch, each with the scalars to try on its base catch.
    Example: `{ longline = [0.8, 1.0] }`"""
    effort: dict[str, Scalars] | None = None
    """The scalars to try on the recent F of other fleets. Default: 1. Example: `{ "purse seine" = [0.8, 1.0] }`"""
    low_catch: Amount | None = None
    """Years with a total catch under this are counted. Default: 80% of recent catch. Example: `300000`"""
    low_catch_rate: Amount = 0.8
    """Years with a catch rate under this share of the first year's at recent F are counted. Example: `0.7`"""
    risk: Annotated[ShareArm | Annotated[dict[str, Share], Tag("<table>")], BY_KIND] | None = None
    """Solves for the largest scalar that keeps the probability of breaching each limit at or under this. A table gives
    a risk for each ratio. Example: `0.2`"""
    risk_years: Span | None = None
    """The years in each of which the `risk` must be met. Default: the last. Example: `[2030, 2034]`"""
    scaled: Fleets | None = None
    """The fleets to which the solved scalar applies, while the rest stay at 1. Default: all.
    Example: `"purse seine"`"""

    @model_validator(mode="after")
    def _risk_to_solve_for(self) -> "StrategyKeys":
        if self.risk is None and (self.risk_years or self.scaled):
            raise ValueError("risk_years and scaled need a risk to solve for")
        return self
