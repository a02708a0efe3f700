"""Splitting the change in one stock's advice among its inputs, by integrating the gradient from the old to the new.

Both runs are restarted in the new run's first year, and each simulation follows its own straight path between them.
So the ends of the paths give exactly the means that the two runs report.

Each simulation is integrated on its own, in pieces between the kinks of the control rule. The jump at a prey cut-off
goes to the inputs that carried SSB across it. Nothing is rescaled, and a warning says if the sum misses the change by
more than a millionth of it, beyond the solvers' rounding.

A change in a refitted curve counts as `recruitment`, and a change in a limited catch counts as `catches`, whichever
input moved them.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.formats.spm.control import SpmInput
from jaxproj.methods.spm.points import Levels, Settings, find_levels, stock_rules
from jaxproj.methods.spm.run import Run
from jaxproj.methods.spm.scenarios import Advice, Limit, StockRules
from jaxproj.methods.spm.shapes import padded_ages
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.loop import Replicate, Saver
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.population import FutureInputs
from jaxproj.model.recruitment.base import Recruitment, State
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.simulation import MAX_F
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year, f_for_catch, stepped
from jaxproj.numerics import paths
from jaxproj.numerics.arrays import AnyArray, Scalar, ratio
from jaxproj.numerics.roots import default_tolerance
from jaxproj.runtime.batching import padded_blocks
from jaxproj.runtime.programs import compiled

T = TypeVar("T")
Shares = Float[Array, " part"]
"""How far each part of the inputs has moved from the old to the new."""
_Advised = tuple[Float[Array, " quantity"], Float[Array, " margin"]]

QUANTITIES = ("max_abc", "author_abc", "ofl", "b40")
PARTS = ("numbers", "natural_mortality", "weights", "maturity", "selectivity", "recruitment", "catches", "settings")
_PART_OF = {
    "natural_mortality": "natural_mortality",
    "weight": "weights",
    "spawning_weight": "weights",
    "catch_weight": "weights",
    "maturity": "maturity",
    "selectivity": "selectivity",
    "fleet_share": "selectivity",
    "spawn_time": "settings",
}
_SCENARIO_OF = np.array([0, 1, 0, 0])  # of each quantity, counted from 0
_SAMPLED = 2_000  # numbers for each path: values, margins and their slopes at seven points, twice over
_BATCH = 256  # points of the paths in one call
_TIGHTNESS = 10  # a panel's tolerance, in multiples of the solvers'


class Start(NamedTuple):
    """A stock in the year before the common one, in some simulations of scenarios 1 and 2."""

    numbers: Float[AnyArray, "*path group age"]
    catch: Float[AnyArray, "*path"]
    is_set: Bool[AnyArray, "*path"]
    """Whether that catch was fixed or limited, and so is an input. Otherwise the scenario's rule gave it."""
    recruits: Float[AnyArray, "*path"]
    """The next year's recruits, as a multiple of the curve if they follow one."""


class _SharedInputs(NamedTuple):
    """The inputs of one stock in one run that all its simulations share."""

    stock: Stock
    mean_recruits: Scalar | float
    settings: Float[AnyArray, "3"]
    """The ABC and OFL SPRs, and the author's multiplier."""
    flags: Float[AnyArray, "2"]
    """Whether it is a prey stock, and whether it has the constant buffer, each as 0 or 1."""
    curve: Curve | None
    """The curve that recruits follow, if any."""
    tier_1: Curve | None
    """The curve behind B_MSY, under Tier 1."""


def starts(run: Run, year: int) -> list[Start]:
    """Repeat a run's simulations, for each stock's state in `year`. The axes are simulation and scenario."""
    inputs, ahead = run.result._inputs, year - run.result.years[0]
    names = "numbers", "limit", "catch", "ssb", "recruits"
    save: dict[str, Saver] = {"numbers": _numbers, "limit": _limit}
    chunks = [
        [{name: x[:, :2].copy() for name, x in series.items()} for series in chunk]  # scenarios 1 and 2
        for chunk in run.chunks.results(run.rule, names, slice(ahead, ahead + 2), save)
    ]
    is_fixed = ahead < len(inputs.fixed_catches)
    states = []
    for index, stock in enumerate(run.result._stocks):
        series = {name: np.concatenate([chunk[index][name] for chunk in chunks]) for name in names}
        groups, ages = stock.file.stock.numbers.shape  # without the padding
        catch, next_recruits = series["catch"][..., 0], series["recruits"][..., 1]
        if is_fixed:
            catch = np.full_like(catch, inputs.fixed_catches[ahead, index])
        if (curve := _shared_inputs(run, index).curve) is not None:
            next_recruits = ratio(next_recruits, np.asarray(curve(series["ssb"][..., 0])))
        is_set = is_fixed | np.isin(series["limit"][..., 0], (Limit.OY_MAX, Limit.TAC_MODEL))
        states.append(Start(series["numbers"][:, :, 0, :groups, :ages], catch, is_set, next_recruits))
    return states


