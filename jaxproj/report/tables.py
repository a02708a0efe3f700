"""A table as people read it: headings in the field's words, and the same digits down a column."""

import bisect
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

from jaxproj.model.measure_names import is_biomass_ratio, is_f_ratio, ratio_label
from jaxproj.report import style
from jaxproj.report.digits import cells, is_real, rounded, word
from jaxproj.report.document import NEGLIGIBLE, Table, probability, with_unit

# The columns whose heading is their name with a capital.
_PLAIN = (
    "age", "ages", "area", "binds", "category", "change", "condition", "converged", "derivative", "difference",
    "elasticity", "factor", "fleet", "fleets", "folder", "group", "growth", "input", "item", "level", "limit",
    "maturity", "maximum", "mean", "median", "member", "minimum", "note", "number", "numbers", "objective", "option",
    "parameter", "part", "point", "probability", "quantity", "ratio", "remarks", "residual", "risk", "scalar",
    "scenario", "season", "share", "shortfall", "steepness", "stock", "target", "threshold", "tier", "tolerance",
    "type", "unit", "value", "weight", "year", "years",
)  # fmt: skip
_HEADINGS = {name: name.capitalize() for name in _PLAIN} | {
    "apical_f": "Apical F",
    "author_abc": "Author's ABC",
    "b100": "B100%",
    "b35": "B35%",
    "b40": "B40%",
    "b_msy": "B_MSY",
    "biomass_percent_of_unfished": "Biomass, % of unfished",
    "catch_rate": "Relative catch rate",
    "catch_variation": "Yearly change in catch, over its mean",
    "dead_catch": "Dead catch",
    "exploitation_rate": "Exploitation rate",
    "f35": "F35%",
    "f40": "F40%",
    "f_abc": "F_ABC",
    "f_msy": "F_MSY",
    "f_ofl": "F_OFL",
    "f_spr": "F at the target SPR",
    "f_years": "Years of F",
    "final_ssb": "Mean final SSB",
    "first_year": "First year",
    "generation_time": "Generation time",
    "landings": "Landings",
    "largest_difference": "Largest relative difference",
    "last_biomass": "Last total biomass",
    "last_catch": "Last catch",
    "last_ssb": "Last SSB",
    "last_year": "Last year",
    "max": "Maximum",
    "max_abc": "maxABC",
    "max_f_abc": "maxF_ABC",
    "mean_age_unfished": "Mean age, unfished",
    "mean_biomass": "Mean biomass",
    "mean_catch": "Mean catch",
    "mean_recruits": "Mean recruits",
    "min": "Minimum",
    "msy": "MSY",
    "msy_kind": "Kind of MSY",
    "natural_mortality": "M",
    "ofl": "OFL",
    "ours": "jaxproj",
    "peak_age": "Most fished age",
    "performance_years": "Years of performance",
    "probability_above": "Probability above",
    "probability_below": "Probability below",
    "probability_year": "Year of probability",
    "r0": "R0",
    "reported": "The source",
    "risk_standard_error": "Standard error of risk",
    "risk_years": "Years of risk",
    "sb0": "SB0",
    "sb_f0": "SB_F=0",
    "sb_f0_years": "Years of SB_F=0",
    "sb_msy": "SB_MSY",
    "sb_recent": "Recent SB",
    "sb_years": "Years of SB",
    "sd": "Standard deviation",
    "spawning_output": "Spawning output",
    "spr_at_msy": "SPR at MSY",
    "ssb0": "SSB0",
    "ssb_percent_of_unfished": "SSB, % of unfished",
    "standard_error": "Standard error",
    "target_standard_error": "Standard error of target",
    "yield": "Yield",
}
_MEASURED_AS = {
    **dict.fromkeys(("b100", "b35", "b40", "b_msy", "final_ssb", "sb0", "sb_f0", "sb_msy", "sb_recent", "ssb0"), "ssb"),
    **dict.fromkeys(("author_abc", "dead_catch", "landings", "max_abc", "mean_catch", "msy", "ofl"), "catch"),
    **dict.fromkeys(("mean_recruits", "r0"), "recruits"),
    **{f"last_{name}": name for name in ("biomass", "catch", "ssb")},
    "mean_biomass": "biomass",
}
_PROBABILITIES = ("probability", "probability_above", "probability_below", "risk")
_EVENT_PREFIXES = ("probability: ", "risk: ")
_WITH_EXPONENT = ("difference", "largest_difference", "tolerance")
_CAPITALS = ("abc", "cv", "f", "msy", "ofl", "spr", "ssb", "tac")
_SHADE_FROM = (50, 60, 70, 80, 90)  # percent
_SHADES = ("F6CFCB", "EDF6E9", "D3EBCB", "B4DDA9", "91CC86", "6AB864")
_ORDINALS = {1: "st", 2: "nd", 3: "rd"}


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    has_numbers: bool
    """Whether it is set to the right. There may be words among its numbers."""
    colours: Sequence[str] = ()
    """The background of each cell, as six hexadecimal digits, if the column is shaded."""


