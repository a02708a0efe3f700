"""`jaxproj refpoints`."""

import enum
from typing import Annotated, Any, Literal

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
    Regions,
    StockName,
    Uncertainty,
    Units,
    reading,
    year_range,
)

EXAMPLE = "Example: jaxproj refpoints Report.sso --f-years 2017-2019 --point F30% --point Fmsy --out points"


class YieldKind(enum.StrEnum):
    DEAD = "dead"
    RETAINED = "retained"


_YIELD_UNITS: dict[YieldKind, Literal["weight", "retained"]] = {
    YieldKind.DEAD: "weight",
    YieldKind.RETAINED: "retained",
}


def refpoints(
    source: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Assessment files, folders or patterns.")],
    out: Out,
    point: Annotated[
        list[str] | None,
        typer.Option(
            help="F40% (an SPR), FB40% (a share of unfished SSB), FSSB=1200, F0.1, Fmax, Fmsy or Fcrash. "
            "Repeat it for several. Default: the usual ones."
        ),
    ] = None,
    steepness: Annotated[float | None, typer.Option(help="Use a Beverton-Holt curve of this steepness.")] = None,
    f_years: FYears = None,
    f_average: FAverage = None,
    benchmark: Annotated[
        bool | None,
        typer.Option(
            help="Use a Stock Synthesis report's own benchmark settings, or else the first projected year's. "
            "Default: its own, unless --f-years is given.",
            show_default=False,
        ),
    ] = None,
    yield_: Annotated[
        YieldKind | None,
        typer.Option("--yield", help="The catch that Fmsy, Fmax and F0.1 follow. Default: as the source's."),
    ] = None,
    stock: StockName = None,
    fbar: Fbar = None,
    option: FormatOptions = None,
    regions: Regions = None,
    biology_year: Annotated[
        int | None, typer.Option(help="Use this year's biology, where the source gives it by year.")
    ] = None,
    units: Units = None,
    uncertainty: Uncertainty = True,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Equilibrium reference points and yield curves of any assessment."""

    def job() -> Any:
        from jaxproj.methods.reference_points import table

        years = year_range(f_years, "--f-years")
        return table(
            source,
            point,
            steepness=steepness,
            f_years=years,
            f_average=f_average.value if f_average else None,
            benchmark=benchmark,
            unit=_YIELD_UNITS[yield_] if yield_ else None,
            biology_year=biology_year,
            uncertainty=uncertainty,
            **reading(stock, fbar, option, regions=regions and regions.value),
        )

    run_job(job, Output(out, overwrite, "refpoints", ["reference_points.csv"]), device, precision, cache, units)