def values_for_split(runs: Sequence[SpmInput], simulations: int) -> int:
    """About how many numbers `starts` and `split` hold for two runs. Each simulation has a path for two scenarios."""
    files = [file for inputs in runs for file in inputs.stocks]
    by_age = 2 * padded_ages(max(len(file.stock.ages) for file in files))  # of both sexes
    # Two years of numbers at age are kept in chunks and then joined, and one stock's are copied to find its paths.
    return 2 * simulations * (4 * by_age * (len(files) + 1) + _SAMPLED)


def _numbers(outcome: Outcome, _: Advice) -> Float[Array, "group age"]:
    return outcome.numbers[0]


def _limit(_: Outcome, advice: Advice) -> Scalar:
    return advice.limit


def _shared_inputs(run: Run, index: int) -> _SharedInputs:
    setup, result = run.result._inputs.setup, run.result._stocks[index]
    stock, curve = result.file.stock, result.generator.curve
    settings = Settings.of(run.result._inputs, index)
    spawn_time = 0.0 if stock.spawn_time is None else stock.spawn_time
    return _SharedInputs(
        stock=stock.replace(first_year=0, first_age=1, spawn_time=spawn_time),
        mean_recruits=float(result.file.recruits.mean()),
        settings=np.array([settings.abc_spr, settings.ofl_spr, settings.author_multiplier]),
        flags=np.array([settings.prey, settings.constant_buffer], float),
        curve=curve if setup.generator in (2, 3) else None,
        tier_1=curve if setup.tier == 1 else None,
    )


class End(NamedTuple):
    """One end of the paths: the stock at `position` in a run."""

    run: Run
    position: int
    start: Start


def split(old: End, new: End, size: Float[np.ndarray, " quantity"]) -> Float[np.ndarray, "quantity part"]:
    """Each part's contribution to the change in the means of the `QUANTITIES`, which are about this `size`."""
    before, after = _shared_inputs(old.run, old.position), _shared_inputs(new.run, new.position)
    # Solving for the reference points is most of the work, and they are smooth and the same on every path.
    points_at = paths.interpolated(lambda t: _points(before, after, t))
    simulations = len(old.start.catch)
    scenario = np.where(old.start.is_set | new.start.is_set, 0, [1, 2])
    rows = jax.tree.map(lambda x: x.reshape(2 * simulations, *x.shape[2:]), (old.start, new.start, scenario))
    # Most often the two scenarios start alike, and share a path.
    flat = np.column_stack([x.reshape(len(x), -1) for x in jax.tree.leaves(rows)])
    _, distinct, path_of = np.unique(flat, axis=0, return_index=True, return_inverse=True)

    def sample(path: paths.Indices, t: paths.Positions) -> paths.Sample:
        batches = []
        for chosen in padded_blocks(len(t), _BATCH):
            old_start, new_start, number = jax.tree.map(operator.itemgetter(distinct[path[chosen]]), rows)
            batches.append(_sample(before, after, old_start, new_start, number, points_at(t[chosen]), t[chosen]))
        return jax.tree.map(lambda *x: np.concatenate(x, dtype=float)[: len(t)], *batches)

    tolerance = _TIGHTNESS * default_tolerance()
    parts = paths.integrate(sample, len(distinct), tolerance * size, resolution=tolerance)
    means = parts[path_of.reshape(simulations, 2)].mean(axis=0)
    return means[_SCENARIO_OF, np.arange(len(QUANTITIES))]


def _between(moved: Shares, part: str, old: T, new: T) -> T:
    """Interpolate from `old` to `new`, as far as this `part` of the inputs has moved."""
    return jax.tree.map(lambda a, b: a + moved[PARTS.index(part)] * (b - a), old, new)


def _moved_inputs(old: _SharedInputs, new: _SharedInputs, moved: Shares) -> tuple[Stock, Settings]:
    """The stock and settings part of the way from the old to the new.

    The prey cut-off and the constant buffer are always on. `_points` scales their effects, so they too change smoothly.
    """
    arrays = {
        name: _between(moved, part, getattr(old.stock, name), getattr(new.stock, name))
        for name, part in _PART_OF.items()
    }
    abc_spr, ofl_spr, multiplier = _between(moved, "settings", old.settings, new.settings)
    settings = Settings(
        abc_spr=abc_spr,
        ofl_spr=ofl_spr,
        scenario_4_spr=abc_spr,
        author_multiplier=multiplier,
        recent_f=0.0,
        prey=True,
        constant_buffer=True,
        layout="current",
    )
    return new.stock.replace(**arrays), settings


