"""A scenario file's rules and thresholds in sentences. They come from the keys in a result's record."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from jaxproj.model.measure_names import less_is_better
from jaxproj.report.document import amount, listing, number, plural, year_span
from jaxproj.report.style import unit_of
from jaxproj.report.tables import name_in_sentence
from jaxproj.study.result import ScenarioResult
from jaxproj.study.schema.steps import SETS_CATCH, SETS_F

Keys = Mapping[str, Any]
"""A table of the file, with its defaults, and with names for all its fleets."""

# For each way to combine thresholds: the words that open it, and the word between its parts.
_COMBINATIONS = {"all": ("", "and"), "any": ("", "or"), "none": ("it is not so that ", "or")}
_WHEN = {
    "once": "at least one year",
    "median": "more than half the years",
    "mean_yearly": "an average year",
    "max_yearly": "the likeliest year",
}
_MOST_FLEETS = 5
_MOST_YEARS = 4


class Words:
    """Describes the scenarios and thresholds of one result."""

    def __init__(self, result: ScenarioResult) -> None:
        self.result = result
        self.keys: Keys = result.provenance.settings
        self.units = result.units

    @property
    def fleet_groups(self) -> dict[str, list[str]]:
        """The user's groups of whole fleets."""
        catch_groups = self.keys.get("catch_groups", {}).items()
        whole = {name: group["fleets"] for name, group in catch_groups if group.get("fleets") and "ages" not in group}
        return {**self.keys.get("fleet_groups", {}), **whole}

    def rule(self, scenario: str) -> str:
        """A sentence that gives a scenario's steps, in their order."""
        steps = list(self.steps(scenario))
        calendar = set(self.result["projections"]["year"])
        setters = [step for step in steps if step["rule"] in (*SETS_F, *SETS_CATCH)]
        unset = calendar.difference(*(_years(step, calendar) for step in setters))
        f_years = self.keys.get("stock", {}).get("f_years")
        usual = f"the F of {year_span(*f_years)}" if f_years else "the assessment's F"
        clauses = [f"fish at {usual}{'' if 'f' in self.units else ' (F = 1)'}"] if unset else []
        decided = calendar if unset else set()  # the years whose fishing an earlier clause has set
        for step in steps:
            years = _years(step, calendar) if step in setters else set()
            instead = "instead " if years & decided else ""
            clauses.append(_when(step) + instead + self._step(step))
            decided = decided | years
        sentence = "; ".join(clauses)
        return f"{sentence[0].upper()}{sentence[1:]}."

    def steps(self, scenario: str) -> Iterator[Keys]:
        """A scenario's steps, with each `use` replaced by the shared steps that it names."""

        def expanded(entries: Sequence[Keys]) -> Iterator[Keys]:
            for entry in entries:
                if "use" in entry:
                    yield from expanded(self.keys["steps"][entry["use"]])
                else:
                    yield entry

        return expanded(self.keys["scenarios"][scenario].get("harvest", ()))

    def event(self, threshold: str) -> str:
        """What a threshold's probability is of, as in "SSB is below 120 t in 2040"."""
        return f"{self.state(threshold)} {self._window_in_words(self.keys['thresholds'][threshold])}"

    def is_good(self, threshold: str) -> bool:
        """Whether a threshold's event is one to hope for, such as the green quadrant or SSB above a level."""
        keys = self.keys["thresholds"][threshold]
        for key in _COMBINATIONS.keys() & keys.keys():
            return any(map(self.is_good, keys[key])) != (key == "none")
        if keys["quantity"] == "green":
            return True
        return not keys["quantity"].startswith("catch") and keys.get("above", False) != less_is_better(keys["quantity"])

    def origin(self, threshold: str) -> str:
        """Where a threshold's level comes from, as in "20% of the unfished SSB". It is empty for a stated value."""
        keys = self.keys["thresholds"][threshold]
        name = name_in_sentence(keys.get("quantity", "ssb"))
        years = year_span(*keys["history_years"]) if "history_years" in keys else None
        if "unfished" in keys:
            recruits = f" at the mean recruits of {years}" if years else ""
            recruits = f' under recruitment "{keys["recruitment"]}"' if "recruitment" in keys else recruits
            return f"{_percent(keys['unfished'])} of unfished {name}{recruits}"
        for kind, level in {"virgin": "virgin SSB", "benchmark": "the benchmarks' unfished SSB"}.items():
            if kind in keys:
                return f"{_percent(keys[kind])} of {level}"
        past = f"{name} in {years}" if years else f"past {name}"
        if keys.get("lowest", 0) > 1:
            return f"the mean of the {keys['lowest']} lowest values of {past}"
        named = {0: "the lowest value", 50: "the median", 100: "the highest value"}
        percentile = 0 if "lowest" in keys else keys.get("percentile")
        return "" if percentile is None else f"{named.get(percentile, f'percentile {percentile:g}')} of {past}"

    def fleets(self, fleets: Sequence[str]) -> str:
        """List some fleets, naming each of the user's groups that they include whole."""
        left, names = list(fleets), []
        for name, members in sorted(self.fleet_groups.items(), key=lambda group: -len(group[1])):
            if set(members) <= set(left):
                left = [fleet for fleet in left if fleet not in members]
                names.append(name)
        if len(left) > _MOST_FLEETS:
            left = [*left[: _MOST_FLEETS - 2], f"{len(left) - _MOST_FLEETS + 2} other fleets"]
        return listing([*names, *left])

    def cover(self, catch: Keys) -> str:
        """The fleets, ages and season of a catch or a limit."""
        words = self.fleets(catch["fleets"]) if catch.get("fleets") else "all fleets"
        if ages := catch.get("ages"):
            words += f" at {'age' if ages[0] == ages[1] else 'ages'} {year_span(*ages)}"
        if "season" in catch:
            words += f" in season {catch['season']}"
        return words

    def catch_unit(self, unit: str) -> str:
        if unit == "numbers":
            name = self.units.get("recruits")
            if name is None:
                return "in numbers"
            return "fish" if name == "fish" else f"{name} of fish"
        weight = self.units.get("catch", "")
        return (f"{weight} retained" if unit == "retained" else weight).strip()

    def state(self, threshold: str) -> str:
        """A threshold's condition in a single year, as in "SSB is below 120 t"."""
        keys = self.keys["thresholds"][threshold]
        for key, (opening, joint) in _COMBINATIONS.items():
            if key in keys:
                return opening + listing(map(self._part, keys[key]), joint)
        if keys["quantity"] == "green":
            return "SSB is at least SB_MSY with F at most F_MSY"
        levels, quantity = self.result["thresholds"], keys["quantity"]
        (level,) = levels.loc[levels["threshold"] == threshold, "value"]
        is_by_member = keys.get("per_member") and "value" not in keys
        average = "each member's own level, on average " if is_by_member else ""
        name, side = name_in_sentence(quantity), "above" if keys.get("above") else "below"
        verb = "are" if quantity in ("recruits", "discards") else "is"
        return f"{name} {verb} {side} {average}{amount(level, unit_of(quantity, self.units))}"

    def _part(self, threshold: str) -> str:
        """A threshold as one part of a combination."""
        keys = self.keys["thresholds"][threshold]
        has_window = "years" in keys or keys.get("when", "once") != "once"
        is_compound = has_window or keys.keys() & _COMBINATIONS.keys()
        words = self.event(threshold) if has_window else self.state(threshold)
        return f"({words})" if is_compound else words

    def window(self, threshold: Keys) -> tuple[int, int]:
        """The first and last years in which a threshold is judged."""
        calendar = self.result["projections"]["year"]
        years = threshold.get("years", (int(calendar.min()), int(calendar.max())))
        return (years, years) if isinstance(years, int) else (years[0], years[1])

    def _window_in_words(self, threshold: Keys) -> str:
        first, last = self.window(threshold)
        when = threshold.get("when", "once")
        span = year_span(first, last)
        if first == last:
            return f"in {span}"
        if isinstance(when, str):
            return f"in {_WHEN[when]} of {span}"
        return f"in every year of {span}" if when == 1 else f"in more than {_percent(when)} of the years {span}"

    def _step(self, step: Keys) -> str:
        words = self._action(step)
        if sigma := step.get("observation_sigma"):
            error = _error(sigma, step.get("observation_rho"), step.get("observation_unbiased"))
            words += f", on a stock seen with {error}"
        return words

    def _action(self, step: Keys) -> str:
        fleets = self.fleets(step["fleets"]) if step.get("fleets") else "all fleets"
        match step["rule"]:
            case "f":
                return "do not fish" if step["f"] == 0 else f"fish at {_f(step['f'])}"
            case "added_f":
                return f"add {_f(step['f'])} at every age"
            case "catch":
                return f"take a catch of {self._amount(step)}"
            case "cap":
                return f"cap the catch at {self._amount(step)}"
            case "sloped" | "forty_ten":
                return self._ramp(step)
            case "ssb_target":
                return f"fish so as to leave an SSB of {self._level(step['ssb'])} a year later"
            case "cap_by":
                return f'cap the catch at what "{step["steps"]}" would take'
            case "catches_of":
                whose = f" in member {step['member']}" if "member" in step else ""
                return f'take the catches of "{step["scenario"]}"{whose}'
            case "buffer":
                what = "F" if step["on"] == "f" else "the catch"
                if "share" in step:
                    return f"multiply {what} by {_yearly(step['share'])}"
                return f"buffer {what} for a P* of {_yearly(step['p_star'])} and a sigma of {_yearly(step['sigma'])}"
            case "shares":
                shares = (
                    f"{_yearly(part['share'], _percent)} to {self.fleets(part['fleets'])}" for part in step["shares"]
                )
                return f"of the catch, give {listing(shares)}"
            case "multiplier":
                return f"multiply the F of {fleets} by {_yearly(step['by'])}"
            case "fixed_f":
                return f"hold {fleets} at {_f(step['f'])}"
            case "pattern":
                source = f"that of {year_span(*step['f_years'])}" if "f_years" in step else "the one in the file"
                return f"change the F at age of {fleets} to {source}"
            case "catches":
                return f"fix the catch at {self._amounts(step['catches'])}"
            case "recent_catch":
                times = "" if step["by"] == 1 else f"{_yearly(step['by'])} times "
                return f"hold {fleets} at {times}their recent catch"
            case "limits":
                reset = f", counted from season {step['reset_season']}" if step["reset_season"] > 1 else ""
                caught = f", with {listing(map(_number, step['caught']))} caught already" if step.get("caught") else ""
                return f"limit the catch to {self._amounts(step['limits'])}{reset}{caught}"
            case "change_limit":
                up, down = _percent(step["change"]), _percent(step.get("down", step["change"]))
                change = f"change by at most {up}" if up == down else f"rise by at most {up} and fall by at most {down}"
                return f"let the catch {change}{self._previous(step)}"
            case "index_trend":
                index = "SSB" if step["index"] == "ssb" else "biomass"
                error = f" seen with an error of sigma {step['sigma']:g}" if step["sigma"] else ""
                gains = f"with a gain of {step['up']:g} on a rise and {step['down']:g} on a fall"
                trend = f"the {step['years']}-year trend in {index}{error}{_lag(step)}"
                return f"move the catch with {trend}, {gains}{self._previous(step)}"
            case "cycle":
                every = "every year" if step["every"] == 1 else f"every {step['every']} years"
                return f"give that advice {every}{_lag(step)}, and hold its {'F' if step['hold'] == 'f' else 'catch'}"
            case "implementation_error":
                what = "F" if step.get("on") == "f" else "catch"
                return f"miss the planned {what} by {_error(step['sigma'], step.get('rho'), step.get('unbiased'))}"
            case kind:  # a step with no wording of its own
                own = (key for key in step if key not in ("rule", "from", "until") and "observation_" not in key)
                return ", ".join([f"apply the {kind} rule", *(f"{key} = {step[key]}" for key in own)])

    def _level(self, ssb: float | str) -> str:
        return f'"{ssb}"' if isinstance(ssb, str) else f"{_number(ssb)} {self.units.get('ssb', '')}".rstrip()

    def _ramp(self, step: Keys) -> str:
        level, cut = self._level, "the catch" if step.get("on") == "catch" else "F"
        shape = "in a straight line" if step["rule"] == "sloped" else "as in the 40-10 rule"
        words = f"fish at {_f(step['f'])} while SSB is above {level(step['trigger'])}, "
        words += f"cutting {cut} {shape} to zero at {_percent(step['alpha'])} of that level"
        return words + (f", and close below {level(step['cutoff'])}" if "cutoff" in step else "")

    def _amount(self, catch: Keys) -> str:
        unit = self.catch_unit(catch.get("unit", "weight"))
        return _yearly(catch["amount"], lambda value: f"{_number(value)} {unit}".rstrip())

    def _amounts(self, catches: Sequence[Keys]) -> str:
        *others, last = (f"{self._amount(catch)} for {self.cover(catch)}" for catch in catches)
        return ", ".join([*others, f"and {last}"]) if others else last

    def _previous(self, step: Keys) -> str:
        return f", starting from {self._amount({'amount': step['previous_catch']})}" if step["previous_catch"] else ""


