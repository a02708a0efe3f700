"""The names of the ratios and other columns in the tables of a grid's status."""

from jaxproj.assessment.grid import Grid
from jaxproj.model.measure_names import BIOMASS_RATIOS


def all_ratios(grid: Grid) -> list[str]:
    """Every ratio that the tables have a column for."""
    return list(dict.fromkeys([*BIOMASS_RATIOS, *fishing_ratios(grid), *grid.depletions]))


def fishing_ratios(grid: Grid) -> list[str]:
    """SPR, and the ratios of F to its reference points."""
    return ["spr", "f_fmsy", *grid.targets]


def yearly_depletions(grid: Grid) -> list[str]:
    """The depletions that are computed by year: the whole stock's, each area's, and any other that has a limit."""
    return list(dict.fromkeys(["sb_sbf0", *in_each_area(grid, "sb_sbf0"), *grid.depletions]))


def in_each_area(grid: Grid, *quantities: str) -> list[str]:
    """The measures of some quantities by area, such as `"ssb: region 1"`."""
    return [f"{quantity}: {area}" for quantity in quantities for area in grid.areas]
