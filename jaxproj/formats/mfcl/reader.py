"""Finding and reading MULTIFAN-CL runs, with their regions kept or pooled."""

import dataclasses
import re
from pathlib import Path

from jaxproj.assessment.base import Assessment, RegionChoice, Years
from jaxproj.errors import InputError, warn, warn_unused
from jaxproj.files.text import beside
from jaxproj.formats.mfcl.assessment import pooled_assessment
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.formats.mfcl.fisheries import Catches, Groups
from jaxproj.formats.mfcl.regional import regional_assessment
from jaxproj.formats.mfcl.regions import implied_units, lacking_for_regions, read_regions
from jaxproj.formats.mfcl.run import open_par, read_run

DESCRIPTION = "a MULTIFAN-CL plot-*.rep with its .par"
OPTIONS = ("fisheries", "catch_units", "regions", "share_years")


def find(path: Path) -> list[Path]:
    """The report that is `path`, or is in that folder."""
    if path.is_file():
        return [path] if re.search(r"\.rep(\.gz)?$", path.name, re.IGNORECASE) else []
    for pattern in (r"plot-.+", r"plot|.+\.par"):
        named = re.compile(rf"({pattern})\.rep(\.gz)?", re.IGNORECASE).fullmatch
        reports = sorted(file for file in path.glob("*") if named(file.name) and not file.name.startswith("."))
        if len(reports) > 1:
            names = ", ".join(report.name for report in reports)
            problem = f"holds several reports ({names}); name one, or a pattern such as */{reports[-1].name}"
            raise InputError(problem, file=path)
        if reports:
            return reports
    return []


def read(
    entry: Path,
    *,
    fisheries: Groups | None = None,
    catch_units: Groups | None = None,
    regions: RegionChoice | None = None,
    share_years: Years | None = None,
) -> list[Assessment]:
    """Read a report, naming it after its folder.

    Args:
        fisheries: The fleets to split F among, such as `{"longline": "1-9", "purse seine": [10, 11]}`,
            or `"each"`. Default: one fleet.
        catch_units: `"tonnes"`, `"fish"`, or the fisheries of each, such as `{"fish": "1-9", "tonnes": "10-11"}`.
            Default: those of the run's `.frq`, or else those that its catches and F imply.
        regions: `"pool"` makes one group of the regions. Default: each is a group.
        share_years: The years whose recruits give the future's shares by season and region. Default: all.
    """
    folder = entry.parent.resolve() if entry.parent.name in ("", "..") else entry.parent
    rep, name = Blocks(entry), folder.name
    par = open_par(rep, name)
    run = read_run(rep, par, name)
    if fisheries is None:
        warn_unused("the fisheries are not split into fleets", catch_units=catch_units)
        catch_units = None
    lacking = lacking_for_regions(rep, par, run)
    if lacking and regions != "pool":
        warn(f"member {name} lacks {lacking}, so its regions are pooled", file=entry)
    kept = None if lacking or regions == "pool" else read_regions(rep, par, run, name, fisheries, catch_units)
    if run.stock_recruit is not None and not run.lag:
        before = "year" if kept is None else "period"
        warn(f"flag 147 is 0, but recruits are projected from the SSB of the {before} before", file=entry)

    catches = None
    if fisheries is not None:
        if catch_units is None and not beside(entry, "catch.rep"):
            catch_units = kept.fleets.units if kept and kept.fleets else implied_units(rep, par, run, name)
        catches = Catches.read(rep, run, fisheries, catch_units)
    if kept is not None:
        return [regional_assessment(pooled_assessment(entry, run, name), kept, catches, share_years)]
    warn_unused("the regions are pooled", share_years=share_years)
    pooled = pooled_assessment(entry, run, name, catches)
    return [pooled if lacking else dataclasses.replace(pooled, was_pooled_by_choice=True)]
