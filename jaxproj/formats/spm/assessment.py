"""An SPM folder as an `Assessment` for each of its stocks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jaxproj.assessment.base import Assessment, Years
from jaxproj.errors import InputError, unknown
from jaxproj.formats.spm.cohorts import ListedRecruits
from jaxproj.formats.spm.control import SpmInput, control_file, read_spm
from jaxproj.formats.spm.stock_file import StockFile

DESCRIPTION = "SPM's spm.dat or setup.dat"
OPTIONS = ("listed_recruits", "stock_name")


@dataclass(frozen=True, kw_only=True, repr=False)
class SpmAssessment(Assessment):
    """One stock of an SPM run. Its files do not date the history, so that is set to end before the first year."""

    run: SpmInput
    index: int
    dated = False
    _members_are_stocks = True

    @property
    def file(self) -> StockFile:
        return self.run.stocks[self.index]

    @property
    def _fixed_catches(self) -> dict[int, float]:
        return dict(enumerate(self.run.fixed_catches[:, self.index].tolist(), self.base.first_year))

    @property
    def _five_year_mean_f(self) -> float:
        return self.file.recent_f

    def pairs(self, years: Years | None = None) -> pd.DataFrame:
        self.file.paired_ssb()
        return super().pairs(years)


def find(path: Path) -> list[Path]:
    return [entry] if (entry := control_file(path)) else []


def read(
    entry: Path, *, listed_recruits: ListedRecruits | None = None, stock_name: str | None = None
) -> list[Assessment]:
    run = read_spm(entry, listed_recruits=listed_recruits)
    names = [file.name for file in run.stocks]
    if stock_name is not None and stock_name not in names:
        raise InputError(unknown("stock", stock_name, names), file=entry)
    return [_assessment(run, index, entry) for index, name in enumerate(names) if stock_name in (None, name)]


def _assessment(run: SpmInput, index: int, entry: Path) -> SpmAssessment:
    file = run.stocks[index]
    arrivals = run.setup.first_year + np.arange(-len(file.recruits), 0)
    history = {
        "ssb": pd.Series(file.ssb, arrivals[: len(file.ssb)] - 1),
        "recruits": pd.Series(file.recruits, arrivals),
    }
    return SpmAssessment(
        name=file.name,
        path=entry,
        format="SPM",
        base=file.stock,
        history=pd.DataFrame(history).rename_axis("year"),
        units=file.units,
        run=run,
        index=index,
    )
