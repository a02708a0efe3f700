"""The scenario file for the West Coast's projection and decision tables, with the settings of a source's forecast."""

import dataclasses
import itertools
import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.forecast import PrintedForecast
from jaxproj.assessment.named_points import parse_point
from jaxproj.assessment.recent import recent_catch
from jaxproj.study.templates.source import Start, per_member, recruitment_lines, unfished_level
from jaxproj.study.templates.text import Blocks, remark, rounded, step_list, table, toml

_YEARS, _SET_YEARS = 12, 2
_P_STAR, _SIGMA, _SIGMA_GROWTH = 0.45, 0.5, 0.075  # for a stock of category 1; sigma grows by that share each year
_FLATFISH_SPR = 0.3  # such stocks have the 25-5 rule
_LEAST_BUFFER = 0.6  # a forecast catch under this share of what its rule allows was set by hand
_MOST_STATES = 5


class _Rule(NamedTuple):
    """The target, and the control rule's levels as shares of unfished SSB."""

    spr: float
    trigger: float
    closure: float

    def share(self, depletion: Float[np.ndarray, " year"]) -> Float[np.ndarray, " year"]:
        return np.clip(self.trigger * (depletion - self.closure) / (depletion * (self.trigger - self.closure)), 1e-4, 1)


class _Forecast(NamedTuple):
    """What the results of a source's forecast show of its settings."""

    years: range
    set_years: range
    buffer: dict[str, Any] | None = None
    """The keys of its buffer step, if it has one."""
    last_by_rule: int | None = None
    """Its last year, if the rule set that year's F, which then has the shares by fleet of its OFL."""


def west_coast(start: Start) -> Blocks:
    has_states = 1 < len(start.members) <= _MOST_STATES and start.members.point_estimate is None
    if has_states:
        start = dataclasses.replace(start, representative=_base_state(start.members))
    source, level, rule = start.representative, unfished_level(start.members), _rule(start.representative)
    forecast = _forecast(source, rule)
    if (last := forecast.last_by_rule) and "f_years" not in start.arguments:
        start = dataclasses.replace(start, arguments={**start.arguments, "f_years": (last, last)})

    by_member = {"by_member": True} if has_states else {}
    yield start.heading("Decision table" if has_states else "Projections", last_year=forecast.years[-1], **by_member)
    yield start.stock_lines(uncertainty=False)
    yield recruitment_lines(start.members, is_random=False)
    yield table("thresholds", trigger={level: rule.trigger, **per_member(start.members)})
    if level == "virgin":
        yield table("references", sb0=level)
    known = "set_catches"
    yield [
        *_steps(rule, forecast, is_as_printed=_printed(source) is not None),
        *remark(f"The catches that are set, up to {forecast.set_years[-1]}. To apply the rule sooner, lower `until`."),
        *step_list(known, set_catches(start, forecast.set_years)),
    ]
    advice: dict[str, Any] = {} if source._summary_age is None else {"summary_age": source._summary_age}
    if not has_states:
        yield ["[scenarios.Default]", f"harvest = {toml(['acl', known])}"]
    else:
        recent = recent_catch(source, start.stock, None)
        of_base = {"rule": "catches_of", "scenario": "Default", "member": source.name}
        constant = {"rule": "catch", "amount": rounded(recent.by_fleet.sum())}
        streams = {
            "Default in the base state": [of_base],
            "Recent catch": [constant, of_base | {"until": forecast.years[_SET_YEARS - 1]}],
        }
        about = f"Default applies the rule in each state. The others are streams of catch. Recent is {recent.about}."
        scenarios = {name: {"harvest": steps} for name, steps in {"Default": ["acl", known], **streams}.items()}
        yield [*remark(about), *table("scenarios", **scenarios)]
        advice |= {"scenarios": list(streams), "member": source.name}
    yield table("advice", type="west-coast", **advice)


def set_catches(start: Start, years: range) -> list[dict[str, Any]]:
    """The step that takes the forecast's catches in some years, or else the recent catch."""
    source, window = start.representative, {"until": years[-1]}
    if (printed := _printed(source)) is None:
        return [{"rule": "catch", "amount": rounded(recent_catch(source, start.stock, None).by_fleet.sum()), **window}]

    def amount(catches: Float[np.ndarray, " year"]) -> Any:
        runs = itertools.groupby(zip(years, catches.tolist(), strict=False), lambda pair: float(f"{pair[1]:.6g}"))
        by_year = {next(pairs)[0]: catch for catch, pairs in runs}
        return by_year if len(by_year) > 1 else by_year[years[0]]

    if len(source.base.fleets) == 1:
        return [{"rule": "catch", "amount": amount(printed.catch[:, 0]), **window}]
    by_fleet = zip(source.base.fleets, printed.catch.T, strict=True)
    return [{"rule": "catches", "catches": [{"fleets": fleet, "amount": amount(x)} for fleet, x in by_fleet], **window}]


