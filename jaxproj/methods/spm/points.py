"""SPM's reference points, and the harvest rules that follow from them. All of it is differentiable."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxproj.analysis import reference
from jaxproj.errors import InputError, SolveError, warn
from jaxproj.files.text import existing
from jaxproj.formats.spm.control import SpmInput
from jaxproj.formats.tac import read_tacpar
from jaxproj.methods.spm.scenarios import LAYOUTS, SCENARIOS, Scenario, StockRules, TacSplit
from jaxproj.methods.spm.spr import NODES, SprTable
from jaxproj.model.fishery import highest_f
from jaxproj.model.harvest.levels import Sloped
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.season import in_plus_group
from jaxproj.model.simulation import MAX_F
from jaxproj.model.stacks import unstacked
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, dot, on_host, to_jax, with_fields
from jaxproj.runtime.programs import compiled_lightly

PREY_CUTOFF = 0.2  # of B100
PROFILE_F = np.arange(151) / 100
TAC_TOTAL_WITHOUT_OY = 1945.0  # what SPM itself shares out, in the layouts that apply no OY maximum


class Settings(NamedTuple):
    """One stock's management settings."""

    abc_spr: float
    ofl_spr: float
    scenario_4_spr: float
    author_multiplier: float
    recent_f: float
    prey: bool
    constant_buffer: bool
    layout: str

    @staticmethod
    def of(run: SpmInput, index: int) -> "Settings":
        file = run.stocks[index]
        scenario_4 = file.abc_spr if run.scenario_4_spr is None else float(run.scenario_4_spr[index])
        multiplier = file.author_multiplier * float(run.abc_multipliers[index])
        return Settings(
            abc_spr=file.abc_spr,
            ofl_spr=file.ofl_spr,
            scenario_4_spr=scenario_4,
            author_multiplier=multiplier,
            recent_f=file.recent_f,
            prey=file.prey,
            constant_buffer=file.constant_buffer,
            layout=run.layout,
        )


class Points(NamedTuple):
    """One stock's equilibria at mean recruitment."""

    unfished: reference.Equilibrium
    abc: reference.Equilibrium
    ofl: reference.Equilibrium
    f40: reference.Equilibrium
    f35: reference.Equilibrium
    scenario_4: reference.Equilibrium
    msy: reference.Equilibrium | None
    """The equilibrium at MSY on the stock-recruit curve, under Tier 1."""
    b100: Scalar
    b40: Scalar
    b35: Scalar
    first_ssb: Scalar
    """Mature female biomass at the start of the first year."""
    mean_age_unfished: Scalar
    mean_age_at_abc: Scalar
    generation_time: Scalar
    profile: Float[AnyArray, "2 f"] | None
    """SSB and catch at each of `PROFILE_F`. `None` if saved without it."""


class Levels(NamedTuple):
    """The rates and biomasses in one stock's rules."""

    f_abc: Numbers
    f_ofl: Numbers
    scenario_4_f: Numbers
    trigger: Numbers
    buffered_trigger: Numbers
    b0: Numbers


def manage(
    stock: Stock, mean_recruits: Scalar | float, settings: Settings, tier_1: Curve | None
) -> tuple[Points, StockRules]:
    """A stock's reference points and rules."""
    points, levels, spr = find_levels(stock, mean_recruits, settings, tier_1)
    return points, stock_rules(settings, levels, spr)


def find_levels(
    stock: Stock, mean_recruits: Scalar | float, settings: Settings, tier_1: Curve | None
) -> tuple[Points, Levels, SprTable]:
    """Solve a stock's reference points. In Tier 1's rules, the curve's B_MSY and B0 replace B40 and B100."""
    sprs = (1.0, settings.abc_spr, settings.ofl_spr, 0.40, 0.35, settings.scenario_4_spr)
    stacked, figures, profile, spr = on_host(
        _per_recruit_values(stock, mean_recruits, sprs, settings.recent_f, settings.author_multiplier)
    )
    unfished, abc, ofl, f40, f35, scenario_4 = unstacked(tuple(range(len(sprs))), stacked)
    b100 = unfished.ssb
    msy, b0, trigger = None, b100, 0.4 * b100
    if tier_1 is not None:
        on_curve, msy = on_host(reference.solve_points(stock, [("spr", 1.0), ("msy", 0.0)], tier_1))
        b0, trigger = on_curve.ssb, msy.ssb
    first_ssb, mean_age_unfished, mean_age_at_abc, generation_time = figures
    points = Points(
        unfished=unfished,
        abc=abc,
        ofl=ofl,
        f40=f40,
        f35=f35,
        scenario_4=scenario_4,
        msy=msy,
        b100=b100,
        b40=0.4 * b100,
        b35=0.35 * b100,
        first_ssb=first_ssb,
        mean_age_unfished=mean_age_unfished,
        mean_age_at_abc=mean_age_at_abc,
        generation_time=generation_time,
        profile=profile,
    )
    levels = Levels(abc.f, ofl.f, scenario_4.f, trigger, buffered_trigger=trigger * ofl.f / f40.f, b0=b0)
    return points, levels, spr


