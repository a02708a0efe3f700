"""`jaxproj describe`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, plain_errors, run_job, say
from jaxproj.cli.options import (
    Cache,
    Device,
    DeviceKind,
    FAverage,
    Fbar,
    FloatKind,
    FormatOptions,
    FYears,
    Precision,
    RecruitsKind,
    Regions,
    StockName,
    Units,
    fishery_groups,
    reading,
    year_range,
)
from jaxproj.errors import InputError, warn_unused
from jaxproj.files.results_folder import check_file

EXAMPLE = "Example: jaxproj describe Report.sso --out described --scenario scenario.toml"


class AdviceKind(enum.StrEnum):
    WEST_COAST = "west-coast"
    REBUILDING = "rebuilding"
    KOBE = "kobe"
    ICES = "ices"


def describe(
    source: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Assessment files, folders or patterns.")],
    out: Annotated[Path | None, typer.Option(help="A folder for the plots, the tables and a report.")] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a commented scenario file for this source.")
    ] = None,
    advice: Annotated[AdviceKind | None, typer.Option(help="Make that file a short one for this table.")] = None,
    f_years: FYears = None,
    f_average: FAverage = None,
    bootstraps: Annotated[
        list[str] | None, typer.Option(metavar="SOURCE", help="The members, when SOURCE is their point estimate.")
    ] = None,
    point_estimate: Annotated[
        str | None, typer.Option(metavar="MEMBER", help="Or the member that is the point estimate.")
    ] = None,
    weights: Annotated[Path | None, typer.Option(help="A table with member, weight and any factors.")] = None,
    listed_recruits: Annotated[RecruitsKind | None, typer.Option(help="As in jaxproj spm.")] = None,
    fishery: Annotated[
        list[str] | None,
        typer.Option(metavar="FLEET=1-9,12", help="A group of MULTIFAN-CL's fisheries, repeated for more; or each."),
    ] = None,
    catch_units: Annotated[list[str] | None, typer.Option(metavar="UNIT=1-9,12", help="As in jaxproj status.")] = None,
    stock: StockName = None,
    fbar: Fbar = None,
    option: FormatOptions = None,
    regions: Regions = None,
    units: Units = None,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Also replace the scenario file, and others' files in --out.")
    ] = False,
) -> None:
    """Show what is read from any assessment, and write a scenario file to start from."""

    def job() -> Any:
        from jaxproj.methods.describe import describe

        if advice and scenario is None:
            raise InputError("needs --scenario FILE, the file to write", field="--advice")
        if scenario is not None:
            check_file(scenario, overwrite=overwrite)
        warn_unused("no file is written without --out or --scenario", overwrite=overwrite and not (out or scenario))
        return describe(
            source,
            f_years=year_range(f_years, "--f-years"),
            f_average=f_average.value if f_average else None,
            weights=weights,
            bootstraps=bootstraps or None,
            point_estimate=point_estimate,
            **reading(
                stock,
                fbar,
                option,
                regions=regions and regions.value,
                listed_recruits=listed_recruits and listed_recruits.value,
                fisheries=fishery_groups(fishery, "--fishery"),
                catch_units=fishery_groups(catch_units, "--catch-units"),
            ),
        )

    files = ["fleets.csv", "schedules.csv", "history.csv"]
    output = None if out is None else Output(out, overwrite, "describe", files, drawn_by=["describe"])
    description = run_job(job, output, device, precision, cache, units)
    if description is None:  # this is not the process that writes
        return
    if out is None:
        say("Add --out DIR for the plots, the full tables and a report.")
    if scenario is None:
        say("Add --scenario FILE for a scenario file to start from.")
        return
    with plain_errors():
        description.write_scenario(scenario, advice=advice.value if advice else None, overwrite=overwrite)
    which = f" for {description.stocks[0].name}; --stock chooses another" if len(description.stocks) > 1 else ""
    say(f"Wrote {scenario}{which}. Run it with:\n  jaxproj run {scenario} --out results")
