"""The AGEPRO job, from an input file to its result."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxproj import limits
from jaxproj.assessment.included import including, without_own_uncertainty
from jaxproj.errors import InputError, SolveError, Source, unknown, warn, warn_unused
from jaxproj.files.text import existing
from jaxproj.formats.agepro.assessment import find
from jaxproj.formats.agepro.harvest import KINDS, HarvestTable
from jaxproj.formats.agepro.input_file import AgeproInput, PStar, Rebuild, read_input
from jaxproj.methods.agepro import summary
from jaxproj.methods.agepro.simulate import Paths, Trajectories, stored_values
from jaxproj.model.simulation import MAX_F
from jaxproj.numerics.arrays import whole
from jaxproj.numerics.roots import Status
from jaxproj.provenance import INCLUDED, Provenance, recording
from jaxproj.runtime.progress import as_job, doing

DiscardShares = Literal["pooled", "own"]
_ANSWER_COLUMNS = ["year", "quantity", "probability", "value", "standard_error"]


@dataclass(frozen=True, repr=False)
class AgeproResult:
    """The projection of an AGEPRO file, in tonnes and fish."""

    title: str
    summary: pd.DataFrame
    """`year, quantity, statistic, value`: the main figures of the next three tables."""
    projections: pd.DataFrame
    """For each quantity and year: its mean, standard deviation and percentiles, and the quotas that fell short."""
    thresholds: pd.DataFrame
    """The probability of being above each threshold. A row with no year is for any year."""
    answers: pd.DataFrame
    """The rebuilding F or the P* catches, with their Monte Carlo errors."""
    harvest: pd.DataFrame
    """The harvest table that was projected."""
    trajectories: int
    feasible: int
    """How many trajectories took every quota in full."""
    assumptions: tuple[str, ...]
    provenance: Provenance

    def __repr__(self) -> str:
        return f"AgeproResult({self.title!r}: {self.trajectories:,} trajectories)"


@as_job("projecting an AGEPRO file")
def run(
    path: Source, *, simulations: int | None = None, seed: int | None = None, discards: DiscardShares = "own"
) -> AgeproResult:
    """Run an AGEPRO input file, as `jaxproj agepro` does.

    Args:
        path: The `.INP` file, or a folder that holds just one.
        simulations: For each bootstrap. Default: the file's.
        seed: Default: the file's.
        discards: With several fleets, whether each discards its `"own"` share of each age, or all one `"pooled"`
            share, as in AGEPRO.
    """
    if discards not in get_args(DiscardShares):
        raise InputError(unknown("value", discards, get_args(DiscardShares)), field="discards")
    with recording(command="agepro") as record:
        file = _read(path)
        general = file.general
        if not file.is_random:
            warn_unused("nothing in the file is random", seed=seed is not None)
        simulations = general.simulations if simulations is None else whole("simulations", simulations, lower=1)
        seed = general.seed if seed is None else whole("seed", seed, lower=0)
        count = len(file.numbers) * simulations
        pools = _pools_discards(file, discards)
        record.settings |= {"simulations": simulations, "seed": seed, "discards": "pooled" if pools else "own"}
        future = ["all that the file makes random in the future"] if file.is_random else []
        record.settings[INCLUDED] = without_own_uncertainty(future)
        if len(file.numbers) > 1:
            record.settings[INCLUDED] = including(
                [f"the {len(file.numbers):,} bootstraps of starting numbers", *future]
            )
        stored = 8 * stored_values(file, count)
        limits.check_size("stored bytes", stored, limits.STORED_BYTES, advice="use fewer simulations")

        trajectories = Trajectories(file, simulations=simulations, seed=seed, pools_discards=pools)
        table, answers = _run_search(trajectories)
        paths = trajectories.project(table)
        feasible = _count_feasible(file, paths)

        quantities = [name for name in summary.QUANTITIES if name != "discards" or general.has_discards]
        percentiles = sorted({*summary.PERCENTILES, *file.percentiles})
        projections = summary.projections_table(paths, quantities, general.years, percentiles)
        thresholds = summary.thresholds_table(paths, file.thresholds, general.years)
    return AgeproResult(
        title=file.title,
        summary=summary.summary_table(projections, thresholds, answers),
        projections=projections,
        thresholds=thresholds,
        answers=answers,
        harvest=_harvest_table(file, table),
        trajectories=count,
        feasible=feasible,
        assumptions=tuple(_assumptions(file, simulations, pools)),
        provenance=record,
    )


def _read(source: Source) -> AgeproInput:
    path = existing(source)
    if not path.is_dir():
        return read_input(path)
    files = find(path)
    if len(files) != 1:
        raise InputError(f"expected one .INP file in this folder, found {len(files)}; name the file", file=path)
    return read_input(files[0])


def _pools_discards(file: AgeproInput, discards: DiscardShares) -> bool:
    if not file.general.has_discards or file.general.fleets == 1:
        warn_unused("the file does not have several fleets with discards", discards=discards == "pooled")
        return False
    return discards == "pooled"


def _run_search(trajectories: Trajectories) -> tuple[HarvestTable, pd.DataFrame]:
    """Run any search for a rebuilding F or P* catches. Returns the harvest table to project, and the answers."""
    file = trajectories.file
    if file.rebuild:
        with doing("the rebuilding F"):
            search, level = file.rebuild, trajectories.rebuilding_f(file.rebuild)
        quantity, probabilities = "f", [search.probability]
    elif file.p_star:
        with doing("the P* catches"):
            search, level = file.p_star, trajectories.p_star_catches(file.p_star)
        quantity, probabilities = KINDS[file.harvest.kinds[file.general.years.index(search.year)]], search.levels
    else:
        return trajectories.table, pd.DataFrame(columns=_ANSWER_COLUMNS)
    values, errors = np.ravel(level.value).astype(float), np.ravel(level.standard_error).astype(float)
    statuses = zip(probabilities, np.ravel(level.status), strict=True)
    is_missed = np.array([_is_missed(search, probability, status) for probability, status in statuses])
    answers = {
        "year": search.year,
        "quantity": quantity,
        "probability": probabilities,
        "value": np.where(is_missed, np.nan, values),
        "standard_error": np.where(is_missed, np.nan, errors),
    }
    return trajectories.at_total(values[-1]), pd.DataFrame(answers)


def _is_missed(search: Rebuild | PStar, probability: float, status: int) -> bool:
    """Whether no level of fishing gives the probability. If so, a warning says why."""
    if status == Status.NOT_CONVERGED:
        raise SolveError(f"{search.place.file}: the search of [{search.place.keyword}] did not converge")
    if isinstance(search, Rebuild) and status:
        reached, f = ("is not reached even", 0) if status == Status.AT_LOWER_BOUND else ("is passed even", MAX_F)
        search.place.warn(f"a probability of {probability:.4g} {reached} at F = {f:g}, which is what is projected")
    elif status:
        search.place.warn(f"no catch gives overfishing a probability of {probability:g}, with each fleet's F at most 5")
    return bool(status)


def _count_feasible(file: AgeproInput, paths: Paths) -> int:
    """How many trajectories took every quota in full. A failed solve or an overflow is an error."""
    if (unsolved := np.isin(paths["status"], (Status.NOT_CONVERGED, Status.TARGET_MISSED)).any(axis=1)).any():
        raise SolveError(f"{file.path}: F could not be solved for in {unsolved.sum():,} trajectories")
    if broken := [name for name, values in paths.items() if not np.isfinite(values).all()]:
        raise SolveError(f"{file.path}: {broken[0]} grew too large to hold; check the units of [RECRUIT]")
    short = (paths["status"] == Status.AT_UPPER_BOUND).any(axis=1)
    if short.any():
        warn(
            f"in {short.sum():,} of {short.size:,} trajectories the stock could not supply some fleet's quota, "
            f"and that fleet fished at an F of {MAX_F:g}",
            file=file.path,
        )
    return int(short.size - short.sum())


def _harvest_table(file: AgeproInput, table: HarvestTable) -> pd.DataFrame:
    fleets = {f"fleet {number + 1}": column for number, column in enumerate(np.transpose(table.amounts))}
    return pd.DataFrame({"year": file.general.years, "type": [KINDS[kind] for kind in file.harvest.kinds], **fleets})


def _assumptions(file: AgeproInput, simulations: int, pools_discards: bool) -> Iterator[str]:
    yield f"{len(file.numbers):,} bootstrap(s) x {simulations:,} simulation(s). Biomass and catch are in tonnes."
    dating = "in which they arrive" if file.dates_recruits_by_arrival else "of their spawning, and arrive in the next"
    yield f"Recruitment follows {file.recruits.description}. Recruits are fish, shown in the year {dating}."
    yield "F is the sum of the fleets' F, each on a selectivity that peaks at 1."
    if file.general.has_discards and file.general.fleets > 1:
        if pools_discards:
            yield "The fleets discard one pooled share of each age, as in AGEPRO."
        else:
            yield "Each fleet has its own discards. AGEPRO pools their shares, as --discards pooled does."
    if rebuild := file.rebuild:
        yield (
            f"The rebuilding F holds from the second year to {rebuild.year}, in the years of type 0. "
            f"Its target is a {rebuild.quantity.replace('_', ' ').replace('ssb', 'spawning biomass')} of "
            f"{rebuild.target:,.7g} t."
        )
    if p_star := file.p_star:
        yield f"Overfishing is an F above {p_star.overfishing_f:g}. The catch of the last P* listed is projected."
