"""What opens the report of a scenario file: the options side by side, the choice among them, and their limits."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxproj.report.document import Table, amount, listing, probability, year_span
from jaxproj.report.scenario_words import Keys, Words
from jaxproj.study.decision import ROUNDING, Condition, conditions, mean_catches
from jaxproj.study.result import ScenarioResult

MOST_ACROSS = 7
"""More options than this are shown as rows."""
_ERRORS = 2  # a probability within so many standard errors of its bound could be on its other side
_STATE = ["recruitment", "biology"]
_SAME = 1e-7
_VISIBLE = 1e-4  # a smaller share of the catch is lost in the digits that are shown


class Options:
    """A result's scenarios, as they are compared. A result that was saved without a decision has no `conditions`."""

    def __init__(self, result: ScenarioResult) -> None:
        self.result, self.words = result, Words(result)
        projections, self.given = result["projections"], result.provenance.settings.get("decision", {})
        self.names: list[str] = list(projections["scenario"].unique())
        self.years: Any = tuple(self.given.get("over") or (projections["year"].min(), projections["year"].max()))
        is_retained = self.given.get("unit") == "retained" and (projections["quantity"] == "retained").any()
        self.catch_name = "retained catch" if is_retained else "catch"
        self.catch = mean_catches(projections, "retained" if is_retained else "catch", self.years)
        self.conditions = conditions(self.thresholds, self.given.get("risk"), self.given.get("goals", {}))
        self.chances, self.errors = (self._by_threshold(column) for column in ("probability", "standard_error"))
        self.decision: Any = result["decision"].set_index("scenario") if self.conditions else None

    @property
    def thresholds(self) -> dict[str, Any]:
        return self.result.provenance.settings.get("thresholds", {})

    @property
    def catch_label(self) -> str:
        unit = self.result.units.get("catch")
        return f"Mean {self.catch_name}, {year_span(*self.years)}" + f" ({unit})" * bool(unit)

    @property
    def winners(self) -> Bool[np.ndarray, " option"]:
        """Those that were chosen over some other option."""
        if not self.conditions:
            return np.zeros(len(self.names), bool)
        has_rivals = self.decision.duplicated(_STATE, keep=False)
        return (self.decision["chosen"] & has_rivals).reindex(self.names, fill_value=False).to_numpy(bool)

    @property
    def differing(self) -> list[str]:
        """What the options assume differently that no manager can choose."""
        return [key for key in _STATE if self.decision[key].nunique() > 1]

    def answer(self) -> list[str]:
        sentences = [*self._choices()] if self.conditions else [*self._without_conditions()]
        return [*sentences, *self._rebuilding(), *self._idle_limits(), *self._twins(), *self._outlook()]

    def tables(self) -> list[Table]:
        return [self._side_by_side(), *self._limits(), self._rules(), *self._errors(), *self._by_year()]

    def _by_threshold(self, column: str) -> Any:
        if "risk" not in self.result.tables:
            return pd.DataFrame(index=pd.Index(self.names))
        risk = self.result["risk"]
        column = column if column in risk else "probability_below"  # the only events of the first release
        table = risk.pivot(index="scenario", columns="threshold", values=column)
        return table.reindex(index=self.names, columns=risk["threshold"].unique())

    def _asked(self, condition: Condition) -> str:
        bound = f"at {'least' if condition.is_goal else 'most'} {condition.bound:g}"
        name, origin = condition.threshold, self.words.origin(condition.threshold)
        origin = "" if origin.startswith(name) else origin and f", {origin}"
        return f'a probability of {bound} that {self.words.event(name)} ("{name}"{origin})'

    def _catch_of(self, name: str) -> str:
        return amount(self.catch[name], self.result.units.get("catch"))

    def _chances_of(self, name: str, required: Sequence[Condition]) -> str:
        return listing(
            f"a {'probability' if x.is_goal else 'risk'} of {probability(self.chances.loc[name, x.threshold])} "
            f'for "{x.threshold}"'
            for x in required
        )

    def _choices(self) -> Iterator[str]:
        states = self.decision.groupby(_STATE, sort=False)
        differing = self.differing
        for _, own in states:
            state = [f'{key} "{own[key].iloc[0]}"' if own[key].iloc[0] else "unchanged biology" for key in differing]
            sentence = self._choice(own)
            yield f"With {listing(state)}, {sentence}" if state else sentence[0].upper() + sentence[1:]
        yield f"Within the risk means {listing(map(self._asked, self.conditions))}."
        if len(states) > 1:
            yield f"No manager can choose the {listing(differing, 'or')}, so only options that share it are compared."

    def _choice(self, own: Any) -> str:
        """Among the options of one state of nature."""
        chosen, mean = list(own.index[own["chosen"]]), f"a mean {self.catch_name} of"
        if not chosen:
            nearest = own["margin"].idxmax()
            failed = [x for x in self.conditions if x.margin(self.chances.loc[nearest, x.threshold]) <= -ROUNDING]
            sentence = (
                f'no option is within the risk. The nearest is "{nearest}", with {self._chances_of(nearest, failed)}.'
            )
        else:
            figures = f"{mean} {self._catch_of(chosen[0])} in {year_span(*self.years)}"
            figures += f", with {self._chances_of(chosen[0], self.conditions)}" * (len(chosen) == 1)
            if len(own) == 1:
                sentence = f"the only option, {_quoted(chosen)}, is within the risk. It has {figures}."
            elif len(chosen) == 1:
                sentence = f"the option with the most catch within the risk is {_quoted(chosen)}. It has {figures}."
            else:
                sentence = f"the options with the most catch within the risk are {_quoted(chosen)}. Each has {figures}."
        rivals = own.index[own["mean_catch"] >= own["mean_catch"][chosen].min()] if chosen else own.index
        if close := [name for name in rivals if self._is_close(name)]:
            sentence += (
                f" For {_quoted(close)}, the verdict is within Monte Carlo error; more replicates could change it."
            )
        return sentence

    def _is_close(self, name: str) -> bool:
        margins = np.array([x.margin(self.chances.loc[name, x.threshold]) for x in self.conditions]) + ROUNDING
        errors = _ERRORS * self.errors.loc[name, [x.threshold for x in self.conditions]].to_numpy()
        return bool((margins + errors > 0).all() != (margins - errors > 0).all())

    def _without_conditions(self) -> Iterator[str]:
        if len(self.names) > 1:
            needed = "a [decision] table" if self.thresholds else "a threshold and a [decision] table"
            yield (
                f"The {len(self.names)} options are compared below, and none is chosen. To have the option with the "
                f"most catch within a risk named, give the file {needed}, with a line such as risk = 0.1."
            )

    def _rebuilding_rows(self) -> Iterator[tuple[str, float, Any]]:
        """Each threshold that some option starts below: the probability asked, and each option's year."""
        years: Any = self.result.tables.get("rebuilding_year", pd.DataFrame(columns=["threshold"]))
        for name, own in years.groupby("threshold", sort=False):
            by_year: Any = self.result["risk_by_year"]
            yearly = by_year[(by_year["threshold"] == name) & (by_year["year"] == by_year["year"].min())]["probability"]
            above, wanted = yearly if self.thresholds[name].get("above") else 1 - yearly, own["probability"].iloc[0]
            if (above < wanted - ROUNDING).any():
                yield name, wanted, own.set_index("scenario")["year"]

    def _rebuilding(self) -> Iterator[str]:
        chosen = self.decision.index[self.decision["chosen"]] if self.conditions else self.names
        asked = {each.threshold for each in self.conditions} or self.thresholds
        for threshold, wanted, years in self._rebuilding_rows():
            if threshold in asked and len(chosen) == 1:
                year, last = years[chosen[0]], self.result["projections"]["year"].max()
                outcome = (
                    f'does not rebuild to "{threshold}" by {last}'
                    if pd.isna(year)
                    else f'rebuilds to "{threshold}" in {year}'
                )
                yield f'Under "{chosen[0]}", and judged at a probability of {wanted:g}, the stock {outcome}.'

    def _outlook(self) -> Iterator[str]:
        table = self.result["projections"]
        final: Any = table[(table["quantity"] == "ssb") & (table["year"] == table["year"].max())]
        for row in final.itertuples() if len(final) == 1 else ():
            median, low, high = (
                amount(row.q50, self.result.units.get("ssb")),
                amount(row.q05, None),
                amount(row.q95, None),
            )
            yield f"{row.scenario}: median SSB in {row.year} is {median} (5th to 95th percentile {low} to {high})."

    def _twins(self) -> Iterator[str]:
        """Options that the file tells apart, and the results do not."""
        table = self.result["projections"]
        rows: Any = table[table["quantity"].isin(["ssb", "catch"])]
        alike: list[tuple[np.ndarray, list[str]]] = []
        for name, own in rows.groupby("scenario", sort=False):
            values = own[["mean", "q05", "q95"]].to_numpy()
            names = next((names for other, names in alike if np.allclose(values, other, _SAME, 0)), None)
            if names is None:
                alike.append((values, names := []))
            names.append(name)
        yield from (f"{_quoted(names)} give the same catch and SSB in every year." for _, names in alike if names[1:])

    def _each_limit(self) -> Iterator[tuple[str, str, Any]]:
        """Its scenario, what it covers, and its rows of `limits.csv`."""
        limits: Any = self.result.tables.get("limits", pd.DataFrame(columns=["scenario", "step", "limit"]))
        for (scenario, place), rows in limits.groupby(["scenario", "step"], sort=False):
            step = list(self.words.steps(scenario))[place - 1]
            for keys, (_, own) in zip(step.get("limits", [{}]), rows.groupby("limit"), strict=True):
                yield scenario, self.words.cover(keys), own

    def _idle_limits(self) -> Iterator[str]:
        limits, has_bound = list(self._each_limit()), defaultdict(dict)
        for scenario, cover, own in limits:
            is_one_of_several = sum(each[:2] == (scenario, cover) for each in limits) > 1
            name = f"Limit {own['limit'].iloc[0]}, on {cover}," if is_one_of_several else f"The limit on {cover}"
            has_bound[name][scenario] = own["probability_bound"].ne(0).any()
        for name, by_scenario in has_bound.items():
            if idle := [scenario for scenario, bound in by_scenario.items() if not bound]:
                where = "any option that has it" if 1 < len(idle) == len(by_scenario) else _quoted(idle, "or")
                yield f"{name} never bound in {where}, so raising it would change nothing."

    def _side_by_side(self) -> Table:
        projections, units, asked = self.result["projections"], self.result.units, self.conditions
        last = projections["year"].max()
        columns: dict[str, Any] = {}
        if asked:
            columns |= {key.capitalize(): self.decision[key].replace("", "unchanged") for key in self.differing}
            verdicts = self.decision["within_risk"].map({True: "Yes", False: "No"}).reindex(self.names)
            columns["Within the risk"] = verdicts.mask(self.winners, "Yes, most catch")
        columns[self.catch_label] = self.catch
        bounds = {x.threshold: f" (at {'least' if x.is_goal else 'most'} {x.bound:g})" for x in asked}
        chances = {
            f"{name}: probability that {self.words.event(name)}{bounds.get(name, '')}": self.chances[name]
            for name in (bounds or self.chances)
        }
        columns |= chances
        for threshold, wanted, years in self._rebuilding_rows():
            if threshold in (bounds or self.chances):
                cells = years.astype(object).where(years.notna(), f"Not by {last}")
                columns[f"{threshold}: year of rebuilding, with a probability of {wanted:g}"] = cells
        columns |= self._catches_by_group()
        if len(performance := self.result.tables.get("performance", ())):
            columns["catch_variation"] = performance.set_index("scenario")["catch_variation"]  # pyright: ignore
        final = projections.query("quantity == 'ssb' and year == @last").set_index("scenario")
        unit = f" ({units['ssb']})" if "ssb" in units else ""
        columns |= {f"Median SSB in {last}{unit}": final["q50"], f"5th percentile of that SSB{unit}": final["q05"]}
        frame = pd.DataFrame(columns).reindex(self.names).rename_axis("option").reset_index()
        has_years = any("year of rebuilding" in name for name in columns)
        return Table(
            "The options side by side" if self.names[1:] else "The outcome",
            frame,
            headline=True,
            whole=True,
            probabilities=list(chances),
            sideways=len(self.names) <= MOST_ACROSS,
            note="The year of rebuilding is the first from which the stock stays above the level with that probability."
            * has_years,
        )

    def _catches_by_group(self) -> dict[str, Any]:
        """With the catch that is in none of the groups, where no catch is in two of them."""
        projections, unit = self.result["projections"], self.result.units.get("catch")
        given, projected = self.words.keys.get("catch_groups", {}), set(projections["quantity"])
        groups = {name: group for name, group in given.items() if f"catch: {name}" in projected}
        columns = {f"of {name}": mean_catches(projections, f"catch: {name}", self.years) for name in groups}
        if len(groups) > 1 and not any(_overlap(*pair) for pair in itertools.combinations(groups.values(), 2)):
            total = mean_catches(projections, "catch", self.years)
            rest = total - sum(columns.values())
            if (rest > _VISIBLE * total).any():
                columns["in no group"] = rest.clip(lower=0)
        return {f"Mean catch {which}" + f" ({unit})" * bool(unit): catch for which, catch in columns.items()}

    def _limits(self) -> Iterator[Table]:
        rows = [
            {
                "option": scenario,
                "Limit on": cover,
                "years": year_span(own["year"].min(), own["year"].max()),
                "unit": self.words.catch_unit(own["unit"].iloc[0]) or "weight",
                "Mean limit": own["amount"].mean(),
                "Mean catch under it": own["mean_catch"].mean(),
                "How often it bound": own["probability_bound"].mean(),
                "In the year it bound most": own["probability_bound"].max(),
            }
            for scenario, cover, own in self._each_limit()
        ]
        if rows:
            note = (
                "The means are over the years. A limit binds when its fleets reach it, and the last two columns give "
                "the share of replicates in which they did. limits.csv has every year and fleet."
            )
            title = "Each limit: the catch taken under it, and how often it bound"
            yield Table(title, pd.DataFrame(rows), headline=True, probabilities=list(rows[0])[-2:], note=note)

    def _rules(self) -> Table:
        scenarios, frame = self.words.keys["scenarios"], pd.DataFrame({"option": self.names})
        frame["Rule"] = list(map(self.words.rule, self.names))
        for key in _STATE:
            names = [" + ".join(np.atleast_1d(scenarios[name].get(key, []))) or None for name in self.names]
            if len(set(names)) > 1:
                frame[key.capitalize()] = names
        return Table("The rule of each option", frame, headline=True, printed=False)

    def _errors(self) -> Iterator[Table]:
        origins = {name: self.words.origin(name) for name in self.chances}
        events = {name: self.words.event(name) + f" ({origin})" * bool(origin) for name, origin in origins.items()}
        rows = [
            (option, name, event, self.chances.loc[option, name], self.errors.loc[option, name])
            for name, event in events.items()
            for option in self.names
        ]
        if rows:
            frame = pd.DataFrame(rows, columns=["option", "threshold", "Event", "probability", "standard_error"])
            title = "The probability of every threshold's event, with its Monte Carlo error"
            note = "The error is that of the random futures. It leaves out how another set of members would differ."
            yield Table(title, frame, folded=True, note=note)

    def _by_year(self) -> Iterator[Table]:
        by_year: Any = self.result.tables.get("risk_by_year")
        if by_year is not None:
            for threshold, own in by_year.groupby("threshold", sort=False):
                frame = own.pivot(index="year", columns="scenario", values="probability")[self.names]
                names = {f"option {place}": name for place, name in enumerate(self.names)}  # one may be called year
                frame = frame.set_axis(list(names), axis="columns").reset_index()
                title = f"{threshold}: the probability by year that {self.words.state(threshold)}"
                yield Table(title, frame, headings=names, probabilities=list(names), folded=True)


def _overlap(one: Keys, other: Keys) -> bool:
    """Whether two catch groups share a fleet at some age."""
    fleets, (first, last) = one.get("fleets"), zip(*(x.get("ages", (0, np.inf)) for x in (one, other)), strict=True)
    return max(first) <= min(last) and not (fleets and other.get("fleets") and set(fleets).isdisjoint(other["fleets"]))


def _quoted(names: Sequence[str], last: str = "and") -> str:
    return listing((f'"{name}"' for name in names), last)
