"""The table of `[advice]`, laid out as the body that asks for it prints it."""

import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.report.decision import Options
from jaxproj.report.digits import decimals_for
from jaxproj.report.document import Table, amount, listing, with_unit
from jaxproj.report.scenario_words import Keys
from jaxproj.study.result import PROBABILITY_OF

_KOBE_EVENTS = {
    ("f_fmsy", False, 1): "F \u2264 F_MSY",
    ("sb_sbmsy", True, 1): "SB \u2265 SB_MSY",
    ("green", False, None): "F \u2264 F_MSY and SB \u2265 SB_MSY (green)",
}


class Layout(NamedTuple):
    """The tables that lead a report, and the sentences that go with them."""

    tables: list[Table]
    answer: list[str]


def laid_out(options: Options) -> Layout:
    keys = options.words.keys["advice"]
    layouts = {"west-coast": _west_coast, "rebuilding": _rebuilding, "kobe": _kobe, "ices": _ices}
    return layouts[keys["type"]](options.result["advice"], keys, options)


def ices_decimals(value: float) -> int:
    """ICES gives an F or a percentage two significant figures, or three if the first is 1.

    >>> [round(value, ices_decimals(value)) for value in (0.2634, 0.1954, -12.34, 254.0)]
    [0.26, 0.195, -12.3, 250.0]
    """
    if abs(value) < 1e-6:
        return 0
    return decimals_for(abs(value), 3 if f"{abs(value):e}"[0] == "1" else 2)


def _fixed(decimals: int) -> Callable[[float], int]:
    return lambda _: decimals


def _amounts(frame: pd.DataFrame, *columns: str) -> dict[str, Callable[[float], int]]:
    """Whole numbers, or as many decimals as give the largest of these columns three digits."""
    largest = np.nanmax(frame[list(columns)].to_numpy(float), initial=0)
    return dict.fromkeys(columns, _fixed(max(decimals_for(largest, 3), 0) if largest else 0))


def _leading(title: str, frame: pd.DataFrame, headings: Mapping[str, str], **look: Any) -> Table:
    """A table of the columns that have `headings`, in that order."""
    shown: Any = frame[[name for name in headings if name in frame]]
    return Table(title, shown, headline=True, leads=True, whole=True, headings=headings, **look)


def _medians_note(options: Options) -> str:
    return "Each value is a median." if options.is_random else ""


def _west_coast(advice: Any, keys: Keys, options: Options) -> Layout:
    units, tables, answer = options.result.units, [], []
    if "member" in advice:
        tables.append(_decision_table(advice, units))
        advice = advice[(advice["member"] == keys.get("member")) & (advice["scenario"] == advice["scenario"].iloc[0])]
    biomass = f"Age {keys['summary_age']}+ biomass" if "summary_age" in keys else "Total biomass"
    catches = {"ofl": "OFL", "buffer": "", "abc": "ABC", "acl": "ACL", "catch": "Catch"}
    headings = {"year": "Year"} | {name: with_unit(label, units.get("catch")) for name, label in catches.items()}
    headings |= {"buffer": "Buffer", "summary_biomass": with_unit(biomass, units.get("biomass"))}
    headings |= {"ssb": with_unit("SSB", units.get("ssb")), "fraction_unfished": "Fraction unfished"}
    for name, rows in advice.groupby("scenario", sort=False):
        decimals = _amounts(rows, "ofl", "abc", "acl", "catch") | _amounts(rows, "summary_biomass")
        decimals |= _amounts(rows, "ssb") | dict.fromkeys(("buffer", "fraction_unfished"), _fixed(3))
        note = "The OFL, ABC and ACL are those of the stock that the earlier catches leave."
        if not np.allclose(rows["abc"], rows["buffer"] * rows["ofl"], rtol=1e-4):
            answer.append(
                f'Under "{name}", the ABC is not exactly the buffer times the OFL, as when the buffer is on F.'
            )
        whose = f", in {keys['member']}" if "member" in keys else ""
        note = f"{note} {_medians_note(options) * ('member' not in keys)}".strip()
        tables.append(_leading(f"Projections: {name}{whose}", rows, headings, decimals=decimals, note=note))
        last = rows.iloc[-1]
        answer.append(f'Under "{name}"{whose}, SSB is {last["fraction_unfished"]:.1%} of unfished in {last["year"]}.')
    return Layout(tables, answer)