def stock_rules(settings: Settings, levels: Levels, spr: SprTable | None = None) -> StockRules:
    """The rules at these levels. Without an `spr` table, the SPR that they report is a placeholder."""

    def ramp(f: Numbers, trigger: Numbers, cutoff: Numbers | None) -> Sloped:
        # Skip `Sloped`'s check of the trigger: if a point was not found, `check_points` gives a clearer error.
        return with_fields(Sloped(f, trigger=1.0, cutoff=cutoff), trigger=trigger)

    cutoff = PREY_CUTOFF * levels.b0 if settings.prey else None
    return StockRules(
        max_abc=ramp(levels.f_abc, levels.trigger, cutoff),
        ofl=ramp(levels.f_ofl, levels.trigger, None),
        buffered=ramp(levels.f_abc, levels.buffered_trigger, cutoff) if settings.constant_buffer else None,
        author_multiplier=settings.author_multiplier,
        recent_f=settings.recent_f,
        scenario_4_f=levels.scenario_4_f,
        spr=SprTable(np.ones(()), np.zeros(NODES.shape)) if spr is None else spr,
        is_prey=np.asarray(settings.prey),
        layout=np.asarray(LAYOUTS.index(settings.layout)),
    )


@compiled_lightly
def _per_recruit_values(
    stock: Stock, mean_recruits: Scalar | float, sprs: Sequence[Scalar | float], recent_f: Numbers, author: Numbers
) -> tuple[reference.Equilibrium, Float[Array, "4"], Float[Array, "2 f"], SprTable]:
    """All of a stock's per-recruit sums, in one program. `sprs[1]` must be the ABC's SPR.

    Returns the equilibria at `sprs`; the first year's SSB, the mean ages unfished and at F_ABC, and the generation
    time; `Points.profile`; and the table of SPR by F.
    """

    def at(f: Scalar) -> tuple[Float[Array, " age"], Scalar, Scalar]:
        year = per_recruit(stock, Plan.at(stock, f))
        return year.numbers[0, 0], year.ssb, year.catch

    points = reference.stacked_points(stock, [("spr", spr) for spr in sprs], mean_recruits)
    output = (stock.maturity * stock.spawning_weight)[0]
    levels = [highest_f(stock, Plan.at(stock), MAX_F), recent_f, author * points.f[1], points.f.max()]
    highest = lax.stop_gradient(jnp.stack(levels).max())
    # The rows are the SPR table's nodes, from F = 0; then the profile; and last F_ABC.
    females, ssb, catch = jax.vmap(at)(jnp.concatenate([highest * NODES, PROFILE_F, points.f[1:2]]))
    virgin, at_abc, table = females[0], females[-1], SprTable.of(highest, ssb[: len(NODES)])
    profile = mean_recruits * jnp.stack([ssb, catch])[:, len(NODES) : -1]
    spawned = virgin * output
    extra_years_in_plus_group = 1 / jnp.expm1(in_plus_group(stock, stock.natural_mortality[0, 0]))
    in_plus = in_plus_group(stock, spawned) / spawned.sum()
    generation_time = mean_age(stock, spawned) + extra_years_in_plus_group * in_plus
    first_ssb = stock.female_share * dot(stock.numbers[0], output)
    figures = jnp.stack([first_ssb, mean_age(stock, virgin), mean_age(stock, at_abc), generation_time])
    return points, figures, profile, table


def mean_age(stock: Stock, amounts: Float[Array, " age"]) -> Scalar:
    """The mean age, weighted by `amounts`. The plus group counts as its first age."""
    return divide(dot(amounts, jnp.asarray(stock.ages, dtype=float)), dot(amounts, jnp.ones_like(amounts)))


