"""`jaxproj eqsim`."""

import enum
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
    Out,
    Overwrite,
    Precision,
    Seed,
    StockName,
    Units,
    reading,
    year_range,
)
from jaxproj.errors import InputError

EXAMPLE = "Example: jaxproj eqsim stock.RData --blim 106000 --bpa 150000 --out points"


class CurveKind(enum.StrEnum):
    RICKER = "ricker"
    HOCKEY_STICK = "hockey-stick"
    BEVERTON_HOLT = "beverton-holt"
    FIXED_HOCKEY_STICK = "fixed-hockey-stick"


def _years(text: str) -> Any:
    return typer.Option(metavar="FIRST-LAST", help=text)


def eqsim(
    source: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="An assessment, or its members.")],
    blim: Annotated[float, typer.Option(help="The limit on SSB.", show_default=False)],
    out: Out,
    bpa: Annotated[float | None, typer.Option(help="Default: from Blim and the error in the last SSB.")] = None,
    btrigger: Annotated[float | None, typer.Option(help="The SSB below which F is cut. Default: Bpa.")] = None,
    curve: Annotated[
        list[CurveKind] | None,
        typer.Option(
            help="A curve that draws may pick; repeat it for more. The fixed break is at Blim. Default: the rest."
        ),
    ] = None,
    fit_years: Annotated[str | None, _years("The years of the recruits to fit. Default: all.")] = None,
    autocorrelated: Annotated[bool, typer.Option(help="Whether recruits are.")] = True,
    draws: Annotated[int, typer.Option(min=2, help="How many times to resample the recruits.")] = 1000,
    biology_years: Annotated[str | None, _years("The years to resample. Default: the last five with fishing.")] = None,
    selectivity_years: Annotated[str | None, _years("The same, for selectivity and discards.")] = None,
    averaged: Annotated[bool, typer.Option("--averaged", help="Take the mean of those years instead.")] = False,
    f_cv: Annotated[float, typer.Option(help="The size of each year's shock to log F.")] = 0.212,
    f_phi: Annotated[float, typer.Option(help="The autocorrelation of log F.")] = 0.423,
    ssb_cv: Annotated[float, typer.Option(help="The error in the log SSB that the rule sees.")] = 0.0,
    years: Annotated[int, typer.Option(min=2, help="How many to project. The last 50 count.")] = 200,
    seed: Seed = 0,
    stock: StockName = None,
    fbar: Fbar = None,
    option: FormatOptions = None,
    units: Units = None,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """ICES's F_MSY and its range, F_P.05 and F_lim, by the method of EqSim."""

    def job() -> Any:
        from jaxproj.methods.eqsim.run import eqsim

        options = reading(stock, fbar, option)
        if "biology_years" in options:
            raise InputError("eqsim resamples the biology; give its years with --biology-years", field="--option")
        return eqsim(
            source,
            blim=blim,
            bpa=bpa,
            btrigger=btrigger,
            curves=[kind.value for kind in curve] if curve else None,
            fit_years=year_range(fit_years, "--fit-years"),
            autocorrelated=autocorrelated,
            draws=draws,
            biology_years=year_range(biology_years, "--biology-years"),
            selectivity_years=year_range(selectivity_years, "--selectivity-years"),
            averaged=averaged,
            f_cv=f_cv,
            f_phi=f_phi,
            ssb_cv=ssb_cv,
            years=years,
            seed=seed,
            **options,
        )

    run_job(job, Output(out, overwrite, "eqsim", ["eqsim.csv"], drawn_by=["eqsim"]), device, precision, cache, units)
