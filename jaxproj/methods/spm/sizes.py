"""How much an SPM job keeps in memory, checked before any of it is projected."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxproj import limits
from jaxproj.formats.spm.control import SpmInput
from jaxproj.methods.spm.scenarios import SCENARIOS
from jaxproj.methods.spm.simulate import QUANTITIES, WITH_PERCENTILES, percentile_sample
from jaxproj.methods.spm.verdicts import YEARS_FOR_STATUS
from jaxproj.numerics.arrays import whole

_STATISTICS = 50  # the means, standard deviations, percentiles and counts in a summary


class Size(NamedTuple):
    """What one run simulates and keeps."""

    simulations: int
    years: int
    """How many years are summarised."""
    stocks: int
    detail: bool

    @staticmethod
    def of(inputs: SpmInput, options: Mapping[str, Any]) -> "Size":
        """The size of a folder's run with these `options` of `run`. Raises an error if it is beyond a limit."""
        setup, simulations, detail = inputs.setup, options.get("simulations"), options.get("detail")
        if simulations is None:
            simulations = 1 if options.get("mean_recruitment") else setup.simulations
        # One more year gives the last row its next recruits, and the verdicts look 13 years ahead.
        years = setup.years + 1 if setup.generator == 4 else max(setup.years + 1, YEARS_FOR_STATUS)
        detail = setup.detail if detail is None else detail
        size = Size(whole("simulations", simulations, lower=1), years, len(inputs.stocks), detail)
        size._check()
        return size

    @property
    def rows(self) -> int:
        """The rows in one simulation: one for each stock, scenario and year."""
        return self.stocks * len(SCENARIOS) * self.years

    @property
    def result_values(self) -> int:
        """How many numbers the result holds."""
        detail = self.simulations * QUANTITIES if self.detail else 0
        return self.rows * (_STATISTICS + detail)

    @property
    def working_values(self) -> int:
        """How many more the run holds for its percentiles: the sample, and its copy when the chunks are joined."""
        return self.rows * min(self.simulations, percentile_sample(self.rows)) * (len(WITH_PERCENTILES) + 1)

    def _check(self) -> None:
        limits.check_size("simulations", self.simulations, limits.REPLICATES, advice="use fewer")
        rows = self.simulations * self.rows
        limits.check_size("simulated years", rows, limits.SIMULATED_YEARS, advice="use fewer simulations or years")
        if self.detail:
            advice = "use fewer simulations, or turn the detail file off (--no-detail)"
            limits.check_size("rows of detail", rows, limits.DETAIL_ROWS, advice=advice)
        check_stored(self.result_values + self.working_values, "use fewer simulations, years or stocks")


def check_stored(values: int, advice: str) -> None:
    """Refuse a job that would hold too many numbers at once."""
    limits.check_size("stored bytes", 8 * values, limits.STORED_BYTES, advice=advice)
