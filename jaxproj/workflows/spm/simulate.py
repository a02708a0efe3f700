"""Running the seven scenarios in chunks, and keeping running summaries of them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from jaxproj.model.loop import Replicate, Saver, Series, run_together
from jaxproj.model.outcome import Outcome
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.saving import savers
from jaxproj.model.simulation import Simulation, only_member
from jaxproj.model.stacks import Positions, split_stacks
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide, dot, is_traced
from jaxproj.numerics.programs import compiled
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles
from jaxproj.progress import track
from jaxproj.workflows.spm.points import mean_age
from jaxproj.workflows.spm.scenarios import SCENARIOS, Advice, Scenario

Table = Float[np.ndarray, "scenario year"]

PERCENTILES = (0.05, 0.5, 0.95)
WITH_PERCENTILES = ("catch", "ssb", "f", "biomass")
CHUNK_BYTES = 100_000_000
SAMPLE_BYTES = 400_000_000  # kept for percentiles
_QUANTITIES = 18  # stored for each scenario, replicate and year


def _advised(name: str, _: Outcome, advice: Advice) -> Scalar:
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


ADVICE: dict[str, Saver] = {name: functools.partial(_advised, name) for name in Advice._fields}
_FOR_MEANS = savers({"spr": "spr", "mean_age": _female_age})
_FOR_DETAIL = savers({"mature": _mature, "female_share": _female_share, "mean_mature_age": _mature_female_age})


def run_scenarios(simulation: Simulation, rule: Scenario, save: dict[str, Saver]) -> list[Series]:
    """Each stock's results by replicate, scenario and year, for a rule with a row of scenario numbers."""
    stacks = simulation.stacks()
    results = _run_stacks(simulation, rule, save, stacks)
    return split_stacks(stacks, results if is_traced(results) else jax.device_get(results), axis=3)


@compiled
def _run_stacks(
    simulation: Simulation, rule: Scenario, save: dict[str, Saver], stacks: tuple[Positions, ...]
) -> list[Series]:
    def run(replicates: list[Replicate], rule: Scenario) -> list[Series]:
        return lax.map(lambda n: run_together(replicates, eqx.tree_at(lambda r: r.number, rule, n), save), rule.number)

    return only_member(simulation.map(run, rule, stacks=stacks))


@dataclass(frozen=True)
class Summary:
    """One stock's simulations, summarised."""

    mean: dict[str, Table]
    sd: dict[str, Table]
    percentiles: dict[str, Float[np.ndarray, "percentile scenario year"]]
    percentile_sample: int
    """How many simulations the percentiles are of."""
    shortfalls: Int[np.ndarray, "scenario year"]
    unconverged: Int[np.ndarray, "scenario year"]
    detail: dict[str, Float[np.ndarray, "simulation scenario year"]] | None


class _Tally:
    """Sums over chunks. They are taken about the first simulation, so that no digits cancel."""

    def __init__(self, keep: int, detail: bool) -> None:
        self.keep, self.detail, self.count = keep, detail, 0
        self.origin: dict[str, Any] = {}
        self.sums: dict[str, Any] = {}
        self.squares: dict[str, Any] = {}
        self.kept: dict[str, list[np.ndarray]] = {}

    def add(self, chunk: dict[str, np.ndarray]) -> None:
        status = chunk.pop("status")
        chunk |= {"shortfalls": status == Status.AT_UPPER_BOUND, "unconverged": status == Status.NOT_CONVERGED}
        for name, values in chunk.items():
            deviations = values - self.origin.setdefault(name, values[0].astype(float))
            self.sums[name] = self.sums.get(name, 0.0) + deviations.sum(axis=0)
            if name in WITH_PERCENTILES:
                self.squares[name] = self.squares.get(name, 0.0) + np.einsum("i...,i...->...", deviations, deviations)
            if self.detail or (name in WITH_PERCENTILES and self.count < self.keep):
                self.kept.setdefault(name, []).append(
                    values if self.detail else values[: self.keep - self.count].copy()
                )
        self.count += len(status)

    def summary(self) -> Summary:
        shift = {name: total / self.count for name, total in self.sums.items()}
        mean = {name: self.origin[name] + shift[name] for name in shift}
        sd = {name: np.sqrt(np.maximum(self.squares[name] / self.count - shift[name] ** 2, 0)) for name in self.squares}
        kept = {name: np.concatenate(self.kept.pop(name)) for name in list(self.kept)}
        levels = {name: quantiles(kept[name][: self.keep], PERCENTILES) for name in WITH_PERCENTILES}
        counts = [np.rint(mean.pop(name) * self.count).astype(int) for name in ("shortfalls", "unconverged")]
        return Summary(
            mean, sd, levels, min(self.keep, self.count), counts[0], counts[1], kept if self.detail else None
        )


def simulate(
    stocks: Sequence[Stock],
    recruitments: Sequence[Recruitment],
    rule: Scenario,
    *,
    years: int,
    simulations: int,
    seed: int,
    detail: bool,
) -> list[Summary]:
    """Run all seven scenarios, as many simulations at a time as the memory budget allows."""
    row_bytes = 8 * len(stocks) * len(SCENARIOS) * years
    chunks = math.ceil(simulations * row_bytes * _QUANTITIES / CHUNK_BYTES)
    size = math.ceil(simulations / chunks)
    keep = max(1000, SAMPLE_BYTES // (row_bytes * len(WITH_PERCENTILES)))
    tallies, key = [_Tally(keep, detail) for _ in stocks], jax.random.key(seed)
    save = ADVICE | _FOR_MEANS | (_FOR_DETAIL if detail else {})
    for start in track(range(0, simulations, size), "Projecting"):
        simulation = Simulation(stocks, recruitments, years=years, replicates=range(start, start + size), key=key)
        for tally, series in zip(tallies, run_scenarios(simulation, rule, save), strict=True):
            tally.add({name: np.asarray(x)[: simulations - start] for name, x in series.items() if name != "residual"})
    return [tally.summary() for tally in tallies]
