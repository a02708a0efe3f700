"""An AGEPRO file as an `Assessment` for each of its bootstraps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jaxproj import limits
from jaxproj.assessment.base import Assessment, Average, Years
from jaxproj.formats.agepro.biology import drawn_values, stock_of
from jaxproj.formats.agepro.harvest import HarvestTable
from jaxproj.formats.agepro.input_file import AgeproInput, read_input
from jaxproj.formats.agepro.tables import Drawn
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.numerics.arrays import to_jax, with_fields

DESCRIPTION = "an AGEPRO .INP file"
OPTIONS = ()
UNITS = {"ssb": "t", "biomass": "t", "catch": "t", "recruits": "fish"}
_HEAD_BYTES = 4096


@dataclass(frozen=True, kw_only=True, repr=False)
class AgeproAssessment(Assessment):
    """One bootstrap. The file does not date the recruits that it lists, so they end just before the first year."""

    file: AgeproInput
    dated = False

    @property
    def recruitment(self) -> Recruitment:
        """The file's recruitment model, or its mixture of them."""
        return self.file.recruits.model

    @property
    def rule(self) -> Rule:
        """The file's harvest table, as it is written."""
        return HarvestTable.of(self.file)

    def _describe_multiplier(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        shares = ", ".join(f"{share:.3g}" for share in np.asarray(self.base.fleet_share))
        divided = f", and is the sum over the fleets, whose shares are {shares}" if len(self.base.fleets) > 1 else ""
        return f"F multiplies a selectivity that peaks at 1{divided}."


def find(path: Path) -> list[Path]:
    """Other programs use the same suffix, so within a folder the first line of text must say whose it is."""
    if not path.is_dir():
        return [path] if path.suffix.casefold() == ".inp" else []
    return [file for file in sorted(path.iterdir()) if file.is_file() and find(file) and _names_agepro(file)]


def _names_agepro(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"")  # in UTF-16, every other byte is zero
    first_text = re.search(rb"[!-~].*", head)  # which passes over a byte-order mark and blank lines
    return first_text is not None and b"AGEPRO" in first_text[0].upper()


def read(entry: Path) -> list[Assessment]:
    file = read_input(entry)
    simulations, history = file.general.simulations, _history(file)
    has_draws = any(isinstance(table, Drawn) for table in file.tables.values())
    draws = len(file.numbers) * drawn_values(file, simulations)
    limits.check_size("stored bytes", 8 * draws, limits.STORED_BYTES, advice="use fewer bootstraps or simulations")
    stock, members = stock_of(file, range(simulations)), []
    for row, numbers in enumerate(file.numbers):
        if has_draws and row > 0:
            stock = stock_of(file, range(row * simulations, (row + 1) * simulations))
        members.append(
            AgeproAssessment(
                name=f"{entry.stem} {row + 1}" if len(file.numbers) > 1 else entry.stem,
                path=entry,
                format="AGEPRO",
                base=with_fields(stock, numbers=to_jax(numbers[None])),
                history=history,
                units=UNITS,
                file=file,
            )
        )
    return members


def _history(file: AgeproInput) -> pd.DataFrame:
    first, lags = file.general.years[0], {"recruits": 0, "ssb": min(file.general.ages[0], 1)}
    columns = {
        name: pd.Series(values, first - lags[name] + np.arange(-len(values), 0))
        for name, values in file.recruits.observed.items()
    }
    return pd.DataFrame(columns).rename_axis("year")
