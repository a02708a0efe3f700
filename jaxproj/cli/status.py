"""`jaxproj status`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, run_job
from jaxproj.cli.options import (
    Cache,
    Device,
    DeviceKind,
    Fbar,
    FloatKind,
    FormatOptions,
    FYears,
    Out,
    Overwrite,
    Precision,
    Regions,
    Seed,
    StockName,
    Uncertainty,
    by_unique_name,
    fishery_groups,
    pairs,
    reading,
    year_range,
)

EXAMPLE = (
    "Example: jaxproj status grid --weights weights.csv --years 10 --replicates 100 "
    "--fishery longline=1-2 --fishery surface=3-6 --catch longline=0.9 --out results"
)


class MsyKind(enum.StrEnum):
    REPORTED = "reported"
    FITTED = "fitted"


class RecruitmentKind(enum.StrEnum):
    RECENT = "recent"
    CURVE = "curve"
    RESAMPLED = "resampled"


def _repeated(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeat it for more.")


def status(
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Assessments, or a folder of them.")],
    out: Out,
    weights: Annotated[Path | None, typer.Option(help="A table with member, weight and any factors.")] = None,
    limit: Annotated[
        list[str] | None,
        _repeated(
            "RATIO=VALUE",
            "A limit on sb_sb0, sb_sbmsy, sb_sbf0, sb_sbf0_recent, sb_sbf0_latest, spr, f_fmsy or f_fspr40 "
            "(any percentage). One area's is 'sb_sbf0: region 2=0.2'.",
        ),
    ] = None,
    msy: Annotated[MsyKind, typer.Option(help="MULTIFAN-CL's reported MSY, or its fitted curve's.")] = MsyKind.REPORTED,
    rescale: Annotated[bool, typer.Option("--rescale", help="Put SB0 and SB_MSY at recent recruitment.")] = False,
    f_years: FYears = None,
    recruit_years: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="Recent recruitment. Default: the last ten years.")
    ] = None,
    years: Annotated[int, typer.Option(min=0, help="How many years to project.")] = 0,
    recruitment: Annotated[RecruitmentKind, typer.Option(help="What future recruits follow.")] = RecruitmentKind.RECENT,
    replicates: Annotated[
        int | None, typer.Option(min=1, help="Random futures for each member. Default: 1,000 over all members.")
    ] = None,
    seed: Seed = 0,
    deterministic: Annotated[
        bool, typer.Option("--deterministic", help="Project mean recruits, with no randomness.")
    ] = False,
    fishery: Annotated[list[str] | None, _repeated("FLEET=1-9,12", "A group of MULTIFAN-CL's fisheries.")] = None,
    catch_units: Annotated[
        list[str] | None,
        _repeated("UNIT=1-9,12", "The fisheries counted in fish or tonnes. Default: inferred."),
    ] = None,
    catch: Annotated[list[str] | None, _repeated("FLEET=SCALAR", "Hold a fleet at a multiple of its catch.")] = None,
    effort: Annotated[list[str] | None, _repeated("FLEET=SCALAR", "Or at a multiple of its recent F.")] = None,
    base_catch: Annotated[list[str] | None, _repeated("FLEET=AMOUNT", "The catch that --catch multiplies.")] = None,
    stock: StockName = None,
    fbar: Fbar = None,
    option: FormatOptions = None,
    regions: Regions = None,
    uncertainty: Uncertainty = True,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Stock status across a grid of models, in the past and in a projection."""

    def job() -> Any:
        from jaxproj.methods.grid.status import status

        limits: dict[str, list[float]] = {}
        for ratio, value in pairs(limit, "--limit", "sb_sb0=0.2"):
            limits.setdefault(ratio, []).append(value)
        return status(
            sources,
            weights=weights,
            limits=limits or None,
            msy=msy.value,
            rescale=rescale,
            f_years=year_range(f_years, "--f-years"),
            recruit_years=year_range(recruit_years, "--recruit-years"),
            years=years,
            recruitment=recruitment.value,
            replicates=replicates,
            seed=seed,
            uncertainty=uncertainty,
            deterministic=deterministic,
            catch=_by_fleet(catch, "--catch"),
            effort=_by_fleet(effort, "--effort"),
            base_catch=_by_fleet(base_catch, "--base-catch"),
            **reading(
                stock,
                fbar,
                option,
                regions=regions and regions.value,
                fisheries=fishery_groups(fishery, "--fishery"),
                catch_units=fishery_groups(catch_units, "--catch-units"),
            ),
        )

    output = Output(out, overwrite, "status", ["members.csv"], drawn_by=["status_plots"])
    run_job(job, output, device, precision, cache)


def _by_fleet(texts: list[str] | None, option: str) -> dict[str, float] | None:
    return by_unique_name(pairs(texts, option, "longline=0.9"), option) or None
