"""`jaxproj spm`."""

import enum
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxproj.cli.job import Output, plain_errors, run_job
from jaxproj.cli.options import (
    Cache,
    Device,
    DeviceKind,
    FloatKind,
    Out,
    Overwrite,
    Precision,
    RecruitsKind,
    Seed,
    Units,
)
from jaxproj.errors import InputError
from jaxproj.files.text import matching

EXAMPLE = "Example: jaxproj spm assessment/projections --out results --simulations 5000"
_FILES = [
    "spm_summary.csv",
    "percentiles.out",
    "percentdb.out",
    "means.out",
    "alt_proj.out",
    "alt2_proj.out",
    "F_profile.out",
    "advice.csv",
    "reference_points.csv",
    "status.csv",
    "projections.csv",
    "catch_limits.csv",
    "advice.xlsx",
    "executive_summary.csv",
    "catch_by_scenario.csv",
    "ssb_by_scenario.csv",
    "f_by_scenario.csv",
]


class StatusRuleKind(enum.StrEnum):
    CURRENT = "current"
    PAPER = "2005"


def spm(
    folder: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...",
            help="The folder with spm.dat, or setup.dat. With several, each gets a subfolder of results.",
        ),
    ],
    out: Out,
    simulations: Annotated[int | None, typer.Option(min=1, help="Default: as the control file says.")] = None,
    seed: Seed = 0,
    mean_recruitment: Annotated[
        bool, typer.Option("--mean-recruitment", help="Run once, with no random variation in recruits.")
    ] = False,
    listed_recruits: Annotated[
        RecruitsKind | None,
        typer.Option(
            help="What a two-sex file's recruits count; spm reads them as SPM does. Default: as the file shows."
        ),
    ] = None,
    detail: Annotated[
        bool | None, typer.Option(help="Write a row for every simulation. Default: as the control file says.")
    ] = None,
    status_rule: Annotated[
        StatusRuleKind, typer.Option(help="The test behind the verdicts: today's reports', or the 2005 paper's.")
    ] = StatusRuleKind.CURRENT,
    compare: Annotated[
        Path | None,
        typer.Option(metavar="OLD", help="Last year's folder. Show its advice too, and split the change by input."),
    ] = None,
    units: Units = None,
    device: Device = DeviceKind.AUTO,
    precision: Precision = FloatKind.FLOAT64,
    cache: Cache = True,
    overwrite: Overwrite = False,
) -> None:
    """Run Alaska's seven standard harvest scenarios on one or more SPM folders."""
    with plain_errors():
        folder = [path for name in folder for path in _expanded(name)]
    options = {
        "simulations": simulations,
        "seed": seed,
        "mean_recruitment": mean_recruitment,
        "listed_recruits": listed_recruits.value if listed_recruits else None,
        "detail": detail,
        "status_rule": status_rule.value,
    }
    files = _FILES if compare is None else [*_FILES, "comparison.csv", "change.csv"]
    drawn_by, libraries = ["multiples", "spm_plots"], ["openpyxl", "jaxproj.files.workbook"]
    one_folder = Output(out, overwrite, "spm", files, drawn_by, libraries)

    def job() -> Any:
        from jaxproj.methods.spm.run import run

        if compare is not None:
            if len(folder) > 1:
                raise InputError(f"expected one new folder to compare, got {len(folder)}", field="--compare")
            from jaxproj.methods.spm import comparison

            return comparison.compare(folder[0], compare, **options)
        if len(folder) == 1:
            return run(folder[0], **options)
        from jaxproj.methods.spm.batch import run_many, subfolder_names

        for name in subfolder_names(folder):
            one_folder._replace(folder=out / name).check()
        return run_many(folder, **options)

    several_folders = one_folder._replace(command="spm-folders", files=["advice.csv", "status.csv"])
    run_job(job, one_folder if len(folder) == 1 else several_folders, device, precision, cache, units)


def _expanded(path: Path) -> Sequence[Path]:
    """The paths that a pattern matches. Windows' shells leave that to the program."""
    is_pattern = "*" in str(path) or "?" in str(path)
    return matching(path) if is_pattern else [path]
