"""Events mapped over controls: a profile for one, and a strategy matrix for several."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj import limits
from jaxproj.analysis.controls import ByName, Options, Parameters, RuleAt, Trial, set_up
from jaxproj.analysis.events import Event, listed, map_events, weighted_mean
from jaxproj.analysis.performance import STATISTICS
from jaxproj.analysis.sweep import sweep
from jaxproj.errors import InputError, warn
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.members import Ensemble
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, checked
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import default_tolerance
from jaxproj.runtime.programs import compiled
from jaxproj.runtime.progress import track

if TYPE_CHECKING:
    import pandas as pd

_SIDE_BY_SIDE = 32  # settings projected at once
_ROWS_AT_ONCE = 256  # of a matrix, which bounds the memory


class Profile(Printed):
    """The probability of each event at each level of fishing."""

    level: Float[Array, " level"]
    probability: Float[Array, "*event level"]
    standard_error: Float[Array, "*event level"]
    unconverged: Int[Array, " level"]
    """How many replicates had a solve that did not converge."""


def profile(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Event | Sequence[Event],
    *,
    levels: Numbers,
    years: int,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    **options: Unpack[Options],
) -> Profile:
    """The probability of each event at each of `levels`, on common random numbers. See `f_ssb` for the rest."""
    simulation, trial = set_up(stock, recruitment, listed(events), years, rule, first_catch, **options)
    return _profile(simulation, trial, parameter("levels", levels, ndim=1), isinstance(events, Event))


def matrix(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Mapping[str, Event],
    *,
    rule: Rule | Callable[..., Rule],
    controls: Mapping[str, Numbers],
    years: int,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """A strategy matrix: how a rule performs at every combination of some controls, on common random numbers.

    There is a row for each combination. After the controls come `mean_catch`, `catch_variation`, `final_ssb`,
    each event's probability under its name, and the number of replicates with an `unconverged` solve.

    Args:
        events: Each under its name.
        rule: A rule, whose parameters are the controls, named as for `tuning.tune`. Or else a function
            that makes the rule from one value of each control, given by name.
        controls: The values to try. None may be negative.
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
    columns = [*controls, *STATISTICS, *events, "unconverged"]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"{repeated[0]!r} would name two columns")
    values = {name: np.ravel(checked(name, given)) for name, given in controls.items()}
    for name, tried in values.items():
        if not tried.size:
            raise InputError("expected at least one value", field=name)
    limits.check_size("combinations of the controls", math.prod(map(len, values.values())), limits.DETAIL_ROWS)
    settings = np.array(list(itertools.product(*values.values())))
    by_name = ByName(rule, tuple(values)) if callable(rule) else Parameters(rule, values, field="controls")
    for corner in (settings.min(axis=0), settings.max(axis=0)):
        check_rule(by_name(corner))  # a function can check its numbers only before they are traced
    simulation, trial = set_up(stock, recruitment, listed([*events.values()]), years, by_name, **options)
    blocks = math.ceil(len(settings) / _ROWS_AT_ONCE)
    padded = np.pad(settings, [(0, -len(settings) % blocks), (0, 0)], mode="edge")
    rows = [_matrix(simulation, trial, block) for block in track(np.split(padded, blocks), "options")]
    table = pd.DataFrame(np.hstack([padded, np.concatenate(rows)])[: len(settings)], columns=pd.Index(columns))
    results = table.iloc[:, len(values) :].to_numpy().reshape(*map(len, values.values()), -1)
    for axis, (name, tried) in enumerate(values.items()):
        if np.ptp(tried) and np.allclose(results, results.take([0], axis), rtol=default_tolerance(), atol=0):
            warn("has no effect at any of the settings tried", field=name)
    return table.astype({"unconverged": int})


class _Summary(NamedTuple):
    probability: Float[Array, "event setting"]
    standard_error: Float[Array, "event setting"]
    statistics: Float[Array, "statistic setting"]
    unconverged: Int[Array, " setting"]


def _summary(simulation: Simulation, trial: Trial, settings: Float[Array, "setting ..."]) -> _Summary:
    swept = sweep(simulation, trial, settings, width=min(_SIDE_BY_SIDE, len(settings)))
    weights = simulation.weights(len(swept.unconverged))

    def share(event: Event, happened: Array) -> tuple[Array, Array]:
        return jax.vmap(event.share, (2, None))(happened.astype(float), weights)

    probability, error = map(jnp.stack, zip(*map_events(share, trial.events, swept.happened), strict=True))
    means = [jax.vmap(weighted_mean, (2, None))(swept.statistics[name], weights)[0] for name in STATISTICS]
    return _Summary(probability, error, jnp.stack(means), swept.unconverged.sum(axis=(0, 1)))


@compiled
def _profile(simulation: Simulation, trial: Trial, levels: Float[Array, " level"], single: bool) -> Profile:
    summary, which = _summary(simulation, trial, levels), 0 if single else slice(None)
    return Profile(levels, summary.probability[which], summary.standard_error[which], summary.unconverged)


@compiled
def _matrix(simulation: Simulation, trial: Trial, settings: Any) -> Float[Array, "setting column"]:
    summary = _summary(simulation, trial, settings)
    return jnp.vstack([summary.statistics, summary.probability, summary.unconverged]).T
