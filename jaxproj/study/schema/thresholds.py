"""The keys of `[thresholds]`, and of the `[references]` behind their ratios."""

from typing import Annotated, Literal

from pydantic import Field, Tag, model_validator

from jaxproj.study.schema.values import BY_KIND, Count, Keys, Names, Positive, Share, Span, Window

GREEN = "green"
_LEVELS = ("value", "unfished", "virgin", "benchmark", "percentile", "lowest")


class ThresholdKeys(Keys):
    """An [event](risk.md#events) whose probability is reported, such as SSB falling below a limit. Give its level by
    exactly one of `value`, `unfished`, `virgin`, `benchmark`, `percentile` and `lowest`. Only `value` suits a ratio.
    An entry with `all`, `any` or `none`, or with `quantity = "green"`, has no
    level, and takes only `years` and `when`. Example: `{ unfished = 0.2, years = 2042 }`
    """

    quantity: Annotated[Literal["ssb", "biomass", "catch"] | str, Field(union_mode="left_to_right")] = "ssb"
    """The [measure](risk.md#measures) that is compared with the level, or `"green"` for the green quadrant of the Kobe
    plot. Example: `"sb_sbf0"`"""
    above: bool = False
    """If true, the event is that the quantity is above the level. Otherwise it is that the quantity is below it.
    Example: `true`"""
    value: Positive | None = None
    """The level, in the quantity's own unit. Example: `40000`"""
    unfished: Positive | None = None
    """The level, as a share of the quantity's equilibrium with no fishing. Example: `0.2`"""
    virgin: Positive | None = None
    """The level, as a share of the SSB before any fishing, which Stock Synthesis prints. Example: `0.4`"""
    benchmark: Positive | None = None
    """The level, as a share of the unfished SSB that the source prints with its reference points. Example: `0.4`"""
    percentile: Annotated[float, Field(ge=0, le=100)] | None = None
    """The level, as a percentile of the quantity's history. The 0th is its minimum. Example: `50`"""
    lowest: Count | None = None
    """The level, as the mean of this many of the lowest years in the history. Example: `10`"""
    history_years: Span | None = None
    """The years behind `percentile` or `lowest`. With `unfished`, the unfished stock has the mean recruits of these
    years. Default: all. Example: `[1990, 2014]`"""
    recruitment: str | None = None
    """The entry of `[recruitment]` that gives the unfished stock its recruits. Default: the assessment's curve, or else
    mean recruits. Example: `"low"`"""
    per_member: bool | None = None
    """If true, each member gets a level of its own. Otherwise all share that of the point estimate. Default: true for
    members drawn from the assessment's own uncertainty, and false for others. Example: `true`"""
    all: Names | None = None
    """The event is that all of these other thresholds' events happen. Example: `["low", "overfishing"]`"""
    any: Names | None = None
    """The event is that at least one of these other thresholds' events happens. Example: `["low", "overfishing"]`"""
    none: Names | None = None
    """The event is that none of these other thresholds' events happens. Example: `["low", "overfishing"]`"""
    years: Window | None = None
    """The one year, or the window of years, in which the event is judged. Default: the whole projection.
    Example: `[2030, 2042]`"""
    when: Literal["once", "median", "mean_yearly", "max_yearly"] | Share | None = None
    """[What counts](risk.md#events) within the window. With `"once"`, one year is enough. A number is a share of the
    years. Default: `"once"`, but a goal that spans several years must say. Example: `"max_yearly"`"""

    @property
    def combination(self) -> str | None:
        """The key that lists the thresholds which it combines, if it does."""
        return next((key for key in ("all", "any", "none") if getattr(self, key)), None)

    @property
    def printed_level(self) -> str | None:
        """The key that names an unfished SSB which the source prints, if one does."""
        return next((key for key in ("virgin", "benchmark") if getattr(self, key)), None)

    @model_validator(mode="after")
    def _one_level(self) -> "ThresholdKeys":
        if self.combination or self.quantity == GREEN:
            if extra := self.model_fields_set - {self.combination or "quantity", "years", "when"}:
                raise ValueError(f"{self.combination or GREEN} takes only years and when beside it, not {min(extra)}")
            return self
        if sum(getattr(self, key) is not None for key in _LEVELS) != 1:
            raise ValueError("expected exactly one of value, unfished, virgin, benchmark, percentile and lowest")
        if self.printed_level and self.quantity != "ssb":
            raise ValueError(f"{self.printed_level} is a level of ssb, and not of {self.quantity}")
        kind = self.quantity.partition(": ")[0]
        if self.unfished is not None and kind == "catch":
            raise ValueError("an unfished stock has no catch to take a share of")
        if self.value is None and kind not in ("ssb", "biomass", "catch", "recruits"):
            raise ValueError(f"only ssb, biomass, catch and recruits have such a level; give {self.quantity} a value")
        return self


_Biology = Literal["assessment", "last", "each"]


class ReferenceKeys(Keys):
    """The reference points behind the ratios `sb_sb0`, `sb_sbmsy` and `f_fmsy`. Example: `{ msy = "fitted" }`"""

    msy: Literal["reported", "fitted"] = "reported"
    """Which of MULTIFAN-CL's [two MSYs](multifan-cl.md#the-two-msys) to use. Other formats have only the fitted one.
    Example: `"fitted"`"""
    sb0: Literal["virgin", "benchmark"] | None = None
    """Takes `sb_sb0` against one of the unfished SSBs that the source prints. Default: the unfished equilibrium of each
    year's biology. Example: `"virgin"`"""
    rescale: bool = False
    """If true, SB0 and SB_MSY are taken at recent mean recruitment. Example: `true`"""
    recruit_years: Span | None = None
    """The years of that mean. This needs `rescale = true`. Default: the last ten that were estimated.
    Example: `[2010, 2019]`"""
    biology: Annotated[Annotated[int, Tag("<number>")] | Annotated[_Biology, Tag("<text>")], BY_KIND] = "each"
    """Where biology changes, the [year whose biology](biology.md#reference-points) the reference points use.
    Example: `"last"`"""

    @model_validator(mode="after")
    def _years_to_rescale(self) -> "ReferenceKeys":
        if self.recruit_years and not self.rescale:
            raise ValueError("recruit_years needs rescale = true")
        return self
