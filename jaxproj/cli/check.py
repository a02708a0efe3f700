"""`jaxproj check`."""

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
    Out,
    Overwrite,
    Precision,
    Regions,
    StockName,
    Units,
    reading,
)

EXAMPLE = "Example: jaxproj check assessment/Report.sso --out check"


def check(
    source: Annotated[list[Path], typer.Argument(help="An assessment's report, or a folder or pattern of them.")],
    out: Out,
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
    """Replay an assessment's own results through the engine, and show the largest differences."""

    def job() -> Any:
        from jaxproj.methods.check import check

        return check(source, **reading(stock, fbar, option, regions=regions and regions.value))

    run_job(job, Output(out, overwrite, "check"), device, precision, cache, units)
