"""The strategy matrix: any events mapped over several controls of any rule, for any stock or ensemble."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import jax
import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.analysis.controls import ByName, Options, Parameters, Trial, set_up
from jaxproj.analysis.events import Event, listed
from jaxproj.analysis.performance import STATISTICS
from jaxproj.analysis.sweep import Survey, Verdict, Verdicts, sweep, values_per_replicate, warn_of_misses
from jaxproj.errors import InputError, warn
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.members import Ensemble, count_members
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.model.validate import check_values
from jaxproj.numerics.arrays import Numbers, checked, whole
from jaxproj.numerics.bisection import last_within
from jaxproj.numerics.roots import default_tolerance
from jaxproj.runtime.programs import compiled
from jaxproj.runtime.progress import track

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
Settings = Float[np.ndarray, "setting control"]

# These bound the memory.
_ROWS_AT_ONCE = 256
_YEARS_AT_ONCE = 500_000  # members x replicates x years of one setting
_MOST_CELLS = limits.STORED_VALUES // 4  # of the table, which is copied as it is put together


@compiled
def mean_sweep(simulation: Simulation, trial: Trial, settings: Float[Any, "setting control"], survey: Survey[T]) -> T:
    """The survey's means over replicates, by member and setting."""
    return jax.tree.map(lambda x: x.mean(axis=1, dtype=float), sweep(simulation, trial, settings, survey))


@dataclass(frozen=True)
class Matrix(Generic[T]):
    """Sweeps settings in blocks of `at_once`. Each block has the same shapes and draws, so they share one program."""

    simulation: Simulation
    trial: Trial
    survey: Survey[T]
    at_once: int

    def at(self, settings: Settings, description: str = "options") -> T:
        """`mean_sweep` for any number of settings and replicates, on the host."""
        blocks = list(self.in_blocks(settings, description))
        return jax.tree.map(lambda *x: np.concatenate(x, axis=1), *blocks)

    def in_blocks(self, settings: Settings, description: str = "options") -> Iterator[T]:
        """Yield the means of one block of settings after another, so that a caller can reduce them as they come."""
        members = count_members((self.simulation, self.trial)) or 1
        by_years = _YEARS_AT_ONCE // (members * self.simulation.years)
        by_values = limits.WORKING_VALUES // (self.at_once * values_per_replicate(self.simulation, self.trial))
        parts = self.simulation.in_parts(max(1, min(by_years, by_values)))

        def total_of(part: Simulation, block: Settings) -> T:
            padded = np.pad(block, [(0, self.at_once - len(block)), (0, 0)], mode="edge")
            means = jax.device_get(mean_sweep(part, self.trial, padded, self.survey))
            return jax.tree.map(lambda x: x[:, : len(block)].astype(float) * part.replicates, means)

        for start in track(range(0, len(settings), self.at_once), description):
            block = settings[start : start + self.at_once]
            total = total_of(parts[0], block)
            for part in parts[1:]:
                total = jax.tree.map(np.add, total, total_of(part, block))
            yield jax.tree.map(lambda x: x / self.simulation.replicates, total)

    def over_members(self, results: Any) -> Any:
        """Weighted means over the first axis."""
        (stock,) = self.simulation.stocks
        weights = np.asarray(stock.weights) if isinstance(stock, Ensemble) else None
        return jax.tree.map(lambda x: np.average(x, axis=0, weights=weights), results)

    def largest_safe(
        self,
        settings_at: Callable[[Float[np.ndarray, " setting"]], Settings],
        risks_of: Callable[[T], Float[np.ndarray, "setting risk"]],
        allowed: Float[np.ndarray, " risk"],
        upper: float,
    ) -> tuple[Float[np.ndarray, " risk"], T]:
        """For each risk, how far along a line of settings it stays `allowed`, and the results there."""
        tried: dict[float, T] = {}

        def risks(levels: Sequence[float]) -> Float[np.ndarray, "setting risk"]:
            results = self.at(settings_at(np.array(levels)), "solving for the scalar")
            tried.update({x: jax.tree.map(lambda leaf, i=i: leaf[:, i], results) for i, x in enumerate(levels)})
            return risks_of(results)

        levels = last_within(risks, allowed, upper, self.at_once)
        return levels, jax.tree.map(lambda *x: np.stack(x, axis=1), *(tried[x] for x in levels.tolist()))


