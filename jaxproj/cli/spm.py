"""`jaxproj spm`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import run_job
from jaxproj.cli.options import Cache, Device, DeviceKind, FloatKind, Out, Precision, Seed

EXAMPLE = "Example: jaxproj spm assessment/projections --out results --simulations 5000"


class RecruitsKind(enum.StrEnum):
    FEMALES = "females"
    BOTH = "both"


def spm(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder with spm.dat, or setup.dat.")],
    out: Out,
    simulations: Annotated[int | None, typer.Option(min=1, help="Default: as the control file says.")] = None,
    seed: Seed = 0,
    mean_recruitment: Annotated[
        bool, typer.Option("--mean-recruitment", help="Run once, with no random variation in recruits.")
    ] = False,
    listed_recruits: Annotated[
        RecruitsKind | None,
        typer.Option(help="What a two-sex file's recruits count. Default: females with spm.dat, else both sexes."),
    ] = None,
    detail: Annotated[
        bool | None, typer.Option(help="Write a row for every simulation. Default: as the control file says.")
    ] = None,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
) -> None:
    """Run Alaska's seven standard harvest scenarios on an SPM folder."""

    def job() -> Any:
        from jaxproj.workflows.spm.run import run

        return run(
            folder,
            simulations=simulations,
            seed=seed,
            mean_recruitment=mean_recruitment,
            listed_recruits=listed_recruits.value if listed_recruits else None,
            detail=detail,
        )

    run_job(job, out, device, precision, cache)
