"""The arguments that commands share."""

import enum
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from jaxproj.errors import InputError
from jaxproj.files.numbers import parse_number
from jaxproj.report.units import named_units

T = TypeVar("T")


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


class RecruitsKind(enum.StrEnum):
    FEMALES = "females"
    BOTH = "both"
    SPM = "spm"


class RegionsKind(enum.StrEnum):
    KEEP = "keep"
    POOL = "pool"


Out = Annotated[Path, typer.Option("--out", help="The folder for the results.", show_default=False)]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Also replace files there that jaxproj did not write, but never an input.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same files.")]
Device = Annotated[DeviceKind, typer.Option(help="Where to compute. auto prefers a GPU.")]
Precision = Annotated[FloatKind, typer.Option(help="float32 is faster on most GPUs. The manual gives its error.")]
Cache = Annotated[bool, typer.Option(envvar="JAXPROJ_CACHE", help="Keep compiled programs for the next run.")]
FYears = Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="Average F at age over these years.")]
FAverage = Annotated[AverageKind | None, typer.Option(help="How to average it. Default: arithmetic.")]
Regions = Annotated[RegionsKind | None, typer.Option(help="Keep MULTIFAN-CL's regions (the default), or pool them.")]
StockName = Annotated[
    str | None, typer.Option("--stock", metavar="NAME", help="Which stock of an SPM folder or an R file.")
]
Fbar = Annotated[
    str | None,
    typer.Option(metavar="FIRST-LAST", help="The ages of Fbar, which F then means. Default: the source's own, if any."),
]
FormatOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="NAME=VALUE", help="An option of the source's format, such as recruit_lag=1."),
]
Uncertainty = Annotated[
    bool, typer.Option(help="Draw members from the assessment's own covariance or chain, if it has one.")
]
Units = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[QUANTITY=]NAME",
        help="What the report calls the unit of weights, such as kt; or that of ssb, biomass, catch or recruits.",
    ),
]


def reading(stock: str | None, fbar: str | None, options: list[str] | None, **more: Any) -> dict[str, Any]:
    """The arguments of `read` that the flags give."""
    named = [("stock_name", stock), ("fbar", year_range(fbar, "--fbar", "ages such as 2-6")), *more.items()]
    named += pairs(options, "--option", "recruit_lag=1", _option_value)
    if reserved := dict(named).keys() & {"source", "bootstraps", "point_estimate", "weights", "factors"}:
        raise InputError(f"{min(reserved)} is not an option of a format", field="--option")
    return by_unique_name([(name, value) for name, value in named if value is not None], "--option")


def _option_value(text: str) -> Any:
    """A range such as `2015-2019`, a number or a list as in a scenario file, or else the text itself."""
    if re.fullmatch(r"\d+-\d+", text):
        return year_range(text, "--option")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text or None


def year_range(text: str | None, option: str, example: str = "years such as 2017-2019") -> tuple[int, int] | None:
    """Read `2017-2019`, `2017:2019` or `2019`."""
    if text is None:
        return None
    parts = text.replace(":", "-").replace(",", "-").split("-")
    if len(parts) > 2 or not all(part.strip().isdecimal() for part in parts):
        raise InputError(f"expected {example}, got {text!r}", field=option)
    return int(parts[0]), int(parts[-1])


def pairs(
    texts: list[str] | None, option: str, example: str, parse: Callable[[str], T | None] = parse_number
) -> list[tuple[str, T]]:
    """Read each `NAME=VALUE` of a repeated option. `parse` gives `None` for a value that it cannot read."""
    named = []
    for text in texts or ():
        name, _, written = (part.strip() for part in text.rpartition("="))
        if not name or (value := parse(written)) is None:
            raise InputError(f"expected the form {example}, got {text!r}", field=option)
        named.append((name, value))
    return named


def by_unique_name(named: list[tuple[str, T]], option: str) -> dict[str, T]:
    """The values by name, refusing a name that is given twice."""
    values = {}
    for name, value in named:
        if name in values:
            raise InputError(f"{name} is given twice", field=option)
        values[name] = value
    return values


def fishery_groups(texts: list[str] | None, option: str) -> str | dict[str, str] | None:
    """Read named lists of fisheries, such as `longline=1-9,12`, or one word for them all, such as `each`."""
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return by_unique_name(pairs(texts, option, "NAME=1-9,12", str), option) or None


def unit_names(texts: list[str] | None, option: str) -> dict[str, str]:
    """Read `kt` or `recruits=millions`. A unit for one quantity overrides the unit for all weights."""
    for_weights = [text for text in texts or () if "=" not in text]
    for_quantities = [text for text in texts or () if "=" in text]
    if len(for_weights) > 1:
        raise InputError(f"expected one unit for all weights, got {' and '.join(for_weights)}", field=option)
    by_quantity = by_unique_name(pairs(for_quantities, option, "ssb=kt", str), option)
    return named_units(for_weights[0] if for_weights else None, option) | named_units(by_quantity, option)