@compiled
def _points(old: _SharedInputs, new: _SharedInputs, t: Float[AnyArray, " point"]) -> Float[Array, "point level 1+part"]:
    """B40 and the `Levels` along the path. Each is followed by its slope through each part."""

    def points(moved: Shares) -> tuple[Float[Array, " level"], Float[Array, " level"]]:
        stock, settings = _moved_inputs(old, new, moved)
        mean, curve = _between(moved, "recruitment", (old.mean_recruits, old.tier_1), (new.mean_recruits, new.tier_1))
        equilibria, levels, _ = find_levels(stock, mean, settings, curve)
        is_prey, is_buffered = _between(moved, "settings", old.flags, new.flags)
        buffered = levels.trigger + is_buffered * (levels.buffered_trigger - levels.trigger)
        values = jnp.stack([equilibria.b40, *levels._replace(buffered_trigger=buffered, b0=is_prey * levels.b0)])
        return values, values

    slopes, values = jax.vmap(jax.jacfwd(points, has_aux=True))(jnp.outer(t, jnp.ones(len(PARTS))))
    return jnp.concatenate([values[..., None], slopes], axis=-1)


@compiled
def _sample(
    old: _SharedInputs,
    new: _SharedInputs,
    old_start: Start,
    new_start: Start,
    scenario: Int[AnyArray, " point"],
    points: Float[AnyArray, "point level 1+part"],
    t: Float[AnyArray, " point"],
) -> paths.Sample:
    """The advice and its margins from the rules' knots at points of the paths, with their slopes through each part."""

    def at(
        old_start: Start,
        new_start: Start,
        scenario: Int[AnyArray, ""],
        points: Float[AnyArray, "level 1+part"],
        t: Float[AnyArray, ""],
    ) -> paths.Sample:
        def advice(moved: Shares) -> tuple[_Advised, _Advised]:
            b40, *levels = points[:, 0] + (points[:, 1:] * (moved - t)).sum(axis=-1)
            stock, settings = _moved_inputs(old, new, moved)
            stock = stock.replace(numbers=_between(moved, "numbers", old_start.numbers, new_start.numbers))
            rules = stock_rules(settings, Levels(*levels))
            catch = _between(moved, "catches", old_start.catch, new_start.catch)
            share = moved[PARTS.index("recruitment")]
            recruitment = _MixedRecruits((old.curve, new.curve), (old_start.recruits, new_start.recruits), share)
            replicate = Replicate(FutureInputs(stock, recruitment, None, jnp.asarray(MAX_F)), None, years=2)
            rule = _CatchOrScenario(rules.completed([rules]), scenario, catch)
            years, margins = replicate.run(rule, {"state": lambda _, state: state})["state"]
            advised = jnp.stack([years.max_abc[1], years.abc[1], years.ofl[1], b40]), margins.ravel()
            return advised, advised

        slopes, (values, margins) = jax.jacfwd(advice, has_aux=True)(jnp.full(len(PARTS), t))
        return paths.Sample(values, slopes[0], margins, slopes[1])

    return jax.vmap(at)(old_start, new_start, scenario, points, t)


class _MixedRecruits(Recruitment):
    """A share of the way from one run's recruits to the other's, each of which may follow its own curve."""

    curves: tuple[Curve | None, Curve | None]
    recruits: tuple[Any, Any]
    share: Scalar

    def step(self, state: State, draw: None, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        old, new = (x if curve is None else x * curve(ssb) for curve, x in zip(self.curves, self.recruits, strict=True))
        return old + self.share * (new - old), state


_State = tuple[Advice, Float[Array, " margin"]]


class _CatchOrScenario(Rule):
    """Takes the `catch`, or else follows scenario 1 or 2. Its state is the year's advice, and its margins."""

    rules: StockRules
    scenario: Int[AnyArray, ""]
    """0 if the catch is set."""
    catch: Float[AnyArray, ""]

    def init(self, stock: Stock) -> _State:
        return Advice.blank(), jnp.zeros(len(self._knots()))

    def step(self, state: _State, year: Year, plan: Plan) -> tuple[Plan, _State]:
        curve = stepped(year, plan)  # each point has its own stock, so a fit would not pay
        advice = self.rules.decide(jnp.asarray(2), year, plan, curve).advice
        set_f = f_for_catch(curve, self.catch).value
        f = jnp.stack([set_f, advice.max_f_abc, advice.f_abc])[self.scenario]
        knot_f, knot_ssb = self._knots().T
        is_rule_unused = (year.year == 0) & (self.scenario == 0)
        return plan.with_f(f), (advice, jnp.where(is_rule_unused, 1.0, jax.vmap(curve.ssb)(knot_f) - knot_ssb))

    def _knots(self) -> Float[Array, "margin 2"]:
        """The F and SSB at which each rule jumps, and then those at which it bends."""
        ramps = self.rules.ramps
        knots = [(ramp, ramp.cutoff) for ramp in ramps if ramp.cutoff is not None]
        knots += [(ramp, share * ramp.trigger) for ramp in ramps for share in (1.0, ramp.alpha)]
        return jnp.array([(ramp.f * ramp._share(ssb / ramp.trigger), ssb) for ramp, ssb in knots])
