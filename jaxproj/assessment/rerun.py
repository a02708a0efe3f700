"""An assessment's own years, projected again with other parameters."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from jaxproj.analysis import curve_inputs
from jaxproj.analysis.with_parameters import Parameters, adult_m
from jaxproj.assessment.replay import PastYears, Revision, replay
from jaxproj.errors import InputError, unknown
from jaxproj.model.end import End
from jaxproj.model.loop import Saver, Series
from jaxproj.model.members import count_members
from jaxproj.model.outcome import total_f_at_one
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.result import Projection
from jaxproj.model.saving import ALWAYS_STORED, Save, savers
from jaxproj.model.stock import Stock
from jaxproj.model.validate import flag_invalid
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, is_traced, with_fields
from jaxproj.runtime.programs import compiled

Hold = Literal["f", "catch"]


class History(NamedTuple):
    """All of an assessment's years, as a source gives them."""

    stock: Stock
    """At the start of the first year, before its recruits arrive."""
    years: PastYears
    """With their `parents`, and their `catches` if the source has those."""
    curve: Callable[[Numbers], Scalar] | None
    """The curve as the source applies it, if it has one."""


def parents_of(ssb: Float[AnyArray, " year"], lag: int) -> Float[AnyArray, " year"]:
    """The SSB behind each year's recruits. The first year's stands in for those before it."""
    return ssb[np.maximum(np.arange(len(ssb)) - lag, 0)]


def rerun_history(
    history: History, base: Stock, parameters: Parameters, *, hold: Hold, save: Save, max_f: float
) -> Projection:
    """`Assessment.rerun`. `base` is the stock that follows the history, to whose biology the parameters refer."""
    if hold not in ("f", "catch"):
        raise InputError(unknown("value", hold, ("f", "catch")), field="hold")
    if hold == "catch" and history.years.catches is None:
        raise InputError("the source gives no catch by fleet for all of its years", field="hold")
    if "sigma" in parameters.values:
        raise InputError("past recruits keep their own deviations, so it would change nothing", field="sigma")
    if count_members(parameters):
        raise InputError("a rerun has no members; map it over their values with jax.vmap")
    if hold == "f":
        history = history._replace(years=history.years._replace(catches=None))
    # A catch may need as much F as the source itself had, and then some.
    highest = max(max_f, 2 * float(np.sum(history.years.arrays["selectivity"], axis=2).max()))
    run, curve = _rerun(history, base, parameters, savers(save), np.asarray(highest))
    if not is_traced(curve):
        curve_inputs.check_curves(curve)
    end: Any = run.end
    return with_fields(run, end=end._labelled(base.first_year, 0, None))


@compiled
def _rerun(
    history: History, base: Stock, parameters: Parameters, save: dict[str, Saver], max_f: Numbers
) -> tuple[Projection, Any]:
    change = Partial(Parameters.stock, parameters, present_m=adult_m(base))
    changed_base = change(base)
    curve = parameters.recruitment(history.curve, base, changed_base)
    stock, years = history.stock, history.years
    if parameters.values:
        stock = _first_stock(stock, change(stock), parameters, history.curve)
    if history.curve is not None and years.parents is not None:
        # `replay` takes each deviation from the curve that it is given.
        years = years._replace(recruits=years.recruits * curve(years.parents) / history.curve(years.parents))

    wanted = (*ALWAYS_STORED, "survivors", "ssb_by_season")
    own = {f"saved {name}": saver for name, saver in save.items()}
    ages = base.fbar_ages
    own["f_of_year"] = lambda outcome, _: total_f_at_one(outcome.stock) if ages is None else outcome.fbar_of(ages)
    series = replay(stock, years, (*wanted, *own), curve, Revision(change, own, max_f))
    if ages is None:
        series["f"] *= divide(series["f_of_year"], total_f_at_one(changed_base), otherwise=1.0)
    else:
        series["f"] = series["f_of_year"]
    series["status"] = flag_invalid(series["status"], changed_base, *curve_inputs.curves_in(curve))
    stored = {name: series[name] for name in ALWAYS_STORED}
    saved = {name: series[f"saved {name}"] for name in save}
    end = _end(series, base, history, curve)
    run = Projection(**stored, saved=saved, weights=None, first_year=base.first_year - len(years.recruits), end=end)
    return jax.tree.map(lambda x: x[None], run), curve


def _first_stock(stock: Stock, changed: Stock, parameters: Parameters, curve: Any) -> Stock:
    """The first year's stock, with the fish that the new parameters leave of cohorts with the same deviations."""
    old, new = (per_recruit(version, Plan.at(version, 0.0)) for version in (stock, changed))
    gain = 1.0
    if "r0" in parameters.values:
        gain = parameters.values["r0"] / curve_inputs.curves_in(curve)[0].r0
    numbers = stock.numbers * gain * divide(new.survivors, old.survivors, otherwise=1.0)
    past_ssb = None if stock.past_ssb is None else stock.past_ssb * gain * new.ssb / old.ssb
    return with_fields(stock, numbers=numbers, past_ssb=past_ssb)


def _end(series: Series, base: Stock, history: History, curve: Any) -> End:
    """The state from which `base` starts. Any recruits that it already holds keep their deviation too."""
    numbers, lag = series["survivors"][-1], base.recruit_lag
    if base.includes_recruits:
        recruits = base.numbers[:, 0]
        if history.curve is not None and history.years.parents is not None:
            reported = history.years.parents[-1] if base.past_ssb is None or not lag else base.past_ssb[-lag]
            recruits *= curve(series["ssb"][-max(lag, 1)]) / history.curve(reported)
        numbers = numbers.at[:, 0].set(recruits)
    past = series["ssb"][len(series["ssb"]) - lag :]
    if base.past_season_ssb is not None:
        past = series["ssb_by_season"].ravel()[-len(base.past_season_ssb) :]
    return End._unlabelled(numbers, past, None, None, base.first_year, base.first_year)
