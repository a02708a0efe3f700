"""Reading a scenario file, with complaints that name the line and suggest the key that was meant."""

import contextlib
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pydantic

from jaxproj.errors import InputError, Source, unknown, warn
from jaxproj.files.text import existing, read_text
from jaxproj.study.schema import Keys, ScenarioFile, Step, Use

Location = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""
UnusedKeys = Iterator[tuple[str, Location]]
"""For each key that has no effect, the reason and the key's location."""

_PATH_LINE = re.compile(r"^\s*(?:source|bootstraps|weights)\s*=.*$", re.MULTILINE)
_MOST_LINES = 1000  # that are searched for a value, at a cost that grows as their square


class PlacedStep(NamedTuple):
    """A step, and where it is written: in a scenario's `harvest`, or under `[steps]`."""

    step: Step
    location: Location


@dataclass(frozen=True)
class ScenarioDocument:
    """A scenario file's checked keys, and its text for finding their lines."""

    path: Path
    text: str
    keys: ScenarioFile
    selections: Mapping[str | int, tuple[str, ...]] = field(default_factory=dict)
    """The fleets that each number, range, pattern and group stood for, once `keys` has their names instead."""

    def harvest(self, scenario: str) -> list[PlacedStep]:
        """A scenario's steps, with the shared ones in place of their names."""
        return list(self._expanded(self.keys.scenarios[scenario].harvest, ("scenarios", scenario, "harvest"), ()))

    def shared(self, name: str) -> list[PlacedStep]:
        """The steps of an entry of `[steps]`, in the same form."""
        return list(self._expanded(self.keys.steps[name], ("steps", name), (name,)))

    def steps(self, scenario: str) -> list[Step]:
        """A scenario's steps, as `harvest` gives them but without their locations."""
        return [placed.step for placed in self.harvest(scenario)]

    def check_steps(self) -> None:
        """Refuse shared steps that are unknown or include themselves, whether or not a scenario uses them."""
        for name in self.keys.steps:
            self.shared(name)

    def _expanded(self, entries: Sequence[Any], location: Location, within: tuple[str, ...]) -> Iterator[PlacedStep]:
        for index, entry in enumerate(entries):
            if not isinstance(entry, Use):
                yield PlacedStep(entry, (*location, index))
                continue
            name, known = entry.use, self.keys.steps
            if name not in known:
                no_entries = f"{name!r} needs an entry under [steps], and the file has none"
                raise self.error(unknown("name under [steps]:", name, known) if known else no_entries, *location, index)
            if name in within:
                raise self.error(f"the steps {name!r} include themselves", *location, index)
            yield from self._expanded(known[name], ("steps", name), (*within, name))

    def error(self, problem: str, *location: str | int) -> InputError:
        """An error that names a place in the file."""
        return _error(self.path, self.text, problem, location)

    def warn(self, problem: str, *location: str | int) -> None:
        """Warn of a place in the file."""
        warn(str(self.error(problem, *location)))

    @contextlib.contextmanager
    def at(self, *location: str | int) -> Iterator[None]:
        """Blame this place in the file for any bad input that the block meets."""
        try:
            yield
        except InputError as error:
            raise self.blame(error, *location) from None

    def blame(self, error: InputError, *location: str | int) -> InputError:
        """Restate an error as being about this place in the file, or about the key there that the error names."""
        if error.file == self.path:
            return error
        if error.field and error.line is None and _line_of(self.text, (*location, error.field)):
            location = *location, error.field
        if location[-1:] == (error.field,):
            error = InputError(error.problem, file=error.file, line=error.line)
        return self.error(str(error), *location)


