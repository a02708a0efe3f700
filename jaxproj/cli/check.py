"""`jaxproj check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, run_job
from jaxproj.cli.options import Cache, Device, DeviceKind, FloatKind, Out, Overwrite, Precision, Regions, Units

EXAMPLE = "Example: jaxproj check assessment/Report.sso --out check"


def check(
    source: Annotated[list[Path], typer.Argument(help="An assessment's report, or a folder or pattern of them.")],
    out: Out,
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

        return check(source, regions=regions.value if regions else None)

    run_job(job, Output(out, overwrite, "check"), device, precision, cache, units)
