"""Running the seven scenarios in chunks, and keeping running summaries of them."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj.methods.spm.points import mean_age
from jaxproj.methods.spm.scenarios import SCENARIOS, Advice, Limit, Scenario
from jaxproj.model.loop import Replicate, Saver, Series, run_together
from jaxproj.model.measure_names import TOTALS
from jaxproj.model.outcome import Outcome
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.saving import savers
from jaxproj.model.simulation import Simulation, only_member
from jaxproj.model.stacks import Positions, split_stacks
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide, dot, on_host
from jaxproj.numerics.draws import seeded
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles
from jaxproj.runtime.batching import map_side_by_side
from jaxproj.runtime.device import accelerator_memory, side_by_side
from jaxproj.runtime.programs import compile_ahead, compiled
from jaxproj.runtime.progress import track

Table = Float[np.ndarray, "scenario year"]

PERCENTILES = (0.05, 0.5, 0.95)
WITH_PERCENTILES = ("catch", "ssb", "f", "biomass")
CHUNK_BYTES = 100_000_000  # on a CPU
_SHARE_OF_ACCELERATOR = 0.05  # of its memory, for a chunk's results. The host holds two chunks too.
SAMPLE_BYTES = 400_000_000  # kept for percentiles
_FEWEST_FOR_PERCENTILES = 1000
_PER_CORE = 500  # simulations in a chunk
QUANTITIES = 22  # stored for each scenario, replicate and year


def _advice_field(name: str, _: Outcome, advice: Advice) -> Scalar:
    return getattr(advice, name)


def _female_age(outcome: Outcome) -> Scalar:
    return mean_age(outcome.stock, outcome.numbers[0, 0])


def _mature_female_age(outcome: Outcome) -> Scalar:
    return mean_age(outcome.stock, outcome.numbers[0, 0] * outcome.stock.maturity[0])


def _mature(outcome: Outcome) -> Scalar:
    return dot(outcome.numbers[0], outcome.stock.maturity)


def _female_share(outcome: Outcome) -> Scalar:
    females = outcome.stock.female_share * dot(outcome.numbers[0, 0], outcome.stock.maturity[0])
    return divide(females, _mature(outcome))


_MEAN_ONLY = ("max_f_abc", "f_ofl", "f_abc")
ADVICE: dict[str, Saver] = {name: functools.partial(_advice_field, name) for name in ("abc", "max_abc", "ofl", "tac")}
_FOR_DETAIL = savers({"mature": _mature, "female_share": _female_share, "mean_mature_age": _mature_female_age})
SAVED = (
    {name: functools.partial(_advice_field, name) for name in Advice._fields}
    | savers({"mean_age": _female_age})
    | _FOR_DETAIL
)
"""What the program saves. The detail is included even if it is not wanted, so that all runs share one program."""


def run_scenarios(simulation: Simulation, rule: Scenario, save: dict[str, Saver]) -> list[Series]:
    """Each stock's results by replicate, scenario and year, for a rule with a row of scenario numbers."""
    stacks = simulation.stacks()
    results = _run_stacks(simulation, rule, save, stacks)
    return split_stacks(stacks, on_host(results), axis=3)


@compiled
def _run_stacks(
    simulation: Simulation, rule: Scenario, save: dict[str, Saver], stacks: tuple[Positions, ...]
) -> list[Series]:
    width = side_by_side(len(rule.number))

    def run(replicates: list[Replicate], rule: Scenario) -> list[Series]:
        def run_scenario(number: Int[Array, ""]) -> list[Series]:
            return run_together(replicates, eqx.tree_at(lambda scenario: scenario.number, rule, number), save)

        return map_side_by_side(run_scenario, rule.number, width)

    return only_member(simulation.map(run, rule, width=width, stacks=stacks))


@dataclass(frozen=True)
class Summary:
    """One stock's simulations, summarised."""

    mean: dict[str, Table]
    """By quantity. Under the name of a `Limit` is the share of simulations in which that limit acted."""
    sd: dict[str, Table]
    percentiles: dict[str, Float[np.ndarray, "percentile scenario year"]]
    percentile_sample: int
    """How many simulations the percentiles are of."""
    shortfalls: Int[np.ndarray, "scenario year"]
    unconverged: Int[np.ndarray, "scenario year"]
    detail: dict[str, Float[np.ndarray, "simulation scenario year"]] | None