def _steps(rule: _Rule, forecast: _Forecast, *, is_as_printed: bool) -> list[str]:
    first, target = forecast.years[0], f"F{100 * rule.spr:g}%"
    sigma = {
        year: rounded(_SIGMA * (1 + _SIGMA_GROWTH * max(year - first - 1, 0))) for year in forecast.years[_SET_YEARS:]
    }
    by_p_star = {"rule": "buffer", "p_star": _P_STAR, "sigma": sigma, "from": min(sigma)}
    control = {"rule": "forty_ten", "f": target, "trigger": "trigger", "alpha": rounded(rule.closure / rule.trigger)}
    if forecast.buffer is None:
        about = (
            f"The buffer is for a P* of {_P_STAR}, and a sigma of {_SIGMA} that grows by {_SIGMA_GROWTH:.1%} a year."
        )
        buffer, other = step_list("buffer", [by_p_star]), []
    else:
        about = (
            "The buffers are those of the source's forecast. For another P*, use the line after them instead. "
            f"Its sigmas give the same buffers at a P* of {_P_STAR}."
        )
        implied = {year: _sigma_of(share) for year, share in forecast.buffer["share"].items()}
        by_p_star |= {"sigma": implied, "from": min(implied), "on": forecast.buffer["on"]}
        buffer, other = step_list("buffer", [{"rule": "buffer", **forecast.buffer}]), step_list("buffer", [by_p_star])
    cut = 'As in the source\'s forecast, the control rule cuts F; on = "catch" makes it cut the catch.'
    return [
        "[steps]",
        *step_list("ofl", [{"rule": "f", "f": target}]),
        *remark(about),
        *buffer,
        *(f"# {line}" for line in other),
        f"abc = {toml(['ofl', 'buffer'])}",
        *(remark(cut) if is_as_printed else ()),
        f"acl = {toml([control | {'on': 'f' if is_as_printed else 'catch'}, 'buffer'])}",
    ]


def _sigma_of(buffer: float) -> float:
    """The sigma that gives a buffer at the usual P*."""
    return round(abs(math.log(buffer) / NormalDist().inv_cdf(_P_STAR)), 3)


def _base_state(members: Assessments) -> Assessment:
    """The member of the greatest weight, or else the one of middling size."""
    if members.weights is not None and np.ptp(members.weights):
        return members.members[int(np.argmax(members.weights))]
    by_size = sorted(members.members, key=lambda member: float(np.sum(member.base.numbers * member.base.weight[0])))
    return next((member for member in by_size if "base" in member.name.casefold()), by_size[len(by_size) // 2])


def _printed(source: Assessment) -> PrintedForecast | None:
    """The source's forecast, unless it is too short to be one of management."""
    printed = source._printed_forecast
    return printed if printed is not None and len(printed.years) > _SET_YEARS else None


def _rule(source: Assessment) -> _Rule:
    benchmark = source.benchmark()
    points = dict(map(parse_point, benchmark.points if benchmark else ()))
    spr = points.get("spr", 0.5)
    return _Rule(spr, 0.25, 0.05) if spr == _FLATFISH_SPR else _Rule(spr, 0.4, 0.1)


def _forecast(source: Assessment, rule: _Rule) -> _Forecast:
    """A report prints neither its set catches nor its buffers as such, so they are found from its catches and OFLs."""
    first = source.base.first_year
    if (printed := _printed(source)) is None or not (printed.ofl > 0).all():
        return _Forecast(range(first, first + _YEARS), range(first, first + _SET_YEARS))
    allowed = rule.share(printed.ssb / source.unfished_ssb.get("virgin", np.nan))
    of_catch, of_f = printed.catch.sum(axis=1) / printed.ofl / allowed, printed.share_of_f / allowed
    most = np.where(allowed < 1, 1 / _LEAST_BUFFER, 1.001)  # a cut in F cuts the catch by a little less
    is_by_rule = (of_catch > _LEAST_BUFFER) & (of_catch < most)
    count = max(_SET_YEARS, 1 + max(np.flatnonzero(~is_by_rule), default=0))
    if count == len(printed.years):  # so the table goes on, to show the rule
        return _Forecast(range(first, printed.years.stop + _SET_YEARS), printed.years)
    is_on_f = bool(np.any(of_f[count:] < 0.999))
    shares = np.minimum(of_f if is_on_f else of_catch, 1.0).round(4)[count:]
    buffer = None
    if np.any(shares < 0.999):
        by_year = dict(zip(printed.years[count:], shares.tolist(), strict=True))
        buffer = {"share": by_year, "on": "f" if is_on_f else "catch"}
    return _Forecast(printed.years, printed.years[:count], buffer, printed.years[-1])
