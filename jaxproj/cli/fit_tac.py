"""`jaxproj fit-tac`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, run_job
from jaxproj.cli.options import Cache, Device, DeviceKind, FloatKind, Out, Overwrite, Precision, year_range

EXAMPLE = "Example: jaxproj example bsai demo && jaxproj fit-tac demo/abc_tac.csv --out demo/tac"


class UnitKind(enum.StrEnum):
    T = "t"
    KT = "kt"
    MILLION_T = "million-t"


def fit_tac(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="ABC and TAC by year and group, or fitabc.dat.")],
    out: Out,
    years: Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="The years to use. Default: all.")] = None,
    area: Annotated[str | None, typer.Option(help="The area to use, in a table with several.")] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The order of the categories. Default: by largest ABC.")
    ] = None,
    abc_unit: Annotated[UnitKind | None, typer.Option(help="Default: as the table says, or from its size.")] = None,
    segments: Annotated[
        int | None, typer.Option(min=1, help="Steps up to a group's largest ABC. Default: the file's, or 6.")
    ] = None,
    sample_size: Annotated[float | None, typer.Option(help="Weight on the data. Default: the file's, or 400.")] = None,
    group_smoothing: Annotated[
        float | None, typer.Option(help="Weight on smoothness over groups. Default: the file's, or 0.1.")
    ] = None,
    node_smoothing: Annotated[
        float | None, typer.Option(help="Weight on smoothness over nodes. Default: the file's, or 0.1.")
    ] = None,
    abc_weight: Annotated[float, typer.Option(help="Weight on a TAC near or above its ABC.")] = 0.2,
    margin: Annotated[float, typer.Option(help="How near counts, in million t.")] = 0.2,
    total_tac: Annotated[float, typer.Option(help="The region's total TAC, in million t.")] = 2.0,
    max_steps: Annotated[int, typer.Option(min=1, max=10**7, help="Steps before the optimiser gives up.")] = 10_000,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Fit the regression of TAC on ABC, and write tacpar.dat."""

    def job() -> Any:
        from jaxproj.methods.tac_fit import fit_tac

        file_overrides: dict[str, Any] = {
            "segments": segments,
            "sample_size": sample_size,
            "group_smoothing": group_smoothing,
            "node_smoothing": node_smoothing,
        }
        return fit_tac(
            table,
            years=year_range(years, "--years"),
            area=area,
            groups=None if groups is None else groups.split(","),
            abc_unit=abc_unit.value if abc_unit else None,
            abc_weight=abc_weight,
            margin=margin,
            total_tac=total_tac,
            max_steps=max_steps,
            **{name: value for name, value in file_overrides.items() if value is not None},
        )

    run_job(job, Output(out, overwrite, "fit-tac", ["tacpar.dat"]), device, precision, cache)
