"""`jaxproj fit-recruitment`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, run_job
from jaxproj.cli.options import (
    Cache,
    Device,
    DeviceKind,
    FAverage,
    Fbar,
    FloatKind,
    FormatOptions,
    FYears,
    Out,
    Overwrite,
    Precision,
    RecruitsKind,
    Regions,
    StockName,
    Units,
    by_unique_name,
    pairs,
    reading,
    year_range,
)

EXAMPLE = "Example: jaxproj fit-recruitment assessment/projections --curve ricker --condition f-msy --out results"


class CurveKind(enum.StrEnum):
    BEVERTON_HOLT = "beverton-holt"
    RICKER = "ricker"
    HOCKEY_STICK = "hockey-stick"
    SHEPHERD = "shepherd"
    RICKER_POWER = "ricker-power"
    SURVIVAL_BASED = "survival-based"
    ASSESSMENT = "assessment"


class ConditionKind(enum.StrEnum):
    F_MSY = "f-msy"
    F_MSY_AND_B_MSY = "f-msy-and-b-msy"


def fit_recruitment(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="An assessment, a folder of them, or a table of ssb and recruits.")
    ],
    out: Out,
    curve: Annotated[CurveKind, typer.Option(help="assessment keeps the source's own.")] = CurveKind.BEVERTON_HOLT,
    condition: Annotated[ConditionKind | None, typer.Option(help="Make F_MSY = F35%, or also B_MSY = B35%.")] = None,
    spr: Annotated[float, typer.Option(help="The share that stands for 35% in a condition.")] = 0.35,
    prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=MEDIAN,CV", help="On steepness, z_fraction, power, r0, ssb0, f_msy or b_msy. May be repeated."
        ),
    ] = None,
    years: Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="The years of recruits to use.")] = None,
    lag: Annotated[
        int | None, typer.Option(min=0, help="In a table, years from SSB to its recruits. Default: rows are pairs.")
    ] = None,
    f_years: FYears = None,
    f_average: FAverage = None,
    listed_recruits: Annotated[RecruitsKind | None, typer.Option(help="As in jaxproj spm.")] = None,
    max_steps: Annotated[int, typer.Option(min=1, max=10**7, help="Steps before the optimiser gives up.")] = 1000,
    stock: StockName = None,
    fbar: Fbar = None,
    option: FormatOptions = None,
    regions: Regions = None,
    units: Units = None,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Fit a stock-recruit curve to an assessment or a table."""

    def job() -> Any:
        from jaxproj.formats.sources import read
        from jaxproj.methods.recruitment_fit import fit_recruitment

        options = reading(stock, fbar, option, listed_recruits=listed_recruits and listed_recruits.value)
        return fit_recruitment(
            read(source, **options) if options else source,
            curve=curve.value,
            condition=condition.name.lower() if condition else None,
            spr=spr,
            priors=_priors(prior),
            years=year_range(years, "--years"),
            lag=lag,
            regions=regions.value if regions else None,
            f_years=year_range(f_years, "--f-years"),
            f_average=f_average.value if f_average else None,
            max_steps=max_steps,
        )

    run_job(job, Output(out, overwrite, "fit-recruitment"), device, precision, cache, units)


def _priors(texts: list[str] | None) -> dict[str, tuple[float, float]]:
    priors = pairs(texts, "--prior", "steepness=0.8,0.2", _median_and_cv)
    return by_unique_name([(name.lower().replace("-", "_"), prior) for name, prior in priors], "--prior")


def _median_and_cv(text: str) -> tuple[float, float] | None:
    try:
        median, cv = map(float, text.split(","))
    except ValueError:
        return None
    return median, cv