def check_points(name: str, points: Points) -> None:
    """Refuse a stock that lacks one of its reference points."""
    needed = {
        "the ABC SPR": points.abc,
        "the OFL SPR": points.ofl,
        "the scenario 4 SPR": points.scenario_4,
        "40% SPR": points.f40,
        "35% SPR": points.f35,
    }
    for what, point in needed.items():
        if np.asarray(point.status):
            raise SolveError(f"{name}: no F reaches {what}; the fishery cannot take SPR below {float(point.spr):.3g}")
    if points.msy is not None and np.asarray(points.msy.status):
        raise SolveError(f"{name}: Tier 1 needs B_MSY, but {reference.why_missing('msy')}; condition the curve")


def scenario(run: SpmInput, years: int) -> Scenario:
    """The rule for a run's stocks in all seven scenarios, with its fixed catches, OY bounds and TAC model.

    It lacks the stocks' own rules until `managed` puts them in.
    """
    tac, oy_max = None, run.oy_max
    if not run.setup.tac_is_abc:
        tac = _tac_split(run)
        if run.layout != "current":
            oy_max = TAC_TOTAL_WITHOUT_OY
            why = "this layout has no OY maximum"
            if run.layout == "2006":
                why = f"this layout's program never applies the OY maximum of {run.oy_max:g}"
            if run.oy_max != oy_max:
                warn(f"{why}, so the TACs sum to SPM's own constant, {oy_max:g}", file=run.folder)
    listed = run.fixed_catches[:years]
    return Scenario(
        number=to_jax(SCENARIOS),
        stocks=(),
        fixed_catches=np.pad(listed, [(0, years - len(listed)), (0, 0)]),
        fixed_years=np.asarray(len(listed)),
        oy_min=to_jax(run.oy_min),
        oy_max=to_jax(oy_max),
        applies_oy_max=np.asarray(run.layout == "current"),
        tac=tac,
        within_reach=True,
    )


def managed(rule: Scenario, run: SpmInput, rules: Sequence[StockRules]) -> Scenario:
    """Put the stocks' own `rules` into the `rule` that `scenario` made."""
    peaks = [_peak_selectivity(file.stock) for file in run.stocks]
    within_reach = all(stock.highest_f * peak <= MAX_F for stock, peak in zip(rules, peaks, strict=True))
    stocks = tuple(stock.completed(rules) for stock in rules)
    return dataclasses.replace(rule, stocks=stocks, within_reach=within_reach)


def before_points(rule: Scenario, run: SpmInput) -> Scenario:
    """A rule of the shape that `managed` will give, with no fishing in place of the reference points."""
    levels = Levels(*np.array([0.0, 0.0, 0.0, 1.0, 1.0, 1.0]))
    return managed(rule, run, [stock_rules(Settings.of(run, index), levels) for index in range(len(run.stocks))])


def _peak_selectivity(stock: Stock) -> float:
    """The highest F at age, summed over gears, when F is 1."""
    by_gear = np.asarray(stock.selectivity) * np.asarray(stock.fleet_share)[:, None, None]
    return by_gear.sum(axis=1).max()


def _tac_split(run: SpmInput) -> TacSplit:
    """Read the TAC model, and share each category's TAC among its stocks by their first fixed catches."""
    path = existing("tacpar.dat", run.folder)
    model = read_tacpar(path)
    categories = run.category.max() + 1
    if model.largest_abc.size < categories:
        problem = f"the control file uses {categories}, but there are coefficients for {model.largest_abc.size}"
        raise InputError(problem, file=path, field="TAC categories")
    first_catch = run.fixed_catches[0] if len(run.fixed_catches) else np.zeros(len(run.stocks))
    is_alone = np.bincount(run.category)[run.category] == 1
    category_catch = np.bincount(run.category, first_catch)[run.category]
    if len(uncaught := run.category[~is_alone & (category_catch == 0)]):
        problem = f"category {uncaught[0] + 1}'s TAC is split by its stocks' first-year catches, and it has none"
        raise InputError(problem, file=run.folder, field="fixed catches")
    share = np.where(is_alone, 1.0, first_catch / np.where(is_alone, 1.0, category_catch))
    return TacSplit(model, to_jax(run.category), to_jax(share))
