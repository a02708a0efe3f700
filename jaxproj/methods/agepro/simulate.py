"""Projecting an AGEPRO file's trajectories, and searching for its rebuilding F or P* catches."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxproj.analysis.controls import Trial
from jaxproj.analysis.events import Above, Below, Event
from jaxproj.analysis.references import References
from jaxproj.analysis.risk_levels import Level, highest_level
from jaxproj.formats.agepro.biology import MEAN_WEIGHT, drawn_values, stock_of
from jaxproj.formats.agepro.harvest import HarvestTable
from jaxproj.formats.agepro.input_file import AgeproInput, PStar, Rebuild, searched_years
from jaxproj.methods.agepro.pooled_discards import PooledTable, pooled_rates
from jaxproj.model.biology.links import extra
from jaxproj.model.harvest.rule import State
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.members import ByMember
from jaxproj.model.outcome import Outcome
from jaxproj.model.simulation import MAX_F, Simulation, Start
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, dot, ratio, with_fields
from jaxproj.numerics.draws import seeded
from jaxproj.runtime.programs import compiled_by

Paths = Mapping[str, Float[np.ndarray, "trajectory year"]]
_KEPT = ("recruits", "ssb", "biomass", "mean_biomass", "landings", "discards", "f", "status")
_STEPS_A_YEAR = 30  # what drawing a year's biology and solving its quotas cost, in season steps


def stored_values(file: AgeproInput, trajectories: int) -> int:
    """About the most numbers that a job holds at once."""
    series = len(_KEPT) + 3  # with the catch, and two copies of one series while it is summarised
    answers = len(file.p_star.levels) if file.p_star else 1  # a search tests each trajectory at each of them
    draws = 2 * drawn_values(file, trajectories)  # as they are picked, and on the device
    return trajectories * (len(file.general.years) * series + answers) + draws


def _total_f(outcome: Outcome, _: State) -> Scalar:
    return outcome.effort_by_fleet.sum()


def _mean_biomass(outcome: Outcome, _: State) -> Scalar:
    return dot(outcome.record.exposure, extra(outcome.stock, MEAN_WEIGHT))


_MEASURES: Mapping[str, Saver] = {"f": _total_f, "mean_biomass": _mean_biomass}
"""AGEPRO's own measures, which a search may have a target for."""


def _own_catches(outcome: Outcome, _: State) -> Series:
    if (retained_share := outcome.stock.retained_share) is None:
        return {"landings": outcome.catch, "discards": jnp.zeros(())}
    return {"landings": outcome.retained, "discards": dot(outcome.catch_at_age, 1 - retained_share)}


def _pooled_catches(outcome: Outcome, _: State) -> Series:
    f, rates = outcome.effort_by_fleet[0], pooled_rates(outcome)
    return {"landings": dot(f, rates.landings), "discards": dot(f, rates.discards)}


class OpenTable(eqx.Module):
    """A harvest table as a function of the total that a search varies, which the fleets share in the open years."""

    table: HarvestTable
    is_open: Bool[AnyArray, " year"]
    shares: Float[AnyArray, "year fleet"]

    def __call__(self, total: Numbers) -> HarvestTable:
        amounts = self.is_open[:, None] * total * self.shares + ~self.is_open[:, None] * self.table.amounts
        return with_fields(self.table, amounts=amounts)


class Trajectories:
    """All the trajectories of a file. They meet the same random numbers under every harvest table."""

    def __init__(self, file: AgeproInput, *, simulations: int, seed: int, pools_discards: bool) -> None:
        self.file = file
        self.simulations = simulations
        self.key = seeded(seed) if file.is_random else None
        bootstraps, amounts = len(file.numbers), file.harvest.amounts
        self.stock = stock_of(file, range(bootstraps * simulations))
        self.starts = ByMember(Start(file.numbers[:, None], simulations * np.arange(bootstraps, dtype=np.int32)))
        self.table = PooledTable.of(file) if pools_discards else HarvestTable.of(file)
        self.catches = _pooled_catches if pools_discards else _own_catches
        shares = ratio(amounts, amounts.sum(axis=1, keepdims=True), 1 / file.general.fleets)
        self.at_total = OpenTable(self.table, np.isin(range(len(amounts)), searched_years(file)), shares)

    def project(self, table: HarvestTable) -> Paths:
        years = len(self.file.general.years)
        # Recruits that are dated by their spawning are those that arrive in the year after.
        delay = 0 if self.file.dates_recruits_by_arrival else 1
        series = _project(self._simulation(years + delay), table, self.catches, years)
        paths = {name: np.asarray(values).reshape(-1, years) for name, values in series.items()}
        return paths | {"catch": paths["landings"] + paths["discards"]}

    def rebuilding_f(self, rebuild: Rebuild) -> Level:
        not_rebuilt = with_fields(Below(rebuild.target, years=rebuild.year), quantity=rebuild.quantity)
        return self._highest(not_rebuilt, rebuild.year, rebuild.probability, MAX_F)

    def p_star_catches(self, p_star: PStar) -> Level:
        # Twice the catch with every fleet at the overfishing F is more than any catch that just reaches it.
        is_open = self.at_total.is_open
        amounts = np.where(is_open[:, None], min(p_star.overfishing_f, MAX_F), self.table.amounts)
        quota_years = {unit: years & ~is_open for unit, years in self.table.quota_years.items()}
        table = with_fields(self.table, amounts=amounts, quota_years=quota_years)
        upper = 2 * float(self.project(table)["catch"][:, is_open].max()) or 1.0
        overfishing = Above(p_star.overfishing_f, quantity="f", years=p_star.year)
        return self._highest(overfishing, p_star.year, 1 - np.array(p_star.levels), upper)

    def _highest(self, event: Event, last_year: int, probability: Numbers, upper: float) -> Level:
        """The highest total, up to `upper`, at which the `event` is avoided with this `probability`."""
        trial = Trial(self.at_total, (event,), References(), _MEASURES)
        simulation = self._simulation(last_year - self.stock.first_year + 1)
        return jax.device_get(highest_level(simulation, trial, probability, upper=upper))

    def _simulation(self, years: int) -> Simulation:
        stocks, models = [self.stock], [self.file.recruits.model]
        return Simulation(stocks, models, years=years, replicates=self.simulations, key=self.key, starts=self.starts)


@compiled_by(lambda simulation, *_: _STEPS_A_YEAR * simulation.work * len(simulation.starts))
def _project(simulation: Simulation, table: HarvestTable, catches: Saver, years: int) -> Series:
    """The series of the first `years`, and the recruits of the last `years`."""

    def run(replicates: list[Replicate], table: HarvestTable) -> Series:
        series = replicates[0].run(table, {**_MEASURES, "catches": catches})
        series |= series["catches"]
        return {name: series[name][:years] for name in _KEPT} | {"recruits": series["recruits"][-years:]}

    return simulation.map(run, table)
