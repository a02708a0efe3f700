"""The reference of scenario keys, made from the schema's types, defaults and docstrings."""

import ast
import functools
import inspect
import itertools
import json
import re
import sys
import tomllib
import types
import typing
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic.fields import FieldInfo

from jaxproj.study import schema
from jaxproj.study.schema.recruitment import _Recruits
from jaxproj.study.schema.steps import ObservedStep, TimedStep

from . import notice, table

Model = type[schema.Keys]

_OPENING = """\
This page lists every key of a scenario file. [Scenario files](scenario-files.md) explains how the parts fit together,
and the [tuna tutorial](tutorials/tuna.md) builds a whole file.

`NAME` in a heading stands for a name of your choice, which needs quotes if it has spaces. These types recur:

| Type | How to write it |
| --- | --- |
| table | `{ key = value, other = value }` on one line, or one key to a line under a `[heading]`. |
| range | `[first, last]`. Both ends are included. |
| table by year | `{ 2025 = 80, 2028 = 60 }`. Unless the key says otherwise, each value holds until the next. |
| fleets | A name, number, range, pattern or group, or a list of those. See [fleets](scenario-files.md#fleets). |"""

_STEPS = """\
A scenario's `harvest`, and each entry of `[steps]`, is a list of steps. Each step is a table whose `rule` says what it
does. Every year starts at F = 1, and the steps revise that plan in turn. The page on rules says
[how they combine](rules.md#how-steps-combine)."""

_SHARED: dict[Model, str] = {
    _Recruits: "Keys of every model",
    TimedStep: "The years of a step",
    ObservedStep: "Observation error",
}
"""Keys that many tables have are listed once, under these headings."""

_ENTRIES: dict[Model, str] = {
    schema.CovariateKeys: "An entry of `covariates`",
    schema.ShareKeys: "An entry of `shares`",
    schema.CatchKeys: "An entry of `limits` or `catches`",
    schema.Use: "Shared steps",
}
_LINK = re.compile(r"(?<=\]\()(?=[\w/-]+\.md)")  # where a path starts, which docstrings give from the top of the manual
_NOUNS = {int: "whole number", float: "number", str: "text"}
_BOUNDS = {"gt": ">", "ge": "\u2265", "lt": "<", "le": "\u2264"}


class Described(NamedTuple):
    """The parts of a docstring in the schema. Those that it lacks are empty."""

    meaning: str
    default: str
    example: str

    @staticmethod
    def of(docstring: str | None) -> "Described":
        rest, _, example = " ".join((docstring or "").split()).partition(" Example: ")
        meaning, _, default = rest.partition(" Default: ")
        return Described(meaning, default.removesuffix("."), example.strip("`"))


def described(model: Model, name: str) -> Described:
    """What the schema says of a key, in the class that last declared it."""
    docstrings = (_docstrings(base.__module__).get((base.__name__, name)) for base in model.__mro__)
    return Described.of(next(filter(None, docstrings), None))


def models_in(annotation: Any) -> Iterator[Model]:
    """Each kind of table that a type can hold, followed by those within it."""
    if isinstance(annotation, type) and issubclass(annotation, schema.Keys):
        yield annotation
        inner = [field.annotation for field in annotation.model_fields.values()]
    else:
        inner = typing.get_args(annotation)
    for each in inner:
        yield from models_in(each)


def tags(model: Model) -> dict[str, tuple[str, ...]]:
    """The key that says which kind of step, recruitment or change a table is, with its words for this kind."""
    fields = model.model_fields
    return {name: typing.get_args(fields[name].annotation) for name in ("rule", "type") if name in fields}


def value_of(example: str) -> Any:
    """An example, as a file's reader would see it."""
    return tomllib.loads(f"key = {example}")["key"]


def page() -> str:
    """The whole reference."""
    parts = [
        "# Scenario keys",
        notice("jaxproj/study/schema/"),
        _OPENING,
        *_section("## The top of the file", schema.ScenarioFile),
    ]
    lists = {
        "recruitment": ("Recruitment", "Each `[recruitment.NAME]` is a model, of the kind that its `type` names."),
        "biology": ("Changes of biology", "Each entry of `[biology]` is a list of changes, which act in turn."),
        "steps": ("Harvest steps", _STEPS),
    }
    tables: dict[Model, list[str]] = {}
    for name, field in schema.ScenarioFile.model_fields.items():
        if name not in (*lists, "advice") and (model := next(models_in(field.annotation), None)):
            is_named = typing.get_origin(field.annotation) is dict
            tables.setdefault(model, []).append(f"`[{name}{'.NAME' * is_named}]`")

    def add_tables(models: Sequence[Model], level: str) -> None:
        for model in models:
            parts.extend(_section(f"{level} {' and '.join(tables[model])}", model, tables[model][0].strip("`")))

    first_analysis = list(tables).index(schema.PointKeys)
    add_tables(list(tables)[:first_analysis], "##")
    for name, (heading, opening) in lists.items():
        parts += [f"## {heading}", opening]
        models = list(dict.fromkeys(models_in(schema.ScenarioFile.model_fields[name].annotation)))
        for base in (base for base in _SHARED if any(issubclass(model, base) for model in models)):
            parts += _section(f"### {_SHARED[base]}", base)
        for model in models:
            words = [f"`{word}`" for words in tags(model).values() for word in words]
            header = "[recruitment.NAME]" if issubclass(model, _Recruits) else None
            parts += _section(f"### {_listed(words, 'and') if words else _ENTRIES[model]}", model, header)
    parts += ["## Advice tables", "`[advice]` names the table that leads the report, by its `type`."]
    for model in models_in(schema.ScenarioFile.model_fields["advice"].annotation):
        parts += _section(f"### `{tags(model)['type'][0]}`", model, "[advice]")
    parts += ["## Analyses", "Each of these tables asks for one [analysis](scenario-files.md#analyses)."]
    add_tables(list(tables)[first_analysis:], "###")
    return _LINK.sub("../", "\n\n".join(parts)) + "\n"