def read_scenario_file(path: Source) -> ScenarioDocument:
    """Read and check a scenario file, or the `scenario.toml` in a folder."""
    path = existing("scenario.toml", path) if existing(path).is_dir() else existing(path)
    # In a path, a backslash is Windows's separator, never TOML's escape.
    text = _PATH_LINE.sub(lambda line: re.sub(r"\\\\?", "/", line[0]), read_text(path))
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        problem = re.sub(r" \(at .*", "", str(error))
        raise InputError(
            f"is not valid TOML: {problem}", file=path, line=int(line[1]) if line else text.count("\n") + 1
        ) from None
    try:
        return ScenarioDocument(path, text, ScenarioFile.model_validate(data))
    except pydantic.ValidationError as invalid:
        # A mistyped key also leaves a required one missing, and is the better thing to report.
        first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _error(path, text, *_explain(first, data)) from None


def _explain(error: Any, data: Any) -> tuple[str, Sequence[str | int]]:
    """One of Pydantic's errors in the file's own terms, and the location of the value at fault."""
    location, tags, node = [], set(), data
    for part in error["loc"]:
        if isinstance(node, dict) and part == node.get("rule") and part not in tags:
            tags.add(part)  # which may also be the name of a key, as `f` is
        elif (isinstance(node, dict) and part in node) or (isinstance(node, list) and part in range(len(node))):
            location.append(part)
            node = node[part]
        else:
            tags.add(part)  # the arm of a union, or a key that is missing
    kind, context = error["type"], error.get("ctx", {})
    if kind == "extra_forbidden":
        return unknown("key", location[-1], _keys_at(location[:-1], tags)), location
    if kind in ("tuple_type", "too_long") or (kind == "missing" and isinstance(node, list)):
        return f"expected a pair, as in [first, last], found {node!r:.60}", location
    if kind == "model_attributes_type" and "<step>" in tags:
        return f"expected a step, or a name under [steps], found {node!r:.60}", location
    if kind == "missing":
        return f"the key {error['loc'][-1]!r} is missing", location
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing", location
    if kind in ("union_tag_invalid", "literal_error"):
        choices = re.findall(r"'([^']*)'", context.get("expected_tags") or context["expected"])
        return unknown("value", context.get("tag", error["input"]), choices or [context["expected"]]), location
    problem = (
        error["msg"]
        .removeprefix("Value error, ")
        .replace("Input should be", "expected")
        .replace("a valid integer", "a whole number")
        .replace("a valid ", "a ")
    )
    if not isinstance(node, dict):
        problem += f", found {node!r:.60}"
    return problem[0].lower() + problem[1:], location


def _keys_at(location: Sequence[str | int], tags: set[Any]) -> list[str]:
    """The keys that the table at `location` may have."""

    def tables(annotation: Any) -> Iterator[type[Keys]]:
        if isinstance(annotation, type) and issubclass(annotation, Keys):
            tag = annotation.model_fields.get("rule") or annotation.model_fields.get("type")
            if tag is None or tags & set(typing.get_args(tag.annotation)):
                yield annotation
        for argument in typing.get_args(annotation):
            yield from tables(argument)

    table, parts = ScenarioFile, iter(location)
    for part in parts:
        if isinstance(part, str):
            annotation = table.model_fields[part].annotation
            table = next(tables(annotation))
            if typing.get_origin(annotation) is dict:
                next(parts, None)  # the user's own name for the entry
    return [field.alias or name for name, field in table.model_fields.items()]


def _error(path: Path, text: str, problem: str, location: Sequence[str | int]) -> InputError:
    field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    return InputError(problem, file=path, line=_line_of(text, location), field=field)


def _line_of(text: str, location: Sequence[str | int]) -> int | None:
    """The first line by which the value exists. TOML's parser keeps no positions, so ever longer parts are parsed."""
    if not location:
        return None
    lines = text.split("\n")

    def has_value(count: int) -> bool:
        for closing in ("", "\n]", "\n]}]"):  # the cut may fall inside a list
            try:
                node: Any = tomllib.loads("\n".join(lines[:count]) + closing)
                for part in location:
                    node = node[part]
                return True
            except (tomllib.TOMLDecodeError, LookupError, TypeError):
                continue
        return False

    return next((count for count in range(1, min(len(lines), _MOST_LINES) + 1) if has_value(count)), None)