class _RunningSummary:
    """One stock's sums over the chunks so far, and the simulations that are kept for percentiles or detail.

    Quantities with a standard deviation are summed as deviations from the first simulation, so that no digits cancel.
    """

    def __init__(self, sample_size: int, detail: bool) -> None:
        self.sample_size = sample_size
        self.detail = detail
        self.count = 0
        self.origin: dict[str, Table | float] = {}
        self.sums: dict[str, Table] = {}
        self.squares: dict[str, Table] = {}
        self.kept: dict[str, list[np.ndarray]] = {}

    def add(self, chunk: dict[str, np.ndarray]) -> None:
        status, limits = chunk.pop("status"), chunk.pop("limit")
        acted = {limit.name: limits == limit for limit in Limit if limit != Limit.NONE}
        chunk |= {"shortfalls": status == Status.AT_UPPER_BOUND, "unconverged": status == Status.NOT_CONVERGED}
        for name, values in (chunk | acted).items():
            deviations = values
            if name in WITH_PERCENTILES:
                deviations = values - self.origin.setdefault(name, values[0].astype(float))
                self.squares[name] = self.squares.get(name, 0.0) + np.einsum("i...,i...->...", deviations, deviations)
            self.sums[name] = self.sums.get(name, 0.0) + deviations.sum(axis=0, dtype=float)

            if self.detail and name not in (*_MEAN_ONLY, *acted):
                self.kept.setdefault(name, []).append(values)
            elif name in WITH_PERCENTILES and self.count < self.sample_size:
                self.kept.setdefault(name, []).append(values[: self.sample_size - self.count].copy())
        self.count += len(status)

    def summary(self) -> Summary:
        shift = {name: total / self.count for name, total in self.sums.items()}
        mean = {name: self.origin.get(name, 0.0) + shift[name] for name in shift}
        sd = {name: np.sqrt(np.maximum(self.squares[name] / self.count - shift[name] ** 2, 0)) for name in self.squares}
        shortfalls = np.rint(mean.pop("shortfalls") * self.count).astype(int)
        unconverged = np.rint(mean.pop("unconverged") * self.count).astype(int)
        kept = {name: _joined(self.kept.pop(name)) for name in list(self.kept)}  # popping frees each one's chunks
        return Summary(
            mean=mean,
            sd=sd,
            percentiles={name: quantiles(kept[name][: self.sample_size], PERCENTILES) for name in WITH_PERCENTILES},
            percentile_sample=min(self.sample_size, self.count),
            shortfalls=shortfalls,
            unconverged=unconverged,
            detail=kept if self.detail else None,
        )


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Chunks:
    """The simulations of a run, as many at a time as suit the devices and the memory."""

    def __init__(
        self, stocks: Sequence[Stock], recruitments: Sequence[Recruitment], *, years: int, simulations: int, seed: int
    ) -> None:
        rows = len(stocks) * len(SCENARIOS) * years
        size = _chunk_size(simulations, bytes_each=8 * rows * QUANTITIES)
        self.simulation = Simulation(stocks, recruitments, years=years, replicates=size, key=seeded(seed))
        self.stacks = self.simulation.stacks()
        self.simulations = simulations
        self.sample_size = percentile_sample(rows)

    def prepare(self, rule: Scenario) -> None:
        """Compile the chunks' program, for which the rule's numbers do not matter."""
        compile_ahead(_run_stacks, self.simulation, rule, SAVED, self.stacks)

    def start(self, rule: Scenario, first: int = 0, save: dict[str, Saver] = SAVED) -> list[Series]:
        """Dispatch the chunk that begins with simulation `first`, without waiting. The results are by stack."""
        simulation = eqx.tree_at(lambda chunk: chunk.first_replicate, self.simulation, np.asarray(first, np.int32))
        return _run_stacks(simulation, rule, save, self.stacks)

    def results(
        self, rule: Scenario, names: Sequence[str], years: slice, save: dict[str, Saver] = SAVED
    ) -> Iterator[list[Series]]:
        """Run the chunks in turn. Each gives every stock's named results in those years, by simulation and scenario."""
        size, running = self.simulation.replicates, None
        for first in track(range(0, self.simulations, size), "projecting"):
            results = running or self.start(rule, first, save)
            # The next chunk runs on the device while the host summarises this one.
            running = self.start(rule, first + size, save) if first + size < self.simulations else None
            results = jax.device_get([{name: series[name] for name in names} for series in results])
            yield [
                {name: x[: self.simulations - first, :, years] for name, x in series.items()}
                for series in split_stacks(self.stacks, results, axis=3)
            ]

    def summarise(self, rule: Scenario, *, years: int, detail: bool) -> list[Summary]:
        """Run all the chunks, and summarise the first `years` years of each stock."""
        running_summaries = [_RunningSummary(self.sample_size, detail) for _ in self.simulation.stocks]
        wanted = [name for name in (*TOTALS, "status", *SAVED) if detail or name not in _FOR_DETAIL]
        for chunk in self.results(rule, wanted, slice(years)):
            for running, series in zip(running_summaries, chunk, strict=True):
                running.add(series)
        return [running.summary() for running in running_summaries]


def percentile_sample(rows: int) -> int:
    """The most simulations that are kept for percentiles, with `rows` = stocks x scenarios x years."""
    return max(_FEWEST_FOR_PERCENTILES, SAMPLE_BYTES // (8 * rows * len(WITH_PERCENTILES)))


def _chunk_size(simulations: int, *, bytes_each: int) -> int:
    """One of a few sizes, so that another number of simulations compiles nothing. The last chunk is cut short."""
    size, most_bytes = _PER_CORE * jax.device_count(), CHUNK_BYTES
    if (memory := accelerator_memory(jax.devices()[0])) is not None:  # an accelerator must be kept busy
        most_bytes = int(memory * _SHARE_OF_ACCELERATOR)
        while size < simulations:
            size *= 8
    return min(size, max(1, most_bytes // bytes_each))