def matrix(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Mapping[str, Event],
    *,
    rule: Rule | Callable[..., Rule],
    controls: Mapping[str, Numbers],
    years: int,
    by_year: bool = False,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """A strategy matrix: how a rule performs at every combination of some controls, on common random numbers.

    There is a row for each combination. After the controls come `mean_catch`, `catch_variation`, `final_ssb`,
    each event's probability under its name, and the number of replicates with an `unconverged` solve.

    Args:
        events: Each under its name.
        rule: A rule, whose parameters are the controls, named as for `tuning.tune`. Or else a function
            that makes the rule from one value of each control, given by name.
        controls: The values to try. None may be negative, or beyond what the rule accepts.
        by_year: Give a row for each combination and `year`, as in a Kobe II matrix. It has the mean `ssb` and
            `catch`, and each event's probability in that year, whatever its window.
        **options: `replicates`, `key`, `references`, `max_f` and `devices`, as for `project`.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    >>> controls, events = {"f": [0.1, 0.8], "trigger": [40, 80]}, {"low": jp.risk.Below(60)}
    >>> table = matrix(stock, jp.recruitment.Constant(20), events, rule=jp.harvest.Sloped, controls=controls, years=9)
    >>> table["low"].tolist()
    [0.0, 0.0, 1.0, 1.0]
    """
    import pandas as pd

    for field, mapping in {"events": events, "controls": controls}.items():
        if not isinstance(mapping, Mapping) or not mapping:
            raise InputError(f"expected a mapping from names, got {mapping!r:.60}", field=field)
    statistics = ("ssb", "catch") if by_year else STATISTICS
    labels = [*controls, "year"] if by_year else list(controls)
    columns = [*labels, *statistics, *events, "unconverged"]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"{repeated[0]!r} would name two columns")
    values = {name: np.ravel(checked(name, numbers)) for name, numbers in controls.items()}
    if empty := [name for name, tried in values.items() if not tried.size]:
        raise InputError("expected at least one value", field=empty[0])
    rows_per_setting = whole("years", years, lower=1) if by_year else 1
    rows = math.prod(map(len, values.values())) * rows_per_setting
    counted = "combinations of the controls x years" if by_year else "combinations of the controls"
    limits.check_size(counted, rows, limits.DETAIL_ROWS)
    limits.check_size(f"{counted} x columns", rows * len(columns), _MOST_CELLS, advice="use fewer values or events")

    settings = np.stack(np.meshgrid(*values.values(), indexing="ij"), axis=-1).reshape(-1, len(values))
    rule_at = ByName(rule, tuple(values)) if callable(rule) else Parameters(rule, values, field="controls")
    for corner in (settings.min(axis=0), settings.max(axis=0)):  # numbers can be checked only before they are traced
        corner_rule = rule_at(corner)
        check_rule(corner_rule)
        check_values(corner_rule)
    simulation, trial = set_up(stock, recruitment, listed([*events.values()]), years, rule_at, **options)
    most_at_once = min(_ROWS_AT_ONCE, max(1, limits.WORKING_VALUES // values_per_replicate(simulation, trial)))
    blocks = math.ceil(len(settings) / most_at_once)
    runs = Matrix(simulation, trial, Verdicts(by_year), at_once=math.ceil(len(settings) / blocks))

    def probability(event: Event, tests: Float[np.ndarray, "setting test"]) -> np.ndarray:
        if by_year:
            return tests
        return tests.max(axis=1) if event.when == "max_yearly" else tests.mean(axis=1)

    def summarise(by_member: Verdict) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A block's results, its count of unconverged replicates, and whether any missed a target, by setting."""
        means = runs.over_members(by_member)
        results = [*(means.statistics[name] for name in statistics), *map(probability, trial.events, means.happened)]
        unconverged = np.rint(by_member.solves.unconverged.sum(axis=0) * simulation.replicates).astype(int)
        return np.stack(results, axis=-1), unconverged, np.any(by_member.solves.missed, axis=0)

    summaries = map(summarise, runs.in_blocks(settings))
    results, unconverged, missed = map(np.concatenate, zip(*summaries, strict=True))
    _warn_of_idle_controls(values, results)
    warn_of_misses(missed, settings, list(values))
    table = list(settings.repeat(rows_per_setting, axis=0).T)
    if by_year:
        table.append(np.tile(simulation.first_year + np.arange(years), len(settings)))
    table += [*results.reshape(rows, -1).T, unconverged.repeat(rows_per_setting)]
    return pd.DataFrame(dict(zip(columns, table, strict=True)))


def _warn_of_idle_controls(values: Mapping[str, np.ndarray], results: Float[np.ndarray, "setting ..."]) -> None:
    results = results.reshape(*map(len, values.values()), -1)
    for axis, (name, tried) in enumerate(values.items()):
        if np.ptp(tried) and np.allclose(results, results.take([0], axis), rtol=default_tolerance(), atol=0):
            warn("has no effect at any of the settings tried", field=name)