def _decision_table(advice: Any, units: Mapping[str, str]) -> Table:
    """Streams of catch down the page, and states of nature across it, from the smallest stock to the largest."""
    by_state = advice.set_index(["scenario", "year"]).groupby("member", sort=False)
    states = sorted(by_state, key=lambda state: state[1]["ssb"].iloc[0])
    catches = pd.concat([rows["catch"] for _, rows in states], axis="columns")
    is_shared = np.allclose(catches.min(axis="columns"), catches.max(axis="columns"), rtol=1e-6)
    catch = with_unit("Catch", units.get("catch"))
    columns, headings = {}, {"scenario": "Catch stream", "year": "Year"}
    if is_shared:
        columns["catch"], headings["catch"] = catches.iloc[:, 0], catch
    quantities = {} if is_shared else {"catch": catch}
    quantities |= {"ssb": with_unit("SSB", units.get("ssb")), "fraction_unfished": "Fraction unfished"}
    for name, (_, rows) in zip(_told_apart([str(name) for name, _ in states]), states, strict=True):
        columns |= {f"{quantity} {name}": rows[quantity] for quantity in quantities}
        headings |= {f"{quantity} {name}": f"{name}: {label}" for quantity, label in quantities.items()}
    frame = pd.DataFrame(columns).reset_index()
    frame["scenario"] = frame["scenario"].where(~frame["scenario"].duplicated(), "")
    decimals = dict.fromkeys(columns, _fixed(3))
    for quantity in ("catch", "ssb"):
        decimals |= _amounts(frame, *(name for name in columns if name.startswith(quantity)))
    note = "" if is_shared else "The catches differ by state, as when a state cannot supply them."
    title = "Decision table: each stream of catches, in each state of nature"
    return _leading(title, frame, headings, decimals=decimals, note=note)


def _told_apart(names: list[str]) -> list[str]:
    """Names without the words that they all start or end with.

    >>> _told_apart(["Report_low.sso", "Report_high.sso"]), _told_apart(["M0.05", "M0.07"])
    (['low', 'high'], ['M0.05', 'M0.07'])
    """
    head, tail = map(os.path.commonprefix, (names, [name[::-1] for name in names]))
    start, end = re.sub(r"[^_/ ]*$", "", head), re.search(r"([_./ ]\D.*)?$", tail[::-1])
    short = [name.removeprefix(start).removesuffix(end[0] if end else "") for name in names]
    return short if all(short) and len(set(short)) == len(names) else names


def _rebuilding(advice: Any, keys: Keys, options: Options) -> Layout:
    start, t_min, t_max = (int(advice[name].iloc[0]) for name in ("first_year", "t_min", "t_max"))
    generation, words, units = advice["generation_time"].iloc[0], options.words, options.result.units
    target = words.origin(keys["target"]) or f'"{keys["target"]}"'
    times = pd.DataFrame([{"start": start, "t_min": t_min, "generation_time": generation, "t_max": t_max}])
    time_headings = {"start": "First year of the plan", "t_min": "Tmin", "generation_time": "Generation time (years)"}
    headings = {"basis": "Basis", "target_year": "Target year", "spr": "SPR (%)", "f": "F"}
    headings["catch"] = with_unit(f"Catch in {start}", units.get("catch"))
    if options.is_random:
        headings |= {"probability": "Rebuilt in the target year (%)", "probability_at_t_max": "Rebuilt in Tmax (%)"}
    percentages = {name: 100 * advice[name] for name in ("spr", "probability", "probability_at_t_max")}
    basis = ["No fishing (Tmin)", *("Tmax" if year == t_max else "" for year in advice["target_year"].iloc[1:])]
    decimals = dict.fromkeys(percentages, _fixed(1)) | _amounts(advice, "catch")
    odds = f", with a probability of {keys['probability']:g}" if options.is_random else ""
    error = "The probabilities differ from the one asked by Monte Carlo error." if options.is_random else ""
    verb = "holds the stock at its target in" if t_min == start else "rebuilds by"
    tables = [
        _leading(
            "The time to rebuild", times, time_headings | {"t_max": "Tmax"}, decimals={"generation_time": _fixed(1)}
        ),
        _leading(
            f"The fishing that {verb} each target year{odds}",
            advice.assign(basis=basis, **percentages),
            headings,
            decimals=decimals,
            note=f"The SPR and the catch are those of {start}. {_medians_note(options)} {error}".strip(),
        ),
    ]
    if t_min == start:
        soonest = f"The stock needs no rebuilding: it is at {target} in {start}, so these rates fish it down to that"
    else:
        soonest = f"With no fishing from {start}, the stock reaches {target} in {t_min}"
    allowed = "ten years after the start" if t_max == start + 10 and t_min <= t_max else "one generation after that"
    return Layout(tables, [f"{soonest}. Tmax is {t_max}, {allowed}."])


