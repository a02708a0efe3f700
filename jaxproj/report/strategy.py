"""The report of a strategy matrix, and its heat map."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxproj.methods.grid.limits import label
from jaxproj.methods.grid.strategy import ANY, MAX_SCALAR, StrategyResult
from jaxproj.report.document import Chart, Report, Table, number, on_axes, probability
from jaxproj.report.strategy_plots import ROWS_LABELLED, HeatMap, draw_matrix
from jaxproj.study.decision import ROUNDING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADINGS = {
    "allowed": "Allowed risk",
    "low_catch": "Probability of a low catch",
    "low_catch_rate": "Probability of a low catch rate",
    "meeting all": "Meeting all",
    "shortfall": "Probability of a shortfall",
    "unconverged": "Share not converged",
}
_ROW_INCHES = 0.15


def describe(result: StrategyResult) -> Report:
    """The tables, heat maps and summary of `grid.strategy`."""
    by_group = _report(_by_group(result))
    if not result.groups:
        return by_group
    shown = [dataclasses.replace(table, file=None) for table in by_group.tables if table.shown]
    files = [dataclasses.replace(table, shown=False, headline=False) for table in _report(result).tables if table.file]
    return dataclasses.replace(by_group, tables=[*shown, *files])


def _by_group(result: StrategyResult) -> StrategyResult:
    """The result with one lever for each group of fleets, in place of those of its fleets."""
    names = {levers[0]: name for name, levers in result.groups.items()}
    repeats = [lever for levers in result.groups.values() for lever in levers[1:]]
    levers = tuple(names.get(lever, lever) for lever in result.levers if lever not in repeats)
    options = result.options.drop(columns=repeats).rename(columns=names)
    return dataclasses.replace(result, options=options, levers=levers, groups={})


def _report(result: StrategyResult) -> Report:
    within_all = result.table()
    levers = result.options.filter(["option", *result.levers])
    years = within_all.columns[len(levers.columns) :]
    last = years[-1]
    final = {_within(limit): result.table(limit)[last] for limit in (*map(label, result.limits), ANY)}
    options = pd.concat([levers, pd.DataFrame(final), result.options.drop(columns=levers.columns)], axis=1)
    brief = options.filter(["option", *_varied(result), *final, "mean_catch", "catch_variation", "catch_rate"])

    chances = [*final, *years, "low_catch", "low_catch_rate", "shortfall"]
    span = f"{years[0]}-{last}"

    def file(title: str, frame: pd.DataFrame, name: str, *, shown: bool = False, **dates: Any) -> Table:
        frame = levers.merge(frame) if "option" in frame else frame
        return Table(
            title,
            frame.assign(msy_kind=result.msy, **dates),
            f"{name}.csv",
            shown=shown,
            folded=True,
            probabilities=chances,
            headings=_HEADINGS,
        )

    headline = f"Probability of staying within limits in {last} ({result.msy} MSY), and catch over {span}"
    performance = f"Each option's probability of staying within limits in {last}, and its performance over {span}"
    tables = [
        Table(headline, brief, headline=True, probabilities=list(final), headings=_HEADINGS),
        file("Probability of staying within all limits, by year", within_all, "strategy_matrix", shown=True),
        file(performance, options, "options", shown=True, probability_year=last, performance_years=span),
        file("Probability by limit and year", result.matrix, "probabilities"),
        file("Mean SSB and catch by year", result.by_year, "by_year"),
        file("Catch and catch rate by fleet", result.by_fleet, "by_fleet"),
    ]
    if len(result.by_factor):
        tables.append(file(f"Probability in {last} by factor", result.by_factor, "by_factor", year=last))
    if result.solution is not None:
        title = f"The largest scalar that meets each risk {_when(result)}"
        risk_years = "-".join(map(str, dict.fromkeys(result.risk_years)))
        solution = result.solution.assign(msy_kind=result.msy, risk_years=risk_years)
        tables.append(
            Table(
                title,
                solution,
                "solution.csv",
                headline=True,
                probabilities=["allowed", "shortfall"],
                headings=_HEADINGS,
            )
        )
    size = (min(4.5 + 0.4 * len(years), 12.0), 2.0 + _ROW_INCHES * min(len(levers), ROWS_LABELLED))
    charts = []
    draw_all = on_axes(draw_matrix, _heat_map(result, ANY))
    limits = [ANY, *map(label, result.limits)] if len(result.limits) > 1 else [ANY]
    for place, limit in enumerate(limits):
        is_alike = result.table(limit).equals(within_all)
        caption = f"Probability of {_within(limit)} in each year of {span}"
        name = "strategy_matrix.png" if limit == ANY else f"limit_{place}.png"
        draw = draw_all if is_alike else on_axes(draw_matrix, _heat_map(result, limit))
        charts.append(Chart(caption, name, draw, size, shown=limit == ANY or not is_alike))
    in_last_year = within_all[last]
    answer = [
        f"Over {len(levers)} options, the probability of staying within all limits in {last} runs from "
        f"{probability(in_last_year.min())} to {probability(in_last_year.max())} ({result.msy} MSY).",
        *_solved(result),
        *_most_catch(result),
    ]
    if short := int((result.options["shortfall"] > 0).sum()):
        answer.append(
            f"In {short} options the stock cannot always supply the catch: see the probability of a shortfall."
        )
    return Report(
        title="Kobe II strategy matrix",
        answer=answer,
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=result.assumptions,
    )


def plot_matrix(result: StrategyResult, limit: str = ANY, *, ax: "Axes | None" = None) -> "Axes":
    """A heat map of options by years: the probability of staying within one limit, or by default all."""
    return draw_matrix(_heat_map(_by_group(result), limit), ax=ax)


def _heat_map(result: StrategyResult, limit: str) -> HeatMap:
    table, varied = result.table(limit), _varied(result)
    years = table.columns[1 + len(result.levers) :].to_numpy(int)
    return HeatMap(years, table[years].to_numpy(float), varied, table[varied].to_numpy(), result.msy)


def _varied(result: StrategyResult) -> list[str]:
    """The scalars that tell the options apart."""
    return [name for name in result.levers if len(set(result.options[name])) > 1] or list(result.levers[:1])


def _within(limit: str) -> str:
    return "meeting all" if limit == ANY else limit.replace("<", "\u2265").replace(">", "\u2264")


def _when(result: StrategyResult) -> str:
    first, last = result.risk_years
    return f"in {last}" if first == last else f"in every year of {first}-{last}"


def _solved(result: StrategyResult) -> list[str]:
    binding, when = " and of ".join(result.binding), _when(result)
    if result.solution is None:
        return []
    if result.scalar is None:
        return [f"No scalar meets every risk {when}: even at 0, the risk of {binding} is too high."]
    if not result.binding:
        return [f"Every risk is met {when} at all scalars up to {MAX_SCALAR:g}, the largest tried."]
    scalar = math.floor(1000 * result.scalar) / 1000  # rounded to the safe side
    return [f"The largest scalar that meets every risk {when} is {scalar:.3f}. The risk of {binding} binds."]


def _most_catch(result: StrategyResult) -> list[str]:
    """The best of the options in the matrix, by the risks that the scalar was solved for."""
    if result.solution is None or len(result.options) == 1:
        return []
    judged = result.matrix[result.matrix["year"].between(*result.risk_years)]
    risks = 1 - judged.pivot_table("within", "option", "limit", aggfunc="min")
    allowed = result.solution.set_index("limit")["allowed"]
    is_safe: Any = risks[allowed.index].le(allowed + ROUNDING).all(axis="columns")
    if not is_safe.any():
        return [f"None of the {len(risks)} options meets every risk {_when(result)}."]
    safe: Any = result.options.set_index("option").loc[is_safe.index[is_safe]]
    best = safe["mean_catch"].idxmax()
    scalars = ", ".join(f"{name} \u00d7 {safe.loc[best, name]:g}" for name in _varied(result))
    return [
        f"Of those in the matrix that meet every risk {_when(result)}, option {best} has the most catch: "
        f"a mean of {number(safe.loc[best, 'mean_catch'])}, with {scalars}."
    ]