def _years(step: Keys, calendar: set[int]) -> set[int]:
    return {year for year in calendar if step.get("from", year) <= year <= step.get("until", year)}


def _when(step: Keys) -> str:
    first, last = step.get("from"), step.get("until")
    if first and last:
        return f"in {year_span(first, last)}, "
    if first:
        return f"from {first}, "
    return f"up to {last}, " if last else ""


def _lag(step: Keys) -> str:
    lag = step["lag"]
    return f", on data {lag} {plural('year', lag)} old" if lag else ""


def _number(value: float) -> str:
    """A number from the file, with all its digits."""
    return f"{value:,.10g}" if value < 1e10 else number(float(value))


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _f(f: Any) -> str:
    return f if isinstance(f, str) else f"F = {_yearly(f)}"


def _yearly(values: Any, written: Callable[[float], str] = _number) -> str:
    """A value, or a table of them by year."""
    if not isinstance(values, Mapping):
        return written(values)
    steps = [f"{written(values[year])} from {year}" for year in sorted(values, key=int)]
    if len(steps) > _MOST_YEARS:
        steps = [*steps[:2], f"{len(steps) - 3} further values", steps[-1]]
    return f"({listing(steps)})" if len(steps) > 1 else steps[0]


def _error(sigma: float, rho: float | None, unbiased: str | None) -> str:
    words = f"a lognormal error of sigma {sigma:g}" + (f" and autocorrelation {rho:g}" if rho else "")
    return f"{words}, with a median of 1" if unbiased == "median" else words