def columns(table: Table, units: Mapping[str, str], *, rows: int | None = None) -> list[Column]:
    """A table as text, or its first `rows`."""
    frame = table.frame.iloc[:rows]
    values = [list(column) for _, column in frame.items()]
    is_probability = [_is_probability(name, table) for name in frame]
    # Probabilities and tiny differences have formats of their own, and must not set the decimals of other cells.
    measured = [
        [None] * len(frame) if holds_probabilities or name in _WITH_EXPONENT else column
        for name, column, holds_probabilities in zip(frame, values, is_probability, strict=True)
    ]
    if table.quantity_in == "row":
        by_row = [cells(row, table.digits) for row in zip(*measured, strict=True)]
        texts = [[row[index] for row in by_row] for index in range(len(values))]
    elif table.quantity_in == "table":
        together = cells([cell for column in measured for cell in column], table.digits)
        texts = [together[index * len(frame) : (index + 1) * len(frame)] for index in range(len(values))]
    else:
        texts = [cells(column, table.digits) for column in measured]
    shown = []
    for name, column, text, holds_probabilities in zip(frame, values, texts, is_probability, strict=True):
        if decimals := table.decimals.get(str(name)):
            text = [rounded(cell, decimals(cell)) if is_real(cell) else word(cell) for cell in column]
        elif holds_probabilities:
            text = [probability(cell) if is_real(cell) else word(cell) for cell in column]
        elif name in _WITH_EXPONENT:
            text = [_difference(cell) if is_real(cell) else word(cell) for cell in column]
        elif name == "quantity":
            text = [_row_name(cell, {} if set(_WITH_EXPONENT) & set(frame) else units) for cell in text]
        title = table.headings.get(str(name)) or heading(name, units)
        colours = [_SHADES[bisect.bisect_right(_SHADE_FROM, cell)] for cell in column] if name in table.shaded else ()
        shown.append(Column(title, text, any(map(_is_number, column)), colours))
    return _sideways(shown) if table.sideways else shown


def has_probabilities(table: Table) -> bool:
    """Whether a table has a column of probabilities or percentiles."""
    return any(_is_probability(name, table) or _is_percentile(str(name)) for name in table.frame)


def _is_probability(column: object, table: Table) -> bool:
    return column in (*_PROBABILITIES, *table.probabilities) or str(column).startswith(_EVENT_PREFIXES)


def _is_percentile(name: str) -> bool:
    return name[:1] in "pq" and name[1:].isascii() and name[1:].replace(".", "", 1).isdecimal()


def heading(name: object, units: Mapping[str, str]) -> str:
    """A column's name in the field's words, with its unit if that is known. A name of the user's stays as it is.

    >>> [heading(name, {"ssb": "t"}) for name in ("b40", "f_fmsy", "p05", "my fleet")]
    ['B40% (t)', 'F/F_MSY', '5th percentile', 'my fleet']
    """
    name = str(name)
    if name.startswith(_EVENT_PREFIXES):
        return name[0].upper() + name[1:]
    if is_biomass_ratio(name) or is_f_ratio(name):
        return ratio_label(name)
    if _is_percentile(name):
        percent = float(name[1:])
        ending = "th" if 10 < percent < 14 or percent % 1 else _ORDINALS.get(int(percent) % 10, "th")
        return "Median" if percent == 50 else f"{percent:g}{ending} percentile"
    unit = style.unit_of(_MEASURED_AS.get(name, name), units)
    return with_unit(_HEADINGS.get(name) or style.quantity_name(name), unit)


def in_words(name: str, units: Mapping[str, str]) -> str:
    """The heading for one of jaxproj's own names, such as a parameter's. The default is the name with spaces.

    >>> in_words("catch_weight", {}), in_words("abc_spr", {})
    ('Catch weight', 'ABC SPR')
    """
    if name == "natural_mortality" or (usual := heading(name, units)) == name:
        usual = " ".join(part.upper() if part in _CAPITALS else part for part in name.replace("_", " ").split())
    return usual[:1].upper() + usual[1:]


def name_in_sentence(quantity: str) -> str:
    """A quantity's name, with a small first letter unless it is an abbreviation or a class's field."""
    name = heading(quantity, {})
    return name[0].lower() + name[1:] if name[1:2].islower() and "." not in name.split()[0] else name


def _difference(value: float) -> str:
    return f"{value:.1e}" if abs(value) >= NEGLIGIBLE else "0"


def _is_number(cell: object) -> bool:
    return is_real(cell) or (isinstance(cell, Integral) and not isinstance(cell, bool))


def _row_name(name: str, units: Mapping[str, str]) -> str:
    """A row's name. One with capitals is in the field's words already."""
    return in_words(name, units) if name.islower() and ": " not in name else heading(name, units)


def _sideways(shown: Sequence[Column]) -> list[Column]:
    first, *others = shown
    turned = [Column(name, [other.cells[row] for other in others], True) for row, name in enumerate(first.cells)]
    return [Column(first.heading, [other.heading for other in others], False), *turned]
