"""What opens the report of a scenario file: the options side by side, the choice among them, and their limits."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxproj.report.document import Table, amount, listing, probability, with_unit, year_span
from jaxproj.report.scenario_words import Keys, Words
from jaxproj.study.decision import ROUNDING, Condition, conditions, mean_catches
from jaxproj.study.result import ScenarioResult

MOST_ACROSS = 7
"""More options than this are shown as rows."""
_ERRORS = 2  # a probability within so many standard errors of its bound could be on its other side
_STATE_OF_NATURE = ["recruitment", "biology"]  # what no manager can choose
_SAME = 1e-7  # the relative difference within which two options give the same results
_VISIBLE = 1e-4  # a smaller share of the catch is lost in the digits that are shown
_REBUILDING_NOTE = "The year of rebuilding is the first from which the stock stays above the level"


class Options:
    """A result's scenarios, as they are compared. Without a `[decision]` there are no `conditions`."""

    def __init__(self, result: ScenarioResult) -> None:
        self.result = result
        self.words = Words(result)
        projections = result["projections"]
        keys = result.provenance.settings.get("decision", {})
        self.names: list[str] = list(projections["scenario"].unique())
        self.years: Any = tuple(keys.get("over") or (projections["year"].min(), projections["year"].max()))
        is_retained = keys.get("unit") == "retained" and (projections["quantity"] == "retained").any()
        self.catch_name = "retained catch" if is_retained else "catch"
        self.catch = mean_catches(projections, "retained" if is_retained else "catch", self.years)
        self.conditions = conditions(self.thresholds, keys.get("risk"), keys.get("goals", {}))
        self.probabilities = self._by_threshold("probability")
        self.errors = self._by_threshold("standard_error")
        self.is_random = bool((projections["sd"] > _SAME * projections["mean"].abs()).any())
        """Whether futures differ. If they do not, nothing has a probability or a percentile."""
        self.decision: Any = result["decision"].set_index("scenario") if self.conditions else None

    @property
    def thresholds(self) -> dict[str, Any]:
        return self.result.provenance.settings.get("thresholds", {})

    @property
    def catch_label(self) -> str:
        return with_unit(f"Mean {self.catch_name}, {year_span(*self.years)}", self.result.units.get("catch"))

    @property
    def winners(self) -> Bool[np.ndarray, " option"]:
        """Whether each option was chosen over some other."""
        if not self.conditions:
            return np.zeros(len(self.names), bool)
        has_rivals = self.decision.duplicated(_STATE_OF_NATURE, keep=False)
        return (self.decision["chosen"] & has_rivals).reindex(self.names, fill_value=False).to_numpy(bool)

    @property
    def differing(self) -> list[str]:
        """The parts of the state of nature in which the options differ."""
        return [key for key in _STATE_OF_NATURE if self.decision[key].nunique() > 1]

    def answer(self) -> list[str]:
        sentences = [*self._choices()] if self.conditions else []
        return [*sentences, *self._rebuilding(), *self._idle_limits(), *self._identical_options(), *self._outlook()]

    def tables(self) -> list[Table]:
        return [
            self._side_by_side(),
            *self._limit_tables(),
            self._rules_table(),
            *((*self._error_tables(), *self._yearly_tables()) if self.is_random else ()),
        ]

    def _by_threshold(self, column: str) -> Any:
        """A column of the risk table, with a row for each option and a column for each threshold."""
        if "risk" not in self.result.tables:
            return pd.DataFrame(index=pd.Index(self.names))
        risk = self.result["risk"]
        table = risk.pivot(index="scenario", columns="threshold", values=column)
        return table.reindex(index=self.names, columns=risk["threshold"].unique())

    def _requirement(self, condition: Condition) -> str:
        name, origin = condition.threshold, self.words.origin(condition.threshold)
        origin = f", {origin}" if origin and not origin.startswith(name) else ""
        if self.is_random:
            asked = f"a probability of {_bound(condition)} that"
        else:
            asked = "that" if condition.is_goal else "avoiding the event that"
        return f'{asked} {self.words.event(name)} ("{name}"{origin})'

    def _catch_of(self, name: str) -> str:
        return amount(self.catch[name], self.result.units.get("catch"))

    def _probabilities_of(self, name: str, required: Sequence[Condition]) -> str:
        phrases = []
        for condition in required:
            kind = "probability" if condition.is_goal else "risk"
            value = self.probabilities.loc[name, condition.threshold]
            if self.is_random:
                phrases.append(f'a {kind} of {probability(value)} for "{condition.threshold}"')
            else:
                phrases.append(
                    f'"{condition.threshold}" {"" if value else "not "}{"met" if condition.is_goal else "breached"}'
                )
        return listing(phrases)

    def _choices(self) -> Iterator[str]:
        states = self.decision.groupby(_STATE_OF_NATURE, sort=False)
        differing = self.differing
        for _, options in states:
            first = options.iloc[0]
            state = [f'{key} "{first[key]}"' if first[key] else "unchanged biology" for key in differing]
            sentence = self._choice(options)
            yield f"With {listing(state)}, {sentence}" if state else sentence[0].upper() + sentence[1:]
        yield f"Within the risk means {listing(map(self._requirement, self.conditions))}."
        if len(states) > 1:
            yield f"No manager can choose the {listing(differing, 'or')}, so only options that share it are compared."

    def _choice(self, options: Any) -> str:
        """Say which is chosen among the `options`, the rows of the decision that share a state of nature."""
        chosen = list(options.index[options["chosen"]])
        if not chosen:
            nearest = options["margin"].idxmax()
            failed = [condition for condition in self.conditions if self._margin(nearest, condition) <= -ROUNDING]
            figures = self._probabilities_of(nearest, failed)
            sentence = f'no option is within the risk. The nearest is "{nearest}", with {figures}.'
        else:
            figures = f"a mean {self.catch_name} of {self._catch_of(chosen[0])} in {year_span(*self.years)}"
            if len(chosen) == 1:
                figures += f", with {self._probabilities_of(chosen[0], self.conditions)}"
            if len(options) == 1:
                sentence = f"the only option, {_quoted(chosen)}, is within the risk. It has {figures}."
            elif len(chosen) == 1:
                sentence = f"the option with the most catch within the risk is {_quoted(chosen)}. It has {figures}."
            else:
                sentence = f"the options with the most catch within the risk are {_quoted(chosen)}. Each has {figures}."
        catch = options["mean_catch"]
        rivals = options.index[catch >= catch[chosen].min()] if chosen else options.index
        if close := [name for name in rivals if self._is_close(name)]:
            sentence += f" For {_quoted(close)}, the verdict is within Monte Carlo error, and so could go either way."
        return sentence

    def _margin(self, name: str, condition: Condition) -> float:
        return condition.margin(self.probabilities.loc[name, condition.threshold])

    def _is_close(self, name: str) -> bool:
        """Whether Monte Carlo error could change an option's verdict."""
        margins = np.array([self._margin(name, condition) for condition in self.conditions]) + ROUNDING
        errors = _ERRORS * self.errors.loc[name, [condition.threshold for condition in self.conditions]].to_numpy()
        return bool((margins + errors > 0).all() != (margins - errors > 0).all())

    def hints(self) -> Iterator[str]:
        """What the file could add, or change, to get a firmer answer."""
        if self.conditions and any(map(self._is_close, self.decision.index)):
            yield "More replicates would settle a verdict that is within Monte Carlo error."
        if not self.conditions and len(self.names) > 1 and "advice" not in self.result.tables:
            needed = "a [decision] table" if self.thresholds else "a threshold and a [decision] table"
            yield (
                f"None of the {len(self.names)} options is chosen. To have the one with the most catch within a risk "
                f"named, give the file {needed}, with a line such as risk = 0.1."
            )

    def _rebuilding_rows(self) -> Iterator[tuple[str, float, Any]]:
        """Each threshold that some option starts below: the probability asked, and each option's year."""
        years: Any = self.result.tables.get("rebuilding_year", pd.DataFrame(columns=["threshold"]))
        for name, rows in years.groupby("threshold", sort=False):
            by_year: Any = self.result["risk_by_year"]
            first_year = by_year[(by_year["threshold"] == name) & (by_year["year"] == by_year["year"].min())]
            above = first_year["probability"] if self.thresholds[name].get("above") else 1 - first_year["probability"]
            wanted = rows["probability"].iloc[0]
            if (above < wanted - ROUNDING).any():
                yield name, wanted, rows.set_index("scenario")["year"]

    def _rebuilding(self) -> Iterator[str]:
        chosen = self.decision.index[self.decision["chosen"]] if self.conditions else self.names
        asked = {condition.threshold for condition in self.conditions} or self.thresholds
        for threshold, wanted, years in self._rebuilding_rows():
            if threshold in asked and len(chosen) == 1:
                year, last = years[chosen[0]], self.result["projections"]["year"].max()
                outcome = (
                    f'does not rebuild to "{threshold}" by {last}'
                    if pd.isna(year)
                    else f'rebuilds to "{threshold}" in {year}'
                )
                judged = f", and judged at a probability of {wanted:g}" if self.is_random else ""
                yield f'Under "{chosen[0]}"{judged}, the stock {outcome}.'

    def _outlook(self) -> Iterator[str]:
        """The final SSB, if there is only one option."""
        table = self.result["projections"]
        final: Any = table[(table["quantity"] == "ssb") & (table["year"] == table["year"].max())]
        if len(final) == 1:
            (row,) = final.itertuples()
            median = amount(row.q50, self.result.units.get("ssb"))
            low, high = amount(row.q05, None), amount(row.q95, None)
            if self.is_random:
                yield f"{row.scenario}: median SSB in {row.year} is {median} (5th to 95th percentile {low} to {high})."
            else:
                yield f"{row.scenario}: SSB in {row.year} is {median}."

    def _identical_options(self) -> Iterator[str]:
        """Options that the file tells apart, and the results do not."""
        table = self.result["projections"]
        rows: Any = table[table["quantity"].isin(["ssb", "catch"])]
        alike: list[tuple[np.ndarray, list[str]]] = []
        for name, projection in rows.groupby("scenario", sort=False):
            values = projection[["mean", "q05", "q95"]].to_numpy()
            names = next((names for other, names in alike if np.allclose(values, other, _SAME, 0)), None)
            if names is None:
                alike.append((values, [name]))
            else:
                names.append(name)
        for _, names in alike:
            if len(names) > 1:
                yield f"{_quoted(names)} give the same catch and SSB in every year."

    def _limits_in_force(self) -> Iterator[tuple[str, str, Any]]:
        """For each catch limit: its scenario, what it covers in words, and its rows of `limits.csv`."""
        limits: Any = self.result.tables.get("limits", pd.DataFrame(columns=["scenario", "step", "limit"]))
        for (scenario, place), step_rows in limits.groupby(["scenario", "step"], sort=False):
            step = list(self.words.steps(scenario))[place - 1]
            for keys, (_, rows) in zip(step.get("limits", [{}]), step_rows.groupby("limit"), strict=True):
                yield scenario, self.words.cover(keys), rows

    def _idle_limits(self) -> Iterator[str]:
        """A sentence for each limit that never bound in some option."""
        limits = list(self._limits_in_force())
        counts = Counter((scenario, cover) for scenario, cover, _ in limits)
        has_bound: dict[str, dict[str, bool]] = defaultdict(dict)
        for scenario, cover, rows in limits:
            is_one_of_several = counts[scenario, cover] > 1
            name = f"Limit {rows['limit'].iloc[0]}, on {cover}," if is_one_of_several else f"The limit on {cover}"
            has_bound[name][scenario] = rows["probability_bound"].ne(0).any()
        for name, by_scenario in has_bound.items():
            if idle := [scenario for scenario, bound in by_scenario.items() if not bound]:
                where = "any option that has it" if 1 < len(idle) == len(by_scenario) else _quoted(idle, "or")
                yield f"{name} never bound in {where}, so raising it would change nothing."

    def _side_by_side(self) -> Table:
        projections, units = self.result["projections"], self.result.units
        last = projections["year"].max()
        columns: dict[str, Any] = {}
        if self.conditions:
            columns |= {key.capitalize(): self.decision[key].replace("", "unchanged") for key in self.differing}
            verdicts = self.decision["within_risk"].map({True: "Yes", False: "No"}).reindex(self.names)
            columns["Within the risk"] = verdicts.mask(self.winners, "Yes, most catch")
        columns[self.catch_label] = self.catch
        bounds = {condition.threshold: f" ({_bound(condition)})" for condition in self.conditions}
        shown, probabilities = list(bounds or self.probabilities), {}
        for name in shown:
            values, event = self.probabilities[name], self.words.event(name)
            if self.is_random:
                probabilities[f"{name}: probability that {event}{bounds.get(name, '')}"] = values
            else:  # a share of the years stays a number
                columns[f"{name}: {event}"] = values.astype(bool) if values.isin((0, 1)).all() else values
        columns |= probabilities
        for threshold, wanted, years in self._rebuilding_rows():
            if threshold in shown:
                judged = f", with a probability of {wanted:g}" if self.is_random else ""
                columns[f"{threshold}: year of rebuilding{judged}"] = years.astype(object).where(
                    years.notna(), f"Not by {last}"
                )
        columns |= self._catches_by_group()
        if len(performance := self.result.tables.get("performance", ())):
            columns["catch_variation"] = performance.set_index("scenario")["catch_variation"]  # pyright: ignore
        final = projections.query("quantity == 'ssb' and year == @last").set_index("scenario")
        unit = f" ({units['ssb']})" if "ssb" in units else ""
        if self.is_random:
            columns |= {f"Median SSB in {last}{unit}": final["q50"], f"5th percentile of that SSB{unit}": final["q05"]}
        else:
            columns[f"SSB in {last}{unit}"] = final["q50"]
        frame = pd.DataFrame(columns).reindex(self.names).rename_axis("option").reset_index()
        note = ""
        if any("year of rebuilding" in name for name in columns):
            note = _REBUILDING_NOTE + (" with that probability." if self.is_random else ".")
        return Table(
            "The options side by side" if len(self.names) > 1 else "The outcome",
            frame,
            headline=True,
            whole=True,
            probabilities=list(probabilities),
            sideways=len(self.names) <= MOST_ACROSS,
            note=note,
        )

    def _catches_by_group(self) -> dict[str, Any]:
        """A column for each catch group, and one for the rest of the catch if no two groups overlap."""
        projections, unit = self.result["projections"], self.result.units.get("catch")
        catch_groups = self.words.keys.get("catch_groups", {})
        projected = set(projections["quantity"])
        groups = {name: group for name, group in catch_groups.items() if f"catch: {name}" in projected}
        columns = {f"of {name}": mean_catches(projections, f"catch: {name}", self.years) for name in groups}
        if len(groups) > 1 and not any(_overlap(*pair) for pair in itertools.combinations(groups.values(), 2)):
            total = mean_catches(projections, "catch", self.years)
            rest = total - sum(columns.values())
            if (rest > _VISIBLE * total).any():
                columns["in no group"] = rest.clip(lower=0)
        return {with_unit(f"Mean catch {which}", unit): catch for which, catch in columns.items()}

    def _limit_tables(self) -> Iterator[Table]:
        summaries = [
            {
                "option": scenario,
                "Limit on": cover,
                "years": year_span(rows["year"].min(), rows["year"].max()),
                "unit": self.words.catch_unit(rows["unit"].iloc[0]) or "weight",
                "Mean limit": rows["amount"].mean(),
                "Mean catch under it": rows["mean_catch"].mean(),
                "How often it bound": rows["probability_bound"].mean(),
                "In the year it bound most": rows["probability_bound"].max(),
            }
            for scenario, cover, rows in self._limits_in_force()
        ]
        if summaries and not self.is_random:
            title, frame = "Each limit, and the catch taken under it", pd.DataFrame(summaries).iloc[:, :-1]
            yield Table(title, frame, headline=True, headings={"How often it bound": "Share of the years it bound"})
        elif summaries:
            note = (
                "The means are over the years. A limit binds when its fleets reach it, and the last two columns give "
                "the share of replicates in which they did. limits.csv has every year and fleet."
            )
            title = "Each limit: the catch taken under it, and how often it bound"
            yield Table(title, pd.DataFrame(summaries), headline=True, probabilities=list(summaries[0])[-2:], note=note)

    def _rules_table(self) -> Table:
        scenarios = self.words.keys["scenarios"]
        frame = pd.DataFrame({"option": self.names})
        frame["Rule"] = list(map(self.words.rule, self.names))
        for key in _STATE_OF_NATURE:
            names = [" + ".join(np.atleast_1d(scenarios[name].get(key, []))) or None for name in self.names]
            if len(set(names)) > 1:
                frame[key.capitalize()] = names
        return Table("The rule of each option", frame, headline=True, printed=False)

    def _error_tables(self) -> Iterator[Table]:
        events = {}
        for name in self.probabilities:
            event, origin = self.words.event(name), self.words.origin(name)
            events[name] = f"{event} ({origin})" if origin else event
        rows = [
            (option, name, event, self.probabilities.loc[option, name], self.errors.loc[option, name])
            for name, event in events.items()
            for option in self.names
        ]
        if rows:
            frame = pd.DataFrame(rows, columns=["option", "threshold", "Event", "probability", "standard_error"])
            title = "The probability of every threshold's event, with its Monte Carlo error"
            note = "The error is that of the random futures. It leaves out how another set of members would differ."
            yield Table(title, frame, folded=True, note=note)

    def _yearly_tables(self) -> Iterator[Table]:
        by_year: Any = self.result.tables.get("risk_by_year")
        if by_year is not None:
            for threshold, rows in by_year.groupby("threshold", sort=False):
                frame = rows.pivot(index="year", columns="scenario", values="probability")[self.names]
                names = {f"option {place}": name for place, name in enumerate(self.names)}  # one may be called year
                frame = frame.set_axis(list(names), axis="columns").reset_index()
                title = f"{threshold}: the probability by year that {self.words.state(threshold)}"
                yield Table(title, frame, headings=names, probabilities=list(names), folded=True)


def _overlap(one: Keys, other: Keys) -> bool:
    """Whether two catch groups share a fleet at some age."""
    first, last = one.get("ages", (0, np.inf))
    other_first, other_last = other.get("ages", (0, np.inf))
    share_an_age = max(first, other_first) <= min(last, other_last)
    fleets, other_fleets = one.get("fleets"), other.get("fleets")  # a group that names none has them all
    share_a_fleet = not fleets or not other_fleets or not set(fleets).isdisjoint(other_fleets)
    return share_an_age and share_a_fleet


def _bound(condition: Condition) -> str:
    return f"at {'least' if condition.is_goal else 'most'} {condition.bound:g}"


def _quoted(names: Sequence[str], last: str = "and") -> str:
    return listing((f'"{name}"' for name in names), last)
