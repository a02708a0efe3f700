"""`jaxproj agepro`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, run_job
from jaxproj.cli.options import Cache, Device, DeviceKind, FloatKind, Out, Overwrite, Precision

EXAMPLE = "Example: jaxproj agepro haddock.INP --out results --simulations 100"
_FILES = ["agepro_summary.csv", "projections.csv", "harvest.csv"]


class DiscardsKind(enum.StrEnum):
    POOLED = "pooled"
    OWN = "own"


def agepro(
    file: Annotated[Path, typer.Argument(metavar="FILE.INP", help="The input file, with its .BSN beside it.")],
    out: Out,
    simulations: Annotated[int | None, typer.Option(min=1, help="For each bootstrap. Default: the file's.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**32 - 1, help="Default: the file's.")] = None,
    discards: Annotated[
        DiscardsKind,
        typer.Option(help="Whether each fleet discards its own share, or all one pooled share as in AGEPRO."),
    ] = DiscardsKind.OWN,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Run an AGEPRO input file: its projection, and any rebuilding F or P* catches."""

    def job() -> Any:
        from jaxproj.methods.agepro.run import run

        return run(file, simulations=simulations, seed=seed, discards=discards.value)

    output = Output(out, overwrite, "agepro", _FILES, drawn_by=["agepro_plots"])
    run_job(job, output, device, precision, cache)
