"""A short scenario file for each kind of advice table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxproj.analysis import reference
from jaxproj.analysis.generation import generation_time
from jaxproj.assessment.recent import last_years, recent_catch, span
from jaxproj.errors import InputError, unknown
from jaxproj.model.harvest.levels import spawns_first
from jaxproj.study.templates.source import Start, per_member, recent_f, recruitment_lines, unfished_level
from jaxproj.study.templates.text import Blocks, joined, remark, rounded, step_list, table, toml
from jaxproj.study.templates.west_coast import set_catches, west_coast

_KOBE_YEARS = 15
_KOBE_SCALARS = (0, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4)  # on recent catch
_BPA_OVER_BLIM = 1.4
_ICES_STAND_INS = {"F_MSY": 0.4, "F_MSY lower": 0.5, "F_MSY upper": 0.3, "F_pa": 0.25, "F_lim": 0.2}  # each is an SPR


def advice_text(kind: str, start: Start) -> str:
    """The text of the scenario file for one `kind` of table."""
    templates = {"west-coast": west_coast, "rebuilding": _rebuilding, "kobe": _kobe, "ices": _ices}
    if kind not in templates:
        raise InputError(unknown("kind of advice", kind, templates), field="advice")
    return joined(templates[kind](start))


def _rebuilding(start: Start) -> Blocks:
    source, stock = start.representative, start.stock
    years = 10 * math.ceil(1 + 0.2 * float(generation_time(stock)))  # ten years and two generations
    level = unfished_level(start.members)
    known = set_catches(start, range(stock.first_year, stock.first_year + 2))
    as_printed = {"plus_group": "first"} if level == "virgin" else {}
    yield start.heading("Rebuilding analysis", years=years, replicates=start.replicates)
    yield start.stock_lines()
    yield recruitment_lines(start.members)
    yield [*remark("The target."), *table("thresholds", target={level: 0.4, **per_member(start.members)})]
    yield [
        *remark("The plan starts after the set catches. The table solves for its F, and the figures show this one."),
        '[scenarios."Fishing at F50%"]',
        *step_list("harvest", [{"rule": "f", "f": "F50%"}, *known]),
    ]
    yield [
        *table("advice", type="rebuilding", target="target", probability=0.5, **as_printed),
        f"# target_years = {toml([source.base.first_year + years // 2])}",
    ]


def _kobe(start: Start) -> Blocks:
    first, members = start.stock.first_year, start.members
    recent = recent_catch(start.representative, start.stock, start.f_years)
    total = recent.by_fleet.sum()
    yield start.heading("Kobe II strategy matrix", years=_KOBE_YEARS, replicates=start.replicates)
    yield start.stock_lines()
    if members.curve is None:
        about = "MSY needs a stock-recruit curve, and the source has none. So this fits one to its history."
        yield [*remark(about), *table("recruitment.usual", type="curve", fit="beverton-holt")]
    else:
        yield recruitment_lines(members)
    yield [
        *remark("There is a table for each threshold."),
        *table(
            "thresholds",
            no_overfishing={"quantity": "f_fmsy", "value": 1},
            not_overfished={"quantity": "sb_sbmsy", "above": True, "value": 1},
            green={"quantity": "green"},
        ),
    ]
    steps = [{"rule": "catch", "amount": rounded(total)}, {"rule": "catch", "amount": rounded(total), "until": first}]
    yield [
        *remark(f"The matrix varies the first amount. The second is the catch assumed for {first}: {recent.about}."),
        '[scenarios."Recent catch"]',
        *step_list("harvest", steps),
    ]
    step = 10.0 ** math.floor(math.log10(total or 1) - 1.3)
    amounts = sorted({rounded(step * round(scalar * total / step)) for scalar in _KOBE_SCALARS})
    yield table("matrix", controls={"amount": amounts}, by_year=True)
    yield table("advice", type="kobe")


def _ices(start: Start) -> Blocks:
    source, stock = start.representative, start.stock
    year, level = stock.first_year + 1, recent_f(source, stock, start.f_years)
    tac = rounded(recent_catch(source, stock, last_years([year - 2])).by_fleet.sum())
    points = reference.solve_points(stock, [("spr", spr) for spr in _ICES_STAND_INS.values()], 1.0)
    f = {name: float(f"{point.f:.3g}") for name, point in zip(_ICES_STAND_INS, points, strict=True)}
    status_quo, blim = level.f or f["F_MSY"], rounded(source.series("ssb").min())
    note = "The reference points, the TAC and last year's advice are stand-ins, and not those of ICES."
    yield [
        *start.heading("Catch scenarios", last_year=year + 1),
        *remark("Put in the stock's own values wherever a remark says stand-in, and then delete this note."),
        f"notes = {toml([note])}",
    ]
    yield start.stock_lines(uncertainty=False)
    recruits = source.series("recruits")
    years = span((recruits.index[0], recruits.index[-1])) if source.dated else "all years"
    yield [
        *remark(f"The geometric mean of the recruits of {years}."),
        *table(
            "recruitment.usual", type="constant", value=float(f"{np.exp(np.log(recruits[recruits > 0]).mean()):.7g}")
        ),
    ]
    levels = {"Blim": blim, "Bpa": rounded(_BPA_OVER_BLIM * blim), "Btrigger": rounded(_BPA_OVER_BLIM * blim)}
    yield [
        *remark(f"Stand-ins: the lowest past SSB, and {_BPA_OVER_BLIM} times that."),
        *table("thresholds", **{name: {"value": value} for name, value in levels.items()}),
    ]
    others = [{"rule": "f", "f": status_quo, "until": year - 1}, {"rule": "f", "f": status_quo, "from": year + 1}]
    yield [
        *remark(f"The fishing before and after {year}. {level.about} For a set catch, make the first step"),
        f"## {toml({'rule': 'catch', 'amount': tac, 'until': year - 1})}",
        "[steps]",
        *step_list("other_years", others),
    ]
    next_f = {} if spawns_first(stock) else {"next_f": status_quo}
    rows: dict[str, Mapping[str, Any]] = {
        "MSY approach": {"rule": "sloped", "f": f["F_MSY"], "trigger": "Btrigger", "alpha": 0},
        **{name: {"rule": "f", "f": f[name]} for name in ("F_MSY", "F_MSY lower", "F_MSY upper")},
        "F = 0": {"rule": "f", "f": 0},
        **{name: {"rule": "f", "f": f[name]} for name in ("F_pa", "F_lim")},
        **{f"SSB {year + 1} = {name}": {"rule": "ssb_target", "ssb": name, **next_f} for name in levels},
        f"F as in {year - 1}": {"rule": "f", "f": status_quo},
    }
    for name, share in {"TAC unchanged": 1, "TAC -15%": 0.85, "TAC +15%": 1.15}.items():
        rows[name] = {"rule": "catch", "amount": float(f"{share * tac:.7g}")}
    about = (
        "A row for each. The values of F are stand-ins, from F50% to F20%; jaxproj eqsim estimates the real ones. "
        f"The TAC is a stand-in too: the catch of {year - 2}."
    )
    yield [
        *remark(about),
        *table("scenarios", **{name: {"harvest": [step, "other_years"]} for name, step in rows.items()}),
    ]
    yield table("advice", type="ices", year=year, tac=tac, previous_advice=tac)
