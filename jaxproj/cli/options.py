"""The arguments that commands share."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from jaxproj.errors import InputError


class DeviceKind(enum.StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    GPU = "gpu"


class FloatKind(enum.StrEnum):
    FLOAT64 = "float64"
    FLOAT32 = "float32"


class AverageKind(enum.StrEnum):
    ARITHMETIC = "arithmetic"
    GEOMETRIC = "geometric"
    PRODUCT = "product"


Out = Annotated[Path, typer.Option("--out", help="The folder for the results.", show_default=False)]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Also replace files there that jaxproj did not write, but never an input.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same files.")]
Device = Annotated[DeviceKind, typer.Option(help="Where to compute. auto prefers a GPU.")]
Precision = Annotated[FloatKind, typer.Option(help="float32 is faster on most GPUs, and good to about 1e-4.")]
Cache = Annotated[bool, typer.Option(envvar="JAXPROJ_CACHE", help="Keep compiled programs for the next run.")]
FYears = Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="Average F at age over these years.")]
FAverage = Annotated[AverageKind | None, typer.Option(help="How to average it. Default: arithmetic.")]


def year_range(text: str | None, option: str) -> tuple[int, int] | None:
    """Read `2017-2019`, `2017:2019` or `2019`."""
    if text is None:
        return None
    parts = text.replace(":", "-").replace(",", "-").split("-")
    if len(parts) > 2 or not all(part.strip().isdecimal() for part in parts):
        raise InputError(f"expected years such as 2017-2019, got {text!r}", field=option)
    return int(parts[0]), int(parts[-1])