def _kobe(advice: Any, _: Keys, options: Options) -> Layout:
    words, tables = options.words, []
    controls = list(words.keys["matrix"]["controls"])
    headings = {"scenario": "Scenario"} if advice["scenario"].nunique() > 1 else {}
    catch = with_unit("Catch", options.result.units.get("catch"))
    headings |= {name: catch if name == "amount" else name for name in controls}
    for column in (name for name in advice if name.startswith(PROBABILITY_OF)):
        by_year = advice.pivot_table(column, list(headings), "year", sort=False).rename(columns=str)
        percent = np.floor(100 * by_year + 1e-6)
        name = column.removeprefix(PROBABILITY_OF)
        keys = words.keys["thresholds"][name]
        event = _KOBE_EVENTS.get((keys["quantity"], keys["above"], keys.get("value"))) or words.state(name)
        if not words.is_good(name):  # so that more is better in every table
            percent, event = np.floor(100 * (1 - by_year) + 1e-6), f"it is not so that {event}"
        years = {year: year for year in by_year}
        look = {"shaded": list(years), "decimals": dict.fromkeys(years, _fixed(0))}
        tables.append(_leading(f"Probability (%) that {event}", percent.reset_index(), headings | years, **look))
    answer = ["The percentages are rounded down. Cells under 50 are red, and the green deepens from there."]
    first = advice[advice["year"] == advice["year"].min()]
    if len(first) > 1 and np.allclose(first["catch"], first["catch"].iloc[0]):
        assumed = amount(first["catch"].iloc[0], options.result.units.get("catch"))
        answer.append(f"In every row, the catch of {first['year'].iloc[0]} is {assumed}.")
    return Layout(tables, answer)


def _ices(advice: Any, keys: Keys, options: Options) -> Layout:
    year, units = keys["year"], options.result.units
    catches = {"catch": "Total catch", "landings": "Landings", "discards": "Discards"}
    headings = {"basis": "Basis"}
    headings |= {name: with_unit(f"{label} {year}", units.get("catch")) for name, label in catches.items()}
    headings |= {"f": f"F total {year}", "f_landings": f"F landings {year}", "f_discards": f"F discards {year}"}
    is_ssb_shared = math.isclose(advice["ssb"].min(), advice["ssb"].max(), rel_tol=1e-9)
    if not is_ssb_shared:
        headings["ssb"] = with_unit(f"SSB {year}", units.get("ssb"))
    headings |= {"next_ssb": with_unit(f"SSB {year + 1}", units.get("ssb")), "ssb_change": "% SSB change"}
    headings |= {"tac_change": "% TAC change", "advice_change": "% advice change"}
    decimals = dict.fromkeys(headings, ices_decimals) | _amounts(advice, "ssb", "next_ssb")
    decimals |= _amounts(advice, *advice.columns.intersection(list(catches)))
    notes = [f"The change in SSB is from {year} to {year + 1}."]
    for key, name in {"tac": "TAC", "previous_advice": "advice"}.items():
        if key in keys:
            notes.append(f"The {name} for {year - 1} is {amount(keys[key], units.get('catch'))}.")
    table = _leading(
        f"Catch scenarios for {year}",
        advice,
        headings,
        decimals=decimals,
        note=" ".join([*notes, _medians_note(options)]).strip(),
    )

    first = advice.iloc[0]
    advised = amount(round(first["catch"], decimals["catch"](0)), units.get("catch"))
    answer = [f'Under "{first["basis"]}", the catch in {year} is {advised}.']
    if is_ssb_shared:
        answer.append(f"SSB in {year} is {amount(first['ssb'], units.get('ssb'))}.")
    projections: Any = options.result["projections"]
    medians = projections[projections["scenario"] == first["basis"]].set_index(["quantity", "year"])["q50"]
    if ("catch", year - 1) in medians:
        assumed = f"a catch of {amount(medians['catch', year - 1], units.get('catch'))} in {year - 1}"
        recruits = f"{amount(medians['recruits', year], units.get('recruits'))} recruits in {year}"
        answer.append(f"That assumes {assumed}, at an F of {medians['f', year - 1]:.3g}, and {recruits}.")
    aiming = [
        name for name in advice["basis"] if any(step["rule"] == "ssb_target" for step in options.words.steps(name))
    ]
    if unreached := [f'"{row.basis}"' for row in advice.itertuples() if row.basis in aiming and row.f == 0]:
        answer.append(f"{listing(unreached)} cannot be reached even with no catch.")
    return Layout([table], answer)
