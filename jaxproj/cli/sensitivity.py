"""`jaxproj sensitivity`."""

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
    Regions,
    StockName,
    Uncertainty,
    pairs,
    reading,
    year_range,
)
from jaxproj.errors import warn
from jaxproj.files.numbers import parse_number

EXAMPLE = "Example: jaxproj sensitivity demo --of abc --cv natural_mortality=0.1 --out sensitivity"


def sensitivity(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="One assessment, or a scenario file.")],
    of: Annotated[
        str,
        typer.Option(
            help="f40 or another SPR, f0.1, fmax, fmsy, fcrash, msy, bmsy, b40, abc, ofl, ssb, biomass, catch, "
            "risk or f-ssb; with a scenario file, also p-star."
        ),
    ],
    out: Out,
    year: Annotated[int | None, typer.Option(help="The year of the result, or the last year of a risk.")] = None,
    threshold: Annotated[
        str | None, typer.Option(help="The SSB for risk and f-ssb (default: 20% of unfished), or a threshold's name.")
    ] = None,
    probability: Annotated[
        float | None, typer.Option(help="Of staying above it, for f-ssb (default: 0.95); of passing it, for p-star.")
    ] = None,
    curve: Annotated[str | None, typer.Option(help="Fit a curve on the way, as in fit-recruitment.")] = None,
    cv: Annotated[
        list[str] | None, typer.Option(metavar="PARAMETER=CV", help="An input's CV, for a standard error. Repeatable.")
    ] = None,
    scenario: Annotated[str | None, typer.Option(help="Which scenario of a scenario file.")] = None,
    replicates: Annotated[int | None, typer.Option(min=1, help="Default: 1,000, or as the scenario file says.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**32 - 1, help="Default: 0, or as the file says.")] = None,
    f_years: FYears = None,
    f_average: FAverage = None,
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
    """Derivatives and elasticities of a result with respect to every input."""

    def job() -> Any:
        from jaxproj.methods import sensitivity

        return sensitivity.of(
            source,
            of,
            year=year,
            threshold=_number_or_name(threshold) if threshold else threshold,
            probability=probability,
            curve=curve,
            cv=_cvs(cv),
            scenario=scenario,
            replicates=replicates,
            seed=seed,
            uncertainty=uncertainty,
            f_years=year_range(f_years, "--f-years"),
            f_average=f_average.value if f_average else None,
            **reading(stock, fbar, option, regions=regions and regions.value),
        )

    run_job(job, Output(out, overwrite, "sensitivity", ["sensitivity.csv"]), device, precision, cache)


def _number_or_name(text: str) -> float | str:
    number = parse_number(text)
    return text if number is None else number


def _cvs(texts: list[str] | None) -> dict[str, float] | None:
    cvs: dict[str, float] = {}
    for name, cv in pairs(texts, "--cv", "natural_mortality=0.1"):
        if name in cvs:
            warn(f"{name}={cvs[name]:g} has no effect, because {name} is given again", field="--cv")
        cvs[name] = cv
    return cvs or None
