"""The public interface as plain data. `python -m tests.interface` prints it, to be stored with a release."""

import dataclasses
import enum
import inspect
import json
import typing
from types import ModuleType

import typer.main
from pydantic import BaseModel

import jaxproj
from jaxproj.cli import app
from jaxproj.study.schema import ScenarioFile


def parameters(function):
    """Each parameter's name, kind, and default: `null` if it is required, and "..." if it is no plain value."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "..."

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def _members(kind):
    if issubclass(kind, enum.Enum):
        return {f"{member.name}={member.value}": None for member in kind}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jaxproj")]
    names = sorted({name for name in [*fields, *(n for base in ours for n in vars(base))] if not name.startswith("_")})
    return {n: parameters(member) if inspect.isfunction(member := getattr(kind, n, None)) else None for n in names}


def names(module=jaxproj, prefix=""):
    """Every public name, with its parameters if it has any."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            found |= names(value, f"{name}.")
        elif isinstance(value, type):
            has_signature = not issubclass(value, enum.Enum) and inspect.isfunction(value.__init__)
            found[prefix + name] = parameters(value.__init__) if has_signature else None
            found |= {f"{prefix}{name}.{member}": listed for member, listed in _members(value).items()}
        else:
            found[prefix + name] = parameters(value) if callable(value) else None
    return found


def flags():
    """Every command's arguments and flags, and whether each is required."""
    root = typer.main.get_command(app)
    return {
        f"{name} {flag}".strip(): parameter.required
        for name, command in {"": root, **root.commands}.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def scenario_keys(annotation=ScenarioFile, path=""):
    """Every key of a scenario file, with its default. A key's set words are listed after it, as `key=word`."""
    found = {}
    if typing.get_origin(annotation) is typing.Literal:
        return {f"{path}={word}": "..." for word in typing.get_args(annotation)}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        kind = next((fields[name].annotation for name in ("rule", "type") if name in fields), None)
        for place in [f"{path}[{word}]" for word in typing.get_args(kind)] or [path]:
            for name, field in fields.items():
                key = f"{place}.{field.alias or name}".lstrip(".")
                found[key] = None if field.is_required() else repr(field.default)
                found |= {} if field.annotation is kind else scenario_keys(field.annotation, key)
    for inner in typing.get_args(annotation):
        found |= scenario_keys(inner, path)
    return found


if __name__ == "__main__":
    sections = {"names": names(), "flags": flags(), "scenario keys": scenario_keys()}
    rows = (",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in each.items()) for each in sections.values())
    print("{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(sections, rows, strict=True)) + "}")
