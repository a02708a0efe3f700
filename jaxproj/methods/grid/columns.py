"""The names of the ratios and other columns in the tables of a grid's status."""

from collections.abc import Iterable, Sequence

from jaxproj.model.measure_names import BIOMASS_RATIOS, DEPLETIONS, split_area, spr_target


class Columns:
    """The usual ratios, and any others that are `limited`."""

    def __init__(self, limited: Iterable[str], areas: Sequence[str]) -> None:
        ratios = list(dict.fromkeys(["f_fspr40", *limited]))
        self.areas = areas
        self.targets = {ratio: target for ratio in ratios if (target := spr_target(ratio))}
        """The SPR behind each F/F_SPR."""
        self.depletions = [ratio for ratio in ratios if split_area(ratio)[0] in DEPLETIONS]
        """The depletions that have a limit."""

    @property
    def ratios(self) -> list[str]:
        """Every ratio that the tables have a column for."""
        return list(dict.fromkeys([*BIOMASS_RATIOS, *self.fishing, *self.depletions]))

    @property
    def fishing(self) -> list[str]:
        """SPR, and the ratios of F to its reference points."""
        return ["spr", "f_fmsy", *self.targets]

    @property
    def yearly_depletions(self) -> list[str]:
        """The depletions that are computed by year: the whole stock's, each area's, and any other that has a limit."""
        return list(dict.fromkeys(["sb_sbf0", *self.in_each_area("sb_sbf0"), *self.depletions]))

    def in_each_area(self, *quantities: str) -> list[str]:
        """The measures of some quantities by area, such as `"ssb: region 1"`."""
        return [f"{quantity}: {area}" for quantity in quantities for area in self.areas]
