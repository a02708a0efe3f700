"""Checking the engine against the results that an assessment itself prints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, RegionChoice
from jaxproj.assessment.benchmark import warn_of_differences
from jaxproj.assessment.replay import Replay
from jaxproj.errors import Source
from jaxproj.files.output import stack_members
from jaxproj.formats.sources import read_members
from jaxproj.provenance import Provenance, recording
from jaxproj.runtime.progress import as_job, track

QUANTITIES = ["ssb", "dead_catch", "spr"]


@dataclass(frozen=True, kw_only=True, repr=False)
class CheckResult:
    """The replay of each member. With several, every table starts with a `member` column."""

    replays: Mapping[str, Replay]
    units: Mapping[str, str]
    provenance: Provenance
    benchmarks: pd.DataFrame | None = None
    """For each reference `quantity` that the source prints: `ours`, `reported`, their `difference`, and a `note`."""

    @property
    def ours(self) -> pd.DataFrame:
        """The engine's `year, ssb, dead_catch, spr`."""
        return stack_members(list(self.replays), [_by_year(replay.ours) for replay in self.replays.values()])

    @property
    def reported(self) -> pd.DataFrame:
        """The source's values of the columns of `ours`, missing where it prints none."""
        return stack_members(list(self.replays), [_by_year(replay.reported) for replay in self.replays.values()])

    @property
    def differences(self) -> pd.DataFrame:
        """The `largest_difference` in each `quantity`, relative to the source's value, and its `tolerance`."""
        columns = ["quantity", "largest_difference", "tolerance"]
        tables = []
        for replay in self.replays.values():
            rows = [(name, difference, replay.tolerance_of(name)) for name, difference in replay.differences.items()]
            tables.append(pd.DataFrame(rows, columns=columns).astype({"tolerance": float}))
        return stack_members(list(self.replays), tables)

    @property
    def passed(self) -> bool:
        """Whether every difference that has a tolerance is within it."""
        return all(
            (tolerance := replay.tolerance_of(name)) is None or difference <= tolerance
            for replay in self.replays.values()
            for name, difference in replay.differences.items()
        )

    def __repr__(self) -> str:
        largest = self.differences["largest_difference"].max()
        return f"CheckResult({len(self.replays)} replayed, largest difference {largest:.2g})"


@as_job("checking")
def check(
    source: Source | Sequence[Source] | Assessment | Assessments, *, regions: RegionChoice | None = None, **reading: Any
) -> CheckResult:
    """Replay an assessment, or each of a set and its point estimate, and solve its benchmarks again.

    Args:
        source: Whatever `read` takes or returns. A source that cannot be reproduced is an `InputError`.
        regions: `"pool"` shows the error of pooling MULTIFAN-CL's regions. Default: they are kept.
        **reading: Further options for `read`.

    >>> import jaxproj as jp
    >>> check(jp.example_path("bluefin")).passed
    True
    """
    with recording(regions=regions, **reading) as provenance:
        assessments = read_members(source, regions=regions, **reading)
        members = {member.name: member for member in assessments.members}
        if assessments.point_estimate is not None:
            members = {"point estimate": assessments.point_estimate} | members
        replays = {name: member.replay() for name, member in track(list(members.items()), "replaying")}
        solved = {name: member.benchmark() for name, member in track(list(members.items()), "solving benchmarks")}
        benchmarks = {name: benchmark for name, benchmark in solved.items() if benchmark is not None}
        warn_of_differences(list(benchmarks.values()))
    provenance.settings["source"] = [str(member.path) for member in members.values()]
    comparisons = [benchmark.comparison for benchmark in benchmarks.values()]
    compared = stack_members(list(benchmarks), comparisons) if benchmarks else None
    return CheckResult(replays=replays, units=assessments.members[0].units, provenance=provenance, benchmarks=compared)


def _by_year(table: pd.DataFrame) -> pd.DataFrame:
    return table.reindex(columns=QUANTITIES).rename_axis("year").reset_index()
