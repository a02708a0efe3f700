"""The spread of fishing on which a scenario's reference points are solved, and the references of its ratios."""

from collections.abc import Collection, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxproj.analysis.measures import References
from jaxproj.analysis.unfished import Unfished, twin_of
from jaxproj.errors import warn
from jaxproj.io import scenario_schema as schema
from jaxproj.io.mfcl.assessment import MfclAssessment
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.rule import Rule, order
from jaxproj.model.measure_names import BIOMASS_RATIOS, ratios_behind
from jaxproj.model.members import Ensemble, by_member, like, map_members, plain
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.runtime.programs import compiled_lightly
from jaxproj.workflows.scenario.recruitment import likeliest
from jaxproj.workflows.scenario.steps import departures, level_step, named_fs, years_of
from jaxproj.workflows.scenario.study import Study

NEED_REFERENCES = (*BIOMASS_RATIOS, "f_fmsy")


def fished_by(stock: Stock | Ensemble, shaping: Sequence[Rule], year: int) -> Stock | Ensemble:
    """The stock whose F = 1 is spread as some patterns and fleet multipliers spread it in a year."""
    if not shaping:
        return stock
    shaped = _shaped(stock, Chain(*shaping), year)
    return like(stock, shaped)


@compiled_lightly
def _shaped(stock: Stock | Ensemble, rule: Rule, when: int) -> Stock:
    def shaped(stock: Stock, rule: Rule) -> Stock:
        unused: Any = None  # these rules ask nothing of the fish
        year = Year(stock, jnp.asarray(when), unused, unused, None, unused, when, (when, when))
        orders, _ = order(rule, rule.init(stock), year, Orders.of(Plan.at(stock)))
        return stock.replace(selectivity=orders.plan.f_at_age, fleet_share=1.0)

    return map_members(shaped, stock, rule)


def references(
    study: Study,
    stock: Stock | Ensemble,
    recruitment: str | None,
    measures: Collection[str],
    fixed_fleets: Sequence[str],
) -> References:
    """Those of a scenario, whose long-run fishing is that of `stock`. They move with a traced study."""
    given = study.keys.references or schema.ReferenceKeys()
    parts: dict[str, Any] = {
        "groups": {name: (x.fleets or None, x.ages) for name, x in study.keys.catch_groups.items()}
    }
    measures = ratios_behind(measures)
    if not measures & set(NEED_REFERENCES):
        return References(**parts)
    recruitment = study.entry("recruitment", recruitment)[0]
    is_own = is_scenarios_own(study, recruitment)
    if not _states_curve(study, recruitment):
        study.source.check_curve(min(measures & set(NEED_REFERENCES)), "give the scenario a curve of its own")
    long_run = study.recruitment(recruitment).equilibrium
    grid = study.grid(recruitment if is_own and isinstance(plain(long_run), Curve) else None)
    recruits = long_run if is_own else study.of_grid(grid.msy_curve)
    if not is_own and grid.pooling is not None and measures - {"sb_sbf0"}:
        parts["pooling"] = study.of_grid(grid.pooling)
    if given.rescale:
        parts["rescale_to"] = study.of_grid(by_member([member.recent_recruits.mean() for member in grid.members]))
    if "sb_sbf0" in measures and all(member.unfished for member in grid.members):
        twin: Unfished = study.of_grid(grid.unfished)
        start = map_members(twin_of, study.stock, twin.stock)
        curve: Any = long_run if is_own and twin.curve is not None else twin.curve
        parts["unfished"] = Unfished(study.marked(start), curve, twin.past_ssb, twin.history)
    elif "sb_sbf0" in measures:
        warn("SB_F=0 starts from the unfished equilibrium, for lack of a dated history of recruits up to the last year")
    return References.of(stock, recruits, measures, fixed_fleets=fixed_fleets, **parts)


def describe_references(study: Study, scenario: str) -> list[str]:
    """What a scenario's SB0 and MSY are, if a threshold needs them."""
    if not set(study.measures) & {"sb_sb0", "sb_sbmsy", "f_fmsy"}:
        return []
    given = study.keys.references or schema.ReferenceKeys()
    if is_scenarios_own(study, recruitment := study.keys.scenarios[scenario].recruitment):
        on_curve = isinstance(plain(study.recruitment(recruitment).equilibrium), Curve)
        whose = "its own curve" if on_curve else "its constant long-run recruits, which put F_MSY at F_max"
    else:
        whose = "the assessment's curve" + f" ({given.msy} MSY)" * isinstance(study.typical, MfclAssessment)
    return [f"SB0 and MSY are those of {whose}{', rescaled to recent recruits' * given.rescale}."]


def describe_departures(study: Study, scenario: str) -> list[str]:
    """The steps that a scenario's reference points leave out, if it has any of either."""
    steps, given = study.document.steps(scenario), study.keys.reference_points
    has_points = "sb_sbmsy" in study.measures or (given and scenario in (given.scenarios or [scenario]))
    if not has_points or not (kinds := departures(steps, study.calendar, level_step(steps), study.calendar[-1:])):
        return []
    return [f"reference points and SB_MSY are those of the fishing before its {' and '.join(kinds)} steps."]


def warn_of_spread(study: Study, scenario: str) -> None:
    """Warn of steps that keep an F from meaning what it says: a pattern of zeros, or shares after a named F."""
    harvest, steps = study.document.harvest(scenario), study.document.steps(scenario)

    def tell(index: int, key: str, problem: str) -> None:
        study.document.warn(f"in scenario {scenario}, {problem}", *harvest[index].location, key)

    for index, step in enumerate(steps):
        if isinstance(step, schema.PatternStep) and step.f_at_age and not step.fleets and not np.any(step.f_at_age):
            tell(index, "f_at_age", "the pattern is zero at every age, so no F catches anything")
    for index, point in named_fs(steps).items():
        if "shares" in departures(steps, study.calendar, index, years_of(study.calendar, steps[index])):
            tell(index, "f", f"{point} sets the whole catch, but once shares divide that the fishing is not at {point}")


def is_scenarios_own(study: Study, recruitment: str | None) -> bool:
    """Whether the references follow a scenario's recruitment: it states a curve, or the assessment has none."""
    return _states_curve(study, recruitment) or study.source.curve is None


def _states_curve(study: Study, recruitment: str | None) -> bool:
    given = study.entry("recruitment", recruitment)[1]
    if isinstance(given, schema.PeriodRecruits):
        return _states_curve(study, given.periods[max(given.periods)])
    if isinstance(given, schema.MixedRecruits):
        return _states_curve(study, likeliest(given))
    return isinstance(given, schema.CurveRecruits) and not given.is_assessments
