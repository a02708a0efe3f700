"""`jaxproj run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, run_job
from jaxproj.cli.options import Cache, Device, DeviceKind, FloatKind, Out, Overwrite, Precision, Uncertainty

EXAMPLE = "Example: jaxproj example albacore demo && jaxproj run demo/scenario.toml --out demo/results"
_DRAWN_BY = ("scenario_plots", "decision_plots", "reference_points", "status_plots", "strategy_plots")


def run(
    file: Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="The scenario file.")],
    out: Out,
    replicates: Annotated[int | None, typer.Option(min=1, help="For each member. Default: as the file says.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**32 - 1, help="Default: as the file says.")] = None,
    uncertainty: Uncertainty = True,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Run the projections and analyses of a scenario file."""

    def job() -> Any:
        from jaxproj import scenario

        return scenario.run(file, seed=seed, replicates=replicates, uncertainty=uncertainty)

    run_job(job, Output(out, overwrite, "run", drawn_by=_DRAWN_BY), device, precision, cache)