def _section(heading: str, model: Model, header: str | None = None) -> list[str]:
    """A table's meaning, its example, and its keys. With a `header`, the example has a line for each key."""
    about, hints = Described.of(model.__doc__), typing.get_type_hints(model, include_extras=True)
    shared = [name for base in _SHARED if base is not model and issubclass(model, base) for name in base.model_fields]
    rows = []
    for name, field in model.model_fields.items():
        if name in shared:
            continue
        key, said = field.alias or name, described(model, name)
        if len(words := tags(model).get(name, ())) == 1:
            said = Described("This word says which kind of table it is.", "", f'"{words[0]}"')
        if not (said.meaning and said.example):
            raise ValueError(f"{model.__name__}.{name} needs a docstring that gives its meaning and an example")
        default = said.default or _default(field)
        rows.append((f"`{key}`", _type(hints[name]), default, said.meaning, f"`{key} = {said.example}`"))
    parts = [heading, about.meaning]
    if about.example:
        lines = [header, *_entries(value_of(about.example))] if header else [about.example]
        parts.append("\n".join(["```text", *lines, "```"]))
    parts.append(table(("Key", "Type", "Default", "Meaning", "Example"), rows))
    if shared and model not in _SHARED:
        names = [f"`{model.model_fields[name].alias or name}`" for name in dict.fromkeys(shared)]
        parts.append(f"It also takes {_listed(names, 'and')}.")
    return parts


def _entries(values: dict[str, Any]) -> list[str]:
    return [f"{key if re.fullmatch('[a-z_0-9]+', key) else _toml(key)} = {_toml(x)}" for key, x in values.items()]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_entries(value))} }}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "none" if field.default in (None, [], {}) else f"`{_toml(field.default)}`"


def _type(annotation: Any, notes: Sequence[Any] = (), *, plural: bool = False) -> str:
    """A type in TOML's words, with the bounds that its `notes` set."""
    origin, arguments, s = typing.get_origin(annotation), typing.get_args(annotation), "s" * plural
    if origin is Annotated:
        if typing.get_args(schema.Fleets)[1] in arguments[1:]:
            return "fleets"
        own = [bound for note in arguments[1:] for bound in getattr(note, "metadata", ())]
        return _type(arguments[0], [*notes, *own], plural=plural)
    if origin in (typing.Union, types.UnionType):
        kinds = (_type(each, plural=plural) for each in arguments if each is not types.NoneType)
        return (" or " if plural else ", or ").join(dict.fromkeys(kinds))
    if origin is Literal:
        return _listed([f"`{_toml(word)}`" for word in arguments], "or")
    if origin in (list, dict):
        is_pair = any(getattr(note, "max_length", None) == 2 for note in notes)
        noun = "table" if origin is dict else "pair" if is_pair else "list"
        held = "" if arguments[-1] is Any else f" of {_type(arguments[-1], plural=True)}"
        if origin is list or arguments[0] is str:
            return f"{noun}{s}{held}"
        return (
            f"{noun}{s} by year{held}" if arguments[0] == schema.Year else f"{noun}{s}{held} for {_type(arguments[0])}"
        )
    if origin is tuple:
        return f"range{s}"
    if annotation is bool:
        return "true or false"
    if issubclass(annotation, schema.Keys):
        return f"table{s}"
    bounds = [
        f"{sign} {getattr(note, bound):,}"
        for note, (bound, sign) in itertools.product(notes, _BOUNDS.items())
        if hasattr(note, bound)
    ]
    return f"{_NOUNS[annotation]}{s} {' and '.join(bounds)}".rstrip()


def _listed(words: Sequence[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


@functools.cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and key. Python does not keep the docstring of an attribute, so they are read from the source."""
    if not module.startswith(schema.__name__):
        return {}
    source = inspect.getsource(sys.modules[module])
    classes = (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef))
    return {
        (model.name, ast.unparse(key.target)): ast.literal_eval(after.value)
        for model in classes
        for key, after in itertools.pairwise(model.body)
        if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
