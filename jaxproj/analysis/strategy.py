"""The strategy matrix: any events mapped over several controls of any rule, for any stock or ensemble."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import jax
import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.analysis.controls import ByName, Options, Parameters, Trial, set_up
from jaxproj.analysis.events import Event, listed
from jaxproj.analysis.performance import STATISTICS
from jaxproj.analysis.sweep import Survey, Verdicts, sweep, warn_of_misses
from jaxproj.errors import InputError, warn
from jaxproj.model.harvest.remaking import check_values
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.members import Ensemble, count_members
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, checked, whole
from jaxproj.numerics.bisection import last_within
from jaxproj.numerics.roots import default_tolerance
from jaxproj.runtime.programs import compiled
from jaxproj.runtime.progress import track

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
Settings = Float[np.ndarray, "setting control"]

# Both bound the memory.
_ROWS_AT_ONCE = 256
_YEARS_AT_ONCE = 500_000  # members x replicates x years of one setting


@compiled
def mean_sweep(simulation: Simulation, trial: Trial, settings: Float[Any, "setting control"], survey: Survey[T]) -> T:
    """The survey's means over replicates, by member and setting."""
    return jax.tree.map(lambda x: x.mean(axis=1, dtype=float), sweep(simulation, trial, settings, survey))


@dataclass(frozen=True)
class Matrix(Generic[T]):
    """Tries settings so many `at_once`. Each call has the same shapes and draws, so they share one program."""

    simulation: Simulation
    trial: Trial
    survey: Survey[T]
    at_once: int

    def at(self, settings: Settings, description: str = "options") -> T:
        """`mean_sweep` for any number of settings and replicates, on the host."""
        members = count_members((self.simulation, self.trial)) or 1
        parts = self.simulation.in_parts(max(1, _YEARS_AT_ONCE // (members * self.simulation.years)))

        def run(block: Settings) -> T:
            means = [jax.device_get(mean_sweep(part, self.trial, block, self.survey)) for part in parts]
            return jax.tree.map(lambda *x: np.average(x, axis=0, weights=[part.replicates for part in parts]), *means)

        padded = np.pad(settings, [(0, -len(settings) % self.at_once), (0, 0)], mode="edge")
        blocks = list(map(run, track(np.split(padded, len(padded) // self.at_once), description)))
        return jax.tree.map(lambda *x: np.concatenate(x, axis=1)[:, : len(settings)], *blocks)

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
            tried.update({x: jax.tree.map(lambda own, i=i: own[:, i], results) for i, x in enumerate(levels)})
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

    for field, given in {"events": events, "controls": controls}.items():
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"expected a mapping from names, got {given!r:.60}", field=field)
    statistics = ("ssb", "catch") if by_year else STATISTICS
    columns = [*controls, *["year"] * by_year, *statistics, *events, "unconverged"]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"{repeated[0]!r} would name two columns")
    values = {name: np.ravel(checked(name, given)) for name, given in controls.items()}
    for name, tried in values.items():
        if not tried.size:
            raise InputError("expected at least one value", field=name)
    rows = math.prod(map(len, values.values())) * (whole("years", years, lower=1) if by_year else 1)
    limits.check_size("combinations of the controls" + " x years" * by_year, rows, limits.DETAIL_ROWS)
    settings = np.array(list(itertools.product(*values.values())))
    by_name = ByName(rule, tuple(values)) if callable(rule) else Parameters(rule, values, field="controls")
    for corner in (settings.min(axis=0), settings.max(axis=0)):
        check_rule(made := by_name(corner))  # numbers can be checked only before they are traced
        check_values(made)
    simulation, trial = set_up(stock, recruitment, listed([*events.values()]), years, by_name, **options)
    at_once = math.ceil(len(settings) / math.ceil(len(settings) / _ROWS_AT_ONCE))
    runs = Matrix(simulation, trial, Verdicts(by_year), at_once)
    verdicts = runs.at(settings)
    means = runs.over_members(verdicts)

    def probability(event: Event, tests: Float[np.ndarray, "setting test"]) -> np.ndarray:
        return tests if by_year else tests.max(axis=1) if event.when == "max_yearly" else tests.mean(axis=1)

    results = [*(means.statistics[name] for name in statistics), *map(probability, trial.events, means.happened)]
    _warn_of_idle_controls(values, np.stack(results, axis=-1))
    warn_of_misses(verdicts.missed.any(axis=0), settings, list(values))
    failures = np.rint(verdicts.unconverged.sum(axis=0) * simulation.replicates).astype(int)
    calendar = [np.tile(simulation.first_year + np.arange(years), len(settings))] * by_year
    each = rows // len(settings)
    table = [*settings.repeat(each, axis=0).T, *calendar, *map(np.ravel, results), failures.repeat(each)]
    return pd.DataFrame(dict(zip(columns, table, strict=True)))


def _warn_of_idle_controls(values: Mapping[str, np.ndarray], results: Float[np.ndarray, "setting ..."]) -> None:
    results = results.reshape(*map(len, values.values()), -1)
    for axis, (name, tried) in enumerate(values.items()):
        if np.ptp(tried) and np.allclose(results, results.take([0], axis), rtol=default_tolerance(), atol=0):
            warn("has no effect at any of the settings tried", field=name)
