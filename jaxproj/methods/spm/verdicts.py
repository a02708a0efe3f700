"""Whether a stock is overfished, or approaching that condition."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

StatusRule = Literal["current", "2005"]
STATUS_RULES: dict[StatusRule, str] = {"current": "today's test", "2005": "the 2005 paper's test"}


class _Test(NamedTuple):
    """A stock passes if its mean SSB in `year` of `scenario` is above B35. Years count from 0."""

    scenario: int
    year: int
    rebuilt_by: int | None
    """SSB above half of B35 passes too, if it is above B35 in this year."""


_TESTS: dict[StatusRule, tuple[_Test, _Test]] = {
    "current": (_Test(scenario=6, year=0, rebuilt_by=10), _Test(scenario=7, year=2, rebuilt_by=12)),
    "2005": (_Test(scenario=6, year=1, rebuilt_by=11), _Test(scenario=7, year=13, rebuilt_by=None)),
}
YEARS_FOR_STATUS = 14
CONDITIONS = ("overfished", "approaching an overfished condition")


class Verdict(NamedTuple):
    holds: bool | None
    """`None` if the projection is too short to tell."""
    reason: str

    def says(self, condition: str) -> str:
        """The verdict on one of the `CONDITIONS`, in words that can follow a stock's name."""
        verb = {True: "IS", False: "is not", None: "may or may not be"}[self.holds]
        return f"{verb} {condition}"


def verdicts(ssb: Float[np.ndarray, "scenario year"], b35: float, first_year: int, rule: StatusRule) -> list[Verdict]:
    """A verdict for each of the `CONDITIONS`, from mean SSB."""
    return [_verdict(test, ssb[test.scenario - 1], b35, first_year) for test in _TESTS[rule]]


def years_read(ssb: Float[np.ndarray, "scenario year"], b35: float, rule: StatusRule) -> list[tuple[int, int]]:
    """The scenario, and the year counted from the first, of each mean SSB on which the verdicts rest."""
    read = []
    for test in _TESTS[rule]:
        if test.year >= ssb.shape[1]:
            continue
        read.append((test.scenario, test.year))
        if test.rebuilt_by is not None and b35 / 2 < ssb[test.scenario - 1, test.year] <= b35:
            read.append((test.scenario, test.rebuilt_by))
    return read


def _verdict(test: _Test, ssb: Float[np.ndarray, " year"], b35: float, first_year: int) -> Verdict:
    def below(ahead: int) -> Verdict:
        if ahead >= len(ssb):
            return Verdict(None, f"the recruits in envmat.dat do not reach {first_year + ahead}")
        is_below = bool(ssb[ahead] <= b35)
        mean = f"in scenario {test.scenario}, mean SSB in {first_year + ahead} is {ssb[ahead]:.6g}"
        return Verdict(is_below, f"{mean}, {'not above' if is_below else 'above'} B35 ({b35:.6g})")

    first = below(test.year)
    if not first.holds or test.rebuilt_by is None:
        return first
    if ssb[test.year] <= b35 / 2:
        return Verdict(True, f"{first.reason}, and not above half of it")
    later = below(test.rebuilt_by)
    return Verdict(later.holds, f"{first.reason}, but above half of it; {later.reason}")
