"""The names of a replicate's yearly numbers, and how people write them. Nothing here imports JAX."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxproj.errors import InputError, unknown


class Amount(NamedTuple):
    """How to present a measure that needs no reference."""

    label: str
    unit_of: str | None = None
    """The total whose unit it has, if not one of its own."""
    less_is_better: bool = False


TOTALS = ("ssb", "biomass", "catch", "f", "recruits")
ESTIMATED = ("ssb", "biomass", "recruits")
"""The totals that an assessment estimates."""
BIOMASS_RATIOS = {"sb_sb0": "SB/SB0", "sb_sbmsy": "SB/SB_MSY", "sb_sbf0": "SB/SB_F=0"}
RATIOS = BIOMASS_RATIOS | {"spr": "SPR", "f_fmsy": "F/F_MSY"}
WINDOWED = {"sb_sbf0_latest": ("SB_latest/SB_F=0", 1), "sb_sbf0_recent": ("SB_recent/SB_F=0", 4)}
"""Depletion against the mean SB_F=0 of the ten years before: its label, and the years of SSB that it averages."""
DEPLETIONS = ("sb_sbf0", *WINDOWED)
UNFISHED = "ssb_unfished"
"""SB_F=0 itself."""
NEED_BIOLOGY = ("sb_sb0", "sb_sbmsy", "f_fmsy")
"""The ratios whose references are equilibria."""
CATCH_PARTS = ("retained", "discards")
AMOUNTS = {
    "ssb": Amount("SSB"),
    "biomass": Amount("Total biomass"),
    "catch": Amount("Catch"),
    "f": Amount("F", less_is_better=True),
    "fbar": Amount("Fbar", less_is_better=True),
    "recruits": Amount("Recruits"),
    "retained": Amount("Retained catch", unit_of="catch"),
    "discards": Amount("Dead discards", unit_of="catch", less_is_better=True),
}
"""Any of these beyond the `TOTALS` is read from the property of the same name on the year's `Outcome`."""
CATCH_OF = "catch: "
"""Followed by the name of a fleet, a catch group or an area."""
CATCH_AT = "catch at: "
"""Followed by the name of another rule, whose catch is worked out but not taken."""
CHANGE_OF = "change: "
"""Followed by one of the `TOTALS`: its value over last year's."""
_NAMED = (*AMOUNTS, *RATIOS, *WINDOWED, UNFISHED)
_BY_AREA = ("ssb", "biomass", UNFISHED, *DEPLETIONS)


def spr_target(name: str) -> float | None:
    """0.35 for `f_fspr35`, and `None` for any other kind of measure."""
    match = re.fullmatch(r"f_fspr([1-9]\d?(\.\d+)?)", name, re.ASCII)
    return float(match[1]) / 100 if match else None


def fbar_ages(name: str) -> tuple[int, int] | None:
    """(2, 6) for `fbar2-6`, and `None` for any other kind of measure."""
    match = re.fullmatch(r"fbar(\d{1,4})-(\d{1,4})", name, re.ASCII)
    return (int(match[1]), int(match[2])) if match else None


def youngest_age(name: str) -> int | None:
    """2 for `biomass2+`, and `None` for any other kind of measure."""
    match = re.fullmatch(r"biomass(\d{1,4})\+", name, re.ASCII)
    return int(match[1]) if match else None


def changed_total(name: str) -> str | None:
    """`"ssb"` for `"change: ssb"`, and `None` for any other kind of measure."""
    return next((total for total in TOTALS if name == CHANGE_OF + total), None)


def is_fbar(name: str) -> bool:
    return name == "fbar" or fbar_ages(name) is not None


def is_f_ratio(name: str) -> bool:
    return name == "f_fmsy" or spr_target(name) is not None


def split_area(name: str) -> tuple[str, str]:
    """`("ssb", "region 1")` for `"ssb: region 1"`. The area is empty for a measure of the whole stock."""
    kind, _, area = name.partition(": ")
    return (kind, area) if area and kind in _BY_AREA else (name, "")


def ratios_behind(names: Iterable[str]) -> set[str]:
    """Replace each measure that needs the unfished stock by `sb_sbf0`, whose references it shares."""
    return {"sb_sbf0" if needs_unfished(name) else name for name in names}


def needs_unfished(name: str) -> bool:
    return split_area(name)[0] in (UNFISHED, *DEPLETIONS)


def less_is_better(name: str) -> bool:
    return AMOUNTS[name].less_is_better if name in AMOUNTS else is_f_ratio(name) or is_fbar(name)


def is_biomass_ratio(name: str) -> bool:
    return split_area(name)[0] in (*BIOMASS_RATIOS, *WINDOWED)


def is_stock_size(name: str) -> bool:
    return split_area(name)[0] in ("ssb", "biomass") or is_biomass_ratio(name) or youngest_age(name) is not None


def is_measure(name: object) -> bool:
    if not isinstance(name, str):
        return False
    if split_area(name)[0] in _NAMED or name.startswith((CATCH_OF, CATCH_AT)):
        return True
    return is_f_ratio(name) or is_fbar(name) or youngest_age(name) is not None or changed_total(name) is not None


def check_measure(name: str, *more: str) -> str:
    """Refuse a name that is no measure's. `more` are other names to suggest."""
    if not is_measure(name):
        choices = [*_NAMED, "fbar2-6", "biomass2+", "f_fspr40", f"{CATCH_OF}<group>", "ssb: <area>"]
        choices += [f"{CATCH_AT}<rule>", f"{CHANGE_OF}ssb", *more]
        raise InputError(unknown("quantity", name, choices))
    return name


def ratio_label(name: str) -> str:
    """A ratio's name as people write it."""
    labels = RATIOS | {kind: label for kind, (label, _) in WINDOWED.items()}
    kind, area = split_area(name)
    if kind not in labels and spr_target(name) is None:
        raise InputError(unknown("ratio", name, [*labels, "f_fspr40", "sb_sbf0: <area>"]), field="limits")
    label = labels.get(kind) or f"F/F_SPR{name.removeprefix('f_fspr')}%"
    return f"{label} in {area}" if area else label
