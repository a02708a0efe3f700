"""Finding the stocks in an R file, and choosing among them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxproj.assessment.base import Assessment
from jaxproj.errors import InputError, unknown
from jaxproj.formats.ices import estimates
from jaxproj.provenance import holding_back

if TYPE_CHECKING:
    from jaxproj.files.r_data import RValue

DESCRIPTION = "an R file with an FLStock or a SAM fit"
OPTIONS = ("stock_name", *estimates.OPTIONS)

_SUFFIXES = (".rdata", ".rda", ".rds")
_DEEPEST_LIST = 3


def find(path: Path) -> list[Path]:
    """In a folder, an R file counts only if it holds a stock."""
    if not path.is_dir():
        return [path] if path.name.casefold().endswith(_SUFFIXES) else []
    files = [file for file in sorted(path.iterdir()) if file.is_file() and find(file) and file.name[0] != "."]
    with holding_back():
        return [file for file in files if _stocks_in(_objects(file))]


def read(entry: Path, *, stock_name: str | None = None, **options: Any) -> list[Assessment]:
    """Read the chosen stock. An FLStock's iterations become separate assessments."""
    from jaxproj.formats.ices import flstock, sam

    objects = _objects(entry)
    stocks = _stocks_in(objects)
    if not stocks:
        listed = ", ".join(name for name, _ in objects[:10]) or "nothing"
        raise InputError(f"holds no FLStock and no SAM fit, but {listed}", file=entry)
    if stock_name is None and len(stocks) > 1:
        problem = f"holds {len(stocks)} stocks: {', '.join(list(stocks)[:30])}"
        raise InputError(f"{problem}. Choose one with --stock, or the option stock_name", file=entry)
    name = next(iter(stocks)) if stock_name is None else str(stock_name)
    if name not in stocks:
        raise InputError(unknown("stock", name, stocks), file=entry, field="stock_name")
    if stocks[name].is_a("sam"):
        members = [sam.read_fit(stocks[name], name)]
    else:
        members = flstock.read_stock(stocks[name], name, [value for _, value in objects if value.is_a("FLSAM")])
    return [estimates.assessment_of(member, **options) for member in members]


def _objects(path: Path) -> list[tuple[str, "RValue"]]:
    from jaxproj.files.r_data import read_r_file  # `rdata` is slow to import, and most sources do not need it

    return read_r_file(path)


def _stocks_in(objects: Iterable[tuple[str, "RValue"]]) -> dict[str, "RValue"]:
    """The stocks by their own names, or by their whole paths, such as `runs$base`, where those are not unique."""
    found = list(_walk(objects, _DEEPEST_LIST))
    repeats = Counter(name for name, _ in found)
    return {name if repeats[name] == 1 and not name.isdecimal() else value.name: value for name, value in found}


def _walk(objects: Iterable[tuple[str, "RValue"]], depth: int) -> Iterator[tuple[str, "RValue"]]:
    for name, value in objects:
        if value.is_a("sam") or value.is_a("FLStock") or value.is_a("FLStockR"):
            yield name, value
        elif depth:
            yield from _walk(value.items(), depth - 1)
